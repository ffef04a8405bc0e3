"""The stand-in's RawModule. It checks everything about a launch that CuPy takes on trust."""

from functools import cache

import numpy as np

from gpuvol.backends.structs import fields_of
from support.gpu import shim
from support.gpu.machine import Launch, Refused, allocation_at, current, get_current_stream, machine

_ELEMENT_BYTES = {"double": 8, "i64": 8, "u64": 8, "float": 4, "i32": 4, "u32": 4, "u8": 1}
_compiled = cache(shim.Kernel)


@cache
def _words(struct_name):
    """The fields of a struct, with those of nested structs in their place."""
    return [
        word
        for field in fields_of(struct_name)
        for word in (
            [field] if field.is_pointer or field.type in _ELEMENT_BYTES else _words(field.type)
        )
    ]


def _follow_pointers(struct_name, words, reads, writes):
    for field, address in zip(_words(struct_name), words, strict=True):
        if not field.is_pointer or not address:
            continue
        memory = allocation_at(address)
        if memory is None:
            raise Refused(f"{field.name} in {struct_name} points to the host or to freed memory")
        if address % _ELEMENT_BYTES.get(field.type, 8):
            raise Refused(f"{field.name} in {struct_name} is misaligned")
        (reads if field.is_const else writes).append(memory)
        if field.type not in _ELEMENT_BYTES:
            for row in memory.data.reshape(-1, len(_words(field.type))).tolist():
                _follow_pointers(field.type, row, reads, writes)


def _check_arguments(kernel, arguments):
    if len(arguments) != 2:
        raise Refused(f"{kernel.name} takes 2 arguments, got {len(arguments)}")
    struct, count = arguments
    if not (isinstance(struct, np.ndarray) and struct.size == 1 and struct.dtype.isalignedstruct):
        raise Refused(f"{kernel.name} takes a struct: a NumPy array of size 1, with align=True")
    if type(count) is not np.int64 or kernel.types[1] != "i64":
        raise Refused(f"{kernel.name} takes a count of type {kernel.types[1]}, got {type(count)}")
    if (sizes := [struct.nbytes, count.nbytes]) != kernel.sizes:
        raise Refused(f"{kernel.name} takes {kernel.sizes} bytes, got {sizes}")


class RawModule:
    def __init__(self, *, code, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code, self._options = code, options

    def get_function(self, name):
        machine.check()
        if machine.compile_error:
            raise machine.compile_error
        return RawKernel(self._code, self._options, name)


class RawKernel:
    """It is loaded on the device that is current when it is made."""

    def __init__(self, code, options, name):
        self._code, self._options, self._name = code, options, name
        self._device = current.devices[-1]

    def __call__(self, grid, block, args):
        if self._device != current.devices[-1]:
            raise Refused(f"{self._name} was loaded on another device")
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= 256 and threads % 32 == 0):
            raise Refused(f"{self._name} is launched as {blocks} blocks of {threads} threads")
        code = machine.edit(self._code) if machine.edit else self._code
        defines = tuple(option for option in self._options if option.startswith("-D"))
        kernel = _compiled(code, defines, self._name, machine.sanitize)
        _check_arguments(kernel, args)

        reads, writes, stream = [], [], get_current_stream()
        _follow_pointers(kernel.types[0], args[0].view(np.uint64).tolist(), reads, writes)
        stream._submit(reads, writes)
        sizes = tuple(argument.nbytes for argument in args)
        machine.launches.append(Launch(self._name, self._options, self._device, stream, sizes))
        kernel.run([argument.tobytes() for argument in args], blocks, threads, machine.reverse)
