import os

import pytest
from hypothesis import HealthCheck, settings

from gpuvol.backends.cpu import extensions

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_sessionstart():
    if os.environ.get("GPUVOL_REQUIRE_EXTENSION"):
        extensions()


@pytest.fixture(params=["numpy", "cpu"])
def backend(request):
    """The name of each backend in turn."""
    return request.param


@pytest.fixture(params=["auto", "klm"])
def method(request):
    return request.param
