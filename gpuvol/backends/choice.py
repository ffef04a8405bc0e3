"""Turns a backend's name into a backend."""

from __future__ import annotations

from functools import cache

from gpuvol.arrays import warn
from gpuvol.backends.base import Backend, NumpyBackend
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.backends.cuda import CudaBackend

_NO_EXTENSION = "the C++ extension is not built; install a C++ compiler and reinstall gpuvol"


def choose_backend(name: str, threads: int | None = None) -> Backend:
    """Return the backend of that name, or for "auto" the first that works."""
    if name == "auto":
        name = _first_that_works()
    if name == "numpy":
        return NumpyBackend()
    try:
        return CpuBackend(threads) if name == "cpu" else CudaBackend()
    except (ImportError, RuntimeError) as error:
        reason = _NO_EXTENSION if name == "cpu" else str(error)
        raise RuntimeError(f"backend {name!r} cannot run: {reason}") from error


@cache
def _first_that_works() -> str:
    try:
        CudaBackend()
    except (ImportError, RuntimeError):
        pass
    else:
        return "cuda"
    try:
        extensions()
    except ImportError:
        warn(f"using the slow numpy backend: {_NO_EXTENSION}", RuntimeWarning)
        return "numpy"
    return "cpu"
