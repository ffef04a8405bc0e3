"""The rounds of a run by lines. docs/theory/lines.md has the proof.

A round has one random line in each tile of the cross-section. Finer tiles beat more rounds, so a
pilot finds how fine they must be for one round to do. A round's *unit* is the most volume that any
set has above one tile. D is how far a tile's random line is from its central one, in that unit.
A *set* here is one of the regions that a run measures, such as a union or what two unions share.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.jobs.lines import Lines, Tiles
from gpuvol.jobs.lines_numpy import DITHERS, LARGEST_TALLY
from gpuvol.jobs.pillars import PATCH_TILES, Pillars
from gpuvol.logs import exp_or_inf, log
from gpuvol.planning import plans
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Progress
from gpuvol.stats.betting import log_goal
from gpuvol.stats.residuals import Round, Total, best_stake, error_for_gain

_MOST_TILES = 2**31  # of a round, but for a patch or two in each pillar: tallies have 63 bits
_MOST_PILOTS = 6
_PILOT_PATCHES = 64  # at least
_PILOT_PATCHES_PER_ROOT = 1.5  # of the patches of the round that a pilot stands for
_FARTHEST_FORECAST = 4  # tiles that are finer than a pilot's by more than this get another pilot
_SQUARES_GROWTH = 0.7  # from 0 for fine tiles on smooth bodies, to 1 for coarse ones
_SPARE_GAIN = 0.3  # of the goal; 15% more lines are cheaper than a second round
_ROUND_GROWTH = 8  # the rounds that lead up to a long one add a seventh to it
_UNIT_ITERATIONS = 4  # of a fixed point, which converges fast
_SURE_LOG_ODDS = 100  # a bound that fails with a chance of exp(-100) counts as certain
# How many times the error that is allowed must exceed what rounding can do.
_ROOM_IF_GUESSED = 16
_ROOM_AT_WORST = 4
_TALLY_ROUNDINGS = 16  # of the hull, in the finest step of a tally


class Aim(NamedTuple):
    """Every set is wanted to within `share` of the last one's volume, or exp(`log_floor`)."""

    share: float
    delta: float
    log_guess: float  # of that volume
    log_floor: float = -math.inf
    log_sum: float = -math.inf  # of the bodies' volumes, if the last set is the union of them all
    proved: bool = True  # whether the floor is


class Found(NamedTuple):
    """For each set its volume and the ends of its interval, in units of exp(`log_unit`)."""

    aim: Aim
    log_unit: float
    volumes: list[float]  # before the first round, only the last has a guess
    ends: list[tuple[float, float]]
    error: float  # that the aim allows
    lines: int

    @property
    def is_enough(self) -> bool:
        return all(high - low <= 2 * self.error for low, high in self.ends)


