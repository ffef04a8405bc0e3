"""Finds the bodies of a part that have the very same numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpuvol.arrays import Array, Ints, matmul, on_device_of, to_device_of, to_host
from gpuvol.deadline import check_deadline
from gpuvol.scene.part import Part

_FOLD_BITS = 29  # a product carries bits only upwards, so the high ones are first mixed downwards
_TABLE_MULTIPLIER = 31  # so that the order of the tables counts


def first_equal(part: Part) -> Ints:
    """Return for each body the first that is the same. Hashes say which to compare."""
    count = len(part)
    with on_device_of(part.anchor):
        # Two coordinates nearly always tell all the bodies apart.
        keys = to_host(part.anchor[:, 0] * np.pi + part.anchor[:, -1])
        if np.diff(np.sort(keys)).all():
            return np.arange(count)
        tables = (getattr(part, name) for name in part.arrays)
        own = [table.reshape(count, -1) for table in tables if len(table) == count and table.size]
        firsts = _first_of_each(_hashes(own))
        later = np.flatnonzero(firsts != np.arange(count))
        copies = to_device_of(later, part.anchor)
        originals = to_device_of(firsts[later], part.anchor)
        if all((table[copies] == table[originals]).all() for table in own):
            return firsts
        rows = np.hstack([to_host(table) for table in own])  # two hashes collided
    return _first_of_each(_without_negative_zeros(rows))


def _hashes(tables: Sequence[Array]) -> Array:
    """Return for each row the sum of its bits times odd random numbers, modulo 2^64."""
    hashes = np.zeros(len(tables[0]), np.uint64)
    for table in tables:
        check_deadline()
        bits = _without_negative_zeros(table).view(np.uint64)
        bits ^= bits >> _FOLD_BITS
        odd = np.random.default_rng(0).integers(2**63, size=table.shape[1], dtype=np.uint64) | 1
        sums = matmul(bits[None], to_device_of(odd, table)[None, :, None])
        hashes = hashes * _TABLE_MULTIPLIER + to_host(sums)[0, :, 0]
    return hashes


def _without_negative_zeros(table: Array) -> Array:
    return table + 0.0


def _first_of_each(keys: Array) -> Ints:
    """Return for each number, or each row, where it first occurs."""
    axis = 0 if keys.ndim == 2 else None
    _, first, group = np.unique(keys, axis=axis, return_index=True, return_inverse=True)
    return np.asarray(first[group.ravel()])
