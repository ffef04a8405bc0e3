"""Drops bodies that add nothing to a union, where that costs far less than the run."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Bools, Ints, beside, namespace, on_device_of, to_host
from gpuvol.backends.runner import Runner
from gpuvol.backends.trials import Trials
from gpuvol.bodies.part import Part
from gpuvol.bodies.scene import Scene
from gpuvol.deadline import check_deadline
from gpuvol.estimators.plans import Costs

_WORTHWHILE_SHARE = 0.2  # of the summed volume
_PROBES = 32


def without_redundant(scene: Scene, runner: Runner, run_nanoseconds: float) -> Scene:
    """Return the scene without repeated bodies and dominated points of a front, or else itself."""
    if not scene.parts or run_nanoseconds < 4e6 + 20 * len(scene) * (100 + 10 * scene.dim):
        return scene
    keep = [~_repeated(part) for part in scene.parts] + [np.ones(len(scene.hosts), bool)]
    fewer = _select_if_worthwhile(scene, np.concatenate(keep))
    if run_nanoseconds < 4 * len(fewer) * Costs.of(fewer).scan:
        return fewer
    return _without_dominated(fewer, runner)


def _select_if_worthwhile(scene: Scene, keep: Bools) -> Scene:
    check_deadline()
    dropped = np.exp(scene.log_volumes[~keep] - scene.log_sum).sum()
    return scene.select(np.flatnonzero(keep)) if dropped > _WORTHWHILE_SHARE else scene


def _repeated(part: Part) -> Bools:
    """Mark bodies that equal an earlier one: all of them, unless their hashes collide."""
    xp, count = namespace(part.anchor), len(part)
    if np.diff(np.sort(part.log_volumes)).all():  # no two have one volume
        return np.zeros(count, bool)
    with on_device_of(part.anchor):
        tables = [getattr(part, name) for name in part.tables]
        rows = [t.reshape(count, -1) for t in tables if t.shape[0] == count and t.size]
        # Sorting by a hash of their bits puts equal bodies side by side, the earliest first.
        hashes = np.zeros(count, np.uint64)
        for table in rows:
            check_deadline()
            bits = (table + 0.0).view(np.uint64)
            odd = np.random.default_rng(0).integers(2**63, size=table.shape[1], dtype=np.uint64) | 1
            hashes = hashes * 31 + to_host(((bits ^ (bits >> 29)) * beside(odd, table)).sum(axis=1))
        check_deadline()
        order = np.argsort(hashes, kind="stable")
        alike = np.flatnonzero(hashes[order[1:]] == hashes[order[:-1]])
        later, earlier = (beside(order[alike + step], part.anchor) for step in (1, 0))
        equal = xp.ones(len(alike), bool)
        for table in rows:
            equal &= (table[later] == table[earlier]).all(axis=1)
    repeated = np.zeros(count, bool)
    repeated[order[alike + 1]] = to_host(equal)
    return repeated


def _without_dominated(scene: Scene, runner: Runner) -> Scene:
    """A box of a front is redundant if another, not its twin, holds its free corner."""
    part = scene.parts[0].as_boxes()
    if part is None or len(part) < len(scene) or not part.share_a_corner:
        return scene
    corners = part.free_corners()

    def dominated(among: Scene, bodies: Ints) -> Bools:
        with on_device_of(corners):
            points = corners[beside(bodies, corners)]
        job = Trials(among, 0, "GIVEN", "COVERAGE", "each", cap=2, points=points)
        return np.asarray(runner.collect(job, 0, len(bodies)) > 1)

    probes = np.searchsorted(scene.cumulative, (np.arange(_PROBES) + 0.5) / _PROBES)
    if dominated(scene, probes).mean() < _WORTHWHILE_SHARE:
        return scene
    # Twins would drop each other, so none may slip through, as it could past a hash.
    distinct = np.sort(np.unique(to_host(corners) + 0.0, axis=0, return_index=True)[1])
    among = scene if len(distinct) == len(scene) else scene.select(distinct)
    return scene.select(distinct[~dominated(among, distinct)])
