"""Records what one public call asks of the stopping rules, with no regard to how it got there."""

import math
import sys
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import numpy as np

from gpuvol.estimators.unknown_volume.chains import ChainIntegral
from gpuvol.stats import band, binomial, budget, chernoff
from gpuvol.stats.betting import Betting
from gpuvol.stats.residuals import Total

# A bound of Chernoff's is given ln(odds) / N and not N. So the call is repeated with odds that are
# higher by this logarithm, which changes no plan, and each exponent then rises by _NUDGE / N.
_NUDGE = 1e-9


class Ledger:
    """Spies on the rules while it is entered.

    The first `useless_looks` bounds at fixed sample sizes rule nothing out, so that a run takes
    looks that it seldom needs. Look number `interrupted_look` ends in Ctrl-C. The others give
    `alter(number, bounds)`. They are numbered from 1.
    """

    def __init__(self, useless_looks=0, interrupted_look=None, alter=None):
        self.risks = Counter()  # for each rule, the summed chances that its bounds may fail
        self.sequences = []  # each Betting and ChainIntegral that has had trials
        self.totals = []  # the result of each `Total.after`
        self.chernoff_looks = []  # the exponents and the bounds
        self._useless_looks = useless_looks
        self._interrupted_look = interrupted_look
        self._alter = alter
        self._looks = 0
        self._patches = ExitStack()

    def __enter__(self):
        self._spy_on_sequence(Betting, "add", "betting")
        self._spy_on_sequence(ChainIntegral, "refine", "student")
        self._spy_on_method(Total, "after", self._after)
        self._spy_on(chernoff.chernoff_bounds, self._chernoff_bounds)
        self._spy_on(band.band_width, self._band_width)
        self._spy_on(binomial.stratified_interval, self._stratified_interval)
        self._spy_on(binomial.anytime_interval, self._anytime_interval)
        self._spy_on(budget.paper_budget, self._paper_budget)
        self._spy_on(budget.mean_length_bounds, self._mean_length_bounds)
        return self

    def __exit__(self, *_):
        self._patches.close()

    def last_bounds(self):
        """Those of the last confidence sequence, in some unit."""
        if self.totals:
            return self.totals[-1].low, self.totals[-1].high
        last = self.sequences[-1]
        if isinstance(last, Betting):
            return last.bounds()
        return math.exp(last.bracket.low), math.exp(last.bracket.high)

    def _spy_on(self, function, spy):
        """Replace it in every module that has imported it."""

        def replacement(*args, **options):
            return spy(function(*args, **options), *args, **options)

        for name, module in list(sys.modules.items()):
            if name.startswith("gpuvol") and vars(module).get(function.__name__) is function:
                self._patches.enter_context(
                    mock.patch.object(module, function.__name__, replacement)
                )

    def _spy_on_method(self, owner, name, spy):
        method = getattr(owner, name)

        def replacement(*args, **options):
            return spy(method(*args, **options), *args, **options)

        self._patches.enter_context(mock.patch.object(owner, name, replacement))

    def _spy_on_sequence(self, owner, name, rule):
        """One that holds at all times pays once, when it first gets trials."""

        def spy(result, sequence, *_, **__):
            if sequence not in self.sequences:
                self.sequences.append(sequence)
                self.risks[rule] += sequence._delta
            return result

        self._spy_on_method(owner, name, spy)

    def _look(self, bounds, useless):
        self._looks += 1
        if self._looks == self._interrupted_look:
            raise KeyboardInterrupt
        if self._looks <= self._useless_looks:
            return useless
        return self._alter(self._looks, bounds) if self._alter else bounds

    def _after(self, result, total, *_, **__):
        if not total.rounds:
            self.risks["residuals"] += total.delta
        self.totals.append(result)
        return result

    def _chernoff_bounds(self, bounds, means, exponents):
        bounds = self._look(bounds, useless=bounds * [0, 1, 0] + [0, 0, 1])
        self.chernoff_looks.append((np.array(exponents), bounds.copy()))
        return bounds

    def _band_width(self, width, share, trials, log_odds):
        self.risks["band"] += 2 * math.exp(-log_odds)
        return self._look(width, useless=1.0)

    def _stratified_interval(self, interval, hits, trials, log_tail):
        self.risks["binomial"] += 2 * math.exp(log_tail)
        return self._look(interval, useless=(0.0, 1.0))

    # The last three hold for a whole run, however often they are asked.

    def _anytime_interval(self, interval, hits, trials, log_risk):
        self.risks["anytime"] = math.exp(log_risk)
        return interval

    def _paper_budget(self, steps, n, eps_tilde, c_tilde, delta):
        self.risks["budget"] = delta / 2 + (delta / 2) ** 2  # see docs/theory/unions.md
        return steps

    def _mean_length_bounds(self, bounds, trials, length_sum, delta):
        self.risks["lengths"] = delta
        return bounds


def recorded(ask, **options):
    """Return the result of `ask()`, or what it had at a Ctrl-C, and the ledger of that call."""
    with Ledger(**options) as ledger:
        try:
            result = ask()
        except KeyboardInterrupt as stop:
            result = stop.estimate
    if getattr(result, "method", None) != "klm":
        del ledger.risks["budget"]  # it may have been asked for its price alone
    return result, ledger


def chernoff_risks(ask, delta, **options):
    """For each look of `ask(delta)`, the chance with which one end of each entry may fail."""
    plain = recorded(lambda: ask(delta), **options)[1]
    nudged = recorded(lambda: ask(delta * math.exp(-_NUDGE)), **options)[1]
    risks = []
    for (before, _), (after, _) in zip(plain.chernoff_looks, nudged.chernoff_looks, strict=True):
        trials = _NUDGE / (after - before)
        np.testing.assert_allclose(trials, trials.round(), rtol=1e-4)
        risks.append(np.exp(-trials.round() * before))
    return risks


def risks_of(ask, delta, **options):
    """For each rule, the summed chances that the bounds which `ask(delta)` took may fail."""
    ledger = recorded(lambda: ask(delta), **options)[1]
    if ledger.chernoff_looks:
        looks = chernoff_risks(ask, delta, **options)
        ledger.risks["chernoff"] = 2 * np.concatenate(looks).sum()
    return ledger.risks


def relative_error(bounds):
    """The least eps for which some value is within a factor 1 ± eps of both bounds."""
    low, high = bounds
    return (high - low) / (high + low)
