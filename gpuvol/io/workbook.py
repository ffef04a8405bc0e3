"""Workbooks (.xlsx and .ods), read by python-calamine.

A sheet is written out as CSV, a row a line, so that it meets the very rules of a text table.
"""

from __future__ import annotations

import io
import zipfile
from dataclasses import replace
from typing import Any

from gpuvol.io.archive import unzip
from gpuvol.io.input_file import InputFile, too_large
from gpuvol.io.summary import listed, shorten
from gpuvol.io.text.numbers import show
from gpuvol.io.workbook_xml import loaded_bytes, with_errors_as_text


def first_sheet(file: InputFile) -> InputFile:
    """Return the first visible sheet that holds a number, or else anything, as CSV."""
    archive = _checked_archive(file)
    calamine = file.library("python_calamine", "tables")
    with file.damaged("workbook"):
        book = calamine.load_workbook(archive)
        visible = [
            about.name
            for about in book.sheets_metadata
            if about.visible == calamine.SheetVisibleEnum.Visible
            and about.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        names = []
        taken = None
        for sheet in map(book.get_sheet_by_name, visible):  # One at a time, to hold few at once.
            if sheet.start is not None:
                names.append(sheet.name)
                if taken is None and _holds_a_number(sheet):
                    taken = sheet
        if taken is None and names:
            taken = book.get_sheet_by_name(names[0])
        text = "" if taken is None else _as_csv(taken)
    if taken is None:
        raise file.error("expected a sheet with a table, found only empty or hidden ones")
    name = f"{file.name}, sheet {show(taken.name)}"
    table = replace(file, name=name, suffix=".csv", data=text.encode(), is_sheet=True)
    others = [name for name in names if name != taken.name]
    if others:
        table.warn(f"only this sheet is read, and not {listed(others)}")
    return table


def _checked_archive(file: InputFile) -> io.BytesIO:
    """Pack the members anew, so that the library meets only what was measured here."""
    members = {name.replace("\\", "/"): content for name, content in unzip(file).items()}
    if not any(name == "content.xml" or name.endswith("workbook.xml") for name in members):
        raise file.error(
            f"expected a workbook, but this archive holds {shorten(', '.join(members), 80)}: "
            "unpack it, or save the sheet as CSV or .xlsx"
        )
    if sum(map(len, members.values())) + loaded_bytes(members) > file.max_bytes:
        raise too_large(file.name, file.max_bytes)
    archive = io.BytesIO()
    with file.damaged("workbook"), zipfile.ZipFile(archive, "w") as packed:
        for name, content in with_errors_as_text(members):
            packed.writestr(name, content)
    archive.seek(0)
    return archive


def _holds_a_number(sheet: Any) -> bool:
    return any(type(cell) in (float, int) for row in sheet.iter_rows() for cell in row)


def _as_csv(sheet: Any) -> str:
    # The library starts at the first row, but at the first column in use.
    margin = "," * sheet.start[1]
    return "\n".join(margin + ",".join(map(_as_cell, row)) for row in sheet.iter_rows())


def _as_cell(value: object) -> str:
    if type(value) is float:
        return repr(value).removesuffix(".0")
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
