"""What the real NVRTC and the real CuPy can say without a GPU."""

import ast
import inspect
import json
import re
import runpy
import shutil
import subprocess
import sysconfig
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import gpu
from support.gpu import shim

import gpuvol
from gpuvol.backends import cuda, cuda_sources
from gpuvol.backends.structs import Struct

real = pytest.importorskip("cupy")
SCRIPT = Path(__file__).parents[2] / "benchmarks" / "cuda_resources.py"
script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def parameter_sizes(cubin_path):
    """By kernel, as the driver will read them."""
    wheels = Path(sysconfig.get_path("platlib"), "nvidia").glob("*/bin/cuobjdump")
    tool = next(wheels, None) or shutil.which("cuobjdump")
    assert tool, "install nvidia-cuda-cuobjdump"
    dump = subprocess.run([tool, "-elf", cubin_path], capture_output=True, text=True, check=True)
    sizes = {}
    for section in dump.stdout.split("\n.nv.info.")[1:]:
        found = sorted(re.findall(r"Ordinal : (\w+)\s+Offset\s*: \w+\s+Size\s*: (\w+)", section))
        sizes[section.split()[0]] = [int(size, 16) for _, size in found]
    return sizes


def compiled(path, variant, architecture):
    """Each kernel's resources and parameter sizes. NVRTC is slow, so its verdict is kept."""

    def build(kept):
        cubin, resources = script.compile_file(path, variant, architecture)
        kept.write_bytes(cubin)
        kept.write_text(json.dumps([resources, parameter_sizes(kept)]))

    source, options = cuda_sources.source_of(path), cuda_sources.compile_options(variant)
    tools = real.cuda.nvrtc.getVersion(), SCRIPT.read_text(), inspect.getsource(parameter_sizes)
    kept = shim.built_once((source, options, architecture, tools), build)
    resources, sizes = json.loads(kept.read_text())
    return {name: script.Resources(*used) for name, used in resources.items()}, sizes


@pytest.mark.parametrize("architecture", script.ARCHITECTURES)
@pytest.mark.parametrize(
    ("path", "variant"), script.builds(), ids=lambda value: getattr(value, "name", value)
)
def test_kernels_compile_without_spills_and_take_what_is_sent(path, variant, architecture):
    if architecture not in real.cuda.nvrtc.getSupportedArchs():
        pytest.skip(f"this NVRTC has no sm_{architecture}")
    resources, sizes = compiled(path, variant, architecture)
    assert set(resources) == {k for k, file in cuda_sources.kernel_files().items() if file == path}
    for name, used in resources.items():
        assert used.spilled == 0, name
        assert used.shared <= 48 * 1024, name  # more needs an opt-in
        assert script.occupancy(used, architecture) >= 0.25, name
        # The stand-in holds every launch to the shim's sizes.
        shimmed = shim.Kernel(cuda_sources.source_of(path), (f"-DGPUVOL_DIM={variant}",), name)
        sent = [argument.nbytes for argument in cuda.kernel_arguments(Struct(shimmed.types[0]), 1)]
        assert sizes[name] == shimmed.sizes == sent, name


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


def assert_like_real(ours, theirs, path):
    assert callable(ours) <= callable(theirs) or isinstance(ours, property), path
    if inspect.isfunction(ours) or inspect.isclass(ours):
        # Compiled functions have their signature in the first line of the docstring.
        signature = re.match(r"[\w.]+\((.*)\)", theirs.__doc__ or "")
        parameters = inspect.signature(ours).parameters.values() if signature else ()
        for name in (p.name for p in parameters if p.default is not p.empty):
            assert ours is gpu.cupy.ndarray or re.search(rf"\b{name}\b", signature[1]), (path, name)
    if isinstance(ours, SimpleNamespace | type(gpu.cupy)) or inspect.isclass(ours):
        for name, member in vars(ours).items():
            if not name.startswith("_"):
                assert hasattr(theirs, name), f"{path}.{name}"
                assert_like_real(member, getattr(theirs, name), f"{path}.{name}")


def test_the_stand_in_has_no_name_or_keyword_that_cupy_lacks():
    assert_like_real(gpu.cupy, real, "cupy")
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    with pytest.raises(AssertionError, match="invented"):
        assert_like_real(SimpleNamespace(invented=1), real, "cupy")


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
