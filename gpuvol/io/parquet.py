"""Parquet tables, read by pyarrow: only the columns in use, a batch of rows at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile, too_large
from gpuvol.io.text.numbers import NumberReader, is_number, show
from gpuvol.io.text.sniffer import SAMPLE_ROWS
from gpuvol.io.text.table import RowFilter, Rows, refuse_summary

_BATCH_ROWS = 2**16
_BATCH_BYTES = 2**25


def is_parquet(file: InputFile) -> bool:
    # A text table may begin with a column of this name.
    return file.data.startswith(b"PAR1") and (b"\0" in file.data or file.suffix == ".parquet")


class ParquetTable:
    """Has the attributes of a text table's `Layout` that readers ask about."""

    header_line = None

    def __init__(self, file: InputFile) -> None:
        self.file = replace(file, is_sheet=True)
        self._arrow = file.library("pyarrow", "tables")
        parquet = file.library("pyarrow.parquet", "tables")
        with file.damaged("Parquet file"):
            content = self._arrow.BufferReader(file.data)
            plain = parquet.ParquetFile(content)
            self.header: list[str] = plain.schema_arrow.names
            self._types = plain.schema_arrow.types
            about = plain.metadata
            groups = [about.row_group(g) for g in range(about.num_row_groups)]
            chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
            self._height = sum(group.num_rows for group in groups)
            size = sum(max(c.total_uncompressed_size, 8 * c.num_values) for c in chunks)
            deltas = [c for c in chunks if any("BYTE_ARRAY" in way for way in c.encodings)]
            # There each row could repeat nearly all the text that is stored.
            self._longest_text = {
                chunk.path_in_schema: chunk.total_uncompressed_size
                for chunk in sorted(deltas, key=lambda chunk: chunk.total_uncompressed_size)
            }
            # Elsewhere, a text that many rows share can stay one text.
            texts = {name for j, name in enumerate(self.header) if self._is_text(j)}
            shared = list(texts - self._longest_text.keys())
            self._parquet = parquet.ParquetFile(content, read_dictionary=shared)
        self.names = [name.strip().lower() for name in self.header]
        self.width = len(self.header)
        if max(size, 8 * self._height * self.width) > file.max_bytes:
            raise too_large(file.name, file.max_bytes)
        if len(set(self.header)) < self.width:
            raise file.error("expected a name of its own for each column, found one twice")
        if self._height < 1 or not self.width:
            raise file.error("expected rows of numbers, found none")

    @cached_property
    def numeric(self) -> list[int]:
        return [
            j
            for j in range(self.width)
            if self._is_real(j) or (self._is_text(j) and any(map(is_number, self.column(j))))
        ]

    @cached_property
    def labels(self) -> list[int]:
        empty = [j for j, kind in enumerate(self._types) if self._arrow.types.is_null(kind)]
        return sorted(set(range(self.width)) - {*self.numeric, *empty})

    def column(self, index: int) -> list[str]:
        """Return the first cells of a column as text, or none if they are lists or the like."""
        if not self._is_plain(index):
            return []
        return self._texts(next(self._batches(index, SAMPLE_ROWS)))

    def read(
        self, columns: Sequence[int], key: int | None, keep: RowFilter | None, infinities: bool
    ) -> Rows:
        """Do as `read_table` does."""
        lines = np.arange(1, self._height + 1)
        if keep is not None:
            states = self._text_column(keep.column)
            lines = lines[list(map(keep.passes, states, lines.tolist()))]
        reader = NumberReader(self.file, ",", infinities=infinities)
        values = np.column_stack([self._numbers(j, lines, reader) for j in columns])
        reader.finish()
        keys = [] if key is None else self._text_column(key)
        label = next((j for j in range(self.width) if self._is_text(j)), None)
        if label is not None:
            last = deque(self._batches(label), maxlen=1)[0]
            refuse_summary(self.file, self._texts(last[-1:]), self._height)
        return Rows(values, lines, [], [keys[line - 1] for line in lines] if keys else [])

    def _numbers(
        self, index: int, lines: NDArray[np.int64], reader: NumberReader
    ) -> NDArray[np.float64]:
        name = show(self.header[index])
        if self._is_text(index):
            cells = self._text_column(index)
            return reader.read([cells[line - 1] for line in lines], lines.tolist())
        if not self._is_real(index):
            kind = show(str(self._types[index]))
            raise self.file.error(f"expected numbers in column {name}, found the type {kind}")
        batches = list(self._batches(index))
        with self.file.damaged("Parquet file"):
            floats = [b.cast("float64", safe=False).to_numpy(zero_copy_only=False) for b in batches]
        values: NDArray[np.float64] = np.concatenate(floats)[lines - 1]
        if not reader.accepts(values):
            row = np.argmax(reader.refuses(values))
            found = "a missing value (NaN)" if np.isnan(values[row]) else values[row]
            cause = f"expected a finite number in column {name}, found {found}"
            raise self.file.error(cause, lines[row])
        return values

    def _batches(self, index: int, most_rows: int = _BATCH_ROWS) -> Iterator[Any]:
        """Yield a column in pieces, and hold it to the limit whatever its metadata said."""
        name = self.header[index]
        height = 0
        size = 0
        longest = self._longest_text.get(name)
        if longest:
            most_rows = min(most_rows, max(_BATCH_BYTES // longest, 16))
        with self.file.damaged(f"column {show(name)} of the Parquet file"):
            for batch in self._parquet.iter_batches(most_rows, columns=[name], use_threads=False):
                cells = batch.column(name)
                height += len(cells)
                size += getattr(cells, "indices", cells).nbytes
                if size > self.file.max_bytes or height > self._height:
                    break
                yield cells
        if size > self.file.max_bytes:
            raise too_large(self.file.name, self.file.max_bytes)
        if height != self._height:
            raise self.file.error(f"column {show(name)} does not have {self._height:,} rows")

    def _text_column(self, index: int) -> list[str]:
        if not self._is_plain(index):
            name = show(self.header[index])
            raise self.file.error(f"expected text or numbers in column {name}")
        deque(self._batches(index), maxlen=0)  # Measure it, before any of it is kept.
        cells = [cell for batch in self._batches(index) for cell in self._texts(batch)]
        if sum(map(len, cells)) > self.file.max_bytes:  # So far, rows have shared their texts.
            raise too_large(self.file.name, self.file.max_bytes)
        return cells

    def _texts(self, cells: Any) -> list[str]:
        with self.file.damaged("Parquet file"):
            coded = cells.dictionary_encode()
            used, places = np.unique(coded.indices.fill_null(-1), return_inverse=True)
            words = [str(coded.dictionary[k].as_py()).strip() if k >= 0 else "" for k in used]
        return [words[place] for place in places.tolist()]

    def _is_real(self, index: int) -> bool:
        types = self._arrow.types
        kind = self._value_type(index)
        return any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal))

    def _is_text(self, index: int) -> bool:
        return str(self._value_type(index)) in ("string", "large_string", "string_view")

    def _is_plain(self, index: int) -> bool:
        return self._is_real(index) or self._is_text(index) or self._types[index] == "bool"

    def _value_type(self, index: int) -> Any:
        kind = self._types[index]
        return kind.value_type if self._arrow.types.is_dictionary(kind) else kind
