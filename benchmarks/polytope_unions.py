"""Unions of many polytopes, construction included: against shapely, boxes and themselves."""

import tracemalloc

import numpy as np
import shapely
from measuring import duration, header, in_turn, parse_arguments, ratio, row

import gpuvol as gv

RUNS = 7


def centres(n, d, coverage, rng):
    """Those of bodies of about unit volume, so that a point lies in about `coverage` of them."""
    return rng.uniform(0, (n / coverage) ** (1 / d), (n, d))


def turns(n, d, rng):
    return np.linalg.qr(rng.normal(size=(n, d, d)))[0]


def quadrilaterals(n, coverage, rng):
    angles = (np.arange(4) + rng.uniform(0, 0.8, (n, 4))) * np.pi / 2
    on_circle = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    on_ellipse = on_circle * rng.uniform(0.5, 1, (n, 1, 2)) @ turns(n, 2, rng)
    return {"vertices": on_ellipse + centres(n, 2, coverage, rng)[:, None]}


def tetrahedra(n, coverage, rng):
    return {"vertices": 1.25 * rng.normal(size=(n, 4, 3)) + centres(n, 3, coverage, rng)[:, None]}


def cut_simplices(n, coverage, rng, d=5, rows=20):
    """Each has `rows` facets that touch one ball. The first d + 1 make sure that it is bounded."""
    normals = rng.normal(size=(n, rows, d))
    normals[:, : d + 1] = np.vstack([np.eye(d), -np.ones(d)]) @ turns(n, d, rng)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    limits = 0.5 + np.einsum("nmd,nd->nm", normals, centres(n, d, coverage, rng))
    return {"halfspaces": list(zip(normals, limits, strict=True))}


def union_of(given, options):
    return lambda seed: gv.union_volume(gv.Polytopes(**given), rng=seed, **options)


def against_shapely(options):
    header("quadrilaterals", "coverage", "shapely", "gpuvol", "error", "speed-up")
    for n in (1000, 10_000):
        for coverage in (0.5, 3, 30):
            given = quadrilaterals(n, coverage, np.random.default_rng(n))

            def peer(_, corners=given["vertices"]):
                return shapely.union_all(shapely.polygons(corners)).area

            ours = union_of(given, options)
            theirs, own = in_turn(peer, ours, 3)
            error = f"{ours(0).volume / peer(0) - 1:+.2%}"
            row(f"{n:,}", coverage, duration(theirs), duration(own), error, ratio(theirs / own))


def against_boxes(options):
    header("bodies", "coverage", "rotated boxes", "polytopes", "time against the boxes")
    for name, make, n, d in (
        ("1,000 tetrahedra", tetrahedra, 1000, 3),
        ("200 of 20 half-spaces in 5-D", cut_simplices, 200, 5),
    ):
        for coverage in (0.5, 3, 30):
            rng = np.random.default_rng(n)
            sides, maps = (
                rng.uniform(0.3, 0.7, (n, d)),
                (turns(n, d, rng), centres(n, d, coverage, rng)),
            )

            def boxes(seed, sides=sides, maps=maps):
                return gv.union_volume(
                    gv.Affine(gv.Boxes(-sides, sides), *maps), rng=seed, **options
                )

            theirs, own = in_turn(boxes, union_of(make(n, coverage, rng), options), RUNS)
            row(name, coverage, duration(theirs), duration(own), ratio(own / theirs))


def peak_bytes(call):
    tracemalloc.start()
    call(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_themselves(options):
    header("bodies", "from", "time", "ten times as many", "time", "memory")
    for name, make, n in (
        ("quadrilaterals", quadrilaterals, 1000),
        ("quadrilaterals", quadrilaterals, 10_000),
        ("tetrahedra", tetrahedra, 1000),
        ("tetrahedra", tetrahedra, 10_000),
        ("20 half-spaces in 5-D", cut_simplices, 200),
    ):
        few, many = (union_of(make(k, 3, np.random.default_rng(k)), options) for k in (n, 10 * n))
        short, long = in_turn(few, many, 5)
        memory = ratio(peak_bytes(many) / peak_bytes(few))
        row(name, f"{n:,}", duration(short), duration(long), ratio(long / short), memory)


if __name__ == "__main__":
    parts = {"shapely": against_shapely, "boxes": against_boxes, "scaling": against_themselves}
    options, chosen = parse_arguments(__doc__, tuple(parts))
    for part in chosen:
        parts[part](options | {"eps": 0.01})
