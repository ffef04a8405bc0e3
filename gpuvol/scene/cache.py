"""The one kind of cache for what is worked out from bodies, or copied to a device."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from gpuvol.deadline import check_deadline

T = TypeVar("T")

_SECONDS_BETWEEN_LOOKS = 0.05  # at the deadline, while another thread builds


class Cache(dict[Hashable, Any]):
    """It lives as long as its owner, and is pickled empty: the receiver has other devices."""

    def __reduce__(self) -> tuple[type[Cache], tuple[()]]:
        return Cache, ()

    def built_once(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return what `build` makes. Other threads wait for it, and do not build their own."""
        if key not in self:
            # A forked child has a lock of its own, as the parent's holder does not exist there.
            lock = self.setdefault((key, os.getpid()), threading.RLock())
            while not lock.acquire(timeout=_SECONDS_BETWEEN_LOOKS):
                check_deadline()
            try:
                if key not in self:
                    self[key] = build()
            finally:
                lock.release()
        built: T = self[key]
        return built
