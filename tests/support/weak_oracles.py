"""A body whose oracles err as much as they may."""

import gpuvol as gv


def weak_interval(start, length, *, grow=0.0, inflate=0.0, tilt=0.0, declared=True):
    """[start, start + length], wrong by just what it declares.

    `contains` moves the upper end by a share `grow`, `volume` is off by a share `inflate`, and the
    density is 1 + `tilt` on the lower half and 1 - `tilt` on the upper.
    """
    accepted = length * (1 + grow)

    def sample(m, rng):
        upper = rng.random((m, 1)) < (1 - tilt) / 2
        return start + accepted * (upper + rng.random((m, 1))) / 2

    errors = {"eps_point": abs(grow), "eps_volume": abs(inflate), "eps_sample": abs(tilt)}
    return gv.OracleBody(
        1,
        contains=lambda x: (x[:, 0] >= start) & (x[:, 0] <= start + accepted),
        sample=sample,
        volume=length * (1 + inflate),
        **(errors if declared else {}),
    )
