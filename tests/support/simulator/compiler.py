"""Has NVRTC compile to PTX, through a cache on disk that all test processes share."""

import atexit
import json
import re
import shutil
import tempfile
import threading
import time
from functools import cache

from support.simulator import ptx
from support.simulator.builds import built_once
from support.simulator.state import Compilation, Module, machine

_ADDED_BY_CUPY = re.compile(r"-I|-ftz|-arch|--device-as-default")
_compiled = {}  # by the handle that CuPy takes for machine code: the Module and its PTX


def _run_nvrtc(source, options, expressions):
    """Return the PTX, the mangled names of the expressions, and the seconds that it took."""
    import cupy

    program = cupy.cuda.compiler._NVRTCProgram(source, name_expressions=expressions)
    began = time.thread_time()
    text, mangled = _compile_in_earnest(program, options)
    text = text.decode().rstrip("\0")
    return text, mangled, time.thread_time() - began


def _is_ours(source):
    return "#include <cupy/" not in source


@cache
def _header_options():
    """CuPy's small kernels take half the time if NVRTC parses their headers only once."""
    import cupy

    if cupy.cuda.nvrtc.getVersion() < (12, 8):
        return ()
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    return "--pch", f"--pch-dir={folder}"


@cache
def _from_disk(source, options, expressions):
    import cupy

    options = tuple(option.replace("-arch=sm_", "-arch=compute_") for option in options)
    key = source, options, expressions, cupy.__version__, cupy.cuda.nvrtc.getVersion()

    def build(path):
        quicker = () if _is_ours(source) else _header_options()
        path.write_text(json.dumps(_run_nvrtc(source, options + quicker, expressions)))

    return json.loads(built_once(key, build).read_text())


def _compile(program, options=(), log_stream=None):
    if not machine.on or log_stream:
        return _compile_in_earnest(program, options, log_stream)
    if not program.src:  # CuPy reads the compiler's version from an empty program
        return b"", None
    given = tuple(option for option in options if not _ADDED_BY_CUPY.match(option))
    module = Module(program.src, given, _is_ours(program.src))
    if machine.while_compiling:
        machine.while_compiling(module)
    if machine.compile_error:
        raise machine.compile_error
    text = mangled = None
    if not (machine.engine and module.ours):
        run = _run_nvrtc if machine.full_compiles else _from_disk
        text, mangled, seconds = run(program.src, options, tuple(program.name_expressions or ()))
        thread = threading.current_thread()
        machine.compiled.append(Compilation(module, ptx.kernel_names(text), seconds, thread))
    handle = b"%d" % hash((module, options))
    _compiled[handle] = module, text
    return handle, mangled


def module_of(handle):
    return _compiled[handle][0]


@cache
def ptx_of(handle, edit):
    text = _compiled[handle][1]
    return ptx.Source(edit(text) if edit else text)


def install(cupy):
    global _compile_in_earnest
    programs, nvrtc = cupy.cuda.compiler._NVRTCProgram, cupy.cuda.nvrtc
    _compile_in_earnest, programs.compile = programs.compile, _compile
    version = nvrtc.getVersion

    def get_version():
        if isinstance(machine.compile_error, RuntimeError):
            raise machine.compile_error
        return version()

    nvrtc.getVersion = get_version
