"""Counts the runs that miss a known part of a union, or a known overlap. See audit.py."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from audit import RUNS, SETTINGS
from measuring import header, row
from support.region_audit import PARTS, overlap_misses, part_misses
from support.statistics import too_many_misses

# The trials for a part of ε² grow as 1 / ε⁴, so finer settings take too long.
LEAST_EPS = {"just above nothing": 0.2}

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    inputs = {
        problem.__name__.replace("_", " "): partial(part_misses, problem) for problem in PARTS
    }
    inputs |= {f"overlap of {share}": partial(overlap_misses, share) for share in (0.02, 0.5, 0.98)}
    header(f"misses in {RUNS} runs", *(f"ε = {eps}, δ = {delta}" for eps, delta in SETTINGS))
    failed = False
    with ProcessPoolExecutor() as processes:
        for name, count in inputs.items():
            settings = [setting for setting in SETTINGS if setting[0] >= LEAST_EPS.get(name, 0)]
            futures = [processes.submit(count, *setting, RUNS) for setting in settings]
            misses = [future.result() for future in futures]
            row(name, *misses, *["–"] * (len(SETTINGS) - len(settings)))
            failed |= any(
                too_many_misses(m, RUNS, s[1]) for m, s in zip(misses, settings, strict=True)
            )
    sys.exit(failed)
