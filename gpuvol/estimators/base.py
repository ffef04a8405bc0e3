"""What every estimator is given, and what it reports while it runs and when it ends."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias, TypeVar, cast

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Array, Floats, Ints, warn
from gpuvol.bodies.rounded_polytopes import near_origin
from gpuvol.estimate import Estimate
from gpuvol.geometry.matrices import transform
from gpuvol.geometry.resolution import COARSEST_RESOLUTION
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import MOST_STEPS

T = TypeVar("T")
A = TypeVar("A")
B = TypeVar("B")
Method: TypeAlias = Literal["auto", "klm", "exact"]
Guarantee: TypeAlias = Literal["exact", "relative", "additive"]

NO_EXACT_ANSWER = (
    "method='exact' has no answer to this question about these bodies; use method='auto'. There "
    "are exact answers for hypervolumes; for unions, their parts and overlaps, intersections, "
    "contributions, improvements, histories and selections of axis-parallel boxes; for one body "
    "whose volume is known; for unions of co-boxes, and of convex bodies in one dimension; for "
    "small polytopes and their intersections; and for the coverage profile of up to 10 boxes and "
    "the count of up to 10 terms"
)
WIDEST_GUESS = 0.5  # bounds alone give a value only if they leave it no larger an error


@dataclass(frozen=True)
class Request:
    """A question's options. `eps` is always the whole error that its answer may have.

    What the oracles' errors leave of it for sampling is called the tolerance.
    """

    runner: Runner
    eps: float
    delta: float
    seed: int
    method: Method
    threads: int | None = None  # for work that stays on the host

    def key(self, *purpose: int | str) -> int:
        """Nothing random happens without a key, so this is where "exact" refuses to sample."""
        if self.method == "exact":
            raise ValueError(NO_EXACT_ANSWER)
        return derive_key(self.seed, *purpose)

    def check_countable(self, steps: float) -> None:
        if not steps < MOST_STEPS:
            raise ValueError(
                f"eps={self.eps:g} with delta={self.delta:g} needs about {steps:.1e} steps, which "
                "cannot be counted in 64 bits; choose a larger eps"
            )


def derive_key(seed: int, *purpose: int | str) -> int:
    """Return the 64-bit key for one use of a seed. Different purposes are independent."""
    text = "/".join([f"{seed:x}", *map(str, purpose)])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


@dataclass(frozen=True)
class LogEstimate:
    """A volume and its interval, as logarithms, and how they were come by."""

    log_volume: float
    log_interval: tuple[float, float]
    eps: float
    guarantee: Guarantee
    method: str
    trials: int = 0
    steps: int = 0
    proved: bool = True
    complete: bool = True
    volume: float | None = None  # where it is known to more digits than its logarithm keeps
    has_value: bool = True  # if not, `log_volume` is only some point of the interval
    error_of: str = Estimate.error_of


@dataclass(frozen=True)
class Progress(Generic[T]):
    """The share of the work that is done, and what could be said if the run stopped here."""

    done: float
    so_far: Callable[[], T]

    def converted(self, convert: Callable[[T], A]) -> Progress[A]:
        return Progress(self.done, lambda: convert(self.so_far()))


# An estimator yields before its first batch and after each, and returns its result.
Run: TypeAlias = Generator[Progress[T], None, T]
# A step of an estimator that has nothing to report. It pauses after each batch all the same.
Work: TypeAlias = Generator[None, None, T]


def relay(run: Generator[A, None, T], convert: Callable[[A], B]) -> Generator[B, None, T]:
    """Take `run` to its end, and yield what `convert` makes of each of its pauses."""
    with closing(run):
        while True:
            try:
                pause = next(run)
            except StopIteration as stop:
                return cast(T, stop.value)
            yield convert(pause)


def cheaper_of(
    sampling: Run[T],
    sampling_nanoseconds: float,
    exact: Callable[[float], Generator[Progress[T], None, T | None]],
    exact_nanoseconds: float,
) -> Run[T]:
    """Try `exact`, with a budget, if the cost model expects it to be the cheaper. Else sample."""
    with closing(sampling):
        if not exact_nanoseconds <= sampling_nanoseconds:
            return (yield from sampling)
        sampled: Progress[T] | None = None
        if exact_nanoseconds > cost_model.LONG_EXACT_NS:
            head_start = cost_model.HEAD_START * exact_nanoseconds / sampling_nanoseconds
            while sampled is None or sampled.done < head_start:
                try:
                    sampled = next(sampling)
                except StopIteration as stop:
                    return cast(T, stop.value)
                yield Progress(0, sampled.so_far)
        run = exact(cost_model.OVERRUN * sampling_nanoseconds)
        found = yield from relay(run, lambda own: Progress(own.done, (sampled or own).so_far))
        return (yield from sampling) if found is None else found


def prepared(scene: Scene, request: Request, in_union: bool = False) -> Scene:
    """Return a scene with the same volumes that is fit for the request, or refuse it."""
    if request.method == "exact" and len(scene.estimated):
        raise ValueError(NO_EXACT_ANSWER)
    if request.method == "klm":
        refuse_estimated(scene)
    if not scene.python_bodies:
        return scene
    if not in_union:  # in a union, a small body can only cause a small error
        _warn_of_rounded_points(scene)
    return near_origin(scene, in_union)


def _warn_of_rounded_points(scene: Scene) -> None:
    """Python bodies see the other bodies' points as plain coordinates, with no anchor."""
    for indices, part in scene.pieces:
        full = part.on_host.as_composite().with_matrix()
        with np.errstate(over="ignore"):
            shares = transform(abs(full.inverse), np.spacing(abs(full.anchor))) / full.scales
            if (coarse := shares.sum(axis=1) > COARSEST_RESOLUTION).any():
                warn(
                    f"body {indices[coarse.argmax()]} is so small, for its distance from the "
                    "origin, that a body of functions may misjudge its points; move them nearer"
                )
                return


