"""Results with many values, and their intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpuvol.breakdowns import Breakdown, Contributions, CoverageProfile
from gpuvol.estimate import format_chance
from gpuvol.plot.figures import axes_or_new, unit_for
from gpuvol.subsets import CumulativeVolumes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30


def coverage_profile(profile: CoverageProfile, *, ax: Axes | None = None) -> Axes:
    """Draw the volume that is covered exactly k times against k, with its intervals.

    Parameters
    ----------
    profile
        What `gpuvol.coverage_profile` returned.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> gv.plot.coverage_profile(gv.coverage_profile(discs, rng=1)).get_ylabel()
    'volume'
    """
    _check_result("profile", profile, CoverageProfile, "coverage_profile")
    ax = axes_or_new(ax)
    k = np.arange(1, np.flatnonzero(profile.log_volumes != -np.inf).max(initial=0) + 1)
    log_unit, label = unit_for("volume", profile.log_intervals[:, 1])
    volumes = np.exp(profile.log_volumes[k] - log_unit)
    low, high = np.exp(profile.log_intervals[k] - log_unit).T
    if len(k) <= 2 * _MOST_LABELS:
        ax.bar(k, volumes, color="C0", alpha=0.6)
        ax.vlines(k, low, high, color="black", label=_intervals_label(profile))
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        ax.fill_between(k, low, high, alpha=0.25, linewidth=0, label=_intervals_label(profile))
        ax.plot(k, volumes, color="C0", linewidth=1)
        ax.set_xscale("log")
    ax.margins(y=0.15)  # room for the legend
    ax.set(xlabel="number of bodies that cover it", ylabel=label, ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def contributions(result: Contributions, *, sort: bool = True, ax: Axes | None = None) -> Axes:
    """Draw each body's contribution with its interval.

    The scale is logarithmic if the values span more than a factor of 50.

    Parameters
    ----------
    result
        What `gpuvol.contributions` or `gpuvol.improvements` returned.
    sort
        Whether to draw them from the least up, or else in the order of the bodies.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> gv.plot.contributions(gv.contributions(discs, rng=1)).get_ylabel()
    'exclusive volume'
    """
    _check_result("result", result, Contributions, "contributions")
    ax = axes_or_new(ax)
    count = len(result.values)
    order = (
        np.lexsort((result.log_intervals[:, 1], result.log_values)) if sort else np.arange(count)
    )
    name = {"exclusive": "exclusive volume", "shapley": "Shapley share"}.get(
        result.kind, result.kind
    )
    log_unit, label = unit_for(name, result.log_intervals[:, 1])
    values = np.exp(result.log_values[order] - log_unit)
    low, high = np.exp(result.log_intervals[order] - log_unit).T
    places = np.arange(count)
    few = count <= _MOST_LABELS

    positive = values[values > 0]
    if len(positive) and positive.max() > 50 * positive.min():
        ax.set_yscale("log")
        bottom = min(positive.min(), high[high > 0].min()) / 5
        ax.set_ylim(bottom, 2 * high.max())
        low = np.maximum(low, bottom)
        zeros = places[values == 0]
        if len(zeros):
            at_foot = np.full(len(zeros), bottom)
            ax.plot(zeros, at_foot, "v", color="C1", markersize=4, clip_on=False, label="value 0")
    elif high.any():
        ax.set_ylim(0, 1.15 * high.max())
    width = min(max(200 / max(count, 1), 0.5), 3)
    ax.vlines(places, low, high, color="C0", alpha=0.4, lw=width, label=_intervals_label(result))
    shown = values > 0 if ax.get_yscale() == "log" else slice(None)
    ax.plot(
        places[shown], values[shown], "o", color="C0", markersize=4 if few else 2, clip_on=False
    )
    if few:
        ax.set_xticks(
            places, [str(body) for body in order], fontsize="small", rotation=90 * (count > 15)
        )
    ax.set(xlabel="bodies, from the least up" if sort and not few else "body", ylabel=label)
    ax.legend(frameon=False)
    return ax


def cumulative_volumes(history: CumulativeVolumes, *, ax: Axes | None = None) -> Axes:
    """Draw the union against the number of bodies so far, with the band that holds all of it.

    Parameters
    ----------
    history
        What `gpuvol.cumulative_volumes` returned.
    ax
        The axes to draw on. By default, those of a new figure. Each history on the same axes gets
        the next colour.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> gv.plot.cumulative_volumes(gv.cumulative_volumes(discs, rng=1)).get_xlabel()
    'bodies so far'
    """
    _check_result("history", history, CumulativeVolumes, "cumulative_volumes")
    ax = axes_or_new(ax)
    counts = np.arange(1, len(history.volumes) + 1)
    log_unit, label = unit_for("volume", history.log_intervals[:, 1])
    low, high = np.exp(history.log_intervals - log_unit).T
    (line,) = ax.step(counts, np.exp(history.log_volumes - log_unit), where="post", linewidth=1)
    band = _intervals_label(history)
    ax.fill_between(
        counts, low, high, step="post", color=line.get_color(), alpha=0.25, lw=0, label=band
    )
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="bodies so far", ylabel=label)
    ax.legend(frameon=False, loc="lower right")
    return ax


def _check_result(name: str, result: object, kind: type, function: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(
            f"{name} must be what gpuvol.{function} returns, got {type(result).__name__}"
        )


def _intervals_label(result: Breakdown) -> str:
    return f"{format_chance(result.delta)} intervals, all at once" if result.delta else "exact"
