"""Counting random monotone formulas, against pepin if its program is given.

Both sides use one thread, and go from a DIMACS file to the result. pepin runs once in each of two
representations, and the quicker counts.
"""

import math
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measuring import (
    argument_parser,
    duration,
    header,
    program,
    ratio,
    repeated,
    row,
    summary,
    timed,
)

import gpuvol as gv

VARIABLES, TERMS, WIDTHS, EPS, DELTA = 15_000, 11_250, (3, 13, 34), 0.1, 0.05
PEPIN_REPRESENTATIONS = {"dense": 0, "hash": 2}  # its option --sparse


def monotone_terms(width, rng):
    return [(1 + rng.choice(VARIABLES, width, replace=False)).tolist() for _ in range(TERMS)]


def probability_bounds(terms):
    """Janson's and Harris's inequalities, which hold for monotone formulas, as a check."""
    from scipy import sparse

    width, columns = len(terms[0]), np.ravel(terms)
    uses = sparse.csr_array((np.ones(len(columns)), columns, np.arange(TERMS + 1) * width))
    shared = sparse.triu(uses @ uses.T, k=1).data
    expected, dependence = TERMS * 2.0**-width, np.exp2(shared - 2 * width).sum()
    exponent = max(expected - dependence, expected**2 / (expected + 2 * dependence))
    return -math.expm1(-exponent), -math.expm1(TERMS * math.log1p(-(2.0**-width)))


def write_dimacs(path, terms):
    lines = (" ".join(map(str, [*term, 0])) for term in terms)
    path.write_text("\n".join([f"p dnf {VARIABLES} {TERMS}", *lines, ""]))


def measure(path, **options):
    """Return the median time, and the estimates as probabilities."""

    def probability(seed):
        estimate = gv.count_dnf(gv.read_dnf(path), delta=DELTA, rng=seed, **options)
        return math.exp(estimate.log_volume - VARIABLES * math.log(2))

    return repeated(probability, 9, seconds=1.5)


def measure_pepin(pepin, path):
    """Return the time, the name and the probability of its quickest representation."""
    runs = []
    for name, number in PEPIN_REPRESENTATIONS.items():
        settings = f"--epsilon {EPS} --delta {DELTA} --sparse {number} --verb 0".split()
        seconds, output = timed(subprocess.check_output, [pepin, *settings, path], text=True)
        probability = re.search(r"Low-precision weighted no. solutions: (\S+)", output)[1]
        runs.append((seconds, name, float(probability)))
    return min(runs)


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--pepin", type=program, metavar="PROGRAM", help="the path of pepin")
    parser.add_argument("--widths", type=int, nargs="+", default=WIDTHS)
    arguments = parser.parse_args()
    options = {"backend": arguments.backend, "threads": 1, "progress": False}
    warm = gv.count_dnf([[1], [2]], eps=0.5, method="klm", **options)
    print(f"{VARIABLES:,} variables, {TERMS:,} terms, ε = {EPS}, δ = {DELTA}, on {warm.backend}.")
    own = '"auto"', '"klm"', '"auto" at ε = 0.01', "probability lies in", f"estimates at ε = {EPS}"
    theirs = ("pepin", "its estimate", 'pepin / "auto"') if arguments.pepin else ()
    header("width", *own, *theirs)
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "monotone.dnf")
        for width in arguments.widths:
            terms = monotone_terms(width, np.random.default_rng(width))
            write_dimacs(path, terms)
            auto, found = measure(path, eps=EPS, **options)
            klm, more = measure(path, eps=EPS, method="klm", **options)
            finer, _ = measure(path, eps=0.01, **options)
            ranges = probability_bounds(terms), found + more
            cells = [*map(duration, (auto, klm, finer))]
            cells += [f"{min(values):.4g} to {max(values):.4g}" for values in ranges]
            if arguments.pepin:
                peer, representation, probability = measure_pepin(arguments.pepin, path)
                ratios.append(peer / auto)
                cells += (
                    f"{duration(peer)}, {representation}",
                    f"{probability:.4g}",
                    ratio(peer / auto),
                )
            row(width, *cells)
    if ratios:
        summary(ratios)


if __name__ == "__main__":
    main()
