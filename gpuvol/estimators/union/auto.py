"""The volume of a union: which estimator runs, and the steps of `method="auto"`."""

from __future__ import annotations

from functools import partial

from gpuvol.estimators.base import LogEstimate, Progress, Request, Run, prepared, relay
from gpuvol.estimators.union.exact import exact_union, single_body
from gpuvol.estimators.union.klm import approx_union
from gpuvol.estimators.union.mixed import mixed_union
from gpuvol.estimators.union.planner import Planner
from gpuvol.estimators.union.pruning import without_redundant
from gpuvol.scene.scene import Scene


def union_run(scene: Scene, request: Request) -> Run[LogEstimate]:
    scene = prepared(scene, request, in_union=True)
    if len(scene.estimated):
        return (yield from mixed_union(scene, request, auto_union))
    if request.method == "klm":
        return single_body(scene) or (yield from approx_union(scene, request))
    return (yield from auto_union(scene, request))


def auto_union(scene: Scene, request: Request) -> Run[LogEstimate]:
    """The paper's guarantee, from as few trials as this input needs."""
    if (exact := exact_union(scene)) is not None:
        return exact
    planner = Planner(scene, request)
    yield Progress(0, planner.so_far)
    plan = planner.quickest()
    yield (piloted := Progress(0, partial(planner.so_far, plan)))
    if (fewer := without_redundant(scene, request.runner, plan.nanoseconds)) is not scene:
        if (exact := exact_union(fewer)) is not None:
            return exact
        scene, planner = fewer, Planner(fewer, request)
        plan = planner.quickest()
    if isinstance(
        better := (yield from relay(planner.dissect(plan), lambda _: piloted)), LogEstimate
    ):
        return better
    if planner.klm_is_quicker(better):
        return (yield from approx_union(scene, request))
    return (yield from planner.follow(better))
