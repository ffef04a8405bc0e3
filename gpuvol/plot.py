"""Pictures of runs and results. They need matplotlib, which the `plot` extra installs."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.history import union_history
from gpuvol.api.points import coverage, sample_union
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import region_of, shares_parameters
from gpuvol.arrays import Bools, Floats, Ints, check_count, check_number, real_array, to_host
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.breakdowns import Contributions, CoverageProfile
from gpuvol.estimate import format_chance
from gpuvol.estimators.base import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

__all__ = ["contributions", "convergence", "coverage_profile", "coverage_slice"]

_MOST_LABELS = 30
_SCOUTS = 1000  # uniform points that show where a union is


@shares_parameters
def convergence(
    bodies: Bodies,
    *,
    truth: float | None = None,
    ax: Axes | None = None,
    eps: float = 0.01,
    delta: float = 0.05,
    method: Method = "auto",
    backend: BackendName = "auto",
    rng: Rng = None,
    threads: int | None = None,
    executor: Any = None,
    time_limit: float | None = None,
    progress: ShowProgress = "auto",
) -> Axes:
    """Run `union_volume`, and draw its estimate and interval against the number of trials.

    The band is what the run would have reported if it had been stopped there.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    truth
        A known volume, to draw as a line.
    ax
        The axes to draw on. By default, those of a new figure.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> gv.plot.convergence(discs, truth=5.054816, rng=1).get_xlabel()
    'trials'
    """
    _require_matplotlib()
    if truth is not None and not 0 < check_number("truth", truth) < math.inf:
        raise ValueError(f"truth must be positive and finite, got {truth}")
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    estimates = union_history(scene_of(bodies), call)
    logs = np.array([(e.log_volume, *e.log_interval) for e in map(call.estimate, estimates)])
    log_unit, label = _unit("volume", logs[-1, 2:])
    value, low, high = np.exp(np.minimum(logs - log_unit, 700)).T
    trials, ax = [estimate.trials for estimate in estimates], _axes(ax)

    if estimates[-1].guarantee == "exact":
        ax.axhline(value[-1], color="C0", label="exact")
        ax.set_xticks([])
    else:
        band = f"{format_chance(call.request.delta)} interval"
        ax.fill_between(trials, low, high, color="C0", alpha=0.2, linewidth=0, label=band)
        ax.plot(trials, value, color="C0", label="estimate")
        ax.vlines(trials[-1], low[-1], high[-1], color="C0")
        ax.plot(trials[-1], value[-1], "o", color="C0")
        if trials[-1] > 100 * trials[0] > 0:
            ax.set_xscale("log")
        else:
            ax.ticklabel_format(axis="x", scilimits=(0, 4), useMathText=True)
        # The first intervals may span orders of magnitude, and would flatten the rest.
        room, (bottom, top) = 10 * (high[-1] - low[-1]), ax.get_ylim()
        ax.set_ylim(max(bottom, low[-1] - room), min(top, high[-1] + room))
    if truth is not None:
        level = math.exp(math.log(truth) - log_unit)
        ax.axhline(level, color="C1", linestyle="--", linewidth=1, label="truth")
        ax.set_ylim(min(ax.get_ylim()[0], level * 0.999), max(ax.get_ylim()[1], level * 1.001))
    ax.set(xlabel="trials", ylabel=label)
    ax.set_title(str(call.estimate(estimates[-1])), fontsize="medium")
    ax.legend(frameon=False)
    return ax


@shares_parameters
def coverage_slice(
    bodies: Bodies,
    *,
    within: Bodies | None = None,
    outside: Bodies | None = None,
    axes: tuple[int, int] = (0, 1),
    through: ArrayLike | None = None,
    extent: ArrayLike | None = None,
    resolution: int = 500,
    backend: BackendName = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Shade a plane by how many bodies hold each of its points.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    within, outside
        As in `union_volume`. Each is outlined, and what they leave out of the union is pale.
    axes
        The two axes that the plane runs along.
    through
        A point of the plane. By default, one well inside the union.
    extent
        (left, right, bottom, top). By default, around what the plane cuts.
    resolution
        The number of pixels along each side.
    backend
        As for `union_volume`.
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
    >>> gv.plot.coverage_slice(discs, resolution=50).get_xlabel()
    'axis 0'
    """
    _require_matplotlib()
    from matplotlib import colormaps, colors, ticker

    dim = region_of(bodies, within, outside).bodies.dim
    resolution = check_count("resolution", resolution, least=2)
    pair = [check_count("axes", axis, least=0) for axis in axes]
    if len(pair) != 2 or pair[0] == pair[1] or max(pair) >= dim:
        raise ValueError(f"axes must be two different axes below the dimension {dim}, got {axes}")
    region = {n: v for n, v in {"within": within, "outside": outside}.items() if v is not None}
    scouts = _scouts(bodies, backend) if through is None or extent is None else np.zeros((1, dim))
    if through is None:
        inner = scouts
        with contextlib.suppress(ValueError):  # an empty part can be drawn all the same
            inner = _scouts(bodies, backend, **region) if region else scouts
        candidates = np.vstack([inner.mean(axis=0), inner])
        counts = coverage(bodies, candidates, backend=backend)
        for name, other in region.items():
            counts *= (coverage(other, candidates, backend=backend) > 0) == (name == "within")
        through = candidates[0 if counts[0] else counts.argmax()]
    point = _vector("through", through, dim)

    def counts_in(box: Floats, cells: int, among: Bodies = bodies) -> Ints:
        steps = (np.arange(cells) + 0.5) / cells
        across, up = (low + steps * (high - low) for low, high in box)
        row, counts = np.tile(point, (cells, 1)), []
        row[:, pair[0]] = across
        for height in up:  # a row at a time, as points may have many coordinates
            row[:, pair[1]] = height
            counts.append(coverage(among, row, backend=backend))
        return np.array(counts)

    if extent is None:
        box = _around_cut(
            np.column_stack([scouts.min(axis=0), scouts.max(axis=0)])[pair], counts_in
        )
    else:
        box = _vector("extent", extent, 4).reshape(2, 2)
        if (np.diff(box) <= 0).any():
            raise ValueError(f"extent must have left < right and bottom < top, got {extent}")

    counts, ax = counts_in(box, resolution), _axes(ax)
    most, (width, height) = max(int(counts.max()), 1), np.diff(box)[:, 0]
    shades = colormaps["YlGnBu"](np.linspace(0.2, 1, min(most, 256)))
    image = ax.imshow(
        np.ma.masked_equal(counts, 0),
        cmap=colors.ListedColormap(shades),
        norm=colors.LogNorm(1, most) if most > 50 else colors.Normalize(0.5, most + 0.5),
        origin="lower",
        extent=(box[0, 0], box[0, 1], box[1, 0], box[1, 1]),
        aspect="equal" if 1 / 3 < width / height < 3 else "auto",
        interpolation="nearest",
    )
    if region:
        _show_region(ax, image, {n: counts_in(box, resolution, v) > 0 for n, v in region.items()})
    ticks = None if most > 50 else ticker.MaxNLocator(integer=True, min_n_ticks=1)
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=bar, ticks=ticks, format="%d", label="bodies that hold the point")
    ax.set(xlabel=f"axis {pair[0]}", ylabel=f"axis {pair[1]}")
    return ax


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
    ax = _axes(ax)
    k = np.arange(1, np.flatnonzero(profile.log_volumes != -np.inf).max(initial=0) + 1)
    log_unit, label = _unit("volume", profile.log_intervals[:, 1])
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
        What `gpuvol.contributions` returned.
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
    ax, count = _axes(ax), len(result.values)
    order = (
        np.lexsort((result.log_intervals[:, 1], result.log_values)) if sort else np.arange(count)
    )
    name = "exclusive volume" if result.kind == "exclusive" else "Shapley share"
    log_unit, label = _unit(name, result.log_intervals[:, 1])
    values = np.exp(result.log_values[order] - log_unit)
    low, high = np.exp(result.log_intervals[order] - log_unit).T
    places, few = np.arange(count), count <= _MOST_LABELS

    positive = values[values > 0]
    if len(positive) and positive.max() > 50 * positive.min():
        ax.set_yscale("log")
        ax.set_ylim(bottom := min(positive.min(), high[high > 0].min()) / 5, 2 * high.max())
        low = np.maximum(low, bottom)
        if len(zeros := places[values == 0]):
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


