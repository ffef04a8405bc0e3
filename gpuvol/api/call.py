"""One call of a public function: its options, its backend, its clock and its progress bar."""

from __future__ import annotations

import functools
import math
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal, TypeAlias, TypeVar, cast

import numpy as np

from gpuvol.api.progress import ProgressBar, ShowProgress
from gpuvol.api.slivers import widened
from gpuvol.arrays import check_choice, check_count, check_fraction, check_number
from gpuvol.bodies.sets import BodySet
from gpuvol.deadline import Deadline, OutOfTime, check_deadline
from gpuvol.estimate import Estimate
from gpuvol.estimators.base import LogEstimate, Method, Progress, Request, Run, exp_or_inf, log_sum
from gpuvol.runtime.runner import Runner, choose_backend

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy", "cuda:all"] | str  # or "cuda:0,2"
Rng: TypeAlias = "int | np.integer[Any] | np.random.Generator | None"

_BACKEND = re.compile(r"auto|cpu|numpy|(cpu\+)?cuda(:all|:[0-9]{1,4}(,[0-9]{1,4})*)?(\+numpy)?")
_QUIET_SECONDS = 1.0  # before a progress bar appears unasked
_SEED_BITS = 53  # so that a seed survives JSON readers that know only doubles
T = TypeVar("T")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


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
        eps, delta = check_fraction("eps", eps), check_fraction("delta", delta)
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
        self._progress, seed = progress, seed_from(rng)
        if executor is None:
            runner = Runner(choose_backend(backend, threads))
            if backend.startswith("cuda"):  # importing CuPy must not leave the trials no time
                self._time_limit += self.seconds
        else:
            from gpuvol.runtime.executor.backend import ExecutorBackend  # slow to import

            runner = Runner(ExecutorBackend(executor, backend, threads))
        self.request = Request(runner, eps, delta, seed, method, threads)
        self._bar: ProgressBar | None = None
        self._done = self._set_up_seconds = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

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

    def estimate(self, estimate: LogEstimate) -> Estimate:
        exact = estimate.guarantee == "exact"
        log_volume = estimate.log_volume if estimate.has_value else math.nan
        volume = exp_or_inf(log_volume) if estimate.volume is None else estimate.volume
        low, high = estimate.log_interval
        return Estimate(
            volume=volume,
            log_volume=log_volume,
            interval=(volume, volume) if exact else (exp_or_inf(low), exp_or_inf(high)),
            log_interval=estimate.log_interval,
            eps=estimate.eps if estimate.has_value else 1.0,
            delta=0.0 if exact else self.request.delta,
            guarantee=estimate.guarantee,
            proved=estimate.proved,
            method=estimate.method,
            backend=self.request.runner.backend.name,
            seed=self.request.seed,
            trials=estimate.trials,
            steps=estimate.steps,
            seconds=self.seconds,
            complete=estimate.complete,
            error_of=estimate.error_of,
        )


def allows_for_slivers(question: F) -> F:
    """Widen a question's result, or an interrupted one's, by the slivers in all its arguments."""

    @functools.wraps(question)
    def ask(*args: Any, **options: Any) -> Any:
        def finish(result: Any) -> Any:
            ceilings: list[float] = []
            for given in (*args, *options.values()):
                group = given if isinstance(given, (list, tuple)) else [given]
                if group and isinstance(group[0], BodySet):
                    ceilings += [ceiling for bodies in group for ceiling in bodies._log_slivers]
            if not ceilings:
                return result
            delta = {**(question.__kwdefaults__ or {}), **options}.get("delta")
            return widened(result, log_sum(ceilings), delta)

        try:
            return finish(question(*args, **options))
        except KeyboardInterrupt as interrupt:
            if (stopped := vars(interrupt).get("estimate")) is not None:
                vars(interrupt)["estimate"] = finish(stopped)
            raise

    return cast(F, ask)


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
