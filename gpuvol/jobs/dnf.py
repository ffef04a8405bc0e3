"""The job of running trials on a formula, and the NumPy mirror of kernels/common/dnf.h."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpuvol import cost_model
from gpuvol.arrays import Array, Bools, Floats, Ints
from gpuvol.backends.base import Device, Tally
from gpuvol.backends.structs import Struct
from gpuvol.bodies.dnf_terms import Terms, spans
from gpuvol.deadline import check_deadline
from gpuvol.jobs import trials_numpy
from gpuvol.jobs.device_scene import cached, choice_by_volume
from gpuvol.jobs.trial_costs import Costs
from gpuvol.jobs.trials import BYTES_OF_TRIAL, BaseTrials
from gpuvol.philox import CHOICE_STREAM, POINT_STREAM, Uniforms, in_stratum, philox

GROUP = 128  # trials that share each Philox block, a bit each

Bits: TypeAlias = NDArray[np.uint32]  # the last axis has the four words of a group

_LITERALS_AT_ONCE = 2**18
_WORD_BITS = 32
_WORDS = GROUP // _WORD_BITS
_WARP = 32

# Generous guesses, which only size batches. A group shares what variables and literals take.
_WORST_TRIAL_NS = 50
_WORST_TERM_NS = 1
_WORST_STEP_NS = 5
_WORST_LITERAL_NS = 4
_WORST_VARIABLE_NS = 10
_WORST_WEIGHTED_VARIABLE_NS = 100

_LITERALS_LOOKED_AT = 8  # a group of 2^7 trials gives up on a term after about 7 + 1


@dataclass(frozen=True, eq=False)
class DnfTrials(BaseTrials[Terms]):
    """`Trials` whose bodies are terms and whose points are assignments. Their bounding box has all.

    The proposals are BY_VOLUME and IN_BOUNDING_BOX; the questions STEPS, COVERAGE and
    THINNED_COVERAGE; the outputs sum, histogram and each.
    """

    kernels = ("dnf_coverage",)

    @staticmethod
    def model_costs(scene: Terms) -> Costs:
        count = len(scene)
        literals = float(np.minimum(np.diff(scene.offsets), _LITERALS_LOOKED_AT).sum())
        is_weighted = scene.probabilities is not None
        for_a_variable = cost_model.WEIGHTED_VARIABLE_NS if is_weighted else cost_model.VARIABLE_NS
        group_scan = cost_model.TERM_SCAN_NS * count + cost_model.LITERAL_SCAN_NS * literals
        group_scan += for_a_variable * min(scene.variables, literals)
        return Costs(
            draw=cost_model.TERM_DRAW_NS + cost_model.LITERAL_DRAW_NS * len(scene.literals) / count,
            draw_in_box=cost_model.ASSIGNMENT_DRAW_NS,
            scan=group_scan / GROUP,
            cover=cost_model.TERM_COVER_NS,
            random_test=cost_model.RANDOM_TEST_NS,
            together=GROUP,
        )

    @property
    def worst_nanoseconds(self) -> float:
        terms = self.scene
        is_weighted = terms.probabilities is not None
        variable = _WORST_WEIGHTED_VARIABLE_NS if is_weighted else _WORST_VARIABLE_NS
        shared = variable * terms.variables + _WORST_LITERAL_NS * len(terms.literals)
        term = _WORST_TERM_NS + (_WORST_STEP_NS if self.question == "STEPS" else 0)
        return _WORST_TRIAL_NS + term * len(terms) + shared / GROUP

    @property
    def bytes_per_trial(self) -> int:
        flip_bits = self.scene.variables if self._flips else 0
        return BYTES_OF_TRIAL + flip_bits // 8

    @property
    def kind(self) -> Hashable:
        return super().kind, self.scene.probabilities is None, len(self.scene).bit_length()

    @property
    def _flips(self) -> bool:
        """Whether a GPU keeps a table of the values that the drawn terms overrule."""
        return self.proposal == "BY_VOLUME" and self.question != "STEPS"

    def launch(self, device: Device, first: int, count: int) -> Array:
        xp = device.xp
        on_gpu = xp is not np
        terms = self.scene
        groups = (first + count - 1) // GROUP - first // GROUP + 1
        trials = Struct(
            "Trials",
            scene=Struct("Scene", count=len(terms)),
            key=self.key,
            first=first,
            proposal=self.proposal,
            question=self.question,
            cap=self.cap,
            strata_bits=self.strata_bits,
            **choice_by_volume(terms, device),
        )
        output = self.output if on_gpu else "each"  # the CPU's kernels leave tallying to NumPy
        shape = {"each": count, "sum": 1, "histogram": (1, self.cap + 1)}[output]
        answers = xp.zeros(shape, np.int64)
        flips = None
        if on_gpu and self._flips:
            flips = xp.zeros((groups, terms.variables, _WORDS), np.uint32)
        args = Struct(
            "DnfArgs",
            trials=trials,
            formula=cached(terms.cache, device, "formula", partial(_uploaded, terms, device)),
            count=count,
            answers=Struct("Answers", **{output: answers}),
            flips=flips,
        )
        if self.question == "STEPS":
            device.launch("dnf_steps", args, groups * GROUP, threads_each=_WARP)
        else:
            device.launch("dnf_coverage", args, groups * GROUP)
        return answers if on_gpu else self.tally_of(first, answers)

    def mirror(self, first: int, count: int) -> Tally:
        groups_at_once = _LITERALS_AT_ONCE // (len(self.scene.literals) + self.scene.variables) + 1
        size = GROUP * groups_at_once
        end = first + count
        pieces = [
            self._answers(np.arange(max(start, first), min(start + size, end)))
            for start in range(first - first % GROUP, end, size)
        ]
        return self.tally_of(first, np.concatenate(pieces))

    def _answers(self, trials: Ints) -> Ints:
        check_deadline()
        terms = self.scene
        # Where each trial has its bit.
        first_group = int(trials[0]) // GROUP
        groups = trials // GROUP - first_group
        words = trials % GROUP // _WORD_BITS
        bits = trials % _WORD_BITS

        choice, thinning = Uniforms(self.key, trials, CHOICE_STREAM).take(2).T
        values = _draw_variables(terms, self.key, first_group + np.arange(groups[-1] + 1))
        if self.proposal == "BY_VOLUME":
            # Flip the variables that the drawn term wants otherwise.
            shares = in_stratum(choice, trials, self.strata_bits)
            drawn = np.searchsorted(terms.cumulative, shares, side="right")
            places, starts = spans(terms.offsets, drawn)
            literals = terms.literals[places]  # twice the variable, plus 1 if it is negated
            rows = np.arange(len(trials)).repeat(np.diff(starts))
            entries = (groups[rows], literals >> 1, words[rows])
            wrong = (values[entries] >> bits[rows]) & 1 == literals & 1
            np.bitwise_xor.at(values, entries, (wrong << bits[rows]).astype(np.uint32))

        negated = ((terms.literals & 1) * np.uint32(0xFFFFFFFF))[:, None]
        true_literals = values[:, terms.literals >> 1] ^ negated
        satisfied = np.bitwise_and.reduceat(true_literals, terms.offsets[:-1], axis=1)

        def holds(candidates: Ints, rows: Ints) -> Bools:
            own_words = satisfied[groups[rows, None], candidates, words[rows, None]]
            return np.asarray((own_words >> bits[rows, None]) & 1 == 1)

        if self.question == "STEPS":
            return trials_numpy.steps_to_cover(
                len(terms), self.key, trials, holds, _LITERALS_AT_ONCE
            )
        counts = [(satisfied >> bit & 1).sum(axis=1, dtype=np.int64) for bit in range(_WORD_BITS)]
        found: Ints = np.stack(counts)[bits, groups, words]
        if self.question == "THINNED_COVERAGE":
            found[found > self.cap / thinning] = 0
        return np.minimum(found, self.cap)


def _draw_variables(terms: Terms, key: int, groups: Ints) -> Bits:
    """Return (groups, variables, 4): where a uniform number is below the variable's probability.

    The two are compared a binary digit at a time, until they differ in every trial.
    """
    chances = np.full(terms.variables, 0.5) if terms.probabilities is None else terms.probabilities
    rest: Floats = np.tile(chances, len(groups))  # the digits that are yet to be compared
    below = np.zeros((len(rest), _WORDS), np.uint32)
    tied = ~below
    rows = np.flatnonzero(rest)
    digit = 0
    while len(rows):
        group = groups[rows // terms.variables]
        variable = rows % terms.variables
        counter = (group & 0xFFFFFFFF, group >> 32, variable, np.array([digit << 8 | POINT_STREAM]))
        a, b, c, d = (word.astype(np.uint64) for word in counter)
        ones = np.stack(philox(a, b, c, d, key), axis=1).astype(np.uint32)
        is_one = 2 * rest[rows] >= 1
        rest[rows] = 2 * rest[rows] - is_one
        below[rows[is_one]] |= (tied[rows] & ~ones)[is_one]
        tied[rows] &= np.where(is_one[:, None], ones, ~ones)
        rows = rows[tied[rows].any(axis=1) & (rest[rows] > 0)]
        digit += 1
    return below.reshape(len(groups), terms.variables, _WORDS)


def _uploaded(terms: Terms, device: Device) -> Struct:
    return Struct(
        "Formula",
        variables=terms.variables,
        offsets=device.upload(terms.offsets),
        literals=device.upload(terms.literals),
        probabilities=None if terms.probabilities is None else device.upload(terms.probabilities),
    )
