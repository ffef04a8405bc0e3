"""Does what is slow about a GPU, such as importing CuPy and compiling, beside the caller's thread.

Nothing can interrupt NVRTC, so the threads are daemons, and an exit or a fork waits only briefly.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from functools import partial

from gpuvol.backends.cuda import status

Step = Callable[[], object]

_SECONDS_AT_EXIT = 5.0  # about enough for a module, which the next process then finds on disk
_SECONDS_AT_FORK = 2.0

_turn = threading.Lock()  # held for a step, so that nothing is compiled twice
_no_fork = threading.RLock()
_exiting = threading.Event()


def started(key: Hashable, steps: Callable[[], Iterable[Step]]) -> Future[None]:
    """Return the task of that key in this process. The first call starts it."""
    tasks = status.process.tasks
    new: Future[None] = Future()
    task: Future[None] = tasks.setdefault(key, new)
    if task is new:
        try:
            status.process.owner = os.getpid()  # a child must not meet a half-imported CuPy
            work = partial(_run, task, list(steps()))
            if _exiting.is_set():  # the caller is an exit handler
                work()
            else:
                threading.Thread(target=work, name="gpuvol compiler", daemon=True).start()
        except BaseException:
            del tasks[key]
            raise
    return task


def forget(task: Future[None]) -> None:
    """Let a task that has failed be tried again."""
    for key, other in list(status.process.tasks.items()):
        if other is task:
            status.process.tasks.pop(key, None)


@contextlib.contextmanager
def holding_off_forks() -> Iterator[None]:
    """For code that takes locks which a child would need: imports, and cached properties."""
    with _no_fork:
        yield


def _run(task: Future[None], steps: list[Step]) -> None:
    try:
        for step in steps:
            with _turn:
                if _exiting.is_set() and threading.current_thread().daemon:
                    return forget(task)
                step()
    except BaseException as error:
        task.set_exception(error)
    else:
        task.set_result(None)


@atexit.register
def _wait_at_exit() -> None:
    _exiting.set()
    idle = False
    try:
        idle = _turn.acquire(timeout=_SECONDS_AT_EXIT)
        if idle:
            _turn.release()
    finally:
        if not idle:
            _skip_native_destructors()


def _skip_native_destructors() -> None:
    """Have glibc end the process as soon as Python is done: those of NVRTC crash a compile."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        libc = ctypes.CDLL(None)
        libc.on_exit(libc._exit, None)


def _after_fork_in_parent() -> None:
    with contextlib.suppress(RuntimeError):  # the wait ran out
        _no_fork.release()


def _after_fork_in_child() -> None:
    global _turn, _no_fork
    # Their holder does not exist here.
    _turn = threading.Lock()
    _no_fork = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _no_fork.acquire(timeout=_SECONDS_AT_FORK),
        after_in_parent=_after_fork_in_parent,
        after_in_child=_after_fork_in_child,
    )
