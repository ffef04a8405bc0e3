"""Puts a scene on a device, with its float32 filters and its index. All of it is built once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np

from gpuvol.arrays import Array, Floats, Ints, in_bytes, namespace, on_device_of, to_host
from gpuvol.backends.base import Device
from gpuvol.backends.structs import Struct, enum_value, host_address
from gpuvol.deadline import check_deadline
from gpuvol.scene.cache import Cache
from gpuvol.scene.part import Part
from gpuvol.scene.scene import Scene, Volumes

T = TypeVar("T")
# How trials go through the bodies: not at all, at random, in turn, by looking up a point, or by
# looking it up among bodies that keep the caller's order.
Access = Literal["none", "random", "sequential", "indexed", "ordered"]

_MOST_AXES = 32  # the kernels' MAX_INDEXED_AXES
FEWEST_INDEXED = 17  # fewer bodies are quicker to test than to look up
FEWEST_SUMMARISED = 2048
_CROWDED = 0.25  # a body that is looked up costs a GPU about four that it scans
_INDEX_BYTES_IN_CACHE = 2_500_000
_MOST_INDEX_BYTES = 100_000_000
_MOST_BUCKETS = 256  # on an axis, so that a byte names one
_ENOUGH_BUCKETS = 64  # are worth leaving the cache for
_BUCKETS_OF_FEW_BODIES = 32
_FEWEST_BUCKETS = 16
_BODIES_FOR_CROWDING = 32  # the sizes of the samples by which a part is judged
_BODIES_FOR_WIDTHS = 256
_BODY_IN_KEY = 0x7FFFFFFF  # the bits of a sort key that name its body
_FLOATS_IN_LOAD = 4  # of a GPU
_WARP = 32
_CACHE_LINE = 64  # bytes


def cached(cache: Cache, device: Device, name: str, build: Callable[[], T]) -> T:
    """Return what `build` puts on the device. It is built once, and any stream may read it."""

    def build_tables() -> T:
        with device.building_tables():
            return build()

    return cache.built_once((device.place, name), build_tables)


def scene_struct(scene: Scene, device: Device, access: Access) -> Struct:
    try:
        return cached(scene.cache, device, access, lambda: _build_scene(scene, device, access))
    except MemoryError:
        needed = sum(getattr(part, name).nbytes for part in scene.parts for name in part.arrays)
        if access != "none":
            for part in scene.parts:
                floats_each, _ = part.filter_layout(np.ones(scene.dim))
                needed += 4 * floats_each * len(part)
        raise MemoryError(
            f"{scene.in_parts:,} bodies in dimension {scene.dim} need at least "
            f"{in_bytes(needed)} and room for an index"
        ) from None


def choice_by_volume(scene: Volumes, device: Device) -> dict[str, Any]:
    return cached(scene.cache, device, "choice", lambda: choice_fields(scene.cumulative, device))


def choice_fields(cumulative: Floats, device: Device) -> dict[str, Any]:
    """Return the fields with which kernels choose by running shares in constant time."""
    steps = 1 << (len(cumulative) - 1).bit_length()
    # guide[s] counts the running shares that are at most s / steps.
    passed_at = np.ceil(cumulative[:-1] * steps).astype(np.int64)
    guide = np.bincount(passed_at, minlength=steps + 1).cumsum(dtype=np.int32)
    return {
        "cumulative": device.upload(cumulative),
        "guide": device.upload(guide),
        "guide_size": steps,
    }


def _build_scene(scene: Scene, device: Device, access: Access) -> Struct:
    origin, extent = scene.bounding_box
    table = device.upload(np.array([origin, extent, 1 / extent]))
    widest = 0.0 if device.xp is np else _widest(scene)
    bounding_box = Struct(
        "BoundingBox", origin=table[0], extent=table[1], scale=table[2], widest=widest
    )
    parts = [
        _build_part(part, first, scene, bounding_box, device, access)
        for part, first in zip(scene.parts, scene.firsts, strict=False)
    ]
    packed = Struct(
        "Scene",
        dim=scene.dim,
        in_parts=scene.in_parts,
        count=len(scene),
        parts=device.upload(np.frombuffer(b"".join(p.bytes for p in parts), np.uint64).copy()),
        n_parts=len(parts),
        bounding_box=bounding_box,
    )
    packed.fields["pointed_to"] = parts
    return packed


def _widest(scene: Scene) -> float:
    """Return the kernels' BoundingBox::widest. Only ellipsoids are drawn from roughly."""
    families = {part.family for part in scene.parts}
    if scene.python_bodies or not families <= {"ALIGNED_ELLIPSOIDS", "ELLIPSOIDS"}:
        return 0.0
    width = 0.0
    for part in scene.parts:
        with on_device_of(part.anchor):
            low, high = part.bounds
            width = max(width, float((high - low).max()))
    _, extent = scene.bounding_box
    return min(width / float(extent.min()), 1.0) / 2


