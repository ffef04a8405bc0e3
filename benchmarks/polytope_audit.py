"""Counts the runs that miss a polytope's volume by more than ε, over every bounded file.

Each file is run as it is, and after an affine map of condition number 10⁴ that is new for each
seed. Files that have an exact volume are run again with every shortcut off, to test the walk on
them too. The audit fails if a one-sided binomial test at level 0.001 puts the share of misses
above δ, in any cell or pooled.
"""

import sys
from pathlib import Path

import numpy as np
from measuring import argument_parser
from polytope_files import VOLUMES, arguments_of, present, rms
from scipy import stats

import gpuvol as gv

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.polytopes import always_walked

EPS, DELTA, LEVEL, CONDITION = 0.1, 0.05, 0.001, 1e4


def randomly_mapped(arguments, rng):
    """Return the arguments of an image of the polytope, and the map's determinant."""
    ((form, (given,)),) = arguments.items()
    dim = (given if form == "vertices" else given[0]).shape[1]
    scales = np.geomspace(1, CONDITION, dim) * rng.uniform(0.005, 0.02)
    left, right = stats.ortho_group.rvs(dim, size=2, random_state=rng)
    matrix, offset = left * scales @ right, rng.normal(size=dim)
    if form == "vertices":
        return {form: [given @ matrix.T + offset]}, scales.prod()
    normals = np.linalg.solve(matrix.T, given[0].T).T
    return {form: [(normals, given[1] + normals @ offset)]}, scales.prod()


def run(name, seed, is_mapped, is_walked, backend):
    """Return one run's method and relative error."""
    arguments, scale = arguments_of(name), 1
    if is_mapped:
        arguments, scale = randomly_mapped(arguments, np.random.default_rng(seed))
    body = gv.Polytopes(**arguments)
    body = always_walked(body) if is_walked else body
    estimate = gv.union_volume(
        body, eps=EPS, delta=DELTA, rng=seed, backend=backend, progress=False
    )
    return estimate.method, estimate.volume / (scale * VOLUMES[name]) - 1


def misses(errors):
    return sum(not abs(error) <= EPS for error in errors)


def passes(errors):
    return stats.binom.sf(misses(errors) - 1, len(errors), DELTA) >= LEVEL


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    print(f"ε = {EPS}, δ = {DELTA}, {options.seeds} seeds a cell.\n")
    print(f"| file | method | misses | RMS error | mapped: misses | RMS error |\n{'|---' * 6}|")
    cells, walks, shipped = [], [], []
    for name in present(VOLUMES):
        for is_walked in (False, True):
            methods, shown = set(), ""
            for is_mapped in (False, True):
                # No two cells share a seed, so that their misses are independent.
                seeds = range(len(cells) * options.seeds, (len(cells) + 1) * options.seeds)
                runs = [run(name, seed, is_mapped, is_walked, options.backend) for seed in seeds]
                errors = [error for _, error in runs]
                cells.append(errors)
                walks += [error for method, error in runs if method == "walk"]
                shipped += [] if is_walked else errors
                methods |= {method for method, _ in runs}
                size = rms(errors)
                shown += f" {misses(errors)} | {size:{'.1%' if size > 1e-4 else '.0e'}} |"
            method = "walk, forced" if is_walked else " or ".join(sorted(methods))
            print(f"| {name} | {method} |{shown}", flush=True)
            if methods == {"walk"}:
                break
    passed = all(map(passes, [*cells, walks, shipped]))
    print(
        f"\nPooled, with the shortcuts: {misses(shipped)} misses in {len(shipped)} runs. "
        f"All walks: {misses(walks)} in {len(walks)}, with a mean error of {np.mean(walks):+.2%} "
        f"± {stats.sem(walks):.2%}. The binomial tests {'pass' if passed else 'FAIL'}."
    )
    sys.exit(not passed)


if __name__ == "__main__":
    main()
