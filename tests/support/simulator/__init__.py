"""Runs the real CuPy with no GPU: on host memory, with the real NVRTC, by interpreting its PTX.

    simulator.install()  # before CuPy is imported
    with simulator.running() as machine:
        machine.memory = 2**20  # see Machine for the settings and the records

It models no caches and no time, and PTX is not a GPU's own code: it gives counts, never timings.
It knows nothing of gpuvol, so it can run any version.
"""

import contextlib

from support.simulator.hooks import install
from support.simulator.state import Refused, machine
from support.simulator.streams import copies_under_way, forget_work

__all__ = ["Refused", "copies_under_way", "install", "machine", "running"]


@contextlib.contextmanager
def running():
    """Switch the machine on, with its default settings and no records."""
    install()
    was_on, machine.on = machine.on, True
    machine.reset()
    try:
        yield machine
        machine.raise_late_fault()
    finally:
        forget_work()
        machine.on = was_on
        machine.reset()
