import bz2
import gzip
import io
import lzma
import pickle
import struct
import tracemalloc
import zlib

import pytest

from gpuvol.io import read_bodies, read_dnf, read_fronts
from gpuvol.io.input_file import open_input

TEXT = "Größe,µ\n1.5,2\n3,4\n"
COMPRESSORS = [gzip.compress, lambda data: lzma.compress(data, preset=0), bz2.compress]


def load(data, **options):
    return open_input(io.BytesIO(data), **options)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(encoding, end):
    assert load(TEXT.replace("\n", end).encode(encoding)).text == TEXT


@pytest.mark.parametrize(("names", "encoding"), [("цена,вес", "cp1251"), ("価格,表", "shift_jis")])
def test_a_code_page_cannot_change_a_number(names, encoding):
    (points,) = read_fronts(io.BytesIO(f"{names}\n1.5,2\n".encode(encoding)))
    assert points.tolist() == [[1.5, 2]]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression(compress):
    data = TEXT.encode()
    assert load(compress(data)).text == TEXT
    assert load(compress(data) + compress(data * 20_000)).text == TEXT * 20_001
    with pytest.raises(ValueError, match="damaged or cut short"):
        load(compress(data)[:-6])


def test_the_suffix_ignores_case_and_compression(tmp_path):
    path = tmp_path / "A (2).PQR.GZ"
    path.write_bytes(b"not compressed after all")
    assert open_input(path).suffix == ".pqr"


@pytest.mark.parametrize("reader", [read_fronts, read_bodies, read_dnf])
def test_every_reader_has_the_limit(reader, tmp_path):
    path = tmp_path / "large"
    with path.open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(ValueError, match="limit of 1,073,741,824 bytes; raise it with max_bytes="):
        reader(path)
    with pytest.raises(ValueError, match="limit of 5 bytes"):
        reader(io.StringIO(TEXT), max_bytes=5)


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_the_limit_is_on_the_content_and_stops_the_unpacking(compress):
    assert len(load(compress(b"0" * 1000), max_bytes=1000).data) == 1000
    packed = compress(b"0" * 2**20) * 64
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="over the limit"):
            load(packed, max_bytes=2**20)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_an_xz_header_cannot_ask_for_gigabytes():
    data = bytearray(lzma.compress(b"1 2\n", preset=0))
    data[16] = 40  # The size of the dictionary, in the first block's header.
    data[20:24] = struct.pack("<I", zlib.crc32(data[12:20]))
    with pytest.raises(ValueError, match="Memory usage limit"):
        load(bytes(data))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04....[Content_Types].xml", "the archive is damaged or cut short"),
        (pickle.dumps([[1.0, 2.0]], protocol=4), "a pickle, which is never loaded"),
        (b"1 2\n3 4\n5\x006\n", "line 3: expected text, found binary data"),
    ],
)
def test_what_is_not_text(data, message):
    with pytest.raises(ValueError, match=message):
        read_fronts(io.BytesIO(data))


def test_bad_arguments():
    with pytest.raises(TypeError, match="path must be a file name"):
        read_fronts(3)
    with pytest.raises(ValueError, match="max_bytes must be positive"):
        read_fronts("front.csv", max_bytes=0)
    with pytest.raises(TypeError, match="max_bytes must be a number"):
        read_fronts("front.csv", max_bytes="1G")
