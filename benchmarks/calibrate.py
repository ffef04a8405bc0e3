"""Fits the coefficients of gpuvol/cost_model.py to timings, and measures the regret of "auto".

Each input of grid.py is asked at ever finer eps, until a call takes long. Every call is made under
"auto", and again with each candidate forced. Regret is the time of "auto" over that of the quickest
candidate, where an exact answer counts at half its time. Times are processor time, on one thread.
"""

import contextlib
import gc
import itertools
import json
import math
import re
import statistics
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import grid
import numpy as np
from measuring import argument_parser, duration, header, ratio, row
from scipy.optimize import least_squares

from gpuvol import cost_model
from gpuvol.jobs.trials import BaseTrials
from gpuvol.planning.candidate import EXACT_WORTH, Exact
from gpuvol.planning.steering import steered

COEFFICIENTS = [name for name in vars(cost_model) if name.endswith("_NS")]
GRACE = 0.002  # seconds of a call that do not count towards the worst cases
LONG_CALL = 0.1  # after which no finer eps is tried
LONGEST_CALL = 4.0  # at which "auto" is stopped
REPEATED_BELOW = 0.03  # quicker calls are made three times, and the best time counts
PRIOR_WEIGHT = 0.5  # holds a coefficient that the grid says little about near its last value


class Timing(NamedTuple):
    seconds: float
    is_exact: bool
    is_complete: bool
    steps: list  # (moment, candidate, step), for the question that was asked
    ended: float

    @property
    def counted(self):
        return self.seconds / EXACT_WORTH if self.is_exact else self.seconds


def timing(ask, question, eps, limit, forced=None, with_pilots=False):
    """Return None if the forced candidate has no answer."""
    steps = []

    def observe(asked, candidate, step):
        if asked == question and step != "listed":
            steps.append((time.process_time(), candidate, step))
        if with_pilots and step == "listed":
            # With nothing to beat, it would spare the pilots that its price needs.
            prepare = candidate.prepare
            most = 0 if candidate.is_exact else 1e15
            candidate.prepare = lambda to_beat: prepare(min(to_beat, most))

    options = {"rng": 0, "threads": 1, "backend": "cpu", "progress": False, "time_limit": limit}
    with steered(forced=forced and (question, forced), observer=observe):
        gc.disable()  # a collection can take longer than a whole call
        started = time.process_time()
        wall_clock = time.perf_counter()
        try:
            result = ask(eps=eps, **options)
        except (LookupError, ValueError):  # no answer, or too many trials to count
            if not forced:
                raise
            return None
        finally:
            ended = time.process_time()
            gc.enable()
    in_time = time.perf_counter() - wall_clock < limit
    is_exact = getattr(result, "delta", None) == 0
    return Timing(ended - started, is_exact, getattr(result, "complete", in_time), steps, ended)


def best_timing(*arguments, **options):
    first = timing(*arguments, **options)
    if first is None or first.seconds > REPEATED_BELOW or not first.is_complete:
        return first
    again = [timing(*arguments, **options) for _ in range(2)]
    return min([first, *(t for t in again if t.is_complete)], key=lambda t: t.seconds)


def candidate_names(ask, question):
    """Forcing a candidate that does not exist has them all listed."""
    names = []

    def observe(asked, candidate, _):
        if asked == question:
            names.append(candidate.name)

    with steered(forced=(question, ""), observer=observe), contextlib.suppress(LookupError):
        ask(eps=0.1, backend="cpu")
    return names


def terms_of(price):
    """Return how much of a price is owed to each coefficient, and then the rest of it."""
    uncached = classmethod(lambda kind, scene: kind.model_costs(scene))
    with mock.patch.object(BaseTrials, "costs", uncached):
        whole = price()
        terms = []
        for name in COEFFICIENTS:
            with mock.patch.object(cost_model, name, 2 * getattr(cost_model, name)):
                terms.append(price() - whole)
    return [*terms, max(whole - sum(terms), 0)]


def observations(found):
    """Yield the terms of a price, and the nanoseconds that it stands for."""
    moments = {step: (moment, candidate) for moment, candidate, step in reversed(found.steps)}
    if "run" not in moments or moments["run"][1].name == "race":  # whose length is not foreseen
        return
    ran, candidate = moments["run"]
    price = candidate.expected if isinstance(candidate, Exact) else candidate.price
    if 0 < price() < math.inf:
        yield {"step": "run", "terms": terms_of(price), "ns": 1e9 * (found.ended - ran)}
    if "prepare" in moments and candidate.set_up_price():
        nanoseconds = 1e9 * (ran - moments["prepare"][0])
        yield {"step": "set-up", "terms": terms_of(candidate.set_up_price), "ns": nanoseconds}


