"""The CUDA sources, as NVRTC gets them."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from gpuvol.backends.structs import KERNELS

# Kernels that mention GPUVOL_DIM hold a point of up to that many coordinates in registers.
# 0 is the path for any dimension.
REGISTER_DIMS = (32, 0)

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_KERNEL = re.compile(r"^GPUVOL_KERNEL (\w+)\(", re.MULTILINE)


@cache
def kernel_files() -> dict[str, Path]:
    """Return the file of every kernel, by name."""
    files = sorted((KERNELS / "cuda").glob("*.cu"))
    return {name: path for path in files for name in _KERNEL.findall(path.read_text("utf-8"))}


@cache
def variants(path: Path) -> tuple[int, ...]:
    """Return the values of GPUVOL_DIM that a file is compiled with."""
    return REGISTER_DIMS if "GPUVOL_DIM" in path.read_text("utf-8") else (0,)


def variant_for(path: Path, dim: int) -> int:
    return next((size for size in variants(path) if 0 < dim <= size), 0)


def compile_options(variant: int) -> tuple[str, ...]:
    # Without fused multiply-add a GPU draws the same points as the CPU.
    return ("--std=c++17", "--fmad=false", f"-DGPUVOL_DIM={variant}")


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
