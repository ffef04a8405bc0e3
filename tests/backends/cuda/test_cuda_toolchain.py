"""What the real NVRTC and the real CuPy can say without a GPU."""

import ast
import json
import re
import runpy
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.simulator.builds import built_once

import gpuvol
from gpuvol.backends.cuda import device as cuda
from gpuvol.backends.cuda import sources as cuda_sources

real = pytest.importorskip("cupy")
SCRIPT = Path(__file__).parents[3] / "benchmarks" / "cuda_resources.py"
script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def resources_of(path, variant, architecture):
    """By kernel. NVRTC is slow, so its verdict is kept."""

    def build(kept):
        kept.write_text(json.dumps(script.compile_file(path, variant, architecture)[1]))

    source, options = cuda_sources.source_of(path), cuda_sources.compile_options(variant)
    tools = real.cuda.nvrtc.getVersion(), SCRIPT.read_text()
    kept = built_once((source, options, architecture, tools), build)
    return {name: script.Resources(*used) for name, used in json.loads(kept.read_text()).items()}


@pytest.mark.parametrize("architecture", [min(script.ARCHITECTURES), max(script.ARCHITECTURES)])
@pytest.mark.parametrize(
    ("path", "variant"), script.builds(), ids=lambda value: getattr(value, "name", value)
)
def test_kernels_compile_without_spills(path, variant, architecture):
    if architecture not in real.cuda.nvrtc.getSupportedArchs():
        pytest.skip(f"this NVRTC has no sm_{architecture}")
    resources = resources_of(path, variant, architecture)
    assert set(resources) == {k for k, file in cuda_sources.kernel_files().items() if file == path}
    for name, used in resources.items():
        assert used.spilled == 0, name
        assert used.shared <= 48 * 1024, name  # more needs an opt-in
        assert script.occupancy(used, architecture) >= 0.25, name


def test_a_spill_is_seen(tmp_path):
    (path := tmp_path / "greedy.cu").write_text(
        'extern "C" __global__ void __launch_bounds__(1024, 2) greedy(volatile double* x) {\n'
        "double held[40];\n"
        "for (int k = 0; k < 40; ++k) held[k] = x[k];\n"
        "for (int k = 0; k < 40; ++k) x[k] = held[39 - k];\n}"
    )
    assert script.compile_file(path, 0, 80)[1]["greedy"].spilled > 0


def test_python_and_the_kernels_agree_on_the_block_size():
    header = (cuda_sources.KERNELS / "cuda" / "warp.h").read_text()
    assert f"THREADS = {cuda.THREADS};" in header


def test_every_cupy_name_in_the_source_exists():
    """This reaches lines that no test runs."""
    root = re.compile(r"(?:(?:\w+\.)?xp|cupy|import_cupy\(\)|namespace\([\w.\[\]]+\))\.([\w.]+)")
    names = {
        found[1]
        for path in Path(gpuvol.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and (found := root.fullmatch(ast.unparse(node)))
    }
    assert {"RawModule", "cuda.alloc_pinned_memory", "zeros"} <= names
    for name in names:
        reduce(getattr, name.split("."), real)
        assert name.split(".")[0] not in ("linalg", "dot", "matmul", "einsum", "random"), name
