"""Cartesian products of bodies, such as cylinders."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    common_device,
    namespace,
    on_device_of,
    to_device_of,
)
from gpuvol.bodies.sets import Bodies, BodySet, as_set
from gpuvol.bodies.slivers import Sliver
from gpuvol.geometry.exact_rows import ExactRows, side_by_side
from gpuvol.scene.boxes import BoxPart
from gpuvol.scene.composites import CompositePart
from gpuvol.scene.part import Part, for_all, join_small
from gpuvol.scene.polytopes import product_part
from gpuvol.scene.precision import Outline
from gpuvol.scene.python_body import PartBody, PythonBody


class Product(BodySet):
    """The Cartesian products `first`[i] × `second`[i].

    Parameters
    ----------
    first, second
        Each is one set, or a list of sets. They have as many bodies as each other, or one has a
        single body, which is paired with every body of the other.
    order
        A point's coordinates are those of `first`, then those of `second`. With this permutation
        they are rearranged as x[order] would.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.Product(gv.Balls([0, 0], 1), gv.Boxes([-1], [1]), order=[2, 0, 1])  # a pipe along axis 0
    <Product: 1 body in dimension 3>
    """

    def __init__(self, first: Bodies, second: Bodies, order: ArrayLike | None = None) -> None:
        left, right = as_set(first, "first"), as_set(second, "second")
        if len(left) == 1:
            left = left._repeated(len(right))
        elif len(right) == 1:
            right = right._repeated(len(left))
        if len(left) != len(right):
            raise ValueError(
                "first and second must have as many bodies as each other, or one of them a single "
                f"body, got {len(left)} and {len(right)}"
            )
        dim = left.dim + right.dim
        axes = _permutation(order, dim)
        pieces = []
        right_pieces = join_small(right._pieces)
        for left_indices, left_part in join_small(left._pieces):
            for right_indices, right_part in right_pieces:
                shared, i, j = np.intersect1d(left_indices, right_indices, return_indices=True)
                if len(shared):
                    pieces.append((shared, _multiply(left_part.take(i), right_part.take(j), axes)))
        python_bodies: dict[int, PythonBody] = {}
        for index in sorted({*left._python_bodies, *right._python_bodies}):
            a, b = _python_body(left, index), _python_body(right, index)
            if a is not None and b is not None:
                body = ProductBody(a, b, axes)
                flat = -np.inf in (a.log_volume, b.log_volume)  # the other may be NaN
                python_bodies[index] = Sliver(dim, body.log_bounds[1]) if flat else body
        super().__init__(len(left), dim, pieces, python_bodies)


def _permutation(order: ArrayLike | None, dim: int) -> Ints:
    if order is None:
        return np.arange(dim)
    axes = np.asarray(order)
    if axes.dtype.kind not in "iu" or axes.ndim != 1 or sorted(axes.tolist()) != list(range(dim)):
        raise ValueError(f"order must list each of the integers 0 to {dim - 1} once, got {order!r}")
    return axes.astype(np.int64)


def _multiply(first: Part, second: Part, order: Ints) -> Part:
    home = common_device(first.anchor, second.anchor)[0]
    xp = namespace(home)
    count = len(first)
    with on_device_of(home):
        first, second = (p.with_arrays(lambda t: to_device_of(t, home)) for p in (first, second))
        columns = to_device_of(order, home)
        axes = None
        if first.as_boxes() and second.as_boxes():
            lower, upper = (
                xp.concatenate([for_all(corners, count) for corners in pair], axis=1)[:, columns]
                for pair in zip(first.bounds, second.bounds, strict=True)
            )
            boxes = BoxPart(first.log_volumes + second.log_volumes, lower, upper)
            return boxes.with_arrays(xp.ascontiguousarray)
        a, b = first.as_composite(), second.as_composite()
        if a.axes is not None and b.axes is not None:
            maps = max(len(a.forward), len(b.forward))
            forward = xp.concatenate([for_all(p.forward, maps) for p in (a, b)], axis=1)
            inverse = a.inverse
            axes = tuple(np.argsort(order)[[*a.axes, *(a.dim + k for k in b.axes)]].tolist())
        else:
            a, b = a.with_matrix(), b.with_matrix()
            forward = _block_diagonal(a.forward, b.forward)[:, columns]
            inverse = _block_diagonal(a.inverse, b.inverse)[:, :, columns]
        product = CompositePart(
            a.log_volumes + b.log_volumes,
            anchor=xp.concatenate([a.anchor, b.anchor], axis=1)[:, columns],
            forward=forward,
            inverse=inverse,
            scales=xp.concatenate([a.scales, b.scales], axis=1),
            residual=xp.concatenate([a.residual, b.residual], axis=1)[:, columns],
            parameters=xp.concatenate([for_all(p.parameters, count) for p in (a, b)], axis=1),
            shapes=a.shapes + b.shapes,
            axes=axes,
            misfit=np.full(count, np.maximum(a.misfit, b.misfit)),
        )
        return product_part(product.with_arrays(xp.ascontiguousarray), first, second, order)


def _block_diagonal(a: Array, b: Array) -> Array:
    split = a.shape[1]
    dim = a.shape[1] + b.shape[1]
    blocks = namespace(a).zeros((max(len(a), len(b)), dim, dim))
    blocks[:, :split, :split] = a
    blocks[:, split:, split:] = b
    return blocks


def _python_body(bodies: BodySet, index: int) -> PythonBody | None:
    """Return any body of a set as a Python body; None if it has no volume."""
    for indices, part in bodies._pieces:
        place = int(np.searchsorted(indices, index))
        if place < len(indices) and indices[place] == index:
            return PartBody(part, place)
    return bodies._python_bodies.get(index)


def _compounded(first: float, second: float) -> float:
    error = first + second + first * second
    if error >= 1:
        raise ValueError(f"the oracles' errors {first:g} and {second:g} compound to 1 or more")
    return error


class ProductBody(PythonBody):
    def __init__(self, first: PythonBody, second: PythonBody, order: Ints) -> None:
        self.nest(first, second)
        self.first = first
        self.second = second
        self.order = order
        self.dim = first.dim + second.dim
        self.log_volume = first.log_volume + second.log_volume
        self.name = "Product"
        self.proved = first.proved and second.proved
        self.eps_point = _compounded(first.eps_point, second.eps_point)
        self.eps_volume = _compounded(first.eps_volume, second.eps_volume)
        self.eps_sample = _compounded(first.eps_sample, second.eps_sample)

    def _split(self, points: Floats) -> list[Floats]:
        return np.hsplit(points[:, np.argsort(self.order)], [self.first.dim])

    def contains(self, points: Floats) -> Bools:
        head, tail = self._split(points)
        return self.first.contains(head) & self.second.contains(tail)

    def unmapped(self, offsets: Floats) -> Floats:
        head, tail = self._split(offsets)
        return np.hstack([self.first.unmapped(head), self.second.unmapped(tail)])

    def outline(self, may_sample: bool) -> Outline:
        return self.first.outline(may_sample).times(self.second.outline(may_sample), self.order)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        sides = [self.first.sample(count, rng), self.second.sample(count, rng)]
        return np.hstack(sides)[:, self.order]

    @property
    def log_bounds(self) -> tuple[float, float]:
        first_low, first_high = self.first.log_bounds
        second_low, second_high = self.second.log_bounds
        return first_low + second_low, first_high + second_high

    def halfspaces(self) -> ExactRows | None:
        first = self.first.halfspaces()
        if first is None:
            return None
        second = self.second.halfspaces()
        return None if second is None else side_by_side([first, second], self.order)

    def corners(self) -> Floats | None:
        first, second = self.first.corners(), self.second.corners()
        return (
            None if first is None or second is None else np.hstack([first, second])[:, self.order]
        )
