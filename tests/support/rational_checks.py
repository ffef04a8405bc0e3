"""Asks every question about some bodies, and checks it against their true overlaps."""

import math
from fractions import Fraction

import numpy as np

import gpuvol as gv

DELTA = 1e-7  # so that one miss among some 2,000 results has a chance below 0.001
OPTIONS = {"eps": 0.25, "delta": DELTA, "backend": "cpu", "threads": 1}
DIGITS = 1e-9  # that an exact value must share with the truth


def combined(overlaps, weight):
    """Bound a weighted sum of the overlaps, as inclusion and exclusion makes them."""
    terms = [sorted(weight(members) * end for end in ends) for members, ends in overlaps.items()]
    return [sum(ends) for ends in zip(*terms, strict=True)]


def sign(members):
    return (-1) ** (len(members) - 1)


def assert_right(result, truths):
    """`truths` has the least and the most that each entry of the result can truly be."""
    intervals = np.array([result.interval]) if hasattr(result, "interval") else result.intervals
    for (low, high), (least, most) in zip(intervals.tolist(), truths, strict=True):
        holds = low <= float(most) * (1 + DIGITS) and high >= float(least) * (1 - DIGITS)
        found = f"exactly {low}" if low == high else f"{low} to {high}"
        assert holds, f"{found} for {float(least)} to {float(most)}"


def assert_all_right(bodies, overlaps, seed, tables=True, **changed):
    count, options = max(map(len, overlaps)), {**OPTIONS, "rng": seed, **changed}
    everyone = range(count)
    assert_right(gv.union_volume(bodies, **options), [combined(overlaps, sign)])
    assert_right(gv.intersection_volume(bodies, **options), [overlaps[tuple(everyone)]])
    if not tables:
        return
    exclusive = [combined(overlaps, lambda m, i=i: sign(m) * (i in m)) for i in everyone]
    assert_right(gv.contributions(bodies, **options), exclusive)
    shares = [
        combined(overlaps, lambda m, i=i: Fraction(sign(m) * (i in m), len(m))) for i in everyone
    ]
    assert_right(gv.contributions(bodies, kind="shapley", **options), shares)
    profile = [
        combined(overlaps, lambda m, k=k: sign(m) * (-1) ** k * math.comb(len(m), k + 1))
        for k in everyone
    ]
    assert_right(gv.coverage_profile(bodies, **options), [(0, 0), *profile])


def assert_parts_right(bodies, overlaps, seed, **changed):
    """The questions that set some bodies against others. `bodies` has a set for each."""
    options, everyone = {**OPTIONS, "rng": seed, **changed}, range(len(bodies))
    first, *others = bodies

    def volume(counts):
        return combined(overlaps, lambda m: sign(m) * counts(m))

    alone = [volume(lambda m, i=i: i in m) for i in everyone]
    shared = volume(lambda m: -(0 in m and len(m) > 1))
    assert_right(gv.union_volume(first, within=others, **options), [shared])
    assert_right(gv.union_volume(first, outside=others, **options), alone[:1])
    assert_right(gv.overlap(first, others, **options).shared, [shared])
    history = [volume(lambda m, k=k: max(m) <= k) for k in everyone]
    assert_right(gv.cumulative_volumes(bodies, **options), history)
    gains = [volume(lambda m, i=i: m in ((i,), (0, i))) for i in everyone[1:]]
    assert_right(gv.improvements(first, others, **options), gains)
    least = gv.least_contributor(bodies, **options)
    assert_right(least, [alone[least]])
    if least.guarantee == "exact":
        assert alone[least][0] <= min(most for _, most in alone) * (1 + DIGITS)
