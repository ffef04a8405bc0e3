"""Exact linear algebra in Python's integers, for what rounding leaves in doubt.

A float is a fraction, so nothing is lost. Coordinates are homogeneous, which clears denominators:
the point x is any positive multiple of (x, 1), and a half-space is a row with row @ (x, 1) >= 0.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Floats
from gpuvol.deadline import check_deadline

Integers = NDArray[Any]  # of Python's ints
Fractions = NDArray[Any]  # of Python's ints, floats and fractions
FIRST_ROUNDED_INTEGER = 2**53  # from here on, a float may stand for several
MOST_CHEAP_DIMENSIONS = 24  # of a full matrix, to eliminate
_SPARSE_ENTRIES = 4  # in a row, on average, that are not 0
_MOST_PRODUCTS = 1 << 16  # between looks at the clock


def integers(values: Floats, axis: int | None = None) -> Integers:
    """Return the values times a power of two: one for all, or one for each line along `axis`."""
    mantissas, powers = np.frexp(values)
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    zeros = np.maximum(np.frexp(whole & -whole)[1] - 1, 0)
    powers = np.where(whole != 0, powers + zeros, 2048)
    shifts = powers - powers.min(axis=axis, keepdims=True)
    return np.asarray((whole >> zeros).astype(object) << shifts.astype(object))


def homogeneous(points: Floats) -> Integers:
    return integers(np.column_stack([points, np.ones(len(points))]))


def without_fractions(rows: Fractions) -> Integers:
    """Return the least positive multiple of each row that is whole."""
    table = np.zeros(rows.shape, object)
    for whole, row in zip(table, rows.tolist(), strict=True):
        ratios = [entry.as_integer_ratio() for entry in row]
        multiple = math.lcm(*(below for _, below in ratios))
        whole[:] = [above * (multiple // below) for above, below in ratios]
        whole //= math.gcd(*whole) or 1
    return table


def with_one_weight(points: Integers) -> Integers:
    weights = points[:, -1:]
    return np.asarray(points * (math.lcm(*weights.flat) // weights))


def affine(matrix: Floats, offset: Floats) -> Integers:
    """Return the map x -> matrix @ x + offset, for homogeneous points."""
    whole = np.eye(len(offset) + 1)
    whole[:-1] = np.column_stack([matrix, offset])
    return integers(whole)


def bit_lengths(table: Integers) -> NDArray[np.int64]:
    return np.asarray(np.frompyfunc(int.bit_length, 1, 1)(table), np.int64)


def product(first: Integers, second: Integers) -> Integers:
    blocks = []
    for block in np.array_split(first, 1 + len(first) * second.size // _MOST_PRODUCTS):
        check_deadline()
        blocks.append(block @ second)
    return np.concatenate(blocks)


def is_costly(matrix: Integers | Floats) -> bool:
    """Whether elimination may take seconds: each step in a full matrix lengthens its numbers."""
    rows, columns = matrix.shape
    is_full = int(np.count_nonzero(matrix)) > _SPARSE_ENTRIES * rows
    return bool(columns > MOST_CHEAP_DIMENSIONS and is_full)


def inverse(matrix: Integers) -> Integers:
    """Return a positive multiple of the inverse."""
    mixes, columns = eliminate(matrix)
    return mixes[np.argsort(columns)]


def eliminate(matrix: Integers) -> tuple[Integers, list[int]]:
    """Return mixes of the rows, and for each the column in which it alone is not 0, but positive.

    If the rows are dependent, the columns are fewer, and the mix after the last one's gives 0.
    """
    mixes = np.eye(len(matrix), dtype=object)
    divisor = 1
    columns: list[int] = []
    for row in range(len(matrix)):
        entries = mixes[row] @ matrix
        if not entries.any():
            break
        columns.append(int(np.abs(entries).argmax()))
        mixes, divisor = _pivot(mixes, mixes @ matrix[:, columns[-1]], row, divisor)
    return mixes if divisor > 0 else -mixes, columns


def separate(rows: Integers, target: Integers) -> Integers | None:
    """Return z with rows @ z >= 0 > target @ z, or None if `target` mixes the rows by weights >= 0.

    One of the two is always so (Farkas's lemma). This is the first phase of the revised simplex
    method, with the lexicographic rule against cycling.
    """
    signs = np.where(target < 0, -1, 1).astype(object)
    rows = rows * signs
    sizes = bit_lengths(np.abs(rows).max(axis=1))
    # The basic solution beside the basis's inverse, and under them the cost beside the prices.
    table = np.column_stack([target * signs, np.eye(len(target), dtype=object)])
    table = np.vstack([table, table.sum(axis=0)])
    divisor = 1
    while table[-1, 0]:
        gains = product(rows, table[-1, 1:])
        useful = np.flatnonzero(gains > 0)
        if not len(useful):
            return np.asarray(-table[-1, 1:] * signs)
        entering = useful[(bit_lengths(gains[useful]) - sizes[useful]).argmax()]
        column = table[:, 1:] @ rows[entering]
        leaving = np.flatnonzero(column[:-1] > 0)
        for entries in table.T:
            ratios = np.array([Fraction(entries[row], column[row]) for row in leaving])
            leaving = leaving[ratios == ratios.min()]
            if len(leaving) == 1:
                break
        table, divisor = _pivot(table, column, int(leaving[0]), divisor)
    return None


def _pivot(table: Integers, column: Integers, row: int, divisor: int) -> tuple[Integers, int]:
    """Clear `column` but for one row. The last pivot divides every entry (Bareiss, 1968)."""
    for other in range(len(table)):
        check_deadline()
        if other != row:
            table[other] = (table[other] * column[row] - column[other] * table[row]) // divisor
    return table, column[row]
