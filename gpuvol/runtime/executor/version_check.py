"""Lets a task into a worker only if that has the driver's version of gpuvol.

This file travels with each task as text, so it must need nothing but the standard library: the
worker may have no gpuvol, or one in which nothing is where the task's pickle looks for it.
"""

import hashlib
import pickle
import socket
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module, resources
from importlib.resources.abc import Traversable
from typing import Any


def guarded(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Return a task that any Python can unpickle. It gives the call's result, or a refusal."""
    names = {"text": _text(), "wanted": version(), "call": pickle.dumps((function, arguments))}
    return partial(eval, "exec(text) or admit(wanted, call)", names)


def admit(wanted: str, call: bytes) -> Any:
    try:
        found = f"gpuvol {version()}"
    except ImportError as error:
        found = f"no gpuvol that it can import ({error})"
    if found != f"gpuvol {wanted}":
        return (
            f"a worker on {socket.gethostname()} has {found}, but this process has gpuvol "
            f"{wanted}; install the same on every worker, and restart them"
        )
    function, arguments = pickle.loads(call)
    return function(*arguments)


def version() -> str:
    """The version's number and a digest of its Python source, as many commits share a number."""
    gpuvol = import_module("gpuvol")  # on a worker, only the package's name is certain
    if "_source_digest" not in vars(gpuvol):  # kept with the loaded code, as files may be replaced
        source = b"".join(_sources(resources.files(gpuvol))).replace(b"\r\n", b"\n")
        vars(gpuvol)["_source_digest"] = hashlib.sha256(source).hexdigest()[:12]
    return f"{gpuvol.__version__} (source {vars(gpuvol)['_source_digest']})"


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.removesuffix(".py").isidentifier():  # not an editor's copy
            if entry.is_dir():
                yield from (entry.name.encode() + source for source in _sources(entry))
            elif entry.name.endswith(".py"):
                yield entry.name.encode() + entry.read_bytes()


@cache
def _text() -> str:
    return resources.files(__package__).joinpath("version_check.py").read_text("utf-8")
