"""The job of walking in a polytope, and the NumPy mirror of kernels/common/walk.h."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuvol.arrays import Array, Floats
from gpuvol.backends.base import Device, Job, Tally
from gpuvol.backends.structs import Struct
from gpuvol.geometry.frames import Halfspaces
from gpuvol.philox import Uniforms

_START_STREAM = 0
_SWEEP_STREAM = 1
_NEGLIGIBLE = 1e-10  # in a unit normal; what rounding leaves where there should be a 0
_WORK_PER_LAUNCH = 2**17  # entries that a chain visits, so that no launch holds a GPU for long
_RANDOM_WORK = 30  # entries that take as long as a step's random numbers
_BYTES_OF_NUMBER = 24  # a chain's float64, and two copies of it
_FAR = 1e100  # in place of infinity, as in the kernel
_TINY = 1e-100
_WIDEST_VECTOR = 8


class SparseRows:
    """A round polytope's normals, by axis and then by sign, without their zeros."""

    def __init__(self, body: Halfspaces) -> None:
        self.normals = np.where(np.abs(body.normals) > _NEGLIGIBLE, body.normals, 0.0)
        self.limits = np.ascontiguousarray(body.limits)
        self.dim = int(self.normals.shape[1])
        signs = np.stack([self.normals.T > 0, self.normals.T < 0], axis=1)
        present = signs.reshape(2 * self.dim, -1)  # a side is an axis and a sign
        sides, rows = np.nonzero(present)
        self.starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int64)
        self.rows = np.ascontiguousarray(rows, np.int64)
        self.entries = self.normals[rows, sides // 2]
        self.reciprocals = 1 / np.abs(self.entries)
        self.work = len(rows) + _RANDOM_WORK * self.dim  # of a sweep

    def room(self, slacks: Floats, side: int) -> Floats:
        """How far each chain can move towards that side."""
        span = slice(self.starts[side], self.starts[side + 1])
        distances = slacks[self.rows[span]] * self.reciprocals[span, None]
        return np.asarray(np.maximum(distances.min(axis=0, initial=_FAR), 0))


@dataclass(frozen=True, eq=False)
class Walks(Job):
    """`chains` chains that sweep once for each of `precisions` after the first.

    Each makes `tries` tries at a start, or else starts from its row of `starts`. A trial is a
    `group` of chains. The tally has a row for each chain: where it ended, the logarithm of its
    weight, and how many of its tries fell inside. A row depends on the key and the chain alone.
    """

    body: SparseRows
    key: int
    precisions: Floats
    chains: int
    group: int
    tries: int = 0
    starts: Floats | None = None

    kernels = ("walk",)
    same_bits_everywhere = False  # a walk amplifies the last bit, in which backends may differ

    @property
    def trials(self) -> int:
        return -(-self.chains // self.group)

    @property
    def worst_nanoseconds(self) -> float:
        return float(self.group * self.body.work * (len(self.precisions) + self.tries))

    @property
    def bytes_per_trial(self) -> int:
        return _BYTES_OF_NUMBER * self.group * (self.body.dim + len(self.body.limits))

    def launch(self, device: Device, first: int, count: int) -> Array:
        xp = device.xp
        body = self.body
        chains = self._chains(first, count)
        size = len(chains)
        capacity = size + -size % _WIDEST_VECTOR
        state = np.zeros((body.dim + 2, capacity))
        if self.starts is not None:
            state[: body.dim, :size] = self.starts[chains].T
        state = device.upload(state)
        fields = {
            "limits": device.upload(body.limits),
            "starts": device.upload(body.starts),
            "rows": device.upload(body.rows),
            "entries": device.upload(body.entries),
            "reciprocals": device.upload(body.reciprocals),
            "key": self.key,
            "first_chain": int(chains[0]),
            "dim": body.dim,
            "n_rows": len(body.limits),
            "precisions": device.upload(self.precisions),
            "capacity": capacity,
            "positions": state[: body.dim],
            "log_weights": state[body.dim],
            "hits": state[body.dim + 1],
            "slacks": None if xp is np else xp.empty((len(body.limits), capacity), np.float64),
        }
        for sweeps in self._launches():
            tries = 0 if sweeps.start else self.tries
            span = {"tries": tries, "first_sweep": sweeps.start, "end_sweep": sweeps.stop}
            device.launch("walk", Struct("WalkArgs", **fields, **span), size)
        return xp.ascontiguousarray(state[:, :size].T)

    def mirror(self, first: int, count: int) -> Tally:
        body = self.body
        chains = self._chains(first, count)
        if self.starts is None:
            x, hits = self._start(chains)
        else:
            x = self.starts[chains].T.copy()
            hits = np.zeros(len(chains))
        log_weights = np.zeros(len(chains))
        random = Uniforms(self.key, chains, _SWEEP_STREAM)
        for before, after in zip(self.precisions[:-1], self.precisions[1:], strict=True):
            log_weights += 0.5 * (before - after) * (x * x).sum(axis=0)
            slacks = body.limits[:, None] - body.normals @ x
            u = random.take(2 * body.dim).T
            # Slice sampling: within ±slices the density is above a uniform share of that at x.
            slices = np.sqrt(x * x - 2 / max(after, _TINY) * np.log(u[0::2]))
            for axis in range(body.dim):
                high = np.minimum(x[axis] + body.room(slacks, 2 * axis), slices[axis])
                low = np.maximum(x[axis] - body.room(slacks, 2 * axis + 1), -slices[axis])
                to = low + (high - low) * u[2 * axis + 1]
                span = slice(body.starts[2 * axis], body.starts[2 * axis + 2])
                slacks[body.rows[span]] -= body.entries[span, None] * (to - x[axis])
                x[axis] = to
        return np.column_stack([x.T, log_weights, hits])

    def _start(self, chains: Array) -> tuple[Floats, Floats]:
        """Return each chain's last Gaussian point inside the body, and how many were inside."""
        body = self.body
        x = np.zeros((body.dim, len(chains)))
        hits = np.zeros(len(chains))
        random = Uniforms(self.key, chains, _START_STREAM)
        for _ in range(self.tries):
            u = random.take(body.dim + body.dim % 2).T
            # Box and Muller's pairs of normal numbers.
            radius = np.sqrt(-2 * np.log(u[0::2]) / self.precisions[0])
            pairs = np.stack([np.cos(2 * np.pi * u[1::2]), np.sin(2 * np.pi * u[1::2])], axis=1)
            tried = (radius[:, None] * pairs).reshape(u.shape)[: body.dim]
            inside = (body.normals @ tried < body.limits[:, None]).all(axis=0)
            x[:, inside] = tried[:, inside]
            hits += inside
        return x, hits

    def _chains(self, first: int, count: int) -> Array:
        return np.arange(first * self.group, min((first + count) * self.group, self.chains))

    def _launches(self) -> Iterator[range]:
        sweeps = len(self.precisions) - 1
        step = max(1, _WORK_PER_LAUNCH // self.body.work)
        return (range(start, min(start + step, sweeps)) for start in range(0, sweeps, step))
