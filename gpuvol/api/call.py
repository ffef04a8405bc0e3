"""One call of a public function: its options, its backend, its clock and its progress bar."""

from __future__ import annotations

import math
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from gpuvol.api.progress import ProgressBar, ShowProgress
from gpuvol.arrays import check_choice, check_count, check_fraction, check_number
from gpuvol.bodies.sets import Bodies, scene_beside, scene_of
from gpuvol.bounds import Bounds
from gpuvol.deadline import Deadline, OutOfTime, check_deadline
from gpuvol.estimate import Estimate
from gpuvol.estimators.doubt import A, Doubts
from gpuvol.estimators.regions.overlap_bounds import OverlapBounds
from gpuvol.estimators.selection.chosen import Chosen
from gpuvol.planning.request import HAIR, Method, Request
from gpuvol.planning.runs import Progress, Run
from gpuvol.planning.steering import current_steering
from gpuvol.runtime.runner import Runner, choose_backend
from gpuvol.scene.scene import Scene

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy", "cuda:all"] | str  # or "cuda:0,2"
Rng: TypeAlias = "int | np.integer[Any] | np.random.Generator | None"

_BACKEND = re.compile(r"auto|cpu|numpy|(cpu\+)?cuda(:all|:[0-9]{1,4}(,[0-9]{1,4})*)?(\+numpy)?")
_QUIET_SECONDS = 1.0  # before a progress bar appears unasked
_SEED_BITS = 53  # so that a seed survives JSON readers that know only doubles
T = TypeVar("T")
R = TypeVar("R")
Outcome: TypeAlias = Bounds[Any] | Chosen | OverlapBounds


class Call:
    def __init__(
        self,
        eps: float = 0.01,
        delta: float = 0.05,
        method: Method = "auto",
        backend: BackendName = "auto",
        rng: Rng = None,
        threads: int | None = None,
        executor: Any = None,
        time_limit: float | None = None,
        progress: ShowProgress = "auto",
    ) -> None:
        self._started = time.perf_counter()
        eps = check_fraction("eps", eps)
        delta = check_fraction("delta", delta)
        check_choice("method", method, Method)
        check_backend(backend)
        backend = "auto" if "+" in backend else backend  # as a result reports a handover
        threads = None if threads is None else check_count("threads", threads)
        self._time_limit = (
            math.inf if time_limit is None else check_number("time_limit", time_limit)
        )
        if not self._time_limit >= 0:
            raise ValueError(f"time_limit must be a number of seconds >= 0, got {time_limit!r}")
        if not isinstance(progress, bool) and progress != "auto":
            raise ValueError(f"progress must be True, False or 'auto', got {progress!r}")
        self._progress = progress
        seed = seed_from(rng)
        if executor is None:
            runner = Runner(choose_backend(backend, threads))
            if backend.startswith("cuda"):  # importing CuPy must not leave the trials no time
                self._time_limit += self.seconds
        else:
            from gpuvol.runtime.executor.backend import ExecutorBackend  # slow to import

            runner = Runner(ExecutorBackend(executor, backend, threads))
        self._asked_eps = eps
        eps *= 1 - HAIR
        self.request = Request(runner, eps, delta, seed, method, threads, current_steering())
        self.doubts = Doubts()
        self._bar: ProgressBar | None = None
        self._done = self._set_up_seconds = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def scene_of(self, bodies: Bodies, name: str = "bodies", beside: Scene | None = None) -> Scene:
        """Return the scene of an argument. The answer will allow for what is in doubt about it."""
        scene = scene_of(bodies, name) if beside is None else scene_beside(beside, bodies, name)
        self.doubts.add(bodies)
        return scene

    @contextmanager
    def running(self) -> Iterator[None]:
        """A context for the trials. At its end the backend and the progress bar are closed."""
        backend = self.request.runner.backend
        backend.on_wait = self._show
        try:
            yield
        finally:
            backend.on_wait = None
            if self._bar is not None:
                self._bar.close()
            backend.close()

    def _show(self) -> None:
        if not self._done:
            self._set_up_seconds = self.seconds
        if self._bar is None and (self._progress is True or self.seconds >= _QUIET_SECONDS):
            self._bar = ProgressBar(self._progress, self._time_limit)
        if self._bar is not None:
            status = self.request.runner.backend.status
            self._bar.show(self._done, self.seconds, self._set_up_seconds, status)

    def drive(self, run: Run[T], finish: Callable[[T], R]) -> R:
        """Take an estimator to its end, or to the time limit or Ctrl-C, and `finish` its result."""
        latest: Progress[T] | None = None
        deadline = Deadline()
        try:
            try:
                with self.running(), closing(run), deadline.in_force():
                    while True:
                        latest = next(run)
                        # The limit holds from the moment that there is something to report.
                        deadline.at = self._started + self._time_limit
                        check_deadline()
                        self._done = latest.done
                        self._show()
            except StopIteration as stop:
                return finish(stop.value)
            except OutOfTime:
                assert latest is not None
                return finish(latest.so_far())
        except KeyboardInterrupt as interrupt:
            # The exception stays the interpreter's own, so that it is handled as any other.
            vars(interrupt)["estimate"] = None if latest is None else finish(latest.so_far())
            raise
        except RuntimeError as error:
            # Python wraps a StopIteration from a user's function as it leaves an estimator.
            if isinstance(error.__cause__, StopIteration):
                raise error.__cause__ from None
            raise

    def answer(self, run: Run[A], finish: Callable[[A], R]) -> R:
        """Drive a run whose answer is about volumes."""
        return self.drive(run, lambda answer: finish(self.doubts.allowed_for(answer)))

    def estimate(self, bounds: Bounds[float]) -> Estimate:
        bounds = bounds.stating(self._eps_of(bounds))
        return Estimate(
            volume=bounds.value,
            log_volume=bounds.log_value,
            interval=bounds.interval,
            log_interval=(bounds.log_low, bounds.log_high),
            guarantee=bounds.guarantee,
            method=bounds.source.method,
            steps=bounds.source.steps,
            error_of=bounds.error_of,
            **self.fields_of(bounds),
        )

    def _eps_of(self, outcome: Outcome) -> float:
        """Return the eps that was asked for, if the hair has covered all that is in doubt."""
        is_as_planned = self.request.eps * (1 - HAIR) <= outcome.eps <= self._asked_eps
        return self._asked_eps if outcome.complete and is_as_planned else outcome.eps

    def fields_of(self, outcome: Outcome) -> dict[str, Any]:
        """Return the fields that every result has."""
        return {
            "eps": self._eps_of(outcome),
            "delta": 0.0 if outcome.is_exact else self.request.delta,
            "proved": outcome.source.proved,
            "backend": self.request.runner.backend.name,
            "seed": self.request.seed,
            "trials": outcome.source.trials,
            "seconds": self.seconds,
            "complete": outcome.complete,
        }


def seed_from(rng: object) -> int:
    """An integer is the seed itself, so that `rng=estimate.seed` repeats a run."""
    if rng is None:
        return secrets.randbits(_SEED_BITS)
    if isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**_SEED_BITS))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer):
        raise TypeError(f"rng must be None, an integer or a numpy.random.Generator, got {rng!r}")
    return check_count("rng", rng, least=0)


def check_backend(name: object) -> None:
    if not (isinstance(name, str) and _BACKEND.fullmatch(name)):
        raise ValueError(
            "backend must be one of 'auto', 'cuda', 'cpu', 'numpy', or name GPUs as 'cuda:all' and "
            f"'cuda:0,1' do, got {name!r}"
        )
