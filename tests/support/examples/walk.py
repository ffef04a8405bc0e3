import dataclasses
from types import SimpleNamespace

import numpy as np

from gpuvol.jobs.hit_and_run import SparseRows, Walks
from support.examples import Example


def examples():
    for dim, cuts, chains in (1, 0, 33), (5, 9, 131):
        slanted = np.random.default_rng(0).normal(size=(cuts, dim)) / np.sqrt(dim)
        normals = np.vstack([np.eye(dim), -np.eye(dim), slanted])
        body = SparseRows(SimpleNamespace(normals=normals, limits=np.ones(len(normals))))
        # Too few sweeps for a last bit to grow.
        job = Walks(body, 7, np.array([2, 1, 0.3, 0]), chains, group=1, tries=5)
        resumed = dataclasses.replace(job, tries=0, starts=job.mirror(0, chains)[:, :-2])
        yield Example("walks", job, 1, chains - 1, tolerance=1e-7)
        yield Example("resumed walks", resumed, 0, chains, tolerance=1e-7)
