"""The volumes of molecules, against voronotalt, which is exact.

Ours is a whole call, from arrays to the result. Theirs starts from its own list of balls.
"""

import warnings
from functools import partial

import numpy as np
import voronotalt
from inputs import DATA, voronotalt_volume
from measuring import duration, header, in_turn, parse_arguments, ratio, row, summary

import gpuvol as gv
from gpuvol.bodies.sets import scene_of

PROBES = 0, 1.4


def molecules(fewest):
    """Return (name, rows of x, y, z and radius), from the smallest up."""
    found = []
    for path in sorted((DATA / "molecules").iterdir()):
        with warnings.catch_warnings(action="ignore"):
            (balls,) = scene_of(gv.read_bodies(path)).parts
        found.append((path.name, np.column_stack([balls.anchor, balls.ball_radii()])))
    return sorted((m for m in found if len(m[1]) >= fewest), key=lambda m: len(m[1]))


def exactly(atoms, probe):
    balls = [voronotalt.Ball(*atom) for atom in atoms.tolist()]
    return lambda _: voronotalt_volume(balls, probe)


def balls_of(atoms, probe):
    return gv.Balls(atoms[:, :3], atoms[:, 3] + probe)


def union(atoms, probe, eps, options, seed):
    return gv.union_volume(balls_of(atoms, probe), eps=eps, rng=seed, **options)


def kept(function, results):
    return lambda seed: results.append(function(seed))


def race(fewest, eps, options):
    header("molecule", "atoms", "probe", "voronotalt", f"ε = {eps:g}", "worst error / ε", "ratio")
    ratios = []
    for name, atoms in molecules(fewest):
        for probe in PROBES:
            truths, estimates = [], []
            peer, seconds = in_turn(
                kept(exactly(atoms, probe), truths),
                kept(partial(union, atoms, probe, eps, options), estimates),
                15 if len(atoms) < 3000 else 3 if len(atoms) < 20_000 else 1,
            )
            worst = max(abs(estimate.volume / truths[0] - 1) for estimate in estimates) / eps
            ratios.append(peer / seconds)
            times = map(duration, (peer, seconds))
            row(name, f"{len(atoms):,}", probe, *times, f"{worst:.2f}", ratio(ratios[-1]))
    summary(ratios)


def another_digit(options):
    header("molecule", "probe", "ε = 0.001", "ε = 0.0001", "ratio")
    for name, atoms in molecules(900):
        for probe in PROBES:
            runs = (partial(union, atoms, probe, eps, options) for eps in (1e-3, 1e-4))
            rough, fine = in_turn(*runs, 3)
            row(name, probe, duration(rough), duration(fine), ratio(fine / rough))


PARTS = {
    "rough": partial(race, 0, 1e-3),
    "fine": partial(race, 16_000, 1e-4),
    "digit": another_digit,
}

if __name__ == "__main__":
    options, parts = parse_arguments(__doc__, list(PARTS))
    if not DATA.is_dir():
        raise SystemExit(f"There are no molecules in {DATA}.")
    for part in parts:
        PARTS[part](options)
