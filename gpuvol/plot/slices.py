"""A plane through a union, shaded by coverage."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.api.call import BackendName, Call
from gpuvol.api.points import coverage, sample_union
from gpuvol.api.union import public_question, region_of
from gpuvol.arrays import Bools, Floats, Ints, check_count, real_array, to_host
from gpuvol.bodies.sets import Bodies
from gpuvol.plot.figures import axes_or_new, require_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_SCOUTS = 1000  # uniform points that show where a union is


@public_question
def coverage_slice(
    bodies: Bodies,
    *,
    within: Bodies | None = None,
    outside: Bodies | None = None,
    axes: tuple[int, int] = (0, 1),
    through: ArrayLike | None = None,
    extent: ArrayLike | None = None,
    resolution: int = 500,
    backend: BackendName = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Shade a plane by how many bodies hold each of its points.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    within, outside
        As in `union_volume`. Each is outlined, and what they leave out of the union is pale.
    axes
        The two axes that the plane runs along.
    through
        A point of the plane. By default, one well inside the union.
    extent
        (left, right, bottom, top). By default, around what the plane cuts.
    resolution
        The number of pixels along each side.
    backend
        As for `union_volume`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> gv.plot.coverage_slice(discs, resolution=50).get_xlabel()
    'axis 0'
    """
    require_matplotlib()
    from matplotlib import colormaps, colors, ticker

    dim = region_of(Call(), bodies, within, outside).bodies.dim
    resolution = check_count("resolution", resolution, least=2)
    pair = [check_count("axes", axis, least=0) for axis in axes]
    if len(pair) != 2 or pair[0] == pair[1] or max(pair) >= dim:
        raise ValueError(f"axes must be two different axes below the dimension {dim}, got {axes}")
    region = {n: v for n, v in {"within": within, "outside": outside}.items() if v is not None}
    scouts = _scouts(bodies, backend) if through is None or extent is None else np.zeros((1, dim))
    if through is None:
        inner = scouts
        with contextlib.suppress(ValueError):  # an empty part can be drawn all the same
            inner = _scouts(bodies, backend, **region) if region else scouts
        candidates = np.vstack([inner.mean(axis=0), inner])
        counts = coverage(bodies, candidates, backend=backend)
        for name, other in region.items():
            counts *= (coverage(other, candidates, backend=backend) > 0) == (name == "within")
        through = candidates[0 if counts[0] else counts.argmax()]
    point = _vector("through", through, dim)

    def counts_in(box: Floats, cells: int, among: Bodies = bodies) -> Ints:
        steps = (np.arange(cells) + 0.5) / cells
        across, up = (low + steps * (high - low) for low, high in box)
        row = np.tile(point, (cells, 1))
        counts = []
        row[:, pair[0]] = across
        for height in up:  # a row at a time, as points may have many coordinates
            row[:, pair[1]] = height
            counts.append(coverage(among, row, backend=backend))
        return np.array(counts)

    if extent is None:
        box = _around_cut(
            np.column_stack([scouts.min(axis=0), scouts.max(axis=0)])[pair], counts_in
        )
    else:
        box = _vector("extent", extent, 4).reshape(2, 2)
        if (np.diff(box) <= 0).any():
            raise ValueError(f"extent must have left < right and bottom < top, got {extent}")

    counts = counts_in(box, resolution)
    ax = axes_or_new(ax)
    most = max(int(counts.max()), 1)
    width, height = np.diff(box)[:, 0]
    shades = colormaps["YlGnBu"](np.linspace(0.2, 1, min(most, 256)))
    image = ax.imshow(
        np.ma.masked_equal(counts, 0),
        cmap=colors.ListedColormap(shades),
        norm=colors.LogNorm(1, most) if most > 50 else colors.Normalize(0.5, most + 0.5),
        origin="lower",
        extent=(box[0, 0], box[0, 1], box[1, 0], box[1, 1]),
        aspect="equal" if 1 / 3 < width / height < 3 else "auto",
        interpolation="nearest",
    )
    if region:
        _show_region(ax, image, {n: counts_in(box, resolution, v) > 0 for n, v in region.items()})
    ticks = None if most > 50 else ticker.MaxNLocator(integer=True, min_n_ticks=1)
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=bar, ticks=ticks, format="%d", label="bodies that hold the point")
    ax.set(xlabel=f"axis {pair[0]}", ylabel=f"axis {pair[1]}")
    return ax


def _scouts(bodies: Bodies, backend: BackendName, **region: Any) -> Floats:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the points are only approximately uniform")
        return to_host(sample_union(bodies, _SCOUTS, rng=0, backend=backend, **region))


def _vector(name: str, given: object, size: int) -> Floats:
    vector = to_host(real_array(name, given))
    if vector.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), got {vector.shape}")
    return vector


def _around_cut(box: Floats, counts_in: Callable[[Floats, int], Ints]) -> Floats:
    """In many dimensions, the `box` of uniform points only hints at how far a plane cuts."""
    cells = 150
    for _ in range(5):
        box = _padded(box, 0.5)
        rows, columns = np.nonzero(counts_in(box, cells))
        if not len(rows):
            continue
        cut = np.array([[side.min() - 1, side.max() + 2] for side in (columns, rows)]) / cells
        if cut.min() >= 0 and cut.max() <= 1:
            return _padded(box[:, :1] + cut * np.diff(box), 0.02)
    return box


def _padded(box: Floats, share: float) -> Floats:
    return np.asarray(box + share * np.diff(box) * [-1, 1])


def _show_region(ax: Axes, image: AxesImage, masks: dict[str, Bools]) -> None:
    counted = np.all([mask == (name == "within") for name, mask in masks.items()], axis=0)
    image.set_alpha(np.where(counted, 1, 0.25))
    for name, mask in masks.items():
        colour, style = ("black", "solid") if name == "within" else ("C3", "dashed")
        if mask.any() and not mask.all():
            where: dict[str, Any] = {"extent": image.get_extent(), "origin": "lower"}
            ax.contour(1.0 * mask, [0.5], colors=colour, linestyles=style, linewidths=1.2, **where)
        ax.plot([], [], color=colour, linestyle=style, label=name)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
