"""Reads the text of a PTX module into its variables, functions and statements."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

_HEADING = re.compile(
    r"\.(?:entry|func)\s+(?:\(([^)]*)\)\s*)?([\w$]+)\s*(?:\(([^)]*)\))?([^{;]*)\{(.*?)\n\}"
    r"(?=\s*(?:\Z|\.(?:visible|weak|extern|entry|func|global|const|file|section)))",
    re.S,
)
_VARIABLE = re.compile(
    r"(\.extern\s+)?\.(global|const|shared|local|param)\s+(?:\.align \d+\s+)?\.([busf])(\d+)\s+"
    r"(?:\.ptr[^\n]*?\d+\s+)?([\w$]+)(?:\[(\d*)\])?(?:\s*=\s*\{?([^};]*))?"
)
_LABEL = re.compile(r"([\w$]+):[\s{}]*")
_OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*")


class Variable(NamedTuple):
    space: str
    name: str
    size: int  # 0 for shared memory that the launch sizes
    is_float: bool
    initial: bytes


class Statement(NamedTuple):
    opcode: str  # or LABEL
    operands: tuple
    guard: str = ""

    def __str__(self):
        return (
            f"{'@' * bool(self.guard)}{self.guard} {self.opcode} {', '.join(self.operands)}".strip()
        )


LABEL = ":"


@dataclass
class Function:
    results: list
    parameters: list
    most_threads: int | None
    variables: list = field(default_factory=list)
    registers: set = field(default_factory=set)  # names, and the stems of numbered ones
    statements: list = field(default_factory=list)


def number(text):
    """Return the bits of a literal."""
    value = int(text[2:], 16) if text[:2].lower() in ("0f", "0d") else int(text.rstrip("U"), 0)
    return value % 2**64


def names_in(operand):
    """Return the members of a vector or of a list, or the operand itself."""
    return [name.strip() for name in operand.strip("{}()").split(",") if name.strip()]


def _variables(text):
    found = []
    for extern, space, kind, bits, name, count, values in _VARIABLE.findall(text):
        width = int(bits) // 8
        initial = b"".join(number(v).to_bytes(8, "little")[:width] for v in names_in(values))
        size = 0 if extern else width * int(count or 1)
        found.append(Variable(space, name, size, kind == "f", initial))
    return found


def _read_body(function, body):
    cases = {}
    for text in body.split(";"):
        text = text.lstrip("{} \n\t")
        while label := _LABEL.match(text):
            function.statements.append(Statement(LABEL, (label[1],)))
            text = text[label.end() :]
        if text.startswith(".reg"):
            function.registers.update(re.findall(r"(?<![.<\w])[%\w$]+", text))
        elif text.startswith(".branchtargets"):
            cases[function.statements.pop().operands[0]] = re.findall(r"[\w$]+", text)[1:]
        elif text.startswith("."):
            function.variables += _variables(text)
        elif text:
            guard, text = text[1:].split(None, 1) if text[0] == "@" else ("", text)
            opcode, *rest = text.split(None, 1)
            operands = [operand.strip() for operand in _OPERAND.findall("".join(rest))]
            if opcode.startswith("brx"):
                operands[1:] = cases[operands[1]]
            function.statements.append(Statement(opcode, tuple(operands), guard))
    function.statements.append(Statement("ret", ()))


def kernel_names(text):
    return tuple(re.findall(r"\.entry\s+([\w$]+)", text))


class Source:
    """A module. Each function is read when it is first asked for."""

    def __init__(self, text):
        text = re.sub(r"//.*|\.loc\s.*", "", text) + "\n"
        self._texts = {found[2]: found for found in _HEADING.finditer(text)}
        outside = re.sub(r"\([^()]*\.param[^()]*\)", "", _HEADING.sub("", text))
        self.variables, self._functions = _variables(outside), {}

    def __contains__(self, name):
        return name in self._texts

    def __getitem__(self, name):
        if name not in self._functions:
            results, _, parameters, limits, body = self._texts[name].groups("")
            bound = re.search(r"\.maxntid (\d+)", limits)
            function = Function(
                _variables(results), _variables(parameters), bound and int(bound[1])
            )
            _read_body(function, body)
            self._functions[name] = function
        return self._functions[name]
