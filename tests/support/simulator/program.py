"""Runs a kernel's PTX on the interpreter in native/, and counts what it does."""

import ctypes
import math
from collections import Counter

import numpy as np

from support.simulator import assembler, opcodes
from support.simulator.builds import native
from support.simulator.memory import RUBBISH
from support.simulator.state import Refused

# These three are as in native/.
_INSTRUCTION = np.dtype(
    [
        ("handler", "u8"),
        ("offset", "i8"),
        *((name, "u4") for name in assembler.Instruction._fields[2:-1]),
        ("operands", "i4", assembler.OPERANDS),
        ("counts", "i8", 4),
    ]
)


class _Region(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_uint64) for name in ("start", "size", "bytes", "stride")),
        *((name, ctypes.c_uint32) for name in ("is_shared", "is_writable")),
    )


_FindArray = ctypes.PYFUNCTYPE(
    ctypes.c_bool, ctypes.c_uint64, ctypes.c_bool, ctypes.POINTER(_Region)
)


class _Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("code", "constants", "variables")),
        ("find_array", _FindArray),
        *((f"{name}_count", ctypes.c_int64) for name in ("register", "constant", "variable")),
        *((name, ctypes.c_int64) for name in ("has_barrier", "reverse")),
        *((name, ctypes.c_int64 * 3) for name in ("grid", "block")),
        ("place", ctypes.c_int64),
    )


class Program:
    def __init__(self, source, name):
        assembly = assembler.Assembly(source, name)
        self.name, self.statements = name, assembly.statements
        self.parameters, self.most_threads = source[name].parameters, source[name].most_threads
        self._variables = list(assembly.variables.values())
        self.shared_bytes = sum(v.size for v in source[name].variables if v.space == "shared")
        self._code = np.array([(*row, 0) for row in assembly.instructions], _INSTRUCTION)
        self._has_barrier = assembler.BARRIER in self._code["control"]
        self._constants = np.array(list(assembly.constants.items()), np.uint64)
        self._register_count = assembly.register_count
        self._classes = np.array([opcodes.classes_of(s.opcode) for s in self.statements], np.int64)
        self.issues = np.zeros(len(self._code), np.int64)  # of each statement, for profiles

    def _lay_out(self, arguments, threads, dynamic_bytes):
        """Return the variables' regions, and the buffers that these point into."""
        regions, buffers = (_Region * len(self._variables))(), []
        for place, variable in enumerate(self._variables):
            size, space = variable.size or dynamic_bytes, variable.space
            initial = arguments[place] if space == "param" else variable.initial
            if space == "local":
                initial = bytes([RUBBISH]) * (size * threads)
            buffers.append(ctypes.create_string_buffer(initial, max(size, len(initial))))
            regions[place] = _Region(
                start=place + 1 << assembler.VARIABLE_BITS,
                size=size,
                bytes=ctypes.addressof(buffers[-1]),
                stride=size * (space == "local"),
                is_shared=space == "shared",
                is_writable=space in ("shared", "local"),
            )
        return regions, buffers

    def run(self, arguments, grid, block, dynamic_bytes, reverse, use_array):
        """`arguments` has the bytes of each, and `use_array(address, writing)` returns the array.

        Returns the warp instructions: in all, of float32 and float64 arithmetic, and on local and
        shared memory. Also their sums of `converged_lanes`, of those `active_lanes` that no
        predicate turned off, and of the 32-byte `sectors` of global memory that each asked for.
        """
        errors = []

        def find_array(address, writing, found):
            try:
                array = use_array(address, writing)
            except BaseException as error:  # ctypes would only print it
                errors.append(error)
                return False
            found[0] = _Region(array.start, array.size, array.start, is_writable=writing)
            return True

        regions, _buffers = self._lay_out(arguments, math.prod(block), dynamic_bytes)
        code, constants = self._code.copy(), self._constants.copy()  # threads share a program
        constants[: len(assembler.SIZES), 1] = *grid, *block
        launch = _Launch(
            *(code.ctypes.data, constants.ctypes.data, ctypes.addressof(regions)),
            _FindArray(find_array),
            *(self._register_count, len(constants), len(regions)),
            *(self._has_barrier, reverse, grid, block),
        )
        run = native("interpreter").run
        run.restype = ctypes.c_char_p
        if fault := run(ctypes.byref(launch)):
            if errors and not isinstance(errors[0], Refused):
                raise errors[0]
            reason = errors[0] if errors else fault.decode()
            raise Refused(f"{self.name}: {reason}, at `{self.statements[launch.place]}`")
        return self._counted(code["counts"])

    def _counted(self, counts):
        self.issues += counts[:, 0]
        by_class = dict(zip(opcodes.CLASSES, (counts[:, 0] @ self._classes).tolist(), strict=True))
        converged, active = (self._classes[:, 0] @ counts[:, 1:3]).tolist()
        sectors = int(counts[:, 3].sum())
        return Counter(by_class, converged_lanes=converged, active_lanes=active, sectors=sectors)
