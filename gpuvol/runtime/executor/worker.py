"""What runs on a worker: a range of trials, on the backend that this worker has."""

from __future__ import annotations

import os
import socket
import threading
import time
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import closing
from typing import NamedTuple

from gpuvol.backends.base import Batch, Job, Pieces
from gpuvol.deadline import Deadline
from gpuvol.runtime.executor.payloads import Packed
from gpuvol.runtime.runner import Runner, choose_backend

TASK_SECONDS = 0.5  # long enough to hide a scheduler's costs
_MOST_OVERRUN = 2  # times that, after which a task returns what it has
_MOST_TALLY_BYTES = 2**22
_PAYLOADS_KEPT = 4

_shelf: OrderedDict[str, Packed] = OrderedDict()  # the most recently used last
_shelf_lock = threading.Lock()


class Task(NamedTuple):
    first: int
    size: int
    backend: str
    threads: int


class Done(NamedTuple):
    pieces: Pieces
    backend: str


class Missed(NamedTuple):
    """The answer of a worker that lacks payloads."""

    worker: str
    tokens: list[str]


def run_packed(
    task: Task,
    job: bytes | str,
    tokens: list[str],
    enclosed: Mapping[str, bytes],
    delivered: Mapping[str, Packed] | None = None,
) -> Done | Missed:
    """`tokens` name the job's payloads. They are `delivered`, `enclosed`, or kept from before."""
    payloads = {**_from_shelf(tokens, enclosed), **(delivered or {})}
    missing = [token for token in tokens if token not in payloads]
    if missing:
        return Missed(f"{socket.gethostname()}:{os.getpid()}", missing)
    packed = payloads[job] if isinstance(job, str) else Packed(job)
    return run(task, packed.opened(payloads), Deadline())


def run(task: Task, job: Job, deadline: Deadline) -> Done:
    """Run the task, or only its beginning if it proves too long for this worker."""
    backend = choose_backend(task.backend, task.threads)
    started = time.perf_counter()
    if job.asks_functions:
        backend.depth = 1  # a batch started ahead may be dropped, and its points asked about again
    batches: list[Batch] = []
    strata = 2**job.strata_bits
    ranges = Runner(backend).batches(job, task.first, task.size, align=strata)
    with deadline.in_force(), closing(backend), closing(ranges):
        for batch in ranges:
            # Only whole rounds of strata can be counted, so the rest of a round stays apart.
            while batches and job.additive and not _is_rest_of_round(batch, strata):
                first, size, tally = batches.pop()
                batch = Batch(first, size + batch.size, tally + batch.tally)
            batches.append(batch)
            full = sum(batch.tally.nbytes for batch in batches) > _MOST_TALLY_BYTES
            if full or time.perf_counter() - started > _MOST_OVERRUN * TASK_SECONDS:
                break
    return Done(Pieces(batches, time.perf_counter() - started), backend.name)


def _is_rest_of_round(batch: Batch, strata: int) -> bool:
    """Whether it begins a round of strata, and ends inside one."""
    return batch.first % strata == 0 and (batch.first + batch.size) % strata != 0


def _from_shelf(tokens: list[str], enclosed: Mapping[str, bytes]) -> dict[str, Packed]:
    with _shelf_lock:
        for token, data in enclosed.items():
            _shelf.setdefault(token, Packed(data))
        found = {token: _shelf[token] for token in tokens if token in _shelf}
        for token in found:
            _shelf.move_to_end(token)
        while len(_shelf) > max(_PAYLOADS_KEPT, len(tokens)):
            _shelf.popitem(last=False)
    return found
