"""Every question, about boxes in several guises, beside its truth by brute force.

`check` holds a result to all that it says of itself, whether or not its run was stopped.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

import gpuvol as gv
from support.formulas import brute_force
from support.grids import Grid

GUISES = ("boxes", "front", "turned", "oracles", "estimated")
ROUNDING = 1e-9  # of the scale: what the truth itself may be off by


def _turned(lower, upper):
    """Turn about the origin, which changes no volume but leaves no box parallel to the axes."""
    dim = lower.shape[1]
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    return gv.Affine(gv.Boxes(lower, upper), rotation)


def _holds(low, high, points):
    return ((low <= points) & (points <= high)).all(axis=1)


def _oracle(low, high):
    return gv.OracleBody(
        len(low),
        contains=partial(_holds, low, high),
        sample=lambda count, rng: rng.uniform(low, high, (count, len(low))),
        volume=(high - low).prod(),
    )


def _estimated(low, high):
    reach = (high - low) / 2
    return gv.ConvexBody(
        partial(_holds, low, high),
        center=low + reach,
        inner_radius=0.99 * reach.min(),
        outer_radius=1.01 * np.linalg.norm(reach),
    )


def in_guise(guise, lower, upper):
    if guise in ("boxes", "front"):
        return gv.Boxes(lower, upper)
    if guise == "turned":
        return _turned(lower, upper)
    python_body = _oracle if guise == "oracles" else _estimated
    return [python_body(lower[0], upper[0]), gv.Boxes(lower[1:], upper[1:])]


@dataclass(frozen=True)
class Case:
    """`ask` takes the options that all questions have."""

    ask: object
    check: object


class Sets:
    """Three sets of `count` boxes each, and which of them hold each box of their common grid."""

    def __init__(self, guise, count, dim, seed):
        rng = np.random.default_rng(seed)
        lower = rng.uniform(0, 0.6, (3, count, dim))
        upper = lower + rng.uniform(0.3, 0.7, lower.shape)
        if guise == "front":
            lower[:] = 0
        self.corners = upper[0]
        self.first, self.second, self.third = map(partial(in_guise, guise), lower, upper)
        grid = Grid(lower.reshape(-1, dim), upper.reshape(-1, dim))
        self.volumes = grid.volumes
        self.holds = grid.holds.reshape(3, count, -1)
        self.unions = self.holds.any(axis=1)
        self.coverage = self.holds[0].sum(axis=0)

    def volume(self, held):
        return held @ self.volumes


def check_volumes(result, values, intervals, truths, scales):
    """Without `scales`, errors are shares of the volumes themselves."""
    values = np.atleast_1d(values)
    low, high = np.atleast_2d(intervals).T
    slack = ROUNDING * np.max(truths if scales is None else scales)
    assert (low - slack <= truths).all()
    assert (truths <= high + slack).all()

    is_known = ~np.isnan(values)
    assert is_known.all() or (not result.complete and result.eps == 1)
    assert (low - slack <= values)[is_known].all()
    assert (values <= high + slack)[is_known].all()
    if not result.trials:  # bounds alone give a value only if they are close. A pilot may, too
        is_close = high <= 3 * low + slack
        is_good_guess = abs(values - truths) <= truths / 2
        assert (is_close | is_good_guess)[is_known].all()
    if is_known.all():
        for end in (low, high):
            allowed = result.eps * (end if scales is None else scales)
            assert (abs(values - end) <= allowed + slack).all()


def check_estimate(estimate, truth, additive_scale=None):
    scale = additive_scale if estimate.guarantee == "additive" else None
    check_volumes(estimate, estimate.volume, estimate.interval, truth, scale)
    assert all(type(number) is float for number in (estimate.volume, *estimate.interval))


def _union(sets):
    truth = sets.volume(sets.unions[0])
    return Case(partial(gv.union_volume, sets.first), partial(check_estimate, truth=truth))


def _front(sets):
    """Whatever the guise, the upper corners make a front."""
    truth = Grid(0, sets.corners).profile().sum()
    ask = partial(gv.hypervolume, sets.corners, 0, maximise=True)
    return Case(ask, partial(check_estimate, truth=truth))


def _part(sets, within, outside):
    first, second, third = sets.unions
    sides = {"within": sets.second if within else None, "outside": sets.third if outside else None}
    truth = sets.volume(first & (second if within else True) & ~(third & outside))
    whole = min(sets.volume(first), sets.volume(second) if within else math.inf)

    def check(estimate):
        check_estimate(estimate, truth, estimate.eps * whole)

    return Case(partial(gv.union_volume, sets.first, **sides), check)


def _intersection(sets):
    truth = sets.volume(sets.holds[0].all(axis=0))
    smallest = sets.volume(sets.holds[0]).min()
    check = partial(check_estimate, truth=truth, additive_scale=smallest)
    return Case(partial(gv.intersection_volume, sets.first), check)


def _overlap(sets):
    first, second, _ = sets.unions
    truths = sets.volume(np.array([first, second, first & second, first | second]))

    def check(result):
        estimates = result.first, result.second, result.shared, result.union
        for estimate, truth in zip(estimates, truths, strict=True):
            check_estimate(estimate, truth, truths[-1])
        values = [estimate.volume for estimate in estimates] + [result.jaccard * truths[-1]]
        intervals = [estimate.interval for estimate in estimates]
        intervals.append(np.multiply(result.jaccard_interval, truths[-1]))
        assert 0 <= result.jaccard_interval[0] <= result.jaccard_interval[1] <= 1
        # An interval of eps around an estimated union is a share of that, and not of the truth.
        scale = max(truths[-1], result.union.interval[1]) if result.complete else truths[-1]
        check_volumes(result, values, intervals, np.append(truths, truths[2]), scale)

    return Case(partial(gv.overlap, sets.first, sets.second), check)


def _contributions(sets, kind):
    shares = sets.coverage == 1 if kind == "exclusive" else 1 / np.maximum(sets.coverage, 1)
    truths = sets.volume(sets.holds[0] * shares)

    def check(result):
        check_volumes(result, result.values, result.intervals, truths, sets.volume(sets.holds[0]))

    return Case(partial(gv.contributions, sets.first, kind=kind), check)


def _pooled(question, truths, sets):
    def check(result):
        check_volumes(result, result.volumes, result.intervals, truths, sets.volume(sets.unions[0]))

    return Case(partial(question, sets.first), check)


def _profile(sets):
    inside = sets.volumes * sets.unions[0]
    truths = np.bincount(sets.coverage, inside, minlength=len(sets.holds[0]) + 1)
    return _pooled(gv.coverage_profile, truths, sets)


def _history(sets):
    truths = sets.volume(np.logical_or.accumulate(sets.holds[0]))
    return _pooled(gv.cumulative_volumes, truths, sets)


def _improvements(sets):
    truths = sets.volume(sets.holds[1] & ~sets.unions[0])

    def check(result):
        scales = np.full(len(truths), truths.max())
        if result.guarantee == "additive":
            scales = np.maximum(scales, result.eps * sets.volume(sets.holds[1]))
        check_volumes(result, result.values, result.intervals, truths, scales)

    return Case(partial(gv.improvements, sets.first, sets.second), check)


def _least(sets):
    truths = sets.volume(sets.holds[0] & (sets.coverage == 1))
    least = truths.min()
    whole = sets.volume(sets.holds[0])[truths.argmin()]

    def check(result):
        low, high = result.interval
        chosen = truths[result.index]
        slack = ROUNDING * whole
        assert low - slack <= chosen <= high + slack
        assert math.isnan(result.value) or low - slack <= result.value <= high + slack
        assert result.trials or math.isnan(result.value) or high <= 3 * low + slack
        floor = result.eps**2 * whole if result.guarantee == "additive" else 0
        promises_nothing = result.eps == 1 and not result.complete
        assert promises_nothing or chosen - least <= max(result.eps * least, floor) + slack

    return Case(partial(gv.least_contributor, sets.first), check)


def _selection(sets, size=2):
    def union_of(bodies):
        return sets.volume(sets.holds[0][list(bodies)].any(axis=0))

    best = max(map(union_of, itertools.combinations(range(len(sets.holds[0])), size)))

    def check(result):
        assert len(set(result.indices.tolist())) == size
        check_estimate(result.union, union_of(result.indices))
        assert union_of(result.indices) >= (1 - 1 / math.e - result.eps) * best

    return Case(partial(gv.select, sets.first, size), check)


def _formula(sets, variables=9):
    """The sets only serve as a seed."""
    rng = np.random.default_rng(sets.corners.view(np.uint64).ravel())
    signs = rng.choice([-1, 1], (len(sets.corners), 3))
    terms = [((rng.permutation(variables)[:3] + 1) * sign).tolist() for sign in signs]
    check = partial(check_estimate, truth=brute_force(terms, variables))
    return Case(partial(gv.count_dnf, terms, variables=variables), check)


# The first word is the name by which the question is steered.
QUESTIONS = {
    "union": _union,
    "front": _front,
    "part within": partial(_part, within=True, outside=False),
    "part outside": partial(_part, within=False, outside=True),
    "part within and outside": partial(_part, within=True, outside=True),
    "intersection": _intersection,
    "overlap": _overlap,
    "contributions exclusive": partial(_contributions, kind="exclusive"),
    "contributions shapley": partial(_contributions, kind="shapley"),
    "profile": _profile,
    "history": _history,
    "improvements": _improvements,
    "least": _least,
    "selection": _selection,
    "formula": _formula,
}