class LinePlan:
    """Volumes are in units of the domain. Pilots have keys of their own, so they add no bias."""

    def __init__(self, pillars: Pillars, request: Request, aim: Aim) -> None:
        self._pillars = pillars
        self._request = request
        self._aim = aim
        self._floor = exp_or_inf(aim.log_floor - pillars.log_unit)

        low = 0.0
        high = pillars.hull
        if pillars.summed is not None:  # lines then measure only the excess of that over the union
            low = max(pillars.summed - pillars.hull, 0)
            high = pillars.summed
        sets = len(pillars.measures.signs)
        self._totals = [Total(aim.delta / sets, low, high)] * sets

        # What the last set has at least. No point is in more bodies than a pillar is.
        summed = exp_or_inf(aim.log_sum - pillars.log_unit) - pillars.doubt
        self._least = max(summed / pillars.longest, low)
        self._believe(min(exp_or_inf(aim.log_guess - pillars.log_unit), (low + high) / 2))

        # The largest sum of D² in a round with this unit. It grows as a power of 1 / unit.
        self._unit = 1.0
        self._squares = 0.0
        self._growth = _SQUARES_GROWTH

    @property
    def log_guess(self) -> float:
        """Of the last set. It is NaN until a pilot has run."""
        return self._pillars.log_unit + log(self._guess) if self._squares else math.nan

    @property
    def effort(self) -> float:
        """Of the run, in chords."""
        return 0.0 if self._found(0).is_enough else self._effort(self._unit_needed())

    def pilot(self, most_effort: float) -> bool:
        """Try a few patches of ever finer tiles. Say whether a run can do with that effort."""
        if self._found(0).is_enough:
            return True
        pillars = self._pillars
        rounding = pillars.doubt + _TALLY_ROUNDINGS * pillars.hull / LARGEST_TALLY / DITHERS
        for attempt in range(_MOST_PILOTS + 1):
            if not _ROOM_IF_GUESSED * rounding < self._allowed(self._guess):
                return False
            unit = self._unit_needed()
            if self._effort(unit) > most_effort:
                return False
            is_foreseen = attempt > 0 and unit > self._unit / _FARTHEST_FORECAST
            if is_foreseen or attempt == _MOST_PILOTS:
                break
            self._try_some_patches(self._tiles(unit), self._request.key("line pilot", attempt))
        # However wrong the guess is, rounding must leave room for the run to end.
        return _ROOM_AT_WORST * rounding < self._allowed(self._least)

    def _try_some_patches(self, tiles: Tiles, key: int) -> None:
        wanted = max(_PILOT_PATCHES, _PILOT_PATCHES_PER_ROOT * math.sqrt(tiles.patches))
        step = int(tiles.patches / wanted) | 1  # odd, so as not to fall in with the grid
        count = math.ceil(tiles.patches / step)
        tally = self._request.runner.total(Lines(tiles, key, step), 0, count)
        if self._pillars.summed is None:  # by Chernoff's bound, the set has half of what was seen
            seen = float(tally[-1, 0]) / LARGEST_TALLY
            self._least = max(self._least, tiles.most * (seen / 2 - _SURE_LOG_ODDS))
        rounds = _rounds(tiles, tally * (tiles.patches / count))
        self._learn(rounds)
        self._believe(rounds[-1].values * tiles.most)

    def follow(self) -> Generator[Progress[Found], None, Found]:
        """Run rounds until every set is known well enough. Only whole rounds count."""
        found = self._found(0)
        spent = 0.0
        number = 0
        while not found.is_enough:
            so_far = _constant(found)
            unit = self._unit_needed()
            expected = spent + self._effort(unit)
            yield Progress(spent / expected, so_far)

            number += 1
            tiles = self._tiles(self._leading_up_to(unit, spent))
            # With one stake for all sets, their guesses add up as their volumes do.
            stake = best_stake(self._wanted() / tiles.most, self._forecast(tiles.most))
            job = Lines(tiles, self._request.key("lines", number))
            tally = np.zeros(1, np.int64)
            for batch in self._request.runner.batches(job, 0, tiles.patches):
                tally = tally + batch.tally
                share_of_round = (batch.first + batch.size) / tiles.patches
                if share_of_round < 1:
                    done = (spent + tiles.effort * share_of_round) / expected
                    yield Progress(min(done, 1), so_far)

            spent += tiles.effort
            self._take_in(_rounds(tiles, tally), stake)
            found = self._found(found.lines + 2 * PATCH_TILES * tiles.patches)
        return found

    def _leading_up_to(self, unit: float, spent: float) -> float:
        """Coarser rounds come before a long one, so that a run that is stopped has something."""
        longest = max(plans.LONGEST_ROUND_NS / cost_model.CHORD_NS, 2 * _ROUND_GROWTH * spent)
        coarsest = self._effort(1)
        while self._effort(unit) > max(longest, 2 * coarsest):
            unit *= _ROUND_GROWTH
        return unit

    def _take_in(self, rounds: list[Round], stake: float) -> None:
        pairs = zip(self._totals, rounds, strict=True)
        self._totals = [total.after(own, stake) for total, own in pairs]
        self._learn(rounds)
        self._believe(self._totals[-1].guess)

    def _allowed(self, volume: float) -> float:
        return max(self._aim.share * volume, self._floor)

    def _wanted(self) -> float:
        """The error that sampling should reach, if the guess is right."""
        allowed = self._allowed(self._guess / (1 + self._aim.share))
        return min(allowed - self._pillars.doubt, self._pillars.hull)

    def _found(self, lines: int) -> Found:
        """Return each set's interval, widened for rounding, and its guess.

        A guess is moved to within the allowed error of both ends, if it can be. The last set's has
        the pilots behind it too, since the aim is stated as a share of that set.
        """
        doubt = self._pillars.doubt
        ends = [(max(total.low - doubt, 0), total.high + doubt) for total in self._totals]
        error = self._allowed(ends[-1][0])
        guesses = [*(total.guess for total in self._totals[:-1]), self._guess]
        volumes = []
        for guess, (low, high) in zip(guesses, ends, strict=True):
            is_narrow = high - low <= 2 * error  # the value must then be near enough to both ends
            least = max(high - error, low) if is_narrow else low
            most = min(low + error, high) if is_narrow else high
            volumes.append(min(max(guess, least), most))
        return Found(self._aim, self._pillars.log_unit, volumes, ends, error, lines)

    def _believe(self, guess: float) -> None:
        last = self._totals[-1]
        self._guess = max(min(guess, last.high), last.low, self._least)

    def _learn(self, rounds: list[Round]) -> None:
        squares = max(own.squares for own in rounds)
        unit = rounds[0].unit
        if self._squares and unit < self._unit / 2:
            growth = math.log(squares / self._squares) / math.log(self._unit / unit)
            self._growth = min(max(growth, 0), 1)
        self._unit = unit
        self._squares = squares

    def _forecast(self, unit: float) -> float:
        """The largest sum of D² in a round with this unit. One large D may have gone unseen."""
        return self._squares * math.pow(self._unit / unit, self._growth) + 1

    def _unit_needed(self) -> float:
        """The largest unit with which one more round should end the run."""
        error = self._wanted()
        gain = max(0, *(total.shortfall(error) for total in self._totals))
        gain += _SPARE_GAIN * log_goal(self._totals[0].delta)
        unit = self._unit
        for _ in range(_UNIT_ITERATIONS):
            unit = error / error_for_gain(gain, self._forecast(unit))
        return unit

    def _tiles(self, unit: float) -> Tiles:
        return Tiles(self._pillars, max(unit, self._pillars.hull / _MOST_TILES))

    def _effort(self, unit: float) -> float:
        """Each tile has two lines, and each pillar whole patches: half a patch more on average."""
        pillars = self._pillars
        tiles = pillars.heights * (pillars.area / unit) + PATCH_TILES / 2
        return 2 * float((np.maximum(tiles, PATCH_TILES) * pillars.efforts).sum())


def _constant(found: Found) -> Callable[[], Found]:
    return lambda: found


def _rounds(tiles: Tiles, tally: Floats | Ints) -> list[Round]:
    """Turn each set's tally into its sums, with the most that rounding can have taken."""
    rounding = tiles.patches * PATCH_TILES / 2 / LARGEST_TALLY
    sums = tally / LARGEST_TALLY
    if tiles.pillars.summed is not None:
        sums[:, 0] = tiles.pillars.summed / tiles.most - sums[:, 0]
    return [
        Round(tiles.most, values, squares + rounding, cubes + rounding, rounding / DITHERS)
        for values, squares, cubes in sums.tolist()
    ]
