"""The terms of a formula as trials see them: subcubes, each with a probability for a volume."""

from __future__ import annotations

import math
import weakref

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.bodies.dnf import Dnf
from gpuvol.scene.scene import Volumes

_PREPARED: weakref.WeakKeyDictionary[Dnf, Terms] = weakref.WeakKeyDictionary()


class Terms(Volumes):
    """The distinct terms that can be true, likeliest first, without literals that always are.

    Variables that no term uses are left out, and the others numbered from 0. A literal is
    2 * variable + negated, and a term has its literals in ascending order.
    """

    log_bounding_box = 0.0  # all assignments

    def __init__(self, formula: Dnf) -> None:
        used, variables = _renumbered(np.abs(formula._literals))
        chances = np.full(len(used), 0.5)
        _, in_use, named = np.intersect1d(used, formula._weighted_variables, True, True)
        chances[in_use] = formula._probabilities[named]
        self.variables = len(used)
        self.probabilities: Floats | None = None if (chances == 0.5).all() else chances
        # In base 2, so that without weights every sum of them is exact.
        self.log2_chances = _log2_chances(chances)

        literals = 2 * variables + (formula._literals < 0)
        owners = np.repeat(np.arange(len(formula)), np.diff(formula._offsets))
        pairs = np.sort(owners << 32 | literals)
        pairs = pairs[np.diff(pairs, prepend=-1) != 0]
        pairs = pairs[self.log2_chances[pairs & 0xFFFFFFFF] < 0]
        owners = pairs >> 32
        literals = pairs & 0xFFFFFFFF
        log2_volumes = np.bincount(owners, self.log2_chances[literals], len(formula)).astype(float)
        log2_volumes[owners[1:][np.diff(pairs >> 1) == 0]] = -np.inf  # has both x and not x
        offsets = np.concatenate([[0], np.bincount(owners, minlength=len(formula)).cumsum()])

        kept = _distinct(literals, offsets, log2_volumes)
        places, self.offsets = spans(offsets, kept)
        self.literals: NDArray[np.uint32] = literals[places].astype(np.uint32)
        super().__init__(log2_volumes[kept] * math.log(2))

    @property
    def log_most(self) -> float:
        return min(self.log_sum, 0.0)


def terms_of(formula: Dnf) -> Terms:
    """Return the formula ready for a run. It is kept, with its uploads, for the next one."""
    return (
        _PREPARED[formula]
        if formula in _PREPARED
        else _PREPARED.setdefault(formula, Terms(formula))
    )


def spans(offsets: Ints, terms: Ints) -> tuple[Ints, Ints]:
    """Return where the literals of `terms` are, end to end, and each term's offset among them."""
    widths = offsets[terms + 1] - offsets[terms]
    starts = np.concatenate([[0], widths.cumsum()])
    return np.repeat(offsets[terms] - starts[:-1], widths) + np.arange(starts[-1]), starts


def _renumbered(variables: NDArray[np.int32]) -> tuple[Ints, Ints]:
    """Return the distinct variables, and each one's rank among them."""
    largest = int(variables.max(initial=0))
    if largest > 4 * len(variables):
        used, ranks = np.unique(variables.astype(np.int64), return_inverse=True)
        return used, ranks
    present = np.zeros(largest + 1, bool)  # far quicker than sorting
    present[variables] = True
    return np.flatnonzero(present), (present.cumsum() - 1)[variables]


def _log2_chances(chances: Floats) -> Floats:
    """Return the logarithm of each literal's probability, which is 0 only if it is certain."""
    with np.errstate(divide="ignore"):
        negated = np.where(chances < 0.5, np.log1p(-chances) / math.log(2), np.log2(1 - chances))
        return np.column_stack([np.log2(chances), negated]).ravel()


def _distinct(literals: Ints, offsets: Ints, log2_volumes: Floats) -> Ints:
    """Return one of each term that can be true, likeliest first."""
    mixed = (literals.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> 31)) * np.uint64(0xBF58476D1CE4E5B9)
    sums = np.concatenate([np.zeros(1, np.uint64), (mixed ^ (mixed >> 29)).cumsum()])
    hashes = np.diff(sums[offsets])
    widths = np.diff(offsets)
    order = np.lexsort((hashes, -log2_volumes))
    order = order[log2_volumes[order] > -np.inf]

    # Equal terms are now neighbours. Their hashes only say which neighbours to compare.
    alike = np.flatnonzero((np.diff(hashes[order]) == 0) & (np.diff(widths[order]) == 0))
    (earlier, starts), (later, _) = (spans(offsets, order[alike + step]) for step in (0, 1))
    differences = np.concatenate([[0], (literals[earlier] != literals[later]).cumsum()])
    repeated: Bools = np.diff(differences[starts]) == 0
    return np.delete(order, alike[repeated] + 1)
