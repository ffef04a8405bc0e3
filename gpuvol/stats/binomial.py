"""Exact binomial intervals for a chance, and how many trials make them narrow enough."""

from __future__ import annotations

import math

# Beyond these SciPy's incomplete beta function is slow or loses digits, and Chernoff's bound on
# the same tail takes its place.
_MOST_EXACT_TRIALS = 10**12
_SMALLEST_EXACT_LOG_TAIL = -200.0


def _is_exact(trials: float, log_tail: float) -> bool:
    return trials <= _MOST_EXACT_TRIALS and log_tail >= _SMALLEST_EXACT_LOG_TAIL


def _is_unlikely(hits: float, trials: float, chance: float, log_tail: float) -> bool:
    """Whether `hits` or fewer come with probability at most exp(`log_tail`)."""
    from scipy.special import betaincc, xlog1py

    share = hits / trials
    if chance <= share or chance >= 1:
        return chance > share
    if _is_exact(trials, log_tail):
        return bool(betaincc(hits + 1, trials - hits, chance) <= math.exp(log_tail))
    gap = chance - share
    log_bound = xlog1py(hits, gap / (share or 1)) + xlog1py(trials - hits, -gap / (1 - share))
    return bool(log_bound <= log_tail)


def _hoeffding(log_tail: float) -> float:
    """No interval reaches further than this from the share of hits, over the root of the trials."""
    return math.sqrt(-log_tail / 2)


def _margin_above(hits: int, trials: int, log_tail: float) -> float:
    """How far the interval reaches above the share of hits."""
    from scipy.special import betainccinv

    share = hits / trials
    near, far = 0.0, min(_hoeffding(log_tail) / math.sqrt(trials), (trials - hits) / trials)
    if hits < trials and _is_exact(trials, log_tail):
        # The inverse is quick but less reliable than the tail itself, so it only proposes.
        end = float(betainccinv(hits + 1, trials - hits, math.exp(log_tail)))
        reach = (end - share) * (1 + 1e-7)
        if reach < far and _is_unlikely(hits, trials, share + reach, log_tail):
            return reach
    while far - near > 1e-7 * far:
        middle = (near + far) / 2
        unlikely = _is_unlikely(hits, trials, share + middle, log_tail)
        near, far = (near, middle) if unlikely else (middle, far)
    return far


def binomial_interval(hits: int, trials: int, log_tail: float) -> tuple[float, float]:
    """Clopper and Pearson's interval. Each end fails with probability at most exp(`log_tail`)."""
    if not trials:
        return 0.0, 1.0
    share = hits / trials
    low = share - _margin_above(trials - hits, trials, log_tail)
    return max(low, 0.0), min(share + _margin_above(hits, trials, log_tail), 1.0)


def stratified_interval(hits: int, trials: int, log_tail: float) -> tuple[float, float]:
    """The same for the mean of unequal chances.

    By Hoeffding's theorem, their tails are no heavier from one hit beyond the mean on.
    """
    low, high = binomial_interval(hits, trials, log_tail)
    return max(min(low, (hits - 1) / trials), 0.0), min(max(high, (hits + 1) / trials), 1.0)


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
    """The trials after which the interval reaches at most `error`, for any share of hits that is
    no nearer to a half than `share`."""
    share = min(share, 1 - share, max(0.5 - 2 * error / 3, 0))  # the longest reach is about there
    few, enough = 1.0, trials_at_most(error, log_tail)
    while enough > 1.001 * few and enough < math.inf:
        middle = math.sqrt(few) * math.sqrt(enough)
        narrow = _is_unlikely(share * middle, middle, share + error, log_tail)
        few, enough = (few, middle) if narrow else (middle, enough)
    return 1.001 * enough
