"""The volume of a union: which estimator runs, and the steps of `method="auto"`."""

from __future__ import annotations

from functools import partial

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Bools, Ints, on_device_of, to_device_of
from gpuvol.estimators.base import (
    NO_EXACT_ANSWER,
    LogEstimate,
    Progress,
    Request,
    Run,
    cheaper_of,
    count_covers,
    prepared,
    relay,
)
from gpuvol.estimators.lines import plan_before_points, plan_union, union_by_lines
from gpuvol.estimators.union.exact import exact_union, single_body, union_of_boxes
from gpuvol.estimators.union.klm import approx_union
from gpuvol.estimators.union.mixed import mixed_union
from gpuvol.estimators.union.planner import Planner
from gpuvol.jobs.dissection import expected_nanoseconds
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene

_SPOT_CHECKS = 32


def union_run(scene: Scene, request: Request) -> Run[LogEstimate]:
    scene = prepared(scene, request, in_union=True)
    if len(scene.estimated):
        return (yield from mixed_union(scene, request, auto_union))
    if request.method == "klm":
        return single_body(scene) or (yield from approx_union(scene, request))
    return (yield from auto_union(scene, request))


def auto_union(scene: Scene, request: Request) -> Run[LogEstimate]:
    """The paper's guarantee, from as few trials as this input needs."""
    if (exact := exact_union(scene, request.threads)) is not None:
        return exact
    if request.method == "exact":
        if scene.only_boxes and (exact := (yield from union_of_boxes(scene, request.threads))):
            return exact
        raise ValueError(NO_EXACT_ANSWER)
    planner = Planner(scene, request)
    yield Progress(0, planner.so_far)
    lined = scene.dim in (2, 3) and not scene.front  # a front's chords all overlap
    if lined and (lines := plan_before_points(scene, request)):
        sampling = union_by_lines(scene, request, lines)
        return (yield from _or_exact(scene, request, sampling, lines.nanoseconds))
    plan = planner.quickest()
    yield (piloted := Progress(0, partial(planner.so_far, plan)))
    if (fewer := without_redundant(scene, request.runner, plan.nanoseconds)) is not scene:
        if (exact := exact_union(fewer, request.threads)) is not None:
            return exact
        scene, planner = fewer, Planner(fewer, request)
        plan = planner.quickest()
    if isinstance(
        better := (yield from relay(planner.dissect(plan), lambda _: piloted)), LogEstimate
    ):
        return better
    if lined and (lines := plan_union(scene, request, better.log_guess, better.nanoseconds)):
        sampling = union_by_lines(scene, request, lines)
        return (yield from _or_exact(scene, request, sampling, lines.nanoseconds))
    klm = planner.klm_is_quicker(better)
    sampling = approx_union(scene, request) if klm else planner.follow(better)
    return (yield from _or_exact(scene, request, sampling, better.nanoseconds))


def _or_exact(
    scene: Scene, request: Request, sampling: Run[LogEstimate], nanoseconds: float
) -> Run[LogEstimate]:
    if not scene.only_boxes or nanoseconds < cost_model.SHORTEST_DISSECTED_NS:
        return sampling
    exactly = partial(union_of_boxes, scene, request.threads)
    return cheaper_of(sampling, nanoseconds, exactly, expected_nanoseconds(scene))


def without_redundant(scene: Scene, runner: Runner, run_nanoseconds: float) -> Scene:
    """Return the scene without repeated bodies and dominated points of a front, or else itself."""
    each = cost_model.PRUNING_BODY_NS + cost_model.PRUNING_AXIS_NS * scene.dim
    if not scene.parts or run_nanoseconds < cost_model.PRUNING_NS + len(scene) * each:
        return scene
    fewer = scene
    if not np.diff(np.sort(scene.log_volumes)).all():  # equal bodies have one volume
        firsts = scene.first_equal() == np.arange(len(scene))
        if np.exp(scene.log_volumes[~firsts] - scene.log_sum).sum() > cost_model.PRUNED_SHARE:
            fewer = scene.select(np.flatnonzero(firsts))
    if run_nanoseconds < 4 * len(fewer) * Trials.costs(fewer).scan:
        return fewer
    return _without_dominated(fewer, runner)


def _without_dominated(scene: Scene, runner: Runner) -> Scene:
    """A box of a front is redundant if another, not its twin, holds its free corner."""
    if (part := scene.front) is None:
        return scene
    corners = part.free_corners()

    def dominated(among: Scene, bodies: Ints) -> Bools:
        with on_device_of(corners):
            points = corners[to_device_of(bodies, corners)]
        return count_covers(among, runner, points, cap=2) > 1

    spot_checks = np.searchsorted(scene.cumulative, (np.arange(_SPOT_CHECKS) + 0.5) / _SPOT_CHECKS)
    if dominated(scene, spot_checks).mean() < cost_model.PRUNED_SHARE:
        return scene
    distinct = np.unique(scene.first_equal())  # twins would drop each other
    among = scene if len(distinct) == len(scene) else scene.select(distinct)
    return scene.select(distinct[~dominated(among, distinct)])
