"""The CUDA sources, as NVRTC gets them, and the modules that a job needs."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpuvol.backends.base import Job, Variant
from gpuvol.backends.structs import KERNELS, enum_value

_MOST_HELD = 32  # coordinates of a point in registers. Higher dimensions share one module

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_KERNEL = re.compile(r"^GPUVOL_KERNEL (\w+)\(", re.MULTILINE)


class Module(NamedTuple):
    """What is compiled at once."""

    path: Path
    options: tuple[str, ...]
    dim: int = 0  # that it is compiled for; 0 for any

    @property
    def source(self) -> str:
        return source_of(self.path)


def modules_for(job: Job) -> list[Module]:
    """Return the modules that launching a job loads, in that order. This needs no device."""
    return [module_of(kernel, job.variant) for kernel in job.kernels]


@cache
def module_of(kernel: str, variant: Variant) -> Module:
    """A file is compiled for a variant's field `name` if it mentions GPUVOL_NAME."""
    path = kernel_files()[kernel]
    values = variant._asdict()
    if variant.dim > _MOST_HELD:
        values["dim"] = 0
    if variant.families is None:
        del values["families"]
    else:
        bits = sum(1 << enum_value(family) for family in variant.families)
        values["families"] = bits or 1  # a module needs some family, even for no bodies
    text = path.read_text("utf-8")
    used = {name: int(value) for name, value in values.items() if f"GPUVOL_{name.upper()}" in text}
    defines = (f"-DGPUVOL_{name.upper()}={value}" for name, value in used.items())
    # Without fused multiply-add a GPU draws the same points as the CPU.
    return Module(path, ("--std=c++17", "--fmad=false", *defines), used.get("dim", 0))


@cache
def kernel_files() -> dict[str, Path]:
    """Return the file of every kernel, by name."""
    files = sorted((KERNELS / "cuda").glob("*.cu"))
    return {name: path for path in files for name in _KERNEL.findall(path.read_text("utf-8"))}


@cache
def source_of(path: Path) -> str:
    """Return a file with its headers inlined: CuPy's disk cache would not see them change."""
    seen: set[Path] = set()

    def expand(file: Path) -> str:
        if file in seen or file.parent.name == "cpu":
            return ""
        seen.add(file)
        text = file.read_text("utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda match: expand((file.parent / match[1]).resolve()), text)

    return expand(path.resolve())
