"""Each way of installing gives a package that works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpuvol as gv

ROOT = Path(__file__).resolve().parents[1]
# One instruction set, unoptimised: what is under test is the packaging.
QUICK = {
    "SKBUILD_CMAKE_DEFINE": "GPUVOL_INSTRUCTION_SETS=baseline;GPUVOL_OPTIMISE=-O0",
    "CXXFLAGS": "-Dalways_inline=",
}
JOB = """
import json, warnings, gpuvol as gv
from gpuvol.backends.cuda.sources import kernel_files, source_of
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    estimates = [gv.union_volume(gv.Balls([[0, 0], [1, 0]], 1), eps=0.05, rng=0) for _ in range(2)]
print(json.dumps({
    "file": gv.__file__, "backend": estimates[0].backend, "volume": estimates[0].volume,
    "warnings": [str(w.message) for w in caught],
    "cuda": len([source_of(path) for path in kernel_files().values()]),
}))
"""


def run(*command, cwd, **environment):
    inherited = {k: v for k, v in os.environ.items() if k != "GPUVOL_REQUIRE_EXTENSION"}
    done = subprocess.run(
        command, cwd=cwd, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_and_run(source, folder, **environment):
    target = folder / "site"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-cache-dir",
    ]
    run(*pip, "--target", target, source, cwd=folder, **QUICK, **environment)
    # Without `site`, the hooks of an editable install cannot lead back to the checkout.
    path = os.pathsep.join([str(target), *(entry for entry in sys.path if "-packages" in entry)])
    result = json.loads(run(sys.executable, "-S", "-c", JOB, cwd=folder, PYTHONPATH=path))
    assert Path(result["file"]).is_relative_to(target)
    assert (target / "gpuvol" / "py.typed").exists()
    assert (target / "bin" / "gpuvol").exists()
    assert (target / f"gpuvol-{gv.__version__}.dist-info" / "licenses" / "LICENSE").exists()
    assert result["volume"] == pytest.approx(5.054816, rel=0.05)
    assert result["cuda"] > 0
    return result


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    build = f"from scikit_build_core.build import build_sdist; build_sdist({str(folder)!r})"
    run(sys.executable, "-c", build, cwd=ROOT)
    return next(folder.glob("*.tar.gz"))


def test_a_wheel_built_from_the_sdist(sdist, tmp_path):
    result = install_and_run(sdist, tmp_path)
    assert result["backend"] != "numpy"
    assert result["warnings"] == []


@pytest.mark.skipif(
    not (ROOT / ".git").exists() or not shutil.which("git"), reason="no git checkout"
)
def test_an_install_from_git(tmp_path):
    assert install_and_run(f"git+{ROOT.as_uri()}", tmp_path)["backend"] != "numpy"


def test_without_a_compiler_it_installs_and_warns_once(sdist, tmp_path):
    result = install_and_run(sdist, tmp_path, CXX="no-such-compiler")
    if result["backend"] != "cuda":
        assert result["backend"] == "numpy"
        assert len(result["warnings"]) == 1
        assert "C++ compiler" in result["warnings"][0]
