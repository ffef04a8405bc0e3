"""Zip archives, in which NumPy and the spreadsheets keep their parts."""

from __future__ import annotations

import io
import zipfile

from gpuvol.io.input_file import InputFile, too_large
from gpuvol.io.summary import shorten


def is_zip(file: InputFile) -> bool:
    return file.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def unzip(file: InputFile) -> dict[str, bytes]:
    """Unpack every member, to no more than its stated size, if those fit the limit together."""
    members: dict[str, bytes] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            entries = archive.infolist()
            fits = sum(entry.file_size for entry in entries) <= file.max_bytes
            for entry in entries if fits else []:
                # Only these two are in use, and only they unpack in bounded steps.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile("unknown compression")
                with archive.open(entry) as member:
                    members[entry.filename] = member.read(entry.file_size + 1)
    except MemoryError:
        raise
    except Exception as error:  # zipfile has no one kind of error for a damaged archive.
        cause = f"the archive is damaged or cut short ({shorten(str(error), 80)})"
        raise file.error(cause) from None
    if not fits:
        raise too_large(file.name, file.max_bytes)
    return members
