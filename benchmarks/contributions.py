"""Races gpuvol.contributions against moocore and pygmo, which are exact, at 8 and 10 objectives."""

import multiprocessing
import time

import numpy as np
from inputs import generated_front
from measuring import argument_parser

import gpuvol as gv

SIZES = {8: (30, 60, 200, 1000), 10: (20, 30, 100, 1000)}
PEERS = ("moocore", "pygmo")
PEER_SECONDS = 5


def run_peer(peer, front):
    import moocore
    import pygmo

    started = time.perf_counter()
    if peer == "pygmo":
        values = pygmo.hypervolume(front.points).contributions(front.ref)
    else:
        # No point is dominated, so this equals the slower ignore_dominated=False.
        values = moocore.hv_contributions(front.points, front.ref)
    return time.perf_counter() - started, values


def within_limit(peer, front):
    """Return the peer's seconds and values, or None if it had to be stopped."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(run_peer, (peer, generated_front("spherical", 3, 3)))  # imports are not timed
        try:
            return pool.apply_async(run_peer, (peer, front)).get(PEER_SECONDS)
        except multiprocessing.TimeoutError:
            return None


def accuracy(result, exact):
    low, high = result.intervals.T
    held = np.sum((low - 1e-13 <= exact) & (exact <= high + 1e-13))  # exact values are rounded
    error = np.median(abs(result.values / exact - 1))
    rank = 1 + np.sum(exact < exact[result.values.argmin()])
    return [f"{held} of {len(exact)}", f"{error:.1%}", str(rank)]


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--eps", type=float, default=0.01)
    arguments = parser.parse_args()
    options = {"backend": arguments.backend, "eps": arguments.eps, "rng": 1, "progress": False}
    backend = gv.contributions(gv.Balls([[0], [1]], 1), **options).backend

    print(f"Exclusive contributions on spherical fronts: eps = {options['eps']}, on {backend}.")
    print(f"The peers are exact and use one thread. They are stopped after {PEER_SECONDS} s.\n")
    columns = ["points × objectives", "gpuvol", *PEERS, "moocore / gpuvol"]
    columns += ["intervals that hold", "median relative error", "true rank of the least"]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for objectives, sizes in SIZES.items():
        runs = dict.fromkeys(PEERS, True)
        for size in sizes:
            front = generated_front("spherical", size, objectives)
            started = time.perf_counter()
            result = gv.contributions(gv.Boxes.from_front(front.points, front.ref), **options)
            seconds = time.perf_counter() - started

            cells = [front.size, f"{seconds:.3g} s"]
            for peer in PEERS:
                tried = bool(runs[peer])  # one that was stopped gets no larger front
                runs[peer] = tried and within_limit(peer, front)
                unfinished = f"over {PEER_SECONDS} s" if tried else "not run"
                cells.append(f"{runs[peer][0]:.3g} s" if runs[peer] else unfinished)
            cells.append(f"{runs['moocore'][0] / seconds:.3g}×" if runs["moocore"] else "")
            exact = [run[1] for run in runs.values() if run]
            cells += accuracy(result, exact[0]) if exact else [""] * 3
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
