"""Exact binomial intervals for a chance, and how many trials make them narrow enough.

`log_tail` is the logarithm of the probability with which one end of an interval may fail.
"""

from __future__ import annotations

import math

# Beyond these SciPy's incomplete beta function is slow or loses digits, and Chernoff's bound on
# the same tail takes its place.
_MOST_EXACT_TRIALS = 10**12
_SMALLEST_EXACT_LOG_TAIL = -200.0

_MARGIN_PRECISION = 1e-7  # the share by which an interval may reach further than it must
_TRIALS_PRECISION = 1.001  # the factor to which a number of trials is found


def binomial_interval(hits: int, trials: int, log_tail: float) -> tuple[float, float]:
    """Clopper and Pearson's interval. Each end fails with probability at most exp(`log_tail`)."""
    if not trials:
        return 0.0, 1.0
    share = hits / trials
    misses = trials - hits
    low = share - _margin_above(misses, trials, log_tail)
    high = share + _margin_above(hits, trials, log_tail)
    return max(low, 0.0), min(high, 1.0)


def stratified_interval(hits: int, trials: int, log_tail: float) -> tuple[float, float]:
    """The same for the mean of unequal chances.

    By Hoeffding's theorem, their tails are no heavier from one hit beyond the mean on.
    """
    low, high = binomial_interval(hits, trials, log_tail)
    low = min(low, (hits - 1) / trials)
    high = max(high, (hits + 1) / trials)
    return max(low, 0.0), min(high, 1.0)


def anytime_interval(hits: int, trials: int, log_risk: float) -> tuple[float, float]:
    """An interval that holds for all numbers of trials at once, but for a risk of exp(`log_risk`).

    1 / ((trials + 1) P(just these hits)) is a martingale of mean 1, and a tail exceeds its term.
    """
    return binomial_interval(hits, trials, log_risk - math.log(trials + 1))


def trials_at_most(error: float, log_tail: float) -> float:
    """Hoeffding's number of trials, after which the interval surely reaches at most `error`."""
    root = _hoeffding(log_tail) / error
    return root * root + 1


def trials_needed(share: float, error: float, log_tail: float) -> float:
    """The trials after which the interval reaches at most `error`.

    They are enough for any share of hits that is no nearer to a half than `share`.
    """
    # An interval reaches furthest towards a half, and furthest of all from about this share.
    hardest = max(0.5 - 2 * error / 3, 0)
    share = min(share, 1 - share, hardest)
    too_few = 1.0
    enough = trials_at_most(error, log_tail)
    while _TRIALS_PRECISION * too_few < enough < math.inf:
        middle = math.sqrt(too_few) * math.sqrt(enough)
        if _is_unlikely(share * middle, middle, share + error, log_tail):
            enough = middle
        else:
            too_few = middle
    return _TRIALS_PRECISION * enough


def _margin_above(hits: int, trials: int, log_tail: float) -> float:
    """How far the interval reaches above the share of hits."""
    from scipy.special import betainccinv

    share = hits / trials
    enough = min(_hoeffding(log_tail) / math.sqrt(trials), (trials - hits) / trials)
    if hits < trials and _is_exact(trials, log_tail):
        # The inverse is quick but less reliable than the tail itself, so it only proposes.
        end = float(betainccinv(hits + 1, trials - hits, math.exp(log_tail)))
        proposed = (end - share) * (1 + _MARGIN_PRECISION)
        if proposed < enough and _is_unlikely(hits, trials, share + proposed, log_tail):
            return proposed
    too_little = 0.0
    while enough - too_little > _MARGIN_PRECISION * enough:
        middle = (too_little + enough) / 2
        if _is_unlikely(hits, trials, share + middle, log_tail):
            enough = middle
        else:
            too_little = middle
    return enough


def _is_unlikely(hits: float, trials: float, chance: float, log_tail: float) -> bool:
    """Whether `hits` or fewer are shown to come with probability at most exp(`log_tail`).

    For planning, `hits` may be a fraction.
    """
    from scipy.special import betaincc, xlog1py

    share = hits / trials
    if chance <= share:
        return False
    if chance >= 1:
        return True
    misses = trials - hits
    if _is_exact(trials, log_tail):
        return bool(betaincc(hits + 1, misses, chance) <= math.exp(log_tail))
    # Chernoff's bound is the likelihood of the hits at `chance`, over that at their own share.
    gap = chance - share
    log_for_hits = xlog1py(hits, gap / share) if hits else 0.0
    log_for_misses = xlog1py(misses, -gap / (1 - share))
    return bool(log_for_hits + log_for_misses <= log_tail)


def _is_exact(trials: float, log_tail: float) -> bool:
    return trials <= _MOST_EXACT_TRIALS and log_tail >= _SMALLEST_EXACT_LOG_TAIL


def _hoeffding(log_tail: float) -> float:
    """No interval reaches further than this from the share of hits, over the root of the trials."""
    return math.sqrt(-log_tail / 2)
