import numpy as np

import gpuvol as gv
from support import scenes
from support.examples import Example
from support.jobs import first_body_jobs, role_jobs, trial_jobs


def examples():
    rng = np.random.default_rng(0)
    sets = {
        "few": [*scenes.mixed(20, 3, rng), scenes.coboxes(2, 3, rng), scenes.oracle_cube(3)],
        "many": [*scenes.mixed(140, 3, rng), scenes.rotated(33, 3, rng)],
        "few, d = 33": scenes.mixed(4, 33, rng),
        "many, d = 33": scenes.boxes(129, 33, rng),
        "round": [scenes.balls(20, 3, rng), scenes.ellipsoids(9, 3, rng)],
        "summarised": gv.Balls(rng.random((2100, 2)), 0.1),
    }
    for set_name, bodies in sets.items():
        for name, job in trial_jobs(bodies, 140).items():
            yield Example(f"{name} of {set_name}", job, 3, 131 if set_name == "few" else 35)
    sets["front"] = [scenes.front(600, 3, rng), scenes.balls(3, 3, rng)]
    sets["summarised"] = gv.Balls(np.sort(rng.random((2100, 3)), axis=0), 0.004)
    for set_name in ("few", "many", "front", "summarised"):
        for name, job in first_body_jobs(sets[set_name]).items():
            yield Example(f"{name} of {set_name}", job, 3, 131 if set_name == "few" else 35)
    for name, job in role_jobs(sets["few"], sets["many"], sets["few"][3:], 140).items():
        yield Example(f"{name} with roles", job, 3, 35)
