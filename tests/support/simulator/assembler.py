"""Turns a kernel's statements into the interpreter's instructions, with every call inlined."""

import itertools
from typing import NamedTuple

from support.simulator import opcodes, ptx
from support.simulator.flow import JUMP, in_flow_order

# These are as in native/warp.h and native/memory.h.
NEXT, COLLECTIVE, SYNCWARP, BRANCH, SWITCH, BARRIER, EXIT, FAIL = range(8)
_SPECIAL = ("_", "carry", "%laneid", *(f"%{r}.{axis}" for r in ("tid", "ctaid") for axis in "xyz"))
VARIABLE_BITS = 18
OPERANDS = 6

SIZES = tuple(f"%{register}.{axis}" for register in ("nctaid", "ntid") for axis in "xyz")
_DYNAMIC = "dynamic shared memory"
_COLLECTIVES = ("shfl", "vote", "match", "redux")


class Instruction(NamedTuple):
    handler: int = 0
    offset: object = 0  # or a label, until all are placed
    control: int = NEXT
    guard: int = 0
    guard_flip: int = 0
    subnormal: int = 0
    rounding: int = 0
    width: int = 0
    members: int = 0
    short_address: int = 0
    operands: tuple = (0,) * OPERANDS


class _Scope(NamedTuple):
    """One inlined copy of a function."""

    name: str
    function: ptx.Function
    addresses: dict
    labels: int  # tells its labels from those of other copies
    callers: tuple


