"""Keeps what compilers make on disk, where all of a user's test processes share it."""

import ctypes
import hashlib
import os
import platform
import subprocess
import tempfile
from functools import cache
from pathlib import Path

COMPILER = os.environ.get("CXX", "c++")
_NATIVE = Path(__file__).parent / "native"
_FAST = ("-O2", "-ftree-vectorize", "-march=native", "-fno-trapping-math", "-fwrapv")


def built_once(key, build):
    """Return the file that `build(path)` writes for this key."""
    import fcntl  # Windows has none, and must still be able to skip these tests

    folder = Path(tempfile.gettempdir()) / f"gpuvol-test-builds-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.stat().st_uid == os.getuid(), f"{folder} belongs to another user"
    path = folder / hashlib.sha256(repr(key).encode()).hexdigest()[:32]
    with open(path.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            if not path.exists():
                build(path.with_suffix(".part"))
                path.with_suffix(".part").rename(path)
        finally:
            fcntl.flock(lock, fcntl.LOCK_UN)  # closing would not, if a fork has copied the file
    return path


def shared_library(source, flags, headers):
    """Return the path of a library built from C++ text, which may include from that folder."""
    exact = ("-ffp-contract=off", "-fno-math-errno")
    command = [COMPILER, "-std=c++17", "-shared", "-fPIC", "-pipe", *exact, *flags, "-x", "c++"]

    def build(path):
        done = subprocess.run(
            [*command, f"-I{headers}", "-", "-o", path],
            env=os.environ | {"LD_PRELOAD": ""},  # a preloaded ASan would slow the compiler down
            input=source,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"{COMPILER} cannot compile this source:\n{done.stderr}")

    included = [path.read_text() for path in sorted(headers.glob("*.h"))]
    return built_once((source, command, included, platform.machine(), platform.node()), build)


@cache
def native(name):
    """A part of the simulator. Calls into it keep the interpreter's lock, so atomics are atomic."""
    return ctypes.PyDLL(shared_library((_NATIVE / f"{name}.cpp").read_text(), _FAST, _NATIVE))
