"""Pictures of runs and results. They need matplotlib, which the `plot` extra installs."""

from gpuvol.plot.results import contributions, coverage_profile, cumulative_volumes
from gpuvol.plot.runs import convergence
from gpuvol.plot.slices import coverage_slice

__all__ = [
    "contributions",
    "convergence",
    "coverage_profile",
    "coverage_slice",
    "cumulative_volumes",
]