class Assembly:
    def __init__(self, source, kernel):
        self._source, self._copies, self._labels = source, itertools.count(), {}
        self._registers = {name: place for place, name in enumerate((*_SPECIAL, *SIZES))}
        self.variables = {}  # in the order of their addresses, the kernel's parameters first
        self.constants = {self._registers[name]: 0 for name in SIZES}  # by register
        self.instructions, self.statements = [], []
        parameters = self._declare(source[kernel].parameters, None)
        self._globals = self._declare(source.variables, None)
        self._inline(kernel, parameters, ())
        self.instructions = [
            i._replace(offset=self._labels[i.offset]) if i.control == BRANCH else i
            for i in self.instructions
        ]
        self.register_count = len(self._registers)

    def _declare(self, variables, owner):
        """Return their addresses. The parameters of a function's calls are local memory."""
        addresses = {}
        for variable in variables:
            key, kept = (owner, variable.name) if variable.size else _DYNAMIC, variable
            if owner and variable.space == "param":
                size = max(variable.size, self.variables.get(key, variable).size)
                kept = variable._replace(space="local", size=size)
            assert variable.size < 2**VARIABLE_BITS, f"{variable.name} is too large to simulate"
            self.variables[key] = kept
            addresses[variable.name] = list(self.variables).index(key) + 1 << VARIABLE_BITS
        return addresses

    def _inline(self, name, arguments, callers):
        function = self._source[name]
        addresses = self._globals | self._declare(function.variables, name) | arguments
        scope = _Scope(name, function, addresses, next(self._copies), callers)
        for statement in in_flow_order(function.statements):
            try:
                self._translate(scope, statement)
            except (KeyError, ValueError):  # an error only if a lane gets there
                self._emit(scope, statement, control=FAIL)
        self._labels[scope.labels, None] = len(self.instructions)

    def _register(self, scope, operand):
        if operand in scope.addresses or operand[0] in "-0123456789" or operand == "WARP_SZ":
            key = scope.addresses.get(operand) or ptx.number(operand.replace("WARP_SZ", "32"))
            place = self._registers.setdefault(key, len(self._registers))
            self.constants[place] = key
            return place
        if not {operand, operand.rstrip("0123456789")} & scope.function.registers:
            return self._registers[operand]
        return self._registers.setdefault((scope.name, operand), len(self._registers))

    def _emit(self, scope, statement, opcode="nop", operands=(), members="_", **fields):
        registers = [self._register(scope, operand) for operand in operands]
        if statement.guard:
            fields["guard"] = self._register(scope, statement.guard.lstrip("!"))
            fields["guard_flip"] = 0xFFFFFFFF * statement.guard.startswith("!")
        self.instructions.append(
            Instruction(
                **opcodes.decode(opcode)._asdict(),
                **fields,
                members=self._register(scope, members),
                operands=(*registers, *[0] * (OPERANDS - len(registers))),
            )
        )
        self.statements.append(statement)

    def _translate(self, scope, statement):
        opcode, operands, _ = statement
        name, *words = opcode.split(".")

        def emit(*arguments, counted=True, **fields):
            shown = statement if counted else statement._replace(opcode="nop")
            self._emit(scope, shown, *arguments, **fields)

        if name == ptx.LABEL:
            self._labels[scope.labels, operands[0]] = len(self.instructions)
        elif name in ("ld", "ldu", "st", "atom", "red"):
            self._access(emit, opcode, operands)
        elif name in ("bra", JUMP):
            emit(control=BRANCH, offset=(scope.labels, operands[0]))
        elif name == "brx":
            emit("nop", operands[:1], control=SWITCH, width=len(operands) - 1)
            for label in operands[1:]:
                self._translate(scope, ptx.Statement(JUMP, (label,)))
        elif name == "ret" and scope.callers:
            emit(control=BRANCH, offset=(scope.labels, None))
        elif name in ("ret", "exit"):
            emit(control=EXIT)
        elif name == "call" and not statement.guard:
            self._call(scope, emit, operands)
        elif name in ("membar", "fence"):
            emit()
        elif name in ("bar", "barrier"):
            self._barrier(emit, words, operands)
        elif name in _COLLECTIVES:
            result, _, predicate = operands[0].partition("|")
            results = [result, predicate or "_"] if name in ("shfl", "match") else [result]
            emit(opcode, [*results, *operands[1:-1]], operands[-1], control=COLLECTIVE)
        elif name == "mov" and "{" in operands[0][0] + operands[1][0]:
            first, second, third = (n for operand in operands for n in ptx.names_in(operand))
            kind = "unpack" if operands[0][0] == "{" else "pack"
            emit(opcode.replace("mov", kind), (first, second, third))
        elif name == "mov" and "+" in operands[1]:  # an address within a variable
            emit("add.u64", [operands[0], *operands[1].split("+")])
        else:
            emit(opcode, operands)

    @staticmethod
    def _access(emit, opcode, operands):
        if opcode.startswith("red"):
            opcode, operands = opcode.replace("red", "atom"), ("_", *operands)
        (address,) = (operand for operand in operands if operand[0] == "[")
        values = [n for operand in operands if operand != address for n in ptx.names_in(operand)]
        base, _, offset = address.strip("[]").partition("+")
        fields = {"width": len(values), "short_address": ".shared" in opcode}
        emit(opcode, [base.strip(), *values], offset=int(offset or "0", 0), **fields)

    @staticmethod
    def _barrier(emit, words, operands):
        if words[0] == "warp":
            emit("nop", (), operands[0], control=SYNCWARP)
        elif words[0] == "sync" and operands == ("0",):
            emit(control=BARRIER)
        elif words[0] == "red" and operands[1:-1] == ("0",):
            emit("bar.vote.u32", operands[-1:], counted=False)
            emit(control=BARRIER)
            emit(f"bar.{words[1]}.u32", operands[:1], counted=False)
        else:
            raise ValueError("a barrier for part of a block")

    def _call(self, scope, emit, operands):
        (callee,) = (operand for operand in operands if operand[0] != "(")
        if callee not in self._source or callee in (scope.name, *scope.callers):
            raise ValueError("a call of the driver, through a pointer, or in a circle")
        function = self._source[callee]
        given = [n for operand in operands if operand != callee for n in ptx.names_in(operand)]
        taken = [variable.name for variable in function.results + function.parameters]
        arguments = {own: scope.addresses[name] for own, name in zip(taken, given, strict=True)}
        emit()
        self._inline(callee, arguments, (*scope.callers, scope.name))