def _on_device(part: Part, device: Device) -> Part:
    return part.on_host if device.xp is np else part.moved(device.place, device.upload)


def _build_part(
    part: Part, first: int, scene: Scene, bounding_box: Struct, device: Device, access: Access
) -> Struct:
    on_gpu = device.xp is not np
    _, extent = scene.bounding_box
    width, weights = part.filter_layout(extent)
    bodies = _bodies_struct(part, weights, device)
    if access == "none":
        return Struct("Part", bodies=bodies, first=first)

    order = None  # the body in each slot, where that is not the slot's own number
    index = Struct("Index", blocks=-(-len(part) // device.block))
    if access == "ordered":
        order = device.upload(scene.indices[first : first + len(part)].argsort().astype(np.int32))
    if access in ("indexed", "ordered") and len(part) >= FEWEST_INDEXED:
        if not (on_gpu and _crowded(part)):
            order, index = _build_index(part, bounding_box, extent, device, order)
        elif order is None:
            order = device.upload(_order_without_index(part))

    tile = 1 if access == "random" or part.family == "BOXES" else device.tile
    slots = -(-len(part) // tile) * tile
    if on_gpu:
        width += -width % _FLOATS_IN_LOAD
    # A vector may be read past the last row.
    table = _aligned(device, device.xp.zeros, (slots * width + device.tile,), np.float32)
    layout = {"order": order, "fields": width, "filter": table}
    args = Struct("FilterArgs", bodies=bodies, bounding_box=bounding_box, tile=tile, **layout)
    device.launch("filters", args, slots)
    return Struct("Part", bodies=bodies, first=first, index=index, **layout)


def _bodies_struct(part: Part, weights: Array, device: Device) -> Struct:
    fields = _on_device(part, device).kernel_fields()
    if "factors" in fields:
        factors = [(enum_value(shape), *sizes) for shape, *sizes in fields["factors"]]
        fields["factors"] = device.upload(np.array(factors, np.int64))
    for name in ("axes", "table"):
        if fields.get(name) is not None:
            fields[name] = device.upload(fields[name])
    if weights is not None:
        fields["weights"] = device.upload(weights)
    return Struct("Bodies", family=part.family, **fields)


def _crowded(part: Part) -> bool:
    """Whether bounds rule out so little that a GPU does better to test every body in turn."""
    if part.fills_bounds:
        return False
    with on_device_of(part.anchor):
        low, high = (side[:: len(part) // _BODIES_FOR_CROWDING + 1] for side in part.bounds)
        centres = (low / 2 + high / 2)[:, None]
        holds_centre = ((low <= centres) & (centres <= high)).all(axis=2)
        return bool(holds_centre.mean() > _CROWDED)


def _order_without_index(part: Part) -> Array:
    """Large bodies first, or shuffled if they are many, so that a point's covers come soon."""
    if len(part) >= FEWEST_SUMMARISED:
        return np.random.default_rng(0).permutation(len(part)).astype(np.int32)
    return np.argsort(-part.log_volumes, kind="stable").astype(np.int32)


def _build_index(
    part: Part, bounding_box: Struct, extent: Floats, device: Device, order: Array
) -> tuple[Array, Struct]:
    """Return the body in each slot, unless `order` says so already, and the index of the slots."""
    xp = device.xp
    count = len(part)
    # Bounds are worked out, and keys sorted, where the bodies were given: that compiles nothing.
    given = part.on_host if xp is np else part
    check_deadline()
    summarised = count >= FEWEST_SUMMARISED
    axes = np.arange(part.dim)
    by_place = False
    if summarised or part.dim > _MOST_AXES:
        axes, by_place = _narrowest_axes(given, extent)
    n_axes = len(axes)
    buckets = _bucket_count(count, n_axes, by_place)
    uploaded_axes = device.upload(axes)
    sides = _on_device(part, device).bounds if part.as_boxes() else given.bounds
    low, high = (xp.ascontiguousarray(device.upload(side)) for side in sides)

    bounds = Struct(
        "Bounds",
        low=low,
        high=high,
        high_stride=part.dim if high.shape[0] == count else 0,
        dim=part.dim,
        bounding_box=bounding_box,
        axes=uploaded_axes,
        n_axes=n_axes,
    )
    keys = xp.empty(count, np.int64)
    spans = xp.empty((count, n_axes, 2), np.uint8)  # the first and last bucket that a body reaches
    args = Struct(
        "SortKeyArgs", bounds=bounds, buckets=buckets, by_place=by_place, keys=keys, spans=spans
    )
    device.launch("sort_keys", args, count)
    if order is None and summarised and not by_place and not part.fills_bounds:
        order = device.upload(_order_without_index(part))  # the index will rule out little
    elif order is None:
        keys = to_host(keys) if namespace(given.anchor) is np else keys
        keys.sort()
        order = device.upload((keys & _BODY_IN_KEY).astype(np.int32))

    bits, block_spans = _bit_sets(device, spans, order, buckets, sparse=summarised)
    summary = _bit_sets(device, block_spans, None, buckets, sparse=False)[0] if summarised else None
    return order, Struct(
        "Index",
        bits=bits,
        summary=summary,
        axes=uploaded_axes,
        n_axes=n_axes,
        buckets=buckets,
        blocks=bits.shape[0],
    )


def _narrowest_axes(part: Part, extent: Floats) -> tuple[Ints, bool]:
    """Return the axes worth indexing, and whether the bodies are small enough to sort by place."""
    with on_device_of(part.anchor):
        low, high = (side[:: len(part) // _BODIES_FOR_WIDTHS + 1] for side in part.bounds)
        widths = to_host((high - low).mean(axis=0)) / extent
    axes = np.argsort(widths, kind="stable")[:_MOST_AXES]
    return axes, bool(widths[axes[0]] < 0.5)


def _bucket_count(count: int, n_axes: int, by_place: bool) -> int:
    # Sorted by place, a block touches few of its buckets, so they need not fit the cache.
    room = _MOST_INDEX_BYTES if by_place else _INDEX_BYTES_IN_CACHE
    bytes_per_bucket = count * n_axes // 8 + 1
    enough_fit = _ENOUGH_BUCKETS * bytes_per_bucket <= _MOST_INDEX_BYTES
    fewest = _ENOUGH_BUCKETS if enough_fit else _FEWEST_BUCKETS
    useful = min(max(count, _BUCKETS_OF_FEW_BODIES), _MOST_BUCKETS)
    return min(max(room // bytes_per_bucket, fewest), useful)


def _bit_sets(
    device: Device, spans: Array, order: Array, buckets: int, sparse: bool
) -> tuple[Array, Array]:
    count, n_axes, _ = spans.shape
    blocks = -(-count // device.block)
    words = device.block // 32
    bits = _aligned(device, device.xp.empty, (blocks, n_axes, buckets, words), np.uint32)
    block_spans = device.xp.empty((blocks, n_axes, 2), np.uint8)
    args = Struct(
        "BitSetArgs",
        spans=spans,
        order=order,
        count=count,
        n_axes=n_axes,
        buckets=buckets,
        sparse=sparse,
        bits=bits,
        block_spans=block_spans,
    )
    device.launch("bit_sets", args, blocks * n_axes, threads_each=_WARP)
    return bits, block_spans


def _aligned(
    device: Device, allocate: Callable[..., Array], shape: tuple[int, ...], dtype: type
) -> Array:
    """Return a table of 4-byte numbers that starts on a cache line, as NumPy's own do not."""
    if device.xp is not np:
        return allocate(shape, dtype)
    size = math.prod(shape)
    numbers = allocate(size + _CACHE_LINE // 4, dtype)
    start = -host_address(numbers) % _CACHE_LINE // 4
    return numbers[start : start + size].reshape(shape)