def measure(given, for_fit):
    """Return a record of each call on one input."""
    warnings.simplefilter("ignore")
    ask = grid.asker(given)
    question = grid.QUESTIONS[given.question]
    names = candidate_names(ask, question)
    records = []
    exact = {}  # their times do not depend on eps
    for eps in grid.EPSILONS:
        auto = best_timing(ask, question, eps, LONGEST_CALL)
        record = {"number": given.number, "input": str(given), "eps": eps, "seconds": auto.seconds}
        record |= {"counted": auto.counted, "complete": auto.is_complete}
        record["path"] = [f"{c.name}:{step}" for _, c, step in auto.steps]
        record |= {"forced": {}, "observations": []}
        # A candidate that takes longer than this cannot be the quickest, even on a busy machine.
        limit = min(2 * EXACT_WORTH * auto.counted + 0.01, LONGEST_CALL)
        for name in names if len(names) > 1 or for_fit else ():
            found = exact.get(name) or best_timing(ask, question, eps, limit, name, for_fit)
            if found is None or not found.is_complete:
                continue
            record["forced"][name] = found.counted
            if for_fit and name not in exact:
                record["observations"] += [{"name": name, **own} for own in observations(found)]
            if found.is_exact and found.steps and found.steps[0][1].is_exact:
                exact[name] = found
        records.append(record)
        if (auto.seconds > LONG_CALL and not auto.is_exact) or not auto.is_complete:
            break
        if auto.is_exact and len(records) > 1 and records[-2]["path"] == record["path"]:
            break  # so is every finer call
    return records


def fit(records):
    """Return the coefficients that make the errors of the prices' logarithms least."""
    seen = [own for record in records for own in record["observations"]]
    terms = np.array([own["terms"] for own in seen])
    measured = np.array([own["ns"] for own in seen])

    def errors(log_factors):
        prices = terms @ np.append(np.exp(log_factors), 1)
        return np.concatenate([np.log(prices / measured), PRIOR_WEIGHT * log_factors])

    # An input may be far easier than any model can tell, so large errors count less.
    best = least_squares(errors, np.zeros(len(COEFFICIENTS)), loss="soft_l1", f_scale=0.5)
    before, after = (np.median(abs(errors(x)[: len(seen)])) for x in (0 * best.x, best.x))
    print(f"{len(seen):,} timings. The median price was off by {ratio(math.exp(before))},", end="")
    print(f" and is now off by {ratio(math.exp(after))}.")
    factors = zip(COEFFICIENTS, np.exp(best.x), strict=True)
    return {name: getattr(cost_model, name) * factor for name, factor in factors}


def write(coefficients):
    path = Path(cost_model.__file__)
    text = path.read_text("utf-8")
    for name, value in coefficients.items():
        rounded = float(f"{value:.2g}")
        written = f"{rounded:_}"
        text = re.sub(rf"(?m)^{name} = \S+", f"{name} = {written}", text)
    path.write_text(text, "utf-8")


def regret(record, grace=0.0):
    quickest = min([*record["forced"].values(), record["counted"]])
    counted = record["counted"] * max(1 - grace / record["seconds"], 0)
    return max(counted / quickest, 1.0)


def slowdowns(records):
    """Yield each call, with its time over the least that a finer eps takes on its input."""
    for _, group in itertools.groupby(records, key=lambda record: record["number"]):
        calls = list(group)
        for place, call in enumerate(calls[:-1]):
            finer = min(later["seconds"] for later in calls[place + 1 :])
            yield (call["seconds"] - GRACE) / finer, call


def report(records):
    # If nothing finished, there is no time to compare with.
    records = [record for record in records if record["complete"] or record["forced"]]
    header("question", "calls", "regret, geometric mean", "regret, at worst", "above 3")
    questions = sorted({record["input"].split(",")[0] for record in records})
    for question in [*questions, "all"]:
        own = [r for r in records if question in ("all", r["input"].split(",")[0])]
        worst = [regret(record, GRACE) for record in own]
        mean = statistics.geometric_mean(map(regret, own))
        row(question, len(own), f"{mean:.2f}", ratio(max(worst)), sum(w > 3 for w in worst))

    header("the worst calls", "eps", "auto", "its steps", "the quickest", "regret")
    for record in sorted(records, key=lambda record: -regret(record, GRACE))[:8]:
        quickest = min(record["forced"], key=record["forced"].get, default="")
        times = duration(record["seconds"]), ", ".join(record["path"])
        row(record["input"], record["eps"], *times, quickest, ratio(regret(record, GRACE)))

    looser = sorted(slowdowns(records), key=lambda pair: -pair[0])
    above = sum(times > 1.5 for times, _ in looser)
    print(f"\nA looser eps takes more than 1.5 times as long in {above} of {len(looser)} calls.")
    header("the worst of those", "eps", "auto", "against a finer eps")
    for times, record in looser[:4]:
        row(record["input"], record["eps"], duration(record["seconds"]), ratio(times))


def main():
    parser = argument_parser(__doc__)
    add = parser.add_argument
    add("--fit", action="store_true", help="rewrite the coefficients, from the grid's other half")
    add("--inputs", type=int, default=380, help="in both halves together")
    add("--seed", type=int, default=0, help="of the grid")
    add("--processes", type=int, default=1)
    add("--only", nargs="+", choices=grid.QUESTIONS, default=grid.QUESTIONS, metavar="QUESTION")
    add("--save", type=Path, metavar="FILE", help="for the record of every call, as JSON")
    arguments = parser.parse_args()

    inputs = grid.inputs(arguments.inputs, arguments.seed)
    half = itertools.islice(inputs, 0 if arguments.fit else 1, None, 2)
    chosen = [given for given in half if given.question in arguments.only]
    with ProcessPoolExecutor(arguments.processes) as pool:
        measured = pool.map(partial(measure, for_fit=arguments.fit), chosen)
        records = list(itertools.chain.from_iterable(measured))
    if arguments.save:
        arguments.save.write_text(json.dumps(records), "utf-8")
    if arguments.fit:
        write(fit(records))
    else:
        report(records)


if __name__ == "__main__":
    main()