def refuse_estimated(scene: Scene) -> None:
    if len(scene.estimated):
        body = scene.estimated[0]
        raise ValueError(
            "method='klm' needs every body's volume to be known almost exactly, but that of body "
            f"{scene.indices[body]} ({scene.python_bodies[body - scene.in_parts].name}) can only "
            "be estimated; use method='auto'"
        )


def near_origin_together(drawn: Scene, asked: Scene) -> tuple[Scene, Scene]:
    """Two scenes that meet in one trial can only be moved as one."""
    if not (drawn.python_bodies or asked.python_bodies):
        return drawn, asked
    if (moved := near_origin(both := drawn.joined(asked))) is both:
        return drawn, asked
    own = moved.select(bodies := np.flatnonzero(moved.indices < drawn.given))
    drawn = Scene(drawn.given, drawn.dim, own.pieces, own.indexed_python_bodies)
    return drawn, moved.without(bodies)


def count_covers(scene: Scene, runner: Runner, points: Array, cap: int) -> Ints:
    """Return how many of the scene's bodies hold each point, up to `cap`."""
    if not len(scene) or not len(points):
        return np.zeros(len(points), np.int64)
    job = Trials.coverage(scene, 0, "GIVEN", output="each", cap=cap, points=points)
    return runner.collect(job, 0, len(points))


def strata_bits(trials: float, nanoseconds_each: float) -> int:
    return int(
        math.log2(max(min(trials / 16, cost_model.LONGEST_ROUND_NS / nanoseconds_each, 2**19), 1))
    )


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def log_sum(logs: Sequence[float] | Floats) -> float:
    return float(np.logaddexp.reduce(logs, initial=-np.inf))


def exp_or_inf(log_value: float) -> float:
    try:
        return math.exp(log_value)
    except OverflowError:
        return math.inf


def exact_estimate(log_volume: float, volume: float | None = None) -> LogEstimate:
    return LogEstimate(log_volume, (log_volume, log_volume), 0.0, "exact", "exact", volume=volume)


def scaled_estimate(volume: float, exponent: float) -> LogEstimate | None:
    """An exact volume, from axes that were scaled by powers of two, which costs no digit."""
    if volume < 1e-280:
        return None  # terms may have underflowed
    log_volume = math.log(volume) + exponent * math.log(2)
    return exact_estimate(
        log_volume, math.ldexp(volume, int(exponent)) if abs(log_volume) < 700 else None
    )


def relative_estimate(
    log_volume: float, eps: float, method: str, trials: int, steps: int, proved: bool = True
) -> LogEstimate:
    """The estimate of a run that has brought its relative error down to `eps`."""
    interval = (log_volume - math.log1p(eps), log_volume - math.log1p(-eps))
    return LogEstimate(log_volume, interval, eps, "relative", method, trials, steps, proved)


def unfinished_estimate(
    log_interval: tuple[float, float],
    log_guess: float | None,
    method: str,
    trials: int,
    steps: int,
    proved: bool = True,
) -> LogEstimate:
    """The estimate of a run that was cut short, with the relative error that it did reach."""
    low, high = log_interval
    high = max(low, high)
    guess = log_guess if log_guess is not None and log_guess > low else None
    least_error = low + math.log(2 / (1 + math.exp(low - high)))
    log_volume = min(least_error if guess is None else guess, high)
    eps = max(math.expm1(min(log_volume - low, 700)), -math.expm1(log_volume - high))
    facts = method, trials, steps, proved
    has_value = guess is not None or eps <= WIDEST_GUESS
    return LogEstimate(log_volume, (low, high), eps, "relative", *facts, False, has_value=has_value)


def before_set_up(
    log_interval: tuple[float, float], guarantee: Guarantee, proved: bool
) -> Progress[LogEstimate]:
    """What is certain with no work at all. Yielding it puts the time limit in force."""
    high = log_interval[1]
    known = LogEstimate(
        high, log_interval, 1, guarantee, "none", 0, 0, proved, False, has_value=False
    )
    return Progress(0, lambda: known)
