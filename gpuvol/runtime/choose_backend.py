"""Turns a backend's name into a backend."""

from __future__ import annotations

from functools import cache

from gpuvol.arrays import warn
from gpuvol.backends.base import Backend, NumpyBackend
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.backends.cuda import status
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.backends.cuda.multi_gpu import SeveralGpus
from gpuvol.backends.cuda.status import CudaUnavailable
from gpuvol.runtime.self_check import check_gpu

_NO_EXTENSION = "the C++ extension is not built; install a C++ compiler and reinstall gpuvol"


def choose_backend(name: str, threads: int | None = None) -> Backend:
    """Return the backend of that name, or for "auto" the first that works."""
    if name == "auto":
        name = "cuda" if _gpu_is_trusted() else _best_on_host()
    if name == "numpy":
        return NumpyBackend()
    try:
        if gpus := name.partition(":")[2]:
            named = range(status.device_count()) if gpus == "all" else gpus.split(",")
            return SeveralGpus(sorted({int(ordinal) for ordinal in named}))
        return CpuBackend(threads) if name == "cpu" else CudaBackend()
    except (ImportError, CudaUnavailable) as error:
        reason = _NO_EXTENSION if name == "cpu" else str(error)
        raise RuntimeError(f"backend {name!r} cannot run: {reason}") from error


def checked_gpu() -> CudaBackend:
    """Return the current GPU if it gives the CPU's tallies, or raise CudaUnavailable."""
    gpu = CudaBackend()
    check_gpu(gpu, CpuBackend(1) if _has_extension() else NumpyBackend())
    return gpu


def _gpu_is_trusted() -> bool:
    """Check it, once per process."""
    process = status.process
    if process.forked or not status.has_driver():
        return False
    with process.lock:
        if process.trusted is None:
            try:
                checked_gpu()
                process.trusted = True
            except CudaUnavailable as error:
                process.trusted = False
                if not error.expected:
                    warn(f"using the CPU, not the GPU: {error}", RuntimeWarning)
        return process.trusted


def _has_extension() -> bool:
    try:
        extensions()
    except ImportError:
        return False
    return True


@cache
def _best_on_host() -> str:
    if _has_extension():
        return "cpu"
    warn(f"using the slow numpy backend: {_NO_EXTENSION}", RuntimeWarning)
    return "numpy"


def host_backend() -> CpuBackend | NumpyBackend:
    """Return the best backend for work inside a batch, which has one thread and no GPU."""
    return CpuBackend(threads=1) if _has_extension() else NumpyBackend()
