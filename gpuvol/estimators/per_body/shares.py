"""Bounds on the share of each body that is its own, from trials in the body or in a box in it."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import bounds, cost_model
from gpuvol.arrays import Floats, Ints, log_products
from gpuvol.estimators.doubt import misjudged_shares
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.exclusive_bounds import ExclusiveBounds
from gpuvol.jobs.trials import Trials
from gpuvol.planning.request import Request
from gpuvol.scene.scene import Asked, Scene
from gpuvol.stats.betting import answer_values
from gpuvol.stats.chernoff import chernoff_bounds

SHAPLEY_CAP = 16  # counting is thinned beyond it, which the bounds do not mind


def narrowing_nanoseconds(scene: Scene, asked: Scene) -> float:
    """Return the time for `Shares.narrow_boxes`."""
    boxes = sum(len(part) for part in scene.parts if part.as_boxes())
    comparing = cost_model.NARROWING_PAIR_AXIS_NS * len(asked) * scene.dim
    return boxes * (cost_model.NARROWING_NS + comparing)


def looks_nanoseconds(looks: float, entries: int) -> float:
    """Return the host's time for so many looks."""
    return looks * (cost_model.LOOK_NS + cost_model.LOOK_ENTRY_NS * entries)


class Shares:
    """For each body, `means` bounds the mean score in its region: itself, or a box within it.

    A point scores if no other body holds it or, given `others`, if none of those does. With
    `shapley` it scores 1 / coverage. Each row of `means` is (low, value, high), and the value is
    NaN before the body's first trial.
    """

    def __init__(self, scene: Scene, shapley: bool = False, others: Scene | None = None) -> None:
        count = len(scene)
        self.scene = scene
        self.others = others
        self.shapley = shapley
        self.distortion = Distortion(scene, others=others)

        self.log_regions = scene.log_volumes.copy()
        self._regions = np.zeros(count)  # as plain numbers, for those that are narrowed
        self._is_narrowed = np.zeros(count, bool)
        self._narrowed = np.zeros((0, 2, scene.dim))  # the lower corner and the widths of each

        self.means = np.tile([0.0, np.nan, 1.0], (count, 1))
        self.is_open = np.ones(count, bool)  # whether the body needs trials at all
        self.trials = 0
        self.trials_each = np.zeros(count, np.int64)
        self._sums = np.zeros(count)

        # Equal bodies share one answer: 0 if they cover each other, and else that of the first.
        self.first_equal = scene.first_equal()
        if shapley or others is not None:
            self.is_open = self.first_equal == np.arange(count)
        else:
            has_a_twin = np.bincount(self.first_equal, minlength=count)[self.first_equal] > 1
            self._close_at_zero(np.flatnonzero(has_a_twin))
        is_alone = count == 1 if others is None else not len(others)
        if is_alone:
            self._close_at_one(np.arange(count))

    def log_misjudged(self, eps: float) -> Floats:
        """Bound the volume of each body that its trials so far may have misjudged."""
        if not self.trials:
            return np.full(len(self.scene), -np.inf)
        asked = [] if self.others is None else [self.others]
        log_volumes = self.scene.log_volume_bounds[:, 1]
        # Among boxes, the share is the same for a box within a body, however thin.
        if all(scene.only_boxes for scene in (self.scene, *asked)):
            log_volumes = self.log_regions
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(misjudged_shares(self.scene, asked, eps)) + log_volumes)

    def _close_at_zero(self, bodies: Ints) -> None:
        self.log_regions[bodies] = -np.inf
        self._regions[bodies] = 0
        self._close_at_one(bodies)

    def _close_at_one(self, bodies: Ints) -> None:
        """Their whole region scores."""
        self.means[bodies] = 1
        self.is_open[bodies] = False

    def before_trials(self) -> Shares:
        """Return a copy that trials can be added to. These shares must have had none."""
        fresh = copy.copy(self)
        fresh.trials_each = self.trials_each.copy()
        fresh._sums = self._sums.copy()
        return fresh

    def narrow_boxes(self) -> Iterator[None]:
        """Shrink each box's region to the bounds of its own part."""
        scene = self.scene
        boxes, lower, upper = scene.boxes()
        if not len(boxes):
            return
        asked = scene if self.others is None else self.others
        own = ExclusiveBounds(lower, upper, None if self.others is None else asked.boxes()[1:])
        yield from own.shrink()

        widths = np.maximum(own.high - own.low, 0)
        self._narrowed = np.zeros((len(scene), 2, scene.dim))
        self._narrowed[boxes] = np.stack([own.low, widths], axis=1)
        self._is_narrowed[boxes] = True
        with np.errstate(over="ignore", invalid="ignore"):
            self.log_regions[boxes] = log_products(widths)
            self._regions[boxes] = widths.prod(axis=1)
        if asked.only_boxes:
            self._close_at_one(boxes[own.clear])
        self._close_at_zero(boxes[own.empty])

    def nanoseconds_each(self, mean: float = 0.0) -> float:
        """Return the time for a trial, if this share of them score."""
        own = Trials.costs(self.scene)
        asked = own if self.others is None else Trials.costs(self.others)
        draw = own.draw_in_box if self._is_narrowed.all() else own.draw
        if self.shapley:
            return draw + asked.scan + asked.cover * min(1 / max(mean, 1e-9), 2 * SHAPLEY_CAP)
        # A trial that does not score ends at the first other body, on average halfway.
        return draw + asked.scan * (1 + mean) / 2 + asked.cover * (2 - mean)

    def look(self, bodies: Ints, look: int, log_odds: float, request: Request) -> Iterator[None]:
        """Bring bodies that have had equally many trials to `look`, with a pause after each batch.

        `means` is then a new array, and each of their ends fails with exp(-`log_odds`) at most.
        """
        repeats = look - int(self.trials_each[bodies[0]])
        for group in self._by_kind_of_region(bodies):
            job = self._job(group, repeats, request.key("contributions", look, int(group[0])))
            counts = np.zeros((len(group), job.bins), np.int64)
            for batch in request.runner.batches(job, 0, len(group) * repeats):
                row = batch.first // repeats
                counts[row : row + len(batch.tally)] += batch.tally
                self.trials += batch.size
                yield
            self._sums[group] += (counts * self._scores(job)).sum(axis=1)

        means = self.means.copy()
        exponents = np.full(len(bodies), log_odds / look)
        means[bodies] = chernoff_bounds(self._sums[bodies] / look, exponents)
        self.means = means
        self.trials_each[bodies] = look

    def pilot(self, bodies: Ints, repeats: int, request: Request) -> Floats:
        """Return the mean score of each body, from trials that count for nothing else."""
        means = np.zeros(len(self.scene))
        for group in self._by_kind_of_region(bodies):
            job = self._job(group, repeats, request.key("contributions pilot", int(group[0])))
            answers = request.runner.collect(replace(job, output="each"), 0, len(group) * repeats)
            means[group] = self._scores(job)[answers].reshape(-1, repeats).mean(axis=1)
        return means[bodies]

    def _by_kind_of_region(self, bodies: Ints) -> list[Ints]:
        is_narrowed = self._is_narrowed[bodies]
        return [group for group in (bodies[is_narrowed], bodies[~is_narrowed]) if len(group)]

    def _job(self, bodies: Ints, repeats: int, key: int) -> Trials:
        regions = self._narrowed[bodies] if self._is_narrowed[bodies[0]] else None
        job = partial(Trials, self.scene, key, "LISTED", output="histogram", listed=bodies)
        if self.others is not None:
            outside = (Asked(self.others, "OUTSIDE"),)
            return job("ALWAYS", repeats=repeats, cells=regions, roles=outside)
        if self.shapley:
            return job("THINNED_COVERAGE", repeats=repeats, cap=min(SHAPLEY_CAP, len(self.scene)))
        return job("COVERAGE", repeats=repeats, cells=regions, cap=2)

    def _scores(self, job: Trials) -> Floats:
        """What each answer of the job is worth."""
        return answer_values(job.cap) if self.shapley else 1.0 * (np.arange(job.bins) == 1)

    def true_shares(self, means: Floats) -> Floats:
        """Return a row (low, value, high) for each region, with the oracles' errors allowed for."""
        shares = self.distortion.widen(means[self.first_equal], self.log_regions)
        return np.minimum(shares, 1 / self.distortion.shrink[:, None])

    def volumes(self, means: Floats) -> tuple[Floats, Floats]:
        """Return a row of logarithms for each body's own part, and its value as a plain number."""
        shares = self.true_shares(means)
        logs = bounds.scaled_logs(shares, self.log_regions)
        with np.errstate(invalid="ignore"):
            return logs, bounds.more_digits(logs[:, 1], shares[:, 1] * self._regions)

    @property
    def log_volumes(self) -> Floats:
        """The least that each body itself can be."""
        return self.scene.log_bounds[:, 0]
