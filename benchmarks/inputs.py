"""Generated inputs, and the public ones of docs/development/benchmarks.md."""

import argparse
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

DATA_OPTION = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
DATA_OPTION.add_argument(
    "--data",
    type=Path,
    default=Path(__file__).resolve().parents[2] / "shared" / "data",
    metavar="FOLDER",
    help="the public inputs (default: ../shared/data, beside the clone)",
)
# Read on import, so that every script and the processes that it starts see one folder.
DATA = DATA_OPTION.parse_known_args()[0].data

# Reference points. None is max + 0.1 * (max - min) in each objective.
REAL_FRONTS = {
    "DTLZLinearShape.8d.front.60pts.10": 1,
    "DTLZSphereShape.5d.front.500pts.10": 2,
    "ran.10pts.9d.10": 10,
    "duplicated2.inp": [-14433, -15059, -14387, -14785, -14442, -14323],
    "DTLZLinearShape.6d.front.700pts.10.xz": 1,
    "ElectricMotor.csv": None,
    "Water.pf": None,
    "DTLZ2.8D.csv": None,
    "DTLZ7.8D.pf": None,
    "GAA.csv": None,
    "MaF01.10D.csv": None,
    "MaF05.10D.csv": None,
    "MaF02.15D.csv": None,
}


class Front(NamedTuple):
    name: str
    points: np.ndarray
    ref: np.ndarray

    @property
    def size(self):
        return f"{len(self.points):,} × {self.points.shape[1]}"

    def scaled(self):
        """The same front in [0, 1], with the reference point at 1."""
        low = self.points.min(axis=0)
        return Front(self.name, (self.points - low) / (self.ref - low), np.ones(len(low)))


def public_file(kind, name):
    """Return the path of a public input. If it is absent, say so and return None."""
    if (path := DATA / kind / name).exists():
        return path
    print(f"Left out: there is no {path}. See docs/development/benchmarks.md.", file=sys.stderr)
    return None


def real_fronts():
    for name, ref in REAL_FRONTS.items():
        if not (path := public_file("fronts", name)):
            continue
        points = np.loadtxt(path, delimiter="," if name.endswith("csv") else None)
        if ref is None:
            ref = points.max(axis=0) + 0.1 * np.ptp(points, axis=0)
        ref = ref + np.zeros(points.shape[1])
        # pygmo refuses points beyond the reference, which add nothing.
        yield Front(
            re.sub(r"\.front.*|\.(csv|pf|inp)$", "", name), points[(points < ref).all(1)], ref
        )


def generated_front(shape, n, d, seed=0):
    rng = np.random.default_rng(seed)
    normal = abs(rng.normal(size=(n, d)))
    sphere = normal / np.linalg.norm(normal, axis=1, keepdims=True)
    simplex = rng.dirichlet(np.ones(d), n)
    points = {"spherical": sphere, "linear": simplex, "inverted": 1 - simplex, "convex": 1 - sphere}
    return Front(f"{shape} {d}", points[shape], np.full(d, 1.1))


def all_fronts():
    yield from real_fronts()
    for d in (10, 20):
        for shape in ("spherical", "linear", "inverted", "convex"):
            yield generated_front(shape, 1000, d)


def overlapping_ellipsoids(n, d, seed=0):
    """Centres and covariances of randomly turned ellipsoids that overlap in any dimension."""
    rng = np.random.default_rng(seed)
    turns = np.linalg.qr(rng.normal(size=(n, d, d)))[0]
    axes = turns * np.exp(rng.normal(size=(n, 1, d)) * 0.5 / np.sqrt(d))
    return rng.normal(size=(n, d)) * 1.5 / d, axes @ axes.swapaxes(1, 2)


def voronotalt_volume(balls, probe):
    import voronotalt

    # Its cells are views, which must not outlive it.
    tessellation = voronotalt.RadicalTessellation(balls, probe=probe)
    return sum(cell.volume for cell in tessellation.cells)
