"""What each polytope of a part was made from, so that its exact rows can be had when asked for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Floats, Ints, to_host
from gpuvol.geometry.exact_rows import ExactRows, side_by_side
from gpuvol.geometry.rationals import MOST_CHEAP_DIMENSIONS
from gpuvol.scene.part import Part

Origins: TypeAlias = NDArray[Any]  # for each body, a source and the body's number in it


class Source(ABC):
    """The bodies of one constructor's call."""

    def __init__(self, *sides: Origins) -> None:
        # Pickle meets these first, from the innermost out, and so never has to recurse.
        direct = dict.fromkeys(source for side in sides for source in side["source"].tolist())
        nested = (inner for source in direct for inner in (*source._nested, source))
        self._nested: list[Source] = list(dict.fromkeys(nested))

    @abstractmethod
    def rows(self, body: int) -> ExactRows | None:
        """Return a body's half-spaces, if it is a polytope and they are cheap."""

    def origins(self, bodies: Ints) -> Origins:
        origins = np.empty(len(bodies), [("source", object), ("body", np.int64)])
        origins["source"] = self
        origins["body"] = bodies
        return origins


class Plain(Source):
    """The bodies of a part that keeps no origins of its own."""

    def __init__(self, part: Part) -> None:
        super().__init__()
        self._part = part

    def rows(self, body: int) -> ExactRows | None:
        return self._part.on_host.take(np.array([body])).halfspaces()


class Images(Source):
    """The bodies of `part`, which came from `inner`, under one map each or one for all."""

    def __init__(self, part: Part, inner: Origins, matrix: Floats, offset: Floats) -> None:
        super().__init__(inner)
        self._inner = inner
        self._matrix = matrix
        self._offset = offset
        self._corners: Floats | None = None
        if part.dim > MOST_CHEAP_DIMENSIONS:  # rows are then mapped in float64, with a margin
            self._corners = np.stack([to_host(side) for side in part.bounds], axis=1)

    def rows(self, body: int) -> ExactRows | None:
        source: Source = self
        steps = []
        while isinstance(source, Images):  # maps may be nested too deeply for recursion
            steps.append((source, body))
            source, body = source._inner[body].item()
        rows = source.rows(body)
        for images, own in reversed(steps):
            rows = rows and images._mapped(rows, own)
        return rows

    def _mapped(self, rows: ExactRows, body: int) -> ExactRows:
        matrix, offset = (table[body % len(table)] for table in (self._matrix, self._offset))
        corners = None if self._corners is None else self._corners[body]
        return rows.mapped(matrix, offset, lambda: corners)


class Products(Source):
    """The products of the bodies that came from `first` and from `second`."""

    def __init__(self, first: Origins, second: Origins, order: Ints) -> None:
        super().__init__(first, second)
        self._sides = first, second
        self._order = order

    def rows(self, body: int) -> ExactRows | None:
        first, second = (rows_of(side[body]) for side in self._sides)
        return side_by_side([first, second], self._order) if first and second else None


def rows_of(origin: Any) -> ExactRows | None:
    source: Source = origin["source"]
    return source.rows(int(origin["body"]))
