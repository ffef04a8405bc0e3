"""Packs a job so that its bodies travel apart from it, and so to each worker only once."""

from __future__ import annotations

import io
import pickle
import threading
import uuid
import weakref
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gpuvol.backends.base import Job
from gpuvol.scene.scene import Volumes

_LARGEST_ENCLOSED = 4096  # bytes of a job that may go along with every task


class Payload:
    """Something large, on the driver. Workers may drop their copies once this is gone."""

    def __init__(self, pack: Callable[[], bytes]) -> None:
        self.token = uuid.uuid4().hex
        self.pack = pack


class Packed:
    """The same on a worker, unpickled by the first task that needs it."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._content = None
        self._lock = threading.Lock()

    def opened(self, others: Mapping[str, Packed]) -> Any:
        class Unpickler(pickle.Unpickler):
            def persistent_load(self, token: str) -> Any:
                return others[token].opened({})

        with self._lock:
            if self._data:
                self._content = Unpickler(io.BytesIO(self._data)).load()
                self._data = b""
        return self._content


class PackedJob(NamedTuple):
    job: bytes | str  # pickled, or else the token of its payload
    payloads: dict[str, Payload]


class Packer:
    """Packs the jobs of one call."""

    def __init__(self) -> None:
        self._for_this_call: weakref.WeakKeyDictionary[Volumes, Payload]
        self._for_this_call = weakref.WeakKeyDictionary()

    def ship(self, job: Job) -> PackedJob:
        payloads: dict[str, Payload] = {}

        def token_of(item: object) -> str | None:
            if not isinstance(item, Volumes):
                return None
            payload = self._payload_of(item)
            payloads[payload.token] = payload
            return payload.token

        data = _dumps(job, token_of)
        if len(data) <= _LARGEST_ENCLOSED:
            return PackedJob(data, payloads)
        own = Payload(lambda: data)
        return PackedJob(own.token, {**payloads, own.token: own})

    def _payload_of(self, scene: Volumes) -> Payload:
        source = weakref.ref(scene)
        new = Payload(lambda: _dumps(source(), lambda item: None))
        if scene.python_bodies:  # what a user's functions refer to may change between calls
            return self._for_this_call.setdefault(scene, new)
        lasting: Payload = scene.cache.setdefault("payload", new)
        return lasting


def _dumps(content: object, token_of: Callable[[object], str | None]) -> bytes:
    try:
        import cloudpickle  # it takes lambdas too, and comes with Dask

        base = cloudpickle.Pickler
    except ImportError:
        base = pickle.Pickler
    file = io.BytesIO()
    pickler = type("Pickler", (base,), {"persistent_id": staticmethod(token_of)})
    try:
        pickler(file, pickle.HIGHEST_PROTOCOL).dump(content)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        advice = "install cloudpickle, " if base is pickle.Pickler else ""
        raise TypeError(
            f"bodies must be pickled to reach the executor's workers: {error}. To mend it, "
            f"{advice}give functions that can be imported, or use a ThreadPoolExecutor"
        ) from error
    return file.getvalue()
