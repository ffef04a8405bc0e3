"""One job of every kind, for comparing backends."""

import numpy as np

from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Asked

KEY = 0x0123456789ABCDEF


def trial_jobs(bodies, count):
    """Jobs by name, each with room for `count` trials."""
    scene, rng = scene_of(bodies), np.random.default_rng(1)
    listed = {"listed": rng.integers(len(scene), size=count // 7 + 1), "repeats": 7}
    origin, extent = scene.bounding_box
    points = origin + extent * rng.uniform(-0.3 / scene.dim, 1, (count, scene.dim))
    jobs = {
        "steps": Trials(scene, KEY, "BY_VOLUME", "STEPS", "each"),
        "step sum": Trials(scene, KEY, "BY_VOLUME", "STEPS", "sum"),
        "coverage": Trials(scene, KEY, "BY_VOLUME", "COVERAGE", "each", len(scene), 3),
        "thinned": Trials(scene, KEY, "BY_VOLUME", "THINNED_COVERAGE", "histogram", 2, 4),
        "listed": Trials(scene, KEY, "LISTED", "COVERAGE", "histogram", 40, **listed),
        "in all": Trials(scene, KEY, "LISTED", "IN_ALL", "each", **listed),
        "strata": Trials(scene, KEY, "LISTED", "WHICH_BODY", "points", 1, 7, **listed),
        "given": Trials(scene, KEY, "GIVEN", "COVERAGE", "each", len(scene), points=points),
        "points": Trials(scene, KEY, "BY_VOLUME", "WHICH_BODY", "points"),
        "accepted": Trials(scene, KEY, "BY_VOLUME", "THINNED_COVERAGE", "accepted"),
    }
    if not scene.python_bodies:
        jobs["bounding_box"] = Trials(scene, KEY, "IN_BOUNDING_BOX", "COVERAGE", "each", 2, 5)
        cells = rng.uniform(0, 0.5, (5, 2, scene.dim)) * extent + [origin, 0 * origin]
        chosen = {"cells": cells, "cumulative": np.array([0.1, 0.11, 0.12, 0.7, 2])}
        jobs["cells"] = Trials(scene, KEY, "IN_CELLS", "COVERAGE", "each", 3, 2, **chosen)
    if all(part.family == "BOXES" for part in scene.parts) and not scene.python_bodies:
        cells = rng.uniform(0, 0.04, (len(listed["listed"]), 2, scene.dim))
        cells[:, 0] += np.concatenate([part.anchor for part in scene.parts])[listed["listed"]]
        jobs["cells"] = Trials(scene, KEY, "LISTED", "COVERAGE", "each", 9, cells=cells, **listed)
    return jobs


def first_body_jobs(bodies):
    scene = scene_of(bodies)
    holders = Trials.first_body(scene, KEY, "BY_VOLUME", holders=True)
    jobs = {"first": Trials.first_body(scene, KEY, "BY_VOLUME"), "holders": holders}
    jobs["all rows"] = holders.untallied()
    if not scene.python_bodies:
        jobs["first in box"] = Trials.first_body(scene, KEY, "IN_BOUNDING_BOX").untallied()
        jobs["holders in box"] = Trials.first_body(scene, KEY, "IN_BOUNDING_BOX", holders=True)
    return jobs


def assert_same_tally(found, expected, name=""):
    """Integers must be equal. Points may differ in the last bits, as maths libraries do."""
    assert found.dtype == expected.dtype, name
    assert found.shape == expected.shape, name
    if expected.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13, err_msg=name)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=name)


def role_jobs(bodies, first, second, count):
    """Jobs that draw from `bodies`, and ask two other sets about each point."""
    scene, first, second = scene_of(bodies), scene_of(first), scene_of(second)
    region = Asked(first, "WITHIN"), Asked(second, "OUTSIDE")
    labels = Asked(first, "LABEL"), Asked(second, "LABEL")
    listed = {"listed": np.arange(count // 7 + 1) % len(scene), "repeats": 7}
    origin, extent = first.bounding_box
    points = origin + extent * np.random.default_rng(1).uniform(-0.1, 1, (count, scene.dim))

    def job(proposal, question, output, roles, **fields):
        return Trials(scene, KEY, proposal, question, output, roles=roles, **fields)

    jobs = {
        "region": job("BY_VOLUME", "THINNED_COVERAGE", "each", region, cap=2, strata_bits=3),
        "labels": job("BY_VOLUME", "THINNED_COVERAGE", "histogram", labels, cap=3),
        "outside": job("LISTED", "ALWAYS", "histogram", region[1:], **listed),
        "listed labels": job("LISTED", "COVERAGE", "histogram", labels, cap=2, **listed),
        "accepted": job("BY_VOLUME", "THINNED_COVERAGE", "accepted", region[:1]),
        "given": job("GIVEN", "ALWAYS", "each", labels, points=points),
    }
    if not scene.python_bodies:
        three = *region, Asked(scene, "WITHIN")
        jobs["box"] = job("IN_BOUNDING_BOX", "ALWAYS", "sum", three, strata_bits=4)
    return jobs
