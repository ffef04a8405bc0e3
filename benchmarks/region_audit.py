"""Counts the runs that miss a known part of a union, or a known overlap. See audit.py."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from audit import RUNS, SETTINGS
from measuring import header, row
from support.region_audit import PARTS, overlap_misses, part_misses
from support.statistics import too_many_misses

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
            futures = [processes.submit(count, *setting, RUNS) for setting in SETTINGS]
            row(name, *(misses := [future.result() for future in futures]))
            failed |= any(
                too_many_misses(m, RUNS, s[1]) for m, s in zip(misses, SETTINGS, strict=True)
            )
    sys.exit(failed)
