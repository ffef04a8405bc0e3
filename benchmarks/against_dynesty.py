"""A race with dynesty's estimate of a union of ellipsoids, at equal error.

The peer is its default of 10,000 draws, without its set-up. Its estimate is a mean of independent
draws, so its time and its error follow from shorter runs. The reference value is gpuvol's, at a
much smaller eps.
"""

import math
from functools import partial

import numpy as np
from measuring import duration, eps_for_error, in_turn, ratio, rms_error

import gpuvol as gv

SIZES = (20, 5), (100, 10), (1000, 20)
COLUMNS = "dynesty", "its RMS error", "gpuvol", "its RMS error", "ratio"
DEFAULT_DRAWS, DRAWS_FOR_TIME, DRAWS_FOR_ERROR, RUNS_FOR_ERROR = 10_000, 250, 25, 400


def race(centers, covariances, options, in_cube=False):
    """Return the volume, and the cells of COLUMNS. `in_cube` keeps the part in the unit cube."""
    from dynesty.bounding import MultiEllipsoid

    n, d = centers.shape
    bound = MultiEllipsoid(d, ctrs=centers, covs=covariances)

    def theirs(draws, seed):
        found = bound.monte_carlo_logvol(draws, np.random.default_rng(seed), in_cube)
        log_volume, share = found if in_cube else (found, 1)
        return math.exp(log_volume) * share

    def ours(eps, seed):
        bodies = gv.Ellipsoids(centers, covariances=covariances)
        cube = gv.Boxes(np.zeros(d), 1) if in_cube else None
        return gv.union_volume(bodies, within=cube, eps=eps, rng=seed, **options)

    truth = ours(0.003 * d / 5, 10**6).volume
    values = [theirs(DRAWS_FOR_ERROR, seed) for seed in range(RUNS_FOR_ERROR)]
    error = rms_error(values, truth) * math.sqrt(DRAWS_FOR_ERROR / DEFAULT_DRAWS)
    eps, reached, _, scale = eps_for_error(ours, truth, error, 200 if n < 1000 else 60)
    times = in_turn(partial(theirs, DRAWS_FOR_TIME), partial(ours, eps), 31, seconds=2)
    peer, seconds = times * [DEFAULT_DRAWS / DRAWS_FOR_TIME, scale]
    cells = duration(peer), f"{error:.1e}", duration(seconds), f"{reached:.1e}"
    return truth, (*cells, ratio(peer / seconds))
