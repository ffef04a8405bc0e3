"""Small jobs that between them start every CUDA kernel.

Each module here has a function `examples` that yields `Example`s. None has to be listed.
"""

import importlib
import pkgutil
from typing import Any, NamedTuple

import numpy as np

from gpuvol.backends.cuda.device import CudaBackend
from support import gpu
from support.jobs import assert_same_tally


class Example(NamedTuple):
    name: str
    job: Any
    first: int
    count: int
    tolerance: float = 0  # for floats whose last bits may grow

    def check(self, orders=(False,)):
        """Compare the cuda backend's tally with the mirror's. An order of True is the reverse."""
        expected = self.job.mirror(self.first, self.count)
        for gpu.machine.reverse in orders:
            found = CudaBackend().start(self.job, self.first, self.count)()
            if self.tolerance:
                np.testing.assert_allclose(found, expected, atol=self.tolerance, err_msg=self.name)
            else:
                assert_same_tally(found, expected, self.name)

    def check_both_orders(self):
        self.check((False, True))


def check_all():
    for module in pkgutil.iter_modules(__path__):
        for example in importlib.import_module(f"{__name__}.{module.name}").examples():
            example.check_both_orders()
