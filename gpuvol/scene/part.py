"""Bodies of one family as arrays: what the kernels read, and the base of their NumPy mirror."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from gpuvol.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    common_device,
    namespace,
    on_device_of,
    synchronise,
    to_device_of,
    to_host,
)
from gpuvol.geometry.exact_rows import ExactRows
from gpuvol.philox import Uniforms
from gpuvol.scene.cache import Cache
from gpuvol.scene.precision import Precision

if TYPE_CHECKING:  # only to name what `as_boxes` and `as_composite` return
    from gpuvol.scene.boxes import BoxPart
    from gpuvol.scene.composites import CompositePart

# A part, and the index in its set of each of its bodies, in ascending order.
Piece: TypeAlias = tuple[Ints, "Part"]

# Kernels pay for each part, so small sets are joined. Large ones keep the copies that they have.
_JOIN_BELOW = 512
_MOST_COPIED_NUMBERS = 2**13  # of a shared matrix, which joining repeats for each body
_MOST_UNROLLED = 16  # up to this dimension the quickest filters have a matrix for each body
_MOST_DIMENSIONS_TO_FILL_BOUNDS = 5  # there a ball fills a sixth of its bounds
_ANCHOR_SLACK = 2.0**-51  # of bounds, for the sums of an anchor and an offset
_WIDTH_SLACK = 2.0**-30  # and for the rounding of the offset


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """Bodies of positive volume, each `anchor` + `forward`(unit shape).

    Those arrays that are named in `arrays` have a row for each body, or one row that all share,
    and may be on a GPU. The mirror's `sample` and `contains` need them on the host.

    A shortcut asks a part what it is, and the answer here is always "no". So a family gets none
    that it has not asked for. For the same reason, no family is a subclass of another.
    """

    family: ClassVar[str]  # in the kernels' enum Family
    arrays: ClassVar[tuple[str, ...]] = ("anchor", "forward")

    log_volumes: Floats
    anchor: Array
    forward: Array
    # On the host, for each body or for all: the arrays spell a body that lies between the caller's
    # shrunk and swollen by this share. No affine map changes that, though it adds its own.
    misfit: Floats | float = dataclasses.field(default=0.0, kw_only=True)

    def __len__(self) -> int:
        return len(self.log_volumes)

    @property
    def dim(self) -> int:
        return int(self.anchor.shape[1])

    @abstractmethod
    def sample(self, bodies: Ints, random: Uniforms) -> Floats:
        """Return a uniform point of each of `bodies`, as its offset from that body's anchor."""

    @abstractmethod
    def contains(self, bodies: Ints, anchors: Floats, offsets: Floats) -> Bools:
        """Say whether bodies hold the points `anchors` + `offsets`; all three broadcast."""

    @abstractmethod
    def as_composite(self) -> CompositePart:
        """Return the same bodies in the form that affine maps and products work on."""

    @abstractmethod
    def support(self) -> tuple[Array, Array]:
        """Return the least and greatest offset from each anchor, along each axis."""

    @abstractmethod
    def measure_precision(self) -> Precision:
        """Bound the rounding in `sample` and `contains`."""

    @cached_property
    def precision(self) -> Precision:
        with on_device_of(self.anchor), np.errstate(all="ignore"):
            return self.measure_precision()

    @property
    @abstractmethod
    def filter_fields(self) -> int:
        """How many float32 numbers the kernels' `filter` reads to test a body."""

    @property
    def unfiltered_fields(self) -> float:
        """How many float64 numbers they read on average, where `filter` can never say yes."""
        return 0.0

    @property
    def shares_matrix(self) -> bool:
        """Whether several bodies have one full matrix."""
        return bool(self.forward.ndim == 3 and self.forward.shape[0] < len(self))

    def filter_layout(self, extent: Floats) -> tuple[int, Array | None]:
        """Return how many numbers `describe` writes for a body, and the kernels' `weights`."""
        if not self.shares_matrix or self.dim <= _MOST_UNROLLED:
            return self.filter_fields, None
        fields = self.kernel_fields()
        with np.errstate(over="ignore", invalid="ignore"):  # `describe` then leaves all to float64
            rows = to_host(fields["inverse"])[0] * extent
            weights = np.nan_to_num(rows.T / abs(rows).sum(axis=1))
        # Two margins, the shapes' parameters, and a shift and a size for each row of the weights.
        own = 2 + fields.get("n_parameters", 0) + 2 * self.dim
        return own, np.ascontiguousarray(weights, np.float32)

    def as_boxes(self) -> BoxPart | None:
        """Return the part itself, if its bodies are axis-parallel boxes."""
        return None

    def ball_radii(self) -> Array | None:
        """Return a radius for each body, if they are balls about their anchors."""
        return None

    def cobox_gaps(self) -> Array | None:
        """Return 1 - p for each body, if they are the unit cube without the box [0, p]."""
        return None

    def halfspaces(self) -> ExactRows | None:
        """Return the rows of all the bodies, if they are polytopes."""
        return None

    @property
    def is_convex(self) -> bool:
        """Whether each body is. In one dimension it then is all of its reach."""
        return False

    @property
    def fills_bounds(self) -> bool:
        """Whether bounds say much. They do not for curved or rotated bodies in many dimensions."""
        return self.as_boxes() is not None or self.dim <= _MOST_DIMENSIONS_TO_FILL_BOUNDS

    @property
    def signature(self) -> Hashable:
        """Equal for parts that can be joined."""
        return (self.family, self.forward.shape[1:])

    @classmethod
    def joinable(cls, parts: Sequence[Self]) -> Sequence[Self]:
        """Return the parts, with the first's other fields fit for all, once arrays are joined."""
        return parts

    def kernel_fields(self) -> dict[str, Any]:
        """The fields of the kernels' struct Bodies, but for its family."""
        shared = self.forward.shape[0] == 1
        return {
            "count": len(self),
            "dim": self.dim,
            "map_stride": 0 if shared else self.forward.size // len(self),
            **{name: getattr(self, name) for name in self.arrays},
        }

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Boxes that hold the bodies, rounding included."""
        with on_device_of(self.anchor):
            low, high = self.support()
            share: Array = _WIDTH_SLACK
            if np.max(self.misfit, initial=0) > _WIDTH_SLACK / 2:
                misfits = np.full(len(self), self.misfit)
                share = to_device_of(_WIDTH_SLACK + np.minimum(misfits, 1)[:, None], self.anchor)
            slack = abs(self.anchor)  # in place from here on: fresh memory costs the most
            slack *= _ANCHOR_SLACK
            slack += (high - low) * share
            lower = low - slack
            lower += self.anchor
            upper = slack
            upper += high
            upper += self.anchor
            return lower, upper

    @cached_property
    def copies(self) -> Cache:
        """This part on other devices, so that it is moved only once."""
        return Cache()

    @property
    def on_host(self) -> Self:
        return self if namespace(self.anchor) is np else self.moved("host", to_host)

    def moved(self, place: Hashable, move: Callable[[Array], Array]) -> Self:
        def copy() -> Any:
            made = self.with_arrays(move)
            synchronise(made.anchor)
            return made

        kept: Self = self.copies.built_once(place, copy)
        return kept

    def with_arrays(self, change: Callable[[Array], Array], **fields: Any) -> Self:
        tables = {name: change(getattr(self, name)) for name in self.arrays}
        return dataclasses.replace(self, **tables, **fields)

    def take(self, bodies: Ints) -> Self:
        """Return the listed bodies."""
        with on_device_of(self.anchor):
            chosen = to_device_of(bodies, self.anchor)
            part = self.with_arrays(
                lambda table: pick(table, chosen),
                log_volumes=self.log_volumes[bodies],
                misfit=self.misfit[bodies] if isinstance(self.misfit, np.ndarray) else self.misfit,
            )
            whole = {name: for_all(getattr(part, name), len(part)) for name in part.unshared}
            return dataclasses.replace(part, **whole)

    @property
    def unshared(self) -> tuple[str, ...]:
        """The tables that always have a row for each body."""
        return tuple(name for name in self.arrays if name not in ("forward", "inverse"))

    def __getstate__(self) -> dict[str, Any]:
        # The receiver may have no GPU, and makes its own copies.
        return {field.name: getattr(self.on_host, field.name) for field in dataclasses.fields(self)}


def pick(table: Array, bodies: Array) -> Array:
    """Return the rows of `bodies`, or the one row that they share."""
    return table if table.shape[0] == 1 else table[bodies]


def for_all(table: Array, count: int) -> Array:
    """Return the table with a row for each of `count` bodies."""
    if table.shape[0] == count:
        return table
    return namespace(table).broadcast_to(table, (count, *table.shape[1:])).copy()


def once(table: Array) -> Array:
    """Return a table whose rows are all equal as one row, and any other as it is."""
    if table.shape[0] < 2 or not table.size:
        return table
    with on_device_of(table):
        is_broadcast = not table.strides[0]
        # The last row alone nearly always shows that they differ.
        if not is_broadcast and ((table[-1] != table[0]).any() or (table != table[0]).any()):
            return table
        return table[:1].copy()


def join_small(pieces: Sequence[Piece]) -> list[Piece]:
    """Join the small parts of each signature, and the indices that go with them."""
    groups: dict[Hashable, list[Piece]] = {}
    for place, (indices, part) in enumerate(pieces):
        copied = len(part) * part.forward.size * part.shares_matrix
        small = len(part) < _JOIN_BELOW and copied <= _MOST_COPIED_NUMBERS
        groups.setdefault(part.signature if small else place, []).append((indices, part))
    return [
        (np.concatenate([indices for indices, _ in group]), join([part for _, part in group]))
        for group in groups.values()
    ]


def join(parts: Sequence[Part]) -> Part:
    """Concatenate parts of one signature."""
    if len(parts) == 1:
        return parts[0]
    parts = parts[0].joinable(parts)
    tables = {}
    for name in parts[0].arrays:
        pieces = common_device(*(getattr(part, name) for part in parts))
        with on_device_of(pieces[0]):
            whole = [for_all(piece, len(part)) for piece, part in zip(pieces, parts, strict=True)]
            tables[name] = namespace(pieces[0]).concatenate(whole)
    if "inverse" in tables:  # the bodies may turn out to share one matrix
        forward = once(tables["forward"])
        inverse = once(tables["inverse"])
        if forward.ndim == 3 and len(forward) == len(inverse):
            tables.update(forward=forward, inverse=inverse)
    synchronise(tables["anchor"])
    log_volumes = np.concatenate([part.log_volumes for part in parts])
    misfit = np.concatenate([np.full(len(part), part.misfit) for part in parts])
    return dataclasses.replace(parts[0], log_volumes=log_volumes, misfit=misfit, **tables)


def apply_maps(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each vector by its matrix; their leading axes broadcast."""
    return np.asarray(np.einsum("...rk,...k->...r", matrices, vectors))


def solid_pieces(part: Part) -> list[Piece]:
    """Return a constructor's part without its bodies of volume 0."""
    solid = np.flatnonzero(part.log_volumes > -np.inf)
    return [(solid, part if len(solid) == len(part) else part.take(solid))]
