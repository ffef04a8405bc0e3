"""Two looks at a workbook's XML before python-calamine gets it.

The library lays a sheet out as a full rectangle, however few cells the file spells out, and it
reads a cell that holds an error as an empty one, so that a row of them would vanish.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

_CELL_BYTES = 32  # What the library takes for a cell, beside its text.
_TAG = rb"<(?>\w++:)?+"
_IS = rb"""\s*+=\s*+["']"""

# In .xlsx a cell says where it is, and may point at a text that many cells share.
_ADDRESS = re.compile(rb"""r(?<=\sr)%b([A-Za-z]++)(\d++)["'](?![^<>]*(?:/>|></c>))""" % _IS)
_ROW_NUMBER = re.compile(rb"r(?<=\sr)%b(\d++)" % _IS)
_UNPLACED_CELL = re.compile(rb"%bc(?=[\s>])(?![^<>]*?\sr\s*=)" % _TAG)
_ROW = re.compile(rb"%brow[\s>]" % _TAG)
_SHARED_TEXT = re.compile(rb"%bsi[\s>/]" % _TAG)
_SHARED_USE = re.compile(rb"""t%bs["'][^<>]*+>\s*+%bv[^<>]*+>\s*+(\d++)""" % (_IS, _TAG))
_STATED_COUNT = re.compile(rb"""\s(?:uniqueCount|count)%b\d*+["']""" % _IS)
_ERROR_TYPE = re.compile(rb"""t(?<=\st)%be["']""" % _IS)
_FORMULA = re.compile(
    rb"<c\s([^<>]*+)><f\b[^<>]*?(?:/>|>[^<>]*+</f>)(?:<v ?/>|<v>(0?)</v>)?</c>",
)
_TYPE = re.compile(rb'\bt="\w*"')

# In .ods a row, a cell and a space may each say how often it repeats.
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell")
_ODS_FILLED = re.compile(rb"office:(?:\w++-)?value|table:formula|<text:")
_ROW_REPEATS = re.compile(rb"number-rows-repeated%b\+?(\d++)" % _IS)
_CELL_REPEATS = re.compile(rb"number-columns-repeated%b\+?(\d++)" % _IS)
_SPACES = re.compile(rb"text:c%b\+?(\d++)" % _IS)
_ODS_ERROR = re.compile(rb'<table:table-cell\s[^<>]*?calcext:value-type="error"')
_ODS_VALUE = re.compile(rb'\s(?:office|calcext):[\w-]*value(?:-type)?="[^"]*"')


def loaded_bytes(members: dict[str, bytes]) -> int:
    """Return about how much memory the sheets take, once their cells are laid out."""
    tables = members.get("content.xml", b"").split(b"<table:table ")
    shared = (xml for name, xml in members.items() if name.lower().endswith("sharedstrings.xml"))
    text_sizes = [len(text) for xml in shared for text in _SHARED_TEXT.split(xml)[1:]]
    sheets = (xml for xml in members.values() if b"sheetData" in xml)
    return sum(map(_ods_bytes, tables)) + sum(_xlsx_bytes(xml, text_sizes) for xml in sheets)


def with_errors_as_text(members: dict[str, bytes]) -> Iterator[tuple[str, bytes]]:
    """Yield the members, with errors and formulas that have no value yet turned into text."""
    # Programs that write formulas without computing them store 0, and ask for this.
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', members.get("xl/workbook.xml", b""))

    def formula(cell: re.Match[bytes]) -> bytes:
        if (not stale) if cell[2] else b't="str"' in cell[1]:
            return cell[0]
        return b'<c %b t="str"><v>#UNCALCULATED!</v></c>' % _TYPE.sub(b"", cell[1])

    def ods_error(cell: re.Match[bytes]) -> bytes:
        return _ODS_VALUE.sub(b"", cell[0]) + b' office:string-value="#ERROR!"'

    for name, xml in members.items():
        if name == "content.xml" and b'value-type="error"' in xml:
            xml = _ODS_ERROR.sub(ods_error, xml)
        elif name.lower().endswith("sharedstrings.xml"):
            xml = _STATED_COUNT.sub(b"", xml)  # No size that a header states is allocated.
        elif b"sheetData" in xml:
            xml = _ERROR_TYPE.sub(b't="str"', xml)
            xml = _FORMULA.sub(formula, xml) if b"<f" in xml else xml
        yield name, xml


def _xlsx_bytes(xml: bytes, text_sizes: list[int]) -> int:
    height = 0
    letters: set[bytes] = set()
    for block in _blocks(xml):
        addresses = _ADDRESS.findall(block)
        if addresses:
            columns, rows = zip(*addresses, strict=True)
            letters.update(columns)
            height = max(height, *map(_whole, set(rows)))
    width = max(map(_column_number, letters), default=0)
    if _UNPLACED_CELL.search(xml):  # Such a cell follows the one before it.
        rows_xml = _ROW.split(xml)
        height = max([height, *map(_whole, _ROW_NUMBER.findall(xml))]) + len(rows_xml)
        width += max(len(_UNPLACED_CELL.findall(row)) for row in rows_xml)
    uses = Counter(_whole(use[1]) for use in _SHARED_USE.finditer(xml)) if text_sizes else {}
    texts = sum(
        text_sizes[index] * count for index, count in uses.items() if index < len(text_sizes)
    )
    return height * width * _CELL_BYTES + texts


def _blocks(xml: bytes) -> Iterator[bytes]:
    """Cut the XML between tags, so that its cells are never all Python objects at once."""
    start = 0
    while start < len(xml):
        end = xml.find(b"<", start + 2**20)
        end = len(xml) if end < 0 else end
        yield xml[start:end]
        start = end


def _ods_bytes(table: bytes) -> int:
    """Empty rows and cells at the end, which fill a sheet up to its edges, take nothing."""
    rows = height = width = texts = 0
    for row in table.split(b"<table:table-row"):
        repeats = _repeats(_ROW_REPEATS, row)
        rows += repeats
        if not _ODS_FILLED.search(row):
            continue
        height = rows
        if b"columns-repeated" not in row and b"text:c" not in row:
            width = max(width, len(_ODS_CELL.findall(row)))
            texts += len(row) * (repeats - 1)
            continue
        columns = 0
        for cell in _ODS_CELL.split(row)[1:]:
            copies = _repeats(_CELL_REPEATS, cell)
            columns += copies
            if _ODS_FILLED.search(cell):
                width = max(width, columns)
                spaces = sum(map(_whole, _SPACES.findall(cell)))
                texts += (len(cell) + spaces) * repeats * copies - len(cell)
    return height * width * _CELL_BYTES + texts


def _repeats(pattern: re.Pattern[bytes], xml: bytes) -> int:
    found = pattern.search(xml)
    return max(_whole(found[1]), 1) if found else 1


def _whole(digits: bytes) -> int:
    return int(digits.lstrip(b"0")[:20] or 0)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[:-9:-1]))
