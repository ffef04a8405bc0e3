"""Draws the manual's pictures into docs/pictures. The last is a benchmark, and prints a table."""

from pathlib import Path

import matplotlib
import numpy as np
from inputs import generated_front
from matplotlib.figure import Figure
from measuring import duration, header, parse_arguments, repeated, row, timed

import gpuvol as gv

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
OBJECTIVES, POINTS, LONGEST = (3, 4, 5, 6, 7, 8, 10, 12, 15, 20), 200, 0.7


def coverage(ax, options):
    rng = np.random.default_rng(3)
    turns = rng.uniform(0, np.pi, 14)
    rotations = np.array([[np.cos(turns), -np.sin(turns)], [np.sin(turns), np.cos(turns)]]).T
    maps, places = rotations * rng.uniform(0.3, 1, (14, 1, 2)), rng.uniform(0, [5.4, 1.2], (14, 2))
    bodies = [
        gv.Ellipsoids(places[:9], axes=maps[:9]),
        gv.Affine(gv.Boxes([-0.7, -0.7], 0.7), maps[9:12], places[9:12]),
        gv.Affine(gv.Polytopes(vertices=[[-1, -1], [1.3, -0.5], [0, 1.4]]), maps[12:], places[12:]),
    ]
    gv.plot.coverage_slice(bodies, resolution=1000, ax=ax)
    ax.set_title(f"union_volume: {gv.union_volume(bodies, eps=1e-4, rng=0, **options)}", size=10)
    ax.set_axis_off()


def interval(ax, options):
    # A cube's points with two or more coordinates below 0.2, whose volume is binomial, turned.
    widths = np.ones((45, 10))
    for box, pair in zip(widths, np.transpose(np.triu_indices(10, 1)), strict=True):
        box[pair] = 0.2
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    bodies, truth = gv.Affine(gv.Boxes(0, widths), turn), 1 - 0.8**10 - 2 * 0.8**9
    gv.plot.convergence(bodies, truth=truth, eps=0.003, rng=0, ax=ax, **options)


def objectives(ax, options):
    """An exact tool is left out from where it has taken LONGEST seconds: the next takes minutes."""
    import moocore
    import pygmo

    tools = {
        "moocore, exact": lambda p: moocore.hypervolume(p, ref=1.1),
        "pygmo, exact": lambda p: pygmo.hypervolume(p).compute([1.1] * p.shape[1]),
        "moocore's hv_approx, no bound": lambda p: moocore.hv_approx(p, ref=1.1),
        "gpuvol, exact": lambda p: gv.hypervolume(p, 1.1, method="exact", **options),
        "gpuvol, ±1%": lambda p: gv.hypervolume(p, 1.1, rng=0, **options),
    }
    header(f"{POINTS} points", *(f"{dim} objectives" for dim in OBJECTIVES))
    for (name, tool), colour in zip(tools.items(), ("C1", "C2", "C7", "C0", "C0"), strict=True):
        times = []
        for dim in OBJECTIVES:
            points = generated_front("spherical", POINTS, dim).points
            seconds = timed(tool, points)[0]
            times.append(seconds if seconds > 0.2 else repeated(lambda _: tool(points), 5)[0])  # noqa: B023
            if "exact" in name and seconds > LONGEST:
                break
        row(name, *map(duration, times), *[""] * (len(OBJECTIVES) - len(times)))
        style = {"marker": "o", "markersize": 4, "linestyle": "--" if "exact" in name else "-"}
        ax.plot(OBJECTIVES[: len(times)], times, color=colour, label=name, **style)
    ax.set(yscale="log", xticks=OBJECTIVES, xlabel="objectives", ylabel="seconds")
    ax.set_title(f"{POINTS} points on a sphere, two cores", size=10)
    ax.legend(frameon=False, loc="lower right", fontsize=9)


PICTURES = {"coverage": coverage, "interval": interval, "objectives": objectives}

if __name__ == "__main__":
    options, names = parse_arguments(__doc__, list(PICTURES))
    matplotlib.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    FOLDER.mkdir(exist_ok=True)
    for name in names:
        figure = Figure(figsize=(7, 3.1 if name == "coverage" else 3.9), layout="constrained")
        PICTURES[name](figure.subplots(), options)
        figure.savefig(FOLDER / f"{name}.png", dpi=110, metadata={"Software": None})
