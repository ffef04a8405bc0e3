"""Builds CUDA sources for the CPU, under shim.h."""

import ctypes
import fcntl
import hashlib
import os
import platform
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
COMPILER = os.environ.get("CXX", "c++")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-DSHIM_SANITIZE")
_FLAGS = ("-std=c++17", "-shared", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-w")
_SIGNATURE = re.compile(r"^GPUVOL_KERNEL (\w+)\(\s*(?:const )?(\w+) \w+,\s*(\w+) ?\w*\)", re.M)
_ONE_LAUNCH = threading.Lock()  # a library has one set of fibers


def built_once(key, build):
    """Return the file that `build(path)` writes for this key. Processes share the work."""
    folder = Path(tempfile.gettempdir()) / f"gpuvol-test-builds-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.stat().st_uid == os.getuid(), f"{folder} belongs to another user"
    path = folder / hashlib.sha256(repr(key).encode()).hexdigest()[:32]
    with open(path.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            build(path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
    return path


@cache
def library(source, defines, sanitize):
    """The source is put in an unnamed namespace, so that its shared memory can have a section."""
    exports = "".join(f"SHIM_EXPORT({name})\n" for name, _, _ in _SIGNATURE.findall(source))
    text = f'#include "shim.h"\nnamespace {{\n{source}\n}}\n{exports}'
    command = [COMPILER, *_FLAGS, *defines, *(SANITIZERS if sanitize else ["-O1"]), "-x", "c++"]

    def build(path):
        done = subprocess.run(
            [*command, "-pipe", f"-I{HERE}", "-", "-o", path],
            env=os.environ | {"LD_PRELOAD": ""},  # a preloaded ASan would slow the compiler down
            input=text,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"the shim cannot compile this source:\n{done.stderr}")

    headers = [path.read_text() for path in sorted(HERE.glob("*.h"))]
    return ctypes.CDLL(built_once((text, command, headers, platform.machine()), build))


class Kernel:
    """One kernel, with its parameters' declared types and compiled sizes."""

    def __init__(self, source, defines, name, sanitize=False):
        self.types = {found: types for found, *types in _SIGNATURE.findall(source)}[name]
        built = library(source, defines, sanitize)
        self.sizes = [built[f"size_of_{name}"](parameter) for parameter in range(2)]
        self.name, self._launch = name, built[f"launch_{name}"]
        self._launch.restype = ctypes.c_char_p

    def run(self, arguments, blocks, threads, reverse):
        """`arguments` has the bytes of each."""
        pointers = (ctypes.c_char_p * len(arguments))(*arguments)
        with _ONE_LAUNCH:
            failure = self._launch(pointers, blocks, threads, reverse)
        if failure:
            raise AssertionError(f"{self.name}: {failure.decode()}")
