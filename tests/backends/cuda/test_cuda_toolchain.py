"""What the real NVRTC and the real CuPy can say without a GPU."""

import ast
import itertools
import json
import re
import runpy
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.simulator.builds import built_once

import gpuvol
from gpuvol.backends.base import Variant
from gpuvol.backends.cuda import device as cuda
from gpuvol.backends.cuda import sources as cuda_sources
from gpuvol.scene import part

real = pytest.importorskip("cupy")
SCRIPT = Path(__file__).parents[3] / "benchmarks" / "cuda_resources.py"
script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def resources_of(module, architecture):
    """By kernel. NVRTC is slow, so its verdict is kept."""

    def build(kept):
        kept.write_text(json.dumps(script.compile_module(module, architecture)[1]))

    tools = real.cuda.nvrtc.getVersion(), SCRIPT.read_text()
    kept = built_once((module.source, module.options, architecture, tools), build)
    return {name: script.Resources(*used) for name, used in json.loads(kept.read_text()).items()}


def trials_for(dim, family, **more):
    return cuda_sources.module_of("trials", Variant(dim, frozenset([family]), **more))


OLDEST, NEWEST = min(script.ARCHITECTURES), max(script.ARCHITECTURES)
BUILDS = [
    *itertools.product(script.other_modules(), [OLDEST, NEWEST]),
    (trials_for(32, "BOXES"), NEWEST),
    (trials_for(20, "ELLIPSOIDS", roles=True), OLDEST),
    (trials_for(12, "COMPOSITES"), NEWEST),
    (trials_for(8, "BOXES", holders=True), OLDEST),
    (trials_for(3, "ALIGNED_ELLIPSOIDS", steps=True), NEWEST),
]


@pytest.mark.parametrize(
    ("module", "architecture"), BUILDS, ids=lambda v: v if type(v) is int else v.path.name
)
def test_kernels_compile_without_spills(module, architecture):
    if architecture not in real.cuda.nvrtc.getSupportedArchs():
        pytest.skip(f"this NVRTC has no sm_{architecture}")
    resources, files = resources_of(module, architecture), cuda_sources.kernel_files()
    assert set(resources) == {name for name, file in files.items() if file == module.path}
    for name, used in resources.items():
        assert used.spilled == 0, name
        assert used.shared <= 48 * 1024, name  # more needs an opt-in
        assert script.occupancy(used, architecture) >= 3 / 16, name


def test_a_spill_is_seen(tmp_path):
    (path := tmp_path / "greedy.cu").write_text(
        'extern "C" __global__ void __launch_bounds__(1024, 2) greedy(volatile double* x) {\n'
        "double held[40];\n"
        "for (int k = 0; k < 40; ++k) held[k] = x[k];\n"
        "for (int k = 0; k < 40; ++k) x[k] = held[39 - k];\n}"
    )
    assert script.compile_module(cuda_sources.Module(path, ()), 80)[1]["greedy"].spilled > 0


def test_python_and_the_kernels_agree_on_the_block_size():
    header = (cuda_sources.KERNELS / "cuda" / "warp.h").read_text()
    assert f"THREADS = {cuda.THREADS};" in header
    assert f"BLOCK = {cuda.CudaBackend.block};" in header


def test_python_and_the_kernels_agree_on_what_shared_memory_holds():
    header = (cuda_sources.KERNELS / "cuda" / "pool.h").read_text()
    assert f"SHARED_SCRATCH = DIM > 0 && DIM <= {cuda.MOST_DIM_SHARED_SCRATCH}" in header
    assert f"SHARED_POINTS = DIM > 0 && DIM <= {cuda.MOST_DIM_SHARED_POINTS}" in header


def test_python_and_the_kernels_agree_on_where_shared_weights_begin():
    header = (cuda_sources.KERNELS / "common" / "scene.h").read_text()
    assert f"MOST_WITHOUT_WEIGHTS = {part._MOST_UNROLLED};" in header


def test_every_cupy_name_in_the_source_exists():
    """This reaches lines that no test runs."""
    root = re.compile(r"(?:(?:\w+\.)?xp|cupy|import_cupy\(\)|namespace\([\w.\[\]]+\))\.([\w.]+)")
    names = {
        found[1]
        for path in Path(gpuvol.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and (found := root.fullmatch(ast.unparse(node)))
    }
    assert {"RawModule", "cuda.MemoryPool", "zeros"} <= names
    for name in names:
        reduce(getattr, name.split("."), real)
        assert name.split(".")[0] not in ("linalg", "dot", "matmul", "einsum", "random"), name
