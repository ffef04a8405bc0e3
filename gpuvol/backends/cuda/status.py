"""Whether CUDA can run in this process, and if not, why and what would mend it."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable
from typing import Any

from gpuvol.backends.base import driver_cuda, has_driver

# Statuses of the CUDA runtime.
_NOT_INITIALISED = 3
_DRIVER_TOO_OLD = 35
_NO_DEVICE = 100

_OLDEST_CUDA = 12  # of the extras
_NEWEST_CUDA = 13
_CUPY_THAT_FINDS_PIPS_NVRTC = 14
_LONGEST_MESSAGE = 400
_DRIVER_PAGE = "https://www.nvidia.com/drivers"


class CudaUnavailable(RuntimeError):
    """`expected` says that nothing is broken: this process is not set up to use a GPU."""

    def __init__(self, reason: str, remedy: str | None = None, expected: bool = False) -> None:
        super().__init__(f"{reason}. To mend it: {remedy}" if remedy else reason)
        self.reason = reason
        self.remedy = remedy
        self.expected = expected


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


def install_advice(cuda: int | None = None) -> str:
    """Say how to get CuPy and NVRTC for that major version of CUDA, or for one that fits.

    Two packages of CuPy overwrite each other's files, so the advice never leads to a second one.
    """
    installed = _cupy_packages()
    cuda = cuda or _fitting_cuda(installed)
    if installed == ["cupy"]:  # conda's, or one built from source, which no extra would recognise
        return f"install CuPy and NVRTC for CUDA {cuda} in the way that this CuPy was installed"
    # gpuvol is installed already, so pip only adds what the extra needs.
    install = f'pip install "gpuvol[cuda{cuda}]"'
    if installed in ([], [f"cupy-cuda{cuda}x"]):
        return install
    return f"pip uninstall {' '.join(installed)} && {install}"


def _fitting_cuda(installed: list[str]) -> int:
    """That of an installed CuPy if the driver runs it, and else the newest that the driver does."""
    driver = driver_cuda()
    for cuda in range(min(driver or _NEWEST_CUDA, _NEWEST_CUDA), _OLDEST_CUDA - 1, -1):
        if f"cupy-cuda{cuda}x" in installed:
            return cuda
    return min(max(driver or _OLDEST_CUDA, _OLDEST_CUDA), _NEWEST_CUDA)


def _cupy_packages() -> list[str]:
    from importlib import metadata  # slow to import

    names = (package.metadata["Name"] or "" for package in metadata.distributions())
    normalised = {name.lower().replace("_", "-") for name in names}
    return sorted(name for name in normalised if re.fullmatch(r"cupy(-(cuda|rocm).*)?", name))


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy" and isinstance(error, ModuleNotFoundError):
            no_driver = "" if has_driver() else ", and there is no NVIDIA driver"
            raise CudaUnavailable(
                f"CuPy is not installed{no_driver}", install_advice(), expected=True
            ) from error
        raise CudaUnavailable(f"CuPy fails to import: {brief(error)}", install_advice()) from error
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
        remedy = install_advice()
        if int(cupy.__version__.partition(".")[0]) < _CUPY_THAT_FINDS_PIPS_NVRTC:
            remedy = (
                f"CuPy {cupy.__version__} does not look among pip's packages, so upgrade it to 14, "
                "install a CUDA toolkit, or put NVRTC's lib folder on LD_LIBRARY_PATH"
            )
        raise CudaUnavailable(reason, remedy) from error


def check_architecture(major: int, minor: int) -> None:
    """Raise CudaUnavailable if NVRTC cannot compile for a GPU of this compute capability."""
    nvrtc = import_cupy().cuda.nvrtc
    known = sorted(nvrtc.getSupportedArchs())
    own = 10 * major + minor
    # For a newer GPU CuPy takes the newest that NVRTC knows, whose code runs within its generation.
    if own in known or (own > known[-1] and major == known[-1] // 10):
        return
    cuda, release = nvrtc.getVersion()
    too_new = own < known[0]
    reason = (
        f"NVRTC {cuda}.{release} is too {'new' if too_new else 'old'} for this GPU: "
        f"it cannot compile for sm_{own}"
    )
    if too_new:
        raise CudaUnavailable(reason, install_advice(_OLDEST_CUDA) if cuda > _OLDEST_CUDA else None)
    package = "nvidia-cuda-nvrtc-cu12" if cuda == _OLDEST_CUDA else f'"nvidia-cuda-nvrtc=={cuda}.*"'
    raise CudaUnavailable(
        f"{reason} (Blackwell cards need 12.8 or later)",
        f"pip install --upgrade {package}, or upgrade the CUDA toolkit that it comes from",
    )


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
        built_for = import_cupy().cuda.driver.get_build_version() // 1000
        if _OLDEST_CUDA <= (driver_cuda() or 0) < built_for:
            remedy += f", or {install_advice()}"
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
    return text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}..."
