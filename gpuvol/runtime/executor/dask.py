"""Tasks on a Dask cluster.

A payload is a worker plugin, which the scheduler keeps and gives to every worker, present or
future. Scattered data would die with its workers, and would draw all tasks to those that have it.
The plugin is Dask's own class holding bytes, so it is harmless to a worker that lacks gpuvol.
Everything runs on the client's event loop, so a slow cluster never holds up a time limit.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
import uuid
import weakref
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import distributed

from gpuvol.arrays import warn
from gpuvol.backends.base import Job
from gpuvol.runtime.executor import worker
from gpuvol.runtime.executor.payloads import Packed, Payload
from gpuvol.runtime.executor.pools import Answer, Transport
from gpuvol.runtime.executor.version_check import guarded
from gpuvol.runtime.executor.worker import Done, Missed, Task

T = TypeVar("T")

_SECONDS_BETWEEN_COUNTS = 1.0
_SECONDS_WITHOUT_WORKERS = 10.0  # before a warning
_SECONDS_TO_LEAVE = 1.0  # after which plugins are removed in the background


class ClusterLost(RuntimeError):
    """The client can run no more tasks."""


class DaskTransport(Transport):
    final_errors = (distributed.KilledWorker, ClusterLost)  # Dask has tried again already

    def __init__(self, client: Any) -> None:
        super().__init__()
        if client.status == "running" and client.asynchronous:
            raise TypeError("executor must be a blocking Client, got one with asynchronous=True")
        self._client = client
        self._threads = 1  # of all workers
        self._counted = -math.inf  # when they were last asked for
        self._last_staffed = time.perf_counter()
        self._prefix = f"gpuvol/{uuid.uuid4().hex}/"  # of this call's plugins
        self._turn = asyncio.Lock()
        self._deliveries: dict[str, Future[None]] = {}  # by the plugin's name
        self._withdrawals: list[Callable[[], object]] = []
        self.check()

    @property
    def slots(self) -> int:
        return max(self._threads, 1)

    def check(self) -> None:
        if self._client.status not in ("running", "connecting"):
            raise ClusterLost(f"the Dask client is {self._client.status}")
        now = time.perf_counter()
        if now - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._counted = now
            _soon(self._client, _quietly(self._count_threads))
        if self._threads:
            self._last_staffed = now
        elif now - self._last_staffed > _SECONDS_WITHOUT_WORKERS:
            self._last_staffed = math.inf
            warn("the Dask cluster has no worker: waiting for one", RuntimeWarning)

    def submit(self, task: Task, job: Job, enclose: Sequence[str]) -> Answer:
        self.check()
        deliveries = [self._delivery(payload) for payload in self._packed(job).payloads.values()]
        call = guarded(_run_delivered, self._prefix, *self._arguments(task, job, enclose))
        return _soon(self._client, self._run(deliveries, call))

    def close(self) -> None:
        withdrawals = self._withdrawals
        self._withdrawals = []
        self._deliveries = {}
        for withdraw in withdrawals:
            withdraw()
        if withdrawals:
            gone = self._in_turn(self._client.unregister_scheduler_plugin, self._prefix)
            wait([gone], _SECONDS_TO_LEAVE)
        super().close()

    async def _count_threads(self) -> None:
        self._threads = sum((await self._client.nthreads()).values())

    async def _run(self, deliveries: list[Future[None]], task: Any) -> Done | Missed | str:
        for delivery in deliveries:
            if not delivery.done():
                await asyncio.shield(asyncio.wrap_future(delivery))
        future = self._client.submit(task, key=f"gpuvol_trials-{uuid.uuid4().hex}")
        try:
            answer: Done | Missed | str = await future
        except BaseException as error:
            if future.cancelled():
                raise ClusterLost(f"Dask cancelled it: {error}") from None
            raise
        finally:
            future.release()  # the scheduler drops a task that nobody waits for
        return answer

    def _delivery(self, payload: Payload) -> Future[None]:
        name = self._prefix + payload.token
        if name not in self._deliveries:
            client = self._client
            is_first = not self._withdrawals
            plugin = distributed.WorkerPlugin()
            vars(plugin)["payload"] = payload.pack()
            # A job's own payload goes when the job does, and the rest when the call ends.
            self._withdrawals.append(
                weakref.finalize(payload, self._in_turn, client.unregister_worker_plugin, name)
            )
            if is_first:
                self._in_turn(client.register_plugin, _janitor(client.id, self._prefix))
            self._deliveries[name] = self._in_turn(client.register_plugin, plugin, name)
        return self._deliveries[name]

    def _in_turn(self, request: Callable[..., Any], *arguments: Any) -> Future[None]:
        """Change the cluster's plugins, once the changes asked for before have been made."""

        async def work() -> None:
            async with self._turn:
                await request(*arguments)

        if self._client.status == "running":
            return _soon(self._client, _quietly(work))
        left_to_janitor: Future[None] = Future()
        left_to_janitor.set_result(None)
        return left_to_janitor


def _janitor(owner: str, prefix: str) -> distributed.SchedulerPlugin:
    """Clears up after a client that is lost during a call, however it is lost."""

    class Janitor(distributed.SchedulerPlugin):  # local, so that it is pickled by value
        name = prefix

        def remove_client(self, scheduler: Any, client: str) -> None:
            if client == owner:
                scheduler.remove_plugin(prefix)
                for name in scheduler.worker_plugins:
                    if name.startswith(prefix):
                        scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, name)

    return Janitor()


def _run_delivered(
    prefix: str, task: Task, job: bytes | str, tokens: list[str], enclosed: dict[str, bytes]
) -> Done | Missed:
    plugins = distributed.get_worker().plugins
    delivered = {}
    for token in tokens:
        plugin = plugins.get(prefix + token)
        if plugin is not None:
            held = vars(plugin)
            delivered[token] = held.setdefault("packed", Packed(held["payload"]))
            held["payload"] = b""
    return worker.run_packed(task, job, tokens, enclosed, delivered)


def _soon(client: Any, work: Coroutine[Any, Any, T]) -> Future[T]:
    return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)


async def _quietly(work: Callable[[], Awaitable[None]]) -> None:
    """A worker or the scheduler may vanish meanwhile. Tasks notice whatever that leaves undone."""
    with contextlib.suppress(Exception):
        await work()
