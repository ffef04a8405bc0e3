"""How an estimate closes in on a volume."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.convergence import union_history
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.arrays import check_number
from gpuvol.bodies.sets import Bodies
from gpuvol.estimate import format_chance
from gpuvol.planning.request import Method
from gpuvol.plot.figures import axes_or_new, require_matplotlib, unit_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public_question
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
    require_matplotlib()
    if truth is not None and not 0 < check_number("truth", truth) < math.inf:
        raise ValueError(f"truth must be positive and finite, got {truth}")
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    estimates = union_history(call.scene_of(bodies), call)
    logs = np.array([(e.log_volume, *e.log_interval) for e in estimates])
    log_unit, label = unit_for("volume", logs[-1, 2:])
    value, low, high = np.exp(np.minimum(logs - log_unit, 700)).T
    trials = [estimate.trials for estimate in estimates]
    ax = axes_or_new(ax)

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
        room = 10 * (high[-1] - low[-1])
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, low[-1] - room), min(top, high[-1] + room))
    if truth is not None:
        level = math.exp(math.log(truth) - log_unit)
        ax.axhline(level, color="C1", linestyle="--", linewidth=1, label="truth")
        ax.set_ylim(min(ax.get_ylim()[0], level * 0.999), max(ax.get_ylim()[1], level * 1.001))
    ax.set(xlabel="trials", ylabel=label)
    ax.set_title(str(estimates[-1]), fontsize="medium")
    ax.legend(frameon=False)
    return ax
