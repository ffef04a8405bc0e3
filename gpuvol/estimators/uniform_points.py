"""Uniform points of a union, by rejection."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, warn
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.ways import in_bodies, piloted, ways_to_draw
from gpuvol.estimators.union.pilots import FEWEST_HITS
from gpuvol.estimators.union.pruning import prunings
from gpuvol.estimators.unknown_volume.as_oracles import oracles_for_samples
from gpuvol.estimators.unknown_volume.enclosed import FRUITLESS_CALLS, EnclosedUnion, nothing_found
from gpuvol.jobs.trials import Trials
from gpuvol.logs import exp_or_inf
from gpuvol.planning.candidate import Candidate, Question, last_resort
from gpuvol.planning.choose import choose
from gpuvol.planning.plans import Plan, indexing_nanoseconds
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, Work, relay
from gpuvol.scene.scene import Scene

FRUITLESS_NS = 2e9  # a region counts as empty if this much work finds no point
_FEWEST_PILOTED = 16  # fewer bodies cannot cost many trials a point
_SHORTEST_PILOT = 32
_SPARE = 1.05  # on the trials that should give the points that are missing
_SPARE_TRIALS = 16
_FIRST_RANGE = 2**16
_FASTEST_GROWTH = 64


def points_run(region: Region, request: Request, size: int) -> Run[Floats]:
    return choose(Drawing(region, request, size))


class Drawing(Question[Floats]):
    """Trials have no strata here, so that their points are independent."""

    name = "points"
    is_slow_to_list = True

    def __init__(self, given: Region, request: Request, size: int) -> None:
        self._given = given
        self.request = request
        self.size = size
        self.log_guess = math.inf  # at the region's volume, from above

    @cached_property
    def region(self) -> Region:
        region = self._given if self._given.is_whole else self._given.clipped()
        if region.is_empty:
            raise ValueError(
                "there is nothing to sample: within and outside leave none of the bodies"
            )
        return region

    @cached_property
    def smaller_side(self) -> Scene:
        return min(self.region.sides, key=lambda side: side.log_summed_ceilings)

    def so_far(self) -> Floats:
        return np.zeros((0, self._given.bodies.dim))

    def sampled(self) -> Iterator[Candidate[Floats]]:
        region = self.region
        scene = self.smaller_side
        ways = _ways_for_a_union(scene) if region.is_whole else list(ways_to_draw(region))
        self.log_guess = scene.log_summed_ceilings
        for name, plan in ways:
            yield Rejection(name, plan, self)
        if len(scene.estimated):
            yield last_resort("enclosed", self._enclosed)
        elif region.is_whole:
            yield from prunings(scene, self.request, self._of_fewer)

    def paper(self) -> Candidate[Floats]:
        return next(self.sampled())

    def _of_fewer(self, scene: Scene, request: Request) -> Run[Floats]:
        return points_run(Region(scene), request, self.size)

    def _enclosed(self) -> Run[Floats]:
        scene = self.smaller_side
        roles = self.region.roles(scene)
        union = EnclosedUnion(scene, roles, self.request.runner)
        if not union.needs_a_walk:
            _warn_if_approximate(scene)
            return (yield from union.uniform_points(self.size, self.request.seed))
        walking = oracles_for_samples(scene, self.request)
        oracles = yield from relay(walking, lambda _: Progress(0, self.so_far))
        return (yield from _by_rejection(in_bodies(oracles, roles), self.request, self.size))


def _ways_for_a_union(scene: Scene) -> list[tuple[str, Plan]]:
    if len(scene.estimated):
        return []
    by_volume = in_bodies(scene, ())
    if scene.log_bounding_box == math.inf:
        return [("coverage", by_volume)]
    job = Trials.coverage(scene, 0, "IN_BOUNDING_BOX")
    in_box = replace(by_volume, job=job, log_unit=scene.log_bounding_box, scans=1, covers=1)
    return [("coverage", by_volume), ("bounding-box", in_box)]


class Rejection(Candidate[Floats]):
    """A trial gives a point with the probability of the region over the plan's unit."""

    def __init__(self, name: str, plan: Plan, question: Drawing) -> None:
        self.name = name
        self._plan = plan
        self._question = question
        self._is_hopeless = False
        question.log_guess = min(question.log_guess, plan.log_unit)
        scene = question.smaller_side
        self.is_ready = len(scene) < _FEWEST_PILOTED and not len(scene.estimated)

    def price(self) -> float:
        question = self._question
        plan = self._plan
        trials_each = exp_or_inf(plan.log_unit - question.log_guess)
        if plan.job.question == "THINNED_COVERAGE" and question.region.is_whole:
            # Thinning ends the scan of a crowded point early; see docs/theory/unions.md.
            crowding = min(trials_each, len(plan.job.scene))
            covers = 1 + math.log(crowding)
            plan = replace(plan, scans=covers / crowding, covers=covers)
        set_up = cost_model.SAMPLING_NS + indexing_nanoseconds(plan.job)
        return set_up + question.size * trials_each * plan.nanoseconds_each

    def prepare(self, to_beat: float) -> Work[None]:
        question = self._question
        yield
        is_estimated = len(question.smaller_side.estimated) > 0
        most_trials = math.inf if is_estimated else max(question.size / 2, _SHORTEST_PILOT)
        plan = piloted(self._plan, question.request, most_trials)
        share = (plan.hits + 0.5) / plan.pilot.sum()  # never 0
        question.log_guess = min(question.log_guess, plan.log_unit + math.log(share))
        # A box around bodies of unknown volume may be all but empty.
        self._is_hopeless = is_estimated and plan.hits < FEWEST_HITS
        self.is_ready = True

    def run(self, budget: float) -> Attempt[Floats]:
        if self._is_hopeless:
            return None
        return (yield from _by_rejection(self._plan, self._question.request, self._question.size))


