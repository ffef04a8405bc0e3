"""Tasks on a Dask cluster.

A parcel is a worker plugin, which the scheduler keeps and gives to every worker, present or
future. Scattered data would die with its workers, and would draw all tasks to those that have it.
Everything runs on the client's event loop, so a slow cluster never holds up a time limit.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
import weakref
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

import distributed

from gpuvol.arrays import warn
from gpuvol.backends.base import Job
from gpuvol.backends.spread import worker
from gpuvol.backends.spread.links import Answer, Link
from gpuvol.backends.spread.parcels import Packed, Parcel
from gpuvol.backends.spread.worker import Done, Missed, Order

T = TypeVar("T")

_SECONDS_BETWEEN_COUNTS = 1.0
_SECONDS_WITHOUT_WORKERS = 10.0  # before a warning


class ClusterLost(RuntimeError):
    """The client can run no more tasks."""


class _Shelved(distributed.WorkerPlugin):
    idempotent = True

    def __init__(self, data: bytes) -> None:
        self.packed = Packed(data)


class _Janitor(distributed.SchedulerPlugin):
    """Takes a client's parcels off the workers when it leaves, however it leaves."""

    name, idempotent = "gpuvol-janitor", True

    def remove_client(self, scheduler: Any, client: str) -> None:
        for name in list(scheduler.worker_plugins):
            if name.startswith(_plugin_name(client, "")):
                scheduler.loop.add_callback(
                    _quietly, scheduler.unregister_worker_plugin(None, name)
                )


class DaskLink(Link):
    final_errors = (distributed.KilledWorker, ClusterLost)  # Dask has tried again already

    def __init__(self, client: Any) -> None:
        super().__init__()
        if client.status == "running" and client.asynchronous:
            raise TypeError("executor must be a blocking Client, got one with asynchronous=True")
        self._client, self._threads, self._counted = client, 1, -math.inf
        self._last_staffed = time.perf_counter()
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
            _soon(self._client, _quietly(self._count_threads()))
        if self._threads:
            self._last_staffed = now
        elif now - self._last_staffed > _SECONDS_WITHOUT_WORKERS:
            self._last_staffed = math.inf
            warn("the Dask cluster has no worker: waiting for one", RuntimeWarning)

    def submit(self, order: Order, job: Job, enclose: Sequence[str]) -> Answer:
        self.check()
        deliveries = [self._delivery(parcel) for parcel in self._shipment(job).parcels.values()]
        return _soon(self._client, self._run(deliveries, self._arguments(order, job, enclose)))

    async def _count_threads(self) -> None:
        self._threads = sum((await self._client.nthreads()).values())

    async def _run(self, deliveries: list[Future[None]], arguments: Any) -> Done | Missed:
        for delivery in deliveries:
            if not delivery.done():
                await asyncio.shield(asyncio.wrap_future(delivery))
        future = self._client.submit(gpuvol_trials, self._client.id, _Opaque(arguments), pure=False)
        try:
            answer: Done | Missed = await future
        except BaseException as error:
            if future.cancelled():
                raise ClusterLost(f"Dask cancelled it: {error}") from None
            raise
        finally:
            future.release()  # the scheduler drops a task that nobody waits for
        return answer

    def _delivery(self, parcel: Parcel) -> Future[None]:
        client = self._client
        if client not in parcel.deliveries:
            name = _plugin_name(client.id, parcel.token)
            delivery = _soon(client, _quietly(_register(client, name, _Shelved(parcel.pack()))))
            parcel.deliveries[client] = delivery
            weakref.finalize(parcel, _withdraw, weakref.ref(client), name, delivery).atexit = False
        started: Future[None] = parcel.deliveries[client]
        return started


class _Opaque:
    """Keeps Dask from searching a task's arguments for keys and tasks."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def gpuvol_trials(client_id: str, task: _Opaque) -> Done | Missed:
    """The task, under the name that a dashboard shows."""
    order, job, tokens, enclosed = task.arguments
    plugins: dict[str, Any] = distributed.get_worker().plugins
    names = {token: _plugin_name(client_id, token) for token in tokens}
    delivered = {token: plugins[name].packed for token, name in names.items() if name in plugins}
    return worker.run_packed(order, job, tokens, enclosed, delivered)


def _plugin_name(client_id: str, token: str) -> str:
    return f"gpuvol/{client_id}/{token}"


def _soon(client: Any, work: Coroutine[Any, Any, T]) -> Future[T]:
    return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)


async def _quietly(work: Coroutine[Any, Any, Any]) -> None:
    """A worker or the scheduler may vanish meanwhile. Tasks notice whatever that leaves undone."""
    with contextlib.suppress(Exception):
        await work


async def _register(client: Any, name: str, plugin: _Shelved) -> None:
    await client.register_plugin(_Janitor())
    await client.register_plugin(plugin, name=name)


def _withdraw(client_reference: weakref.ref[Any], name: str, delivery: Future[None]) -> None:
    async def unregister(client: Any) -> None:
        await asyncio.wrap_future(delivery)
        await client.unregister_worker_plugin(name)

    if (client := client_reference()) is not None and client.status == "running":
        _soon(client, _quietly(unregister(client)))
