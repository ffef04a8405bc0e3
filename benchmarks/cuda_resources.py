"""Compile every CUDA kernel with NVRTC and print its registers, shared memory and occupancy.

It needs no GPU. Occupancy is calculated from each architecture's limits.
"""

import argparse
import io
import itertools
import re
from typing import NamedTuple

from gpuvol.backends.base import Variant
from gpuvol.backends.cuda.device import THREADS, WARP
from gpuvol.backends.cuda.sources import kernel_files, module_of

# Of one multiprocessor: resident warps, and kilobytes of shared memory.
ARCHITECTURES = {70: (64, 96), 75: (32, 64), 80: (64, 164), 90: (64, 228), 120: (48, 100)}
REGISTERS, REGISTER_STEP, RESERVED_SHARED = 65536, 8, 1024


class Resources(NamedTuple):
    registers: int  # of a thread
    shared: int  # bytes, of a block
    spilled: int  # bytes, of a thread


def compile_module(module, architecture):
    """Return the cubin, and the resources of each kernel in it."""
    from cupy.cuda.compiler import _NVRTCProgram  # the public ways in all ask for a device

    as_cupy = ("-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}")
    options = (*module.options, *as_cupy, "--ptxas-options=-v")
    log = io.StringIO()
    program = _NVRTCProgram(module.source, module.path.name, method="cubin")
    cubin, _ = program.compile(options, log)
    return cubin + b"\0", parse_log(log.getvalue())


def parse_log(log):
    resources = {}
    for entry in log.split("Compiling entry function '")[1:]:
        shared = re.search(r"(\d+) bytes smem", entry)
        resources[entry.partition("'")[0]] = Resources(
            registers=int(re.search(r"Used (\d+) registers", entry)[1]),
            shared=int(shared[1]) if shared else 0,
            spilled=max(map(int, re.findall(r"(\d+) bytes spill", entry))),
        )
    return resources


def occupancy(used, architecture):
    """The share of a multiprocessor's warps that can be resident at once."""
    warps, kilobytes = ARCHITECTURES[architecture]
    blocks = min(
        warps * WARP // THREADS,
        REGISTERS // (THREADS * (used.registers + -used.registers % REGISTER_STEP)),
        1024 * kilobytes // (used.shared + RESERVED_SHARED),
    )
    return blocks * THREADS / WARP / warps


def other_modules():
    """Those that are the same for every call."""
    return sorted({module_of(name, Variant()) for name in kernel_files().keys() - {"trials"}})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--dims", type=int, nargs="+", default=[3, 20], help="of `trials`; 0 is for those over 32")
    add("--families", nargs="+", default=["BOXES", "ELLIPSOIDS"], help="join several by commas")
    add("--steps", action="store_true", help="compile `trials` for ApproxUnion's steps")
    options = parser.parse_args()
    modules = dict.fromkeys(other_modules(), "")
    for dim, families in itertools.product(options.dims, options.families):
        variant = Variant(dim, frozenset(families.split(",")), options.steps)
        modules[module_of("trials", variant)] = f", {families.lower()}, d = {dim or 'any'}"

    titles = ["kernel", "shared bytes", "spilled bytes", *(f"sm_{a}" for a in ARCHITECTURES)]
    print("Registers for each thread, and calculated occupancy.\n")
    print("|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")
    for module, note in modules.items():
        compiled = [compile_module(module, a)[1] for a in ARCHITECTURES]
        for kernel in sorted(compiled[0]):
            used = [resources[kernel] for resources in compiled]
            cells = [
                f"`{kernel}`{note}",
                f"{max(u.shared for u in used):,}",
                f"{max(u.spilled for u in used):,}",
                *(
                    f"{u.registers}, {occupancy(u, a):.0%}"
                    for u, a in zip(used, ARCHITECTURES, strict=True)
                ),
            ]
            print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
