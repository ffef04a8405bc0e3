"""How many cores this process may use: its affinity, within its container's CPU quota."""

from __future__ import annotations

import math
import os
import time
from functools import lru_cache
from pathlib import Path, PurePosixPath

_QUOTA_KEPT_SECONDS = 60  # reading it takes longer than a small call, and it seldom changes


def default_threads() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _recent_quota(time.monotonic() // _QUOTA_KEPT_SECONDS)
    return math.ceil(min(allowed or 1, quota))


@lru_cache(maxsize=1)
def _recent_quota(_minute: float) -> float:
    return cpu_quota(Path("/"))


def cpu_quota(root: Path) -> float:
    """Return the cores' worth of time that control groups allow, of either version, or inf."""
    groups = {}  # this process's, by the type of their file system
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    quota = math.inf
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system or system[0] not in groups:
            continue
        # In a container the mount shows only a part of the hierarchy.
        own, shown, top = groups[system[0]], mount[3], root / mount[4].lstrip("/")
        below = own.relative_to(shown) if own.is_relative_to(shown) else PurePosixPath()
        quota = min(quota, *(_limit(top / folder) for folder in (below, *below.parents)))
    return quota


def _limit(group: Path) -> float:
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")  # version 2, then version 1
    words = [word for name in names for line in _lines(group / name) for word in line.split()]
    # No limit is written as "max" or -1.
    if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
        return int(words[0]) / int(words[1])
    return math.inf


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return []