def _by_rejection(plan: Plan, request: Request, size: int) -> Run[Floats]:
    """Return the first `size` points that are accepted, in the order of their trials.

    Of a whole union, the share that is accepted is at least 1 / n, however the n bodies overlap.
    """
    job = replace(plan.job, key=request.key("points"), output="accepted")
    _warn_if_approximate(job.scene)
    runner = request.runner
    fruitless = float(FRUITLESS_CALLS)
    if not job.asks_functions:
        fruitless = max(fruitless, FRUITLESS_NS / (plan.nanoseconds_each * runner.backend.slowness))

    points = np.empty((size, job.scene.dim))
    found = 0
    trials = 0
    while found < size:
        expected = _SPARE * (size - found) * (trials + 1) / (found + 1)
        trusted = _FASTEST_GROWTH * trials + _FIRST_RANGE
        for batch in runner.batches(job, trials, int(min(expected, trusted)) + _SPARE_TRIALS):
            taken = batch.tally[: size - found]
            points[found : found + len(taken)] = taken
            found += len(taken)
            trials += batch.size
            if found == size:
                break
            if job.roles and not found and trials >= fruitless:
                raise nothing_found(trials)
            yield Progress(found / size, partial(np.copy, points[:found]))
    return points


def _warn_if_approximate(scene: Scene) -> None:
    # Volumes only share the points out among the bodies, so that of a single body does not matter.
    approximate = [
        f"body {index} ({body.name})"
        for index, body in zip(scene.indices[scene.in_parts :], scene.python_bodies, strict=True)
        if body.eps_sample
        or body.eps_point
        or not body.proved
        or (body.eps_volume and len(scene) > 1)
    ]
    if approximate:
        more = f" and {len(approximate) - 3} more" if len(approximate) > 3 else ""
        warn(
            f"the points are only approximately uniform, as {', '.join(approximate[:3])}{more} "
            "can be sampled or measured only approximately"
        )
