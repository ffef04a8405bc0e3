"""The one place that opens, decompresses, size-limits and decodes an input."""

from __future__ import annotations

import bz2
import codecs
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from pathlib import PurePath
from typing import IO, Any

from gpuvol.io.summary import shorten

MAX_BYTES = 2**30

Input = str | os.PathLike[str] | IO[Any]

_BLOCK = 2**18
# An xz header asks for a dictionary of any size up to 4 GiB; `xz -9` needs 65 MiB.
_XZ_MEMORY = 2**28
_COMPRESSED_SUFFIXES = (".gz", ".xz", ".bz2")
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive: save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook: save it as plain .xlsx, or as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip or xz",
    b"\x80\x04\x95": "a pickle, which is never loaded: save the arrays with numpy.savez",
    b"\x80\x05\x95": "a pickle, which is never loaded: save the arrays with numpy.savez",
}
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)


@dataclass(frozen=True)
class InputFile:
    """An input's decompressed bytes, and the name that messages call it by."""

    name: str
    suffix: str  # In lower case, without that of the compression; empty for a pipe.
    data: bytes
    max_bytes: float = MAX_BYTES
    is_sheet: bool = False  # It has rows and cells, not lines and delimiters.

    def error(self, cause: str, line: int | None = None) -> ValueError:
        return ValueError(self._locate(cause, line))

    def warn(self, cause: str, line: int | None = None) -> None:
        warnings.warn(self._locate(cause, line), stacklevel=2)

    def _locate(self, cause: str, line: int | None) -> str:
        place = "" if line is None else f", {'row' if self.is_sheet else 'line'} {line}"
        return f"{self.name}{place}: {cause}"

    def library(self, module: str, extra: str) -> Any:
        """Import what this file's format needs, or say how to install it."""
        try:
            return importlib.import_module(module)
        except ImportError:
            cause = f"this format needs {module.partition('.')[0]}: pip install 'gpuvol[{extra}]'"
            raise ImportError(self._locate(cause, None)) from None

    @contextmanager
    def damaged(self, what: str) -> Iterator[None]:
        """Turn whatever a library raises on bad content into an error that names the file."""
        try:
            yield
        except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
            raise
        except BaseException as error:  # A panic in Rust is no Exception.
            cause = re.sub(r"^string:(\d+)\S*", r"line \1:", str(error))  # As gemmi says it.
            raise self.error(f"cannot read the {what} ({shorten(cause, 160)})") from None

    @cached_property
    def text(self) -> str:
        """The content, with every kind of line end as a line feed."""
        for magic, kind in _NOT_TEXT.items():
            if self.data.startswith(magic):
                raise self.error(f"expected text, but this is {kind}")
        # Byte-order marks also turn up in the middle, where files were joined.
        text = _decode(self.data).replace("\ufeff", "").removesuffix("\x1a")
        if "\r" in text:
            # Python's csv module ends rows with the first of these on Windows, if let.
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise self.error("expected text, found binary data", line)
        if "\x1b" in text:  # The output of a program was saved from a terminal.
            text = _COLOUR_CODE.sub("", text)
        return _CODE_FENCE.sub("", text) if "```" in text else text

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Yield runs of whole lines, each with the number of its first.

        Parsers work a block at a time, so that a large file is never held as one Python
        object for each number.
        """
        text = self.text
        start = 0
        line = 1
        while start < len(text):
            end = text.find("\n", start + _BLOCK)
            block = text[start:] if end < 0 else text[start:end]
            yield line, block
            line += block.count("\n") + 1
            start += len(block) + 1

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield every line with its number."""
        for first, block in self.blocks():
            yield from enumerate(block.split("\n"), first)


def open_input(path: Input, max_bytes: float = MAX_BYTES) -> InputFile:
    """Read a file, an open stream, or standard input for "-"."""
    if not isinstance(max_bytes, Real):
        raise TypeError(f"max_bytes must be a number of bytes, got {max_bytes!r}")
    if not max_bytes > 0:
        raise ValueError(f"max_bytes must be positive, got {max_bytes}")
    if isinstance(path, str) and path == "-":
        if sys.stdin is None:
            raise ValueError("standard input is closed")
        return _load(getattr(sys.stdin, "buffer", sys.stdin), "standard input", "", max_bytes)
    if isinstance(path, str | os.PathLike):
        name = os.fsdecode(path)
        with open(path, "rb") as stream:
            if os.fstat(stream.fileno()).st_size > max_bytes:
                raise too_large(name, max_bytes)
            return _load(stream, name, _suffix(name), max_bytes)
    if not hasattr(path, "read"):
        raise TypeError(f"path must be a file name or an open file, got {type(path).__name__}")
    name = str(getattr(path, "name", "stream"))
    return _load(path, name, _suffix(name), max_bytes)


def too_large(name: str, max_bytes: float) -> ValueError:
    return ValueError(
        f"{name}: the content is over the limit of {max_bytes:,.0f} bytes; "
        "raise it with max_bytes=, or --max-bytes on the command line"
    )


def _suffix(name: str) -> str:
    path = PurePath(name.lower())
    return PurePath(path.stem).suffix if path.suffix in _COMPRESSED_SUFFIXES else path.suffix


def _load(stream: IO[Any], name: str, suffix: str, max_bytes: float) -> InputFile:
    data = _join(_chunks(stream), name, max_bytes)
    try:
        # The content says how it is compressed: pipes have no name, and names can be wrong.
        if data.startswith(b"\x1f\x8b"):
            data = _join(_chunks(gzip.GzipFile(fileobj=io.BytesIO(data))), name, max_bytes)
        elif data.startswith(b"\xfd7zXZ\0"):
            data = _join(_xz_chunks(data), name, max_bytes)
        elif re.match(rb"BZh\d(1AY&SY|\x17rE8P)", data):
            data = _join(_chunks(bz2.BZ2File(io.BytesIO(data))), name, max_bytes)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{name}: the compressed data is damaged or cut short ({error})") from None
    return InputFile(name, suffix, data, max_bytes)


def _chunks(stream: Any) -> Iterator[bytes]:
    while chunk := stream.read(_BLOCK):
        yield chunk.encode(errors="replace") if isinstance(chunk, str) else chunk


def _xz_chunks(data: bytes) -> Iterator[bytes]:
    """Decompress one or more joined xz streams. `lzma.open` has no way to limit memory."""
    start = partial(lzma.LZMADecompressor, memlimit=_XZ_MEMORY)
    stream = start()
    for offset in range(0, len(data), 4096):
        piece = data[offset : offset + 4096]
        while piece or not (stream.eof or stream.needs_input):
            if stream.eof:
                piece = piece.lstrip(b"\0")  # padding between streams
                if not piece:
                    break
                stream = start()
            yield stream.decompress(piece, _BLOCK)
            piece = stream.unused_data
    if not stream.eof:
        raise EOFError("the stream has no end marker")


def _join(chunks: Iterable[bytes], name: str, max_bytes: float) -> bytes:
    content = io.BytesIO()
    for chunk in chunks:
        if content.tell() + len(chunk) > max_bytes:
            raise too_large(name, max_bytes)
        content.write(chunk)
    return content.getvalue()


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # UTF-16 with no mark: every other byte of ASCII text is zero.
    even = data[:512:2].count(0)
    odd = data[1:512:2].count(0)
    if max(even, odd) > min(len(data), 512) / 4 > 4 * min(even, odd):
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Code pages agree on digits and punctuation, so a wrong guess can spoil only a label.
        return data.decode("cp1252", errors="replace")
