import dataclasses

import numpy as np

from gpuvol.backends.walks import SparseRows, Walks
from support.examples import Example
from support.polytopes import birkhoff, cube, polytopes


def examples():
    # Too few sweeps for a last bit to grow.
    for rows, chains in (cube(1), 33), (birkhoff(4), 131):
        body = SparseRows(polytopes(rows)._hosts[0].rows)
        job = Walks(body, 7, np.array([2, 1, 0.3, 0]), chains, group=1, tries=5)
        resumed = dataclasses.replace(job, tries=0, starts=job.mirror(0, chains)[:, :-2])
        yield Example("walks", job, 1, chains - 1, tolerance=1e-7)
        yield Example("resumed walks", resumed, 0, chains, tolerance=1e-7)
