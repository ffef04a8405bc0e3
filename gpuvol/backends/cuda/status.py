"""Whether CUDA can run in this process, and if not, why and what would mend it."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import Any

from gpuvol.backends.base import has_driver

_NOT_INITIALISED, _DRIVER_TOO_OLD, _NO_DEVICE = 3, 35, 100  # statuses of the CUDA runtime
_DRIVER_PAGE = "https://www.nvidia.com/drivers"


class CudaUnavailable(RuntimeError):
    """`expected` says that nothing is broken: this process is not set up to use a GPU."""

    def __init__(self, reason: str, remedy: str | None = None, expected: bool = False) -> None:
        super().__init__(f"{reason}. To mend it: {remedy}" if remedy else reason)
        self.reason, self.remedy, self.expected = reason, remedy, expected


class Process:
    """What is known about CUDA here. A forked child inherits it."""

    def __init__(self) -> None:
        self.owner: int | None = None  # the process that initialised CUDA
        self.distrusted = False  # whether "auto" has found that the GPU cannot be used
        self.host_seconds = 0.0  # of trials in calls under "auto" that a GPU could have shortened
        self.tasks: dict[Hashable, Any] = {}  # of background.py

    @property
    def forked(self) -> bool:
        return self.owner not in (None, os.getpid())


process = Process()


def install_command(cupy: Any = None) -> str:
    """For the CUDA that the installed CuPy was built with, or else for any driver since 12.0.

    gpuvol is installed already, so pip only adds what the extra needs.
    """
    built_for = 0 if cupy is None else cupy.cuda.driver.get_build_version()
    return f'pip install "gpuvol[cuda{13 if built_for >= 13000 else 12}]"'


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy" and isinstance(error, ModuleNotFoundError):
            no_driver = "" if has_driver() else ", and there is no NVIDIA driver"
            raise CudaUnavailable(
                f"CuPy is not installed{no_driver}", install_command(), expected=True
            ) from error
        raise CudaUnavailable(f"CuPy fails to import: {brief(error)}", install_command()) from error
    return cupy


def device_count() -> int:
    """Return the number of GPUs, which is at least 1, or raise CudaUnavailable."""
    if process.forked:
        raise _after_fork()
    runtime = import_cupy().cuda.runtime
    try:
        count = int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        raise explain(error) from error
    if not count:
        raise _no_device()
    process.owner = os.getpid()
    return count


def check_compiler() -> None:
    cupy = import_cupy()
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError, ImportError) as error:
        reason = f"NVRTC, which compiles the kernels, cannot be loaded: {brief(error)}"
        remedy = install_command(cupy)
        if int(cupy.__version__.partition(".")[0]) < 14:
            remedy = (
                f"CuPy {cupy.__version__} does not look among pip's packages, so upgrade it to 14, "
                "install a CUDA toolkit, or put NVRTC's lib folder on LD_LIBRARY_PATH"
            )
        raise CudaUnavailable(reason, remedy) from error


def explain(error: Any) -> CudaUnavailable:
    """Put an error of the CUDA runtime into a user's terms."""
    if error.status == _NOT_INITIALISED:
        return _after_fork(f"CUDA cannot start ({brief(error)}), as happens when ")
    if error.status == _NO_DEVICE:
        return _no_device()
    if error.status != _DRIVER_TOO_OLD:
        return CudaUnavailable(f"CUDA fails: {brief(error)}", "see what nvidia-smi says")
    if has_driver():
        remedy = f"update it from {_DRIVER_PAGE}"
        return CudaUnavailable("the NVIDIA driver is too old for this build of CuPy", remedy)
    remedy = f"if this machine has an NVIDIA GPU, install its driver from {_DRIVER_PAGE}"
    return CudaUnavailable("there is no NVIDIA driver", remedy, expected=True)


def _no_device() -> CudaUnavailable:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible is None:
        return CudaUnavailable("the driver finds no GPU", "see what nvidia-smi says", expected=True)
    reason = f"the driver finds no GPU with CUDA_VISIBLE_DEVICES={visible!r}"
    return CudaUnavailable(reason, "unset CUDA_VISIBLE_DEVICES", expected=True)


def _after_fork(preface: str = "") -> CudaUnavailable:
    return CudaUnavailable(
        f"{preface}this process was forked from one that had initialised CUDA",
        'start workers with multiprocessing.get_context("spawn")',
        expected=True,
    )


def brief(error: BaseException) -> str:
    """A message on one line, of bounded length: a compiler's log can fill screens."""
    text = " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= 400 else f"{text[:400]}..."