def _require_matplotlib() -> None:
    try:
        import matplotlib.axes  # noqa: F401
    except ImportError as error:
        raise ImportError("gpuvol.plot needs matplotlib: pip install matplotlib") from error


def _axes(ax: Axes | None) -> Axes:
    _require_matplotlib()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]


def _check_result(name: str, result: object, kind: type, function: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(
            f"{name} must be what gpuvol.{function} returns, got {type(result).__name__}"
        )


def _unit(name: str, logs: Floats) -> tuple[float, str]:
    """Return the logarithm of a unit that matplotlib can work in, and the label for it."""
    largest = logs.max(initial=-np.inf)
    if largest == -np.inf or abs(largest) < 60:
        return 0.0, name
    power = math.floor(largest / math.log(10))
    return power * math.log(10), f"{name} / $10^{{{power}}}$"


def _intervals_label(result: Contributions | CoverageProfile) -> str:
    return f"{format_chance(result.delta)} intervals, all at once" if result.delta else "exact"


def _show_region(ax: Axes, image: AxesImage, masks: dict[str, Bools]) -> None:
    counted = np.all([mask == (name == "within") for name, mask in masks.items()], axis=0)
    image.set_alpha(np.where(counted, 1, 0.25))
    for name, mask in masks.items():
        colour, style = ("black", "solid") if name == "within" else ("C3", "dashed")
        if mask.any() and not mask.all():
            where: dict[str, Any] = {"extent": image.get_extent(), "origin": "lower"}
            ax.contour(1.0 * mask, [0.5], colors=colour, linestyles=style, linewidths=1.2, **where)
        ax.plot([], [], color=colour, linestyle=style, label=name)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _scouts(bodies: Bodies, backend: BackendName, **region: Any) -> Floats:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the points are only approximately uniform")
        return to_host(sample_union(bodies, _SCOUTS, rng=0, backend=backend, **region))


def _vector(name: str, given: object, size: int) -> Floats:
    vector = to_host(real_array(name, given))
    if vector.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), got {vector.shape}")
    return vector


def _around_cut(box: Floats, counts_in: Callable[[Floats, int], Ints]) -> Floats:
    """In many dimensions, the `box` of uniform points only hints at how far a plane cuts."""
    cells = 150
    for _ in range(5):
        box = _padded(box, 0.5)
        rows, columns = np.nonzero(counts_in(box, cells))
        if not len(rows):
            continue
        cut = np.array([[side.min() - 1, side.max() + 2] for side in (columns, rows)]) / cells
        if cut.min() >= 0 and cut.max() <= 1:
            return _padded(box[:, :1] + cut * np.diff(box), 0.02)
    return box


def _padded(box: Floats, share: float) -> Floats:
    return np.asarray(box + share * np.diff(box) * [-1, 1])
