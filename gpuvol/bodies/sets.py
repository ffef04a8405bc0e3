"""The base of every public set of bodies, and lists of them."""

from __future__ import annotations

import os
import weakref
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gpuvol.arrays import Floats, Ints, synchronise, warn
from gpuvol.scene.part import Piece
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.scene import Scene


class BodySet:
    """An immutable set of bodies in one dimension: the type of every kind, not one to construct.

    ``len`` gives the number of bodies. Those of volume 0 keep their index, but hold no point and
    take no part in a run.

    Attributes
    ----------
    dim
        The dimension of the space.
    log_volumes
        (n,), the natural logarithm of each body's volume.

    Examples
    --------
    >>> import gpuvol as gv
    >>> boxes = gv.Boxes([0, 0], [[1, 1], [1, 0]])
    >>> isinstance(boxes, gv.BodySet), len(boxes), boxes.dim, boxes.log_volumes.tolist()
    (True, 2, 2, [0.0, -inf])
    """

    def __init__(
        self,
        count: int,
        dim: int,
        pieces: Sequence[Piece] = (),
        python_bodies: Mapping[int, PythonBody] | None = None,
    ) -> None:
        self._count = count
        self._dim = dim
        self._pieces = tuple(piece for piece in pieces if len(piece[0]))
        for _, part in self._pieces:
            synchronise(part.anchor)
        self._python_bodies = dict(python_bodies or {})
        self._scene: Scene | None = None
        self._last_list: tuple[list[weakref.ref[BodySet]], Scene] | None = None

    def __len__(self) -> int:
        return self._count

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self._dim

    @property
    def log_volumes(self) -> Floats:
        """The natural logarithm of each body's volume.

        It is -inf for a flat or empty body, and NaN for one whose volume has to be estimated.
        """
        log_volumes = np.full(self._count, -np.inf)
        for indices, part in self._pieces:
            log_volumes[indices] = part.log_volumes
        for index, body in self._python_bodies.items():
            log_volumes[index] = body.log_volume
        return log_volumes

    def __repr__(self) -> str:
        bodies = "1 body" if self._count == 1 else f"{self._count:,} bodies"
        return f"<{type(self).__name__}: {bodies} in dimension {self._dim}>"

    @cached_property
    def _log_slivers(self) -> list[float]:
        """The most that each body could measure which counts as flat, but is not proved to be."""
        flat = (body for body in self._python_bodies.values() if body.log_volume == -np.inf)
        return [body.log_bounds[1] for body in flat if body.log_bounds[1] > -np.inf]

    def _log_ceilings(self) -> Floats:
        """Return what each body's log volume surely does not exceed."""
        ceilings = self.log_volumes
        for index, body in self._python_bodies.items():
            ceilings[index] = body.log_bounds[1] - np.log1p(-body.eps_volume)
        return ceilings

    def _repeated(self, count: int) -> BodySet:
        """Return `count` copies of this set's only body."""
        pieces = [(np.arange(count), p.take(np.zeros(count, np.int64))) for _, p in self._pieces]
        python_bodies = {
            index: body for body in self._python_bodies.values() for index in range(count)
        }
        return BodySet(count, self._dim, pieces, python_bodies)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_scene": None, "_last_list": None}


Bodies: TypeAlias = BodySet | Sequence[BodySet]


def warn_singular(name: str, singular: Ints) -> None:
    if len(singular):
        shown = ", ".join(f"{name}[{i}]" for i in singular[:5])
        more = f" and {len(singular) - 5} more" if len(singular) > 5 else ""
        verb = "is singular, so it gives" if len(singular) == 1 else "are singular, so they give"
        warn(f"{shown}{more} {verb} volume 0")


def as_set(bodies: object, name: str = "bodies") -> BodySet:
    """Return one set for a set or a list of them. Bodies are numbered through the list."""
    sets = _checked_list(bodies, name)
    if len(sets) == 1:
        return sets[0]
    pieces: list[Piece] = []
    python_bodies: dict[int, PythonBody] = {}
    first = 0
    for member in sets:
        pieces += [(indices + first, part) for indices, part in member._pieces]
        python_bodies |= {index + first: body for index, body in member._python_bodies.items()}
        first += len(member)
    return BodySet(first, sets[0].dim if sets else 0, pieces, python_bodies)


def scene_of(bodies: object, name: str = "bodies") -> Scene:
    """Return the bodies ready for a run. The scene, and so its index, is kept for the next one."""
    sets = _checked_list(bodies, name)
    if len(sets) <= 1:
        only = as_set(sets)
        only._scene = only._scene or _new_scene(only)
        return only._scene
    last = sets[0]._last_list
    if last is None or [member() for member in last[0]] != sets:
        last = sets[0]._last_list = ([weakref.ref(s) for s in sets], _new_scene(as_set(sets)))
    return last[1]


def scene_beside(first: Scene, bodies: object, name: str) -> Scene:
    """Return the scene of a further argument, which must have the dimension of the `first`."""
    scene = scene_of(bodies, name)
    if scene.dim and first.dim and scene.dim != first.dim:
        raise ValueError(
            f"{name} has dimension {scene.dim}, but the bodies before it have {first.dim}"
        )
    return scene


def _new_scene(bodies: BodySet) -> Scene:
    return Scene(len(bodies), bodies.dim, bodies._pieces, bodies._python_bodies)


def _remedy(given: object) -> str:
    if isinstance(given, str | os.PathLike):
        return "; for a file, use gpuvol.read_bodies(path)"
    if hasattr(given, "shape"):
        return "; for the points of a front, use gpuvol.Boxes.from_front(points, ref)"
    return ""


def _checked_list(bodies: object, name: str) -> list[BodySet]:
    if isinstance(bodies, BodySet):
        return [bodies]
    expected = "a set of bodies, such as gpuvol.Boxes(lower, upper)"
    if not isinstance(bodies, list | tuple):
        raise TypeError(
            f"{name} must be {expected}, or a list of sets, got {type(bodies).__name__}"
            + _remedy(bodies)
        )
    for index, member in enumerate(bodies):
        if not isinstance(member, BodySet):
            raise TypeError(f"{name}[{index}] must be {expected}, got {type(member).__name__}")
        if member.dim != bodies[0].dim:
            raise ValueError(
                f"{name}[{index}] has dimension {member.dim}, but {name}[0] has {bodies[0].dim}"
            )
    return list(bodies)
