"""Where uniform points of a union can come from: its bodies, or the box around them.

A question that counts such points lists one candidate for each proposal.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats
from gpuvol.jobs import trials
from gpuvol.jobs.trials import BaseTrials, Trials
from gpuvol.planning.candidate import GAMBLE_ODDS
from gpuvol.planning.request import Request, derive_key
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene

_PILOT_BITS = 7
_PILOT_CAP = 256
_FULL_COUNT_BITS = 3
_LEAST_SHARE = 1e-100  # keeps a hopeless price finite


class Proposal(NamedTuple):
    name: str
    drawn: trials.Proposal  # as a job calls it
    log_unit: float  # a trial gives a point with the probability of the union over this volume
    scene: Scene

    def nanoseconds_each(self, covers: float = 1.0, scans: float = 1.0) -> float:
        """Return the time for a trial that finds so many bodies to hold its point."""
        costs = Trials.costs(self.scene)
        draw = costs.draw if self.drawn == "BY_VOLUME" else costs.draw_in_box
        return draw + scans * costs.scan + covers * costs.cover


def by_volume(scene: Scene) -> Proposal:
    """The paper's: a body chosen by its volume, and a point of that."""
    return Proposal("coverage", "BY_VOLUME", scene.log_sum, scene)


def proposals(scene: Scene) -> list[Proposal]:
    if scene.log_bounding_box == math.inf:
        return [by_volume(scene)]
    box = Proposal("bounding-box", "IN_BOUNDING_BOX", scene.log_bounding_box, scene)
    return [box, by_volume(scene)]


def pilot_coverages(job: BaseTrials[Any], runner: Runner) -> Floats:
    """Run one round of a job that counts up to a cap. If most reach that, guess at their counts."""
    coverages: Floats = np.maximum(runner.collect(job, 0, 1 << job.strata_bits), 1.0)
    capped = coverages == job.cap
    if capped.mean() > 0.5 and job.cap < len(job.scene):  # a few full counts show by how much
        few = replace(
            job, key=derive_key(job.key), cap=len(job.scene), strata_bits=_FULL_COUNT_BITS
        )
        coverages[capped] = runner.collect(few, 0, 1 << _FULL_COUNT_BITS).clip(job.cap).mean()
    return coverages


class ProposalPilot:
    """A guess at a union, by which to price proposals. Until it is run, it hopes for the most."""

    def __init__(self, scene: Scene, request: Request) -> None:
        self.scene = scene
        self.request = request
        self.log_union = min(scene.log_sum, scene.log_bounding_box)
        self.mean_coverage = 1.0  # of a point that is drawn by volume
        self.unevenness = 1.0  # the mean square of 1 / coverage, over its mean squared
        self._has_run = False

    @property
    def crowding(self) -> float:
        """How many bodies hold a point of the union, on average."""
        log_crowding = max(self.scene.log_sum - self.log_union, 0)
        return math.exp(min(log_crowding, math.log(len(self.scene))))

    def share_of(self, proposal: Proposal) -> float:
        """Return the share of its trials that give a point."""
        return max(math.exp(min(self.log_union - proposal.log_unit, 0)), _LEAST_SHARE)

    def scans_to_the_first(self, proposal: Proposal) -> float:
        """Return the share of the bodies that a trial passes until one holds its point."""
        crowding = self.crowding
        if proposal.drawn == "BY_VOLUME":  # crowded points come oftener, but not all are crowded
            return (1 + math.log(crowding)) / crowding
        return 1 - self.share_of(proposal) * crowding / (crowding + 1)

    def believe(self, log_union: float) -> None:
        self.log_union = log_union
        self._has_run = True

    def run_if_it_can_tell(self, price: float, to_beat: float, cap: int = _PILOT_CAP) -> None:
        """That is, if there is a choice to make, and it is about far more than a pilot takes."""
        covers = min(self.crowding, cap)
        each = by_volume(self.scene).nanoseconds_each(covers)
        own_price = cost_model.PILOT_NS + 2**_PILOT_BITS * each
        if self._has_run or to_beat == math.inf or price < GAMBLE_ODDS * own_price:
            return
        key = self.request.key("proposal pilot")
        job = Trials.coverage(self.scene, key, output="each", cap=cap, strata_bits=_PILOT_BITS)
        coverages = pilot_coverages(job, self.request.runner)
        self.mean_coverage = float(coverages.mean())
        mean = float((1 / coverages).mean())
        self.unevenness = float((1 / coverages**2).mean()) / mean**2
        log_union = self.scene.log_sum + math.log(mean)
        self.believe(min(log_union, self.log_union))
