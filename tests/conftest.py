import importlib
import os
import signal

import pytest
from hypothesis import HealthCheck, settings
from support import gpu
from support.audit import EXACT_FOR_BOXES

from gpuvol.backends.cpu import extensions
from gpuvol.planning.steering import steered

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")
gpu.prepare()


def pytest_sessionstart():
    # A shell starts background jobs with Ctrl-C ignored, and tests that send it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if os.environ.get("GPUVOL_REQUIRE_EXTENSION"):
        extensions()


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request):
    """The name of each backend in turn."""
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture
def cupy():
    """CuPy, on a GPU if there is one, and else on the simulator for this test alone."""
    with gpu.real_or_stand_in():
        yield importlib.import_module("cupy")


@pytest.fixture
def machine():
    """The settings and records of the simulator. The test is skipped beside a real GPU."""
    with gpu.stand_in() as machine:
        yield machine


@pytest.fixture(params=["auto", "klm"])
def method(request):
    return request.param


@pytest.fixture
def sampled():
    """Boxes are sampled, even where dissecting or sweeping them would be cheaper."""
    with steered(banned=EXACT_FOR_BOXES):
        yield
