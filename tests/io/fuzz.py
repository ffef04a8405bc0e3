"""What must hold of every reader on any bytes, and a coverage-guided search for exceptions.

    pip install atheris
    python tests/io/fuzz.py fronts -max_total_time=60

`test_fuzz.py` runs the same check on seeded mutations, and on the inputs that searches found.
"""

import gzip
import io
import lzma
import re
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import samples

from gpuvol.io import input_file
from gpuvol.io.bodies import parse_bodies
from gpuvol.io.columns import Columns
from gpuvol.io.dimacs import parse_dnf
from gpuvol.io.fronts import parse_fronts


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def arrays_of(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [array for item in value for array in arrays_of(item)]
    return [np.asarray(value)]


def bodies(file_format):
    return lambda file: parse_bodies(file, file_format).arguments


def fronts(file):
    return parse_fronts(file).sets


def encoded(*texts):
    return [text.encode() for text in texts]


ATOM = b"ATOM      1  N   ALA     1       1.500  -2.250   3.000 -0.309 1.750\n"
READERS = {
    "fronts": (
        fronts,
        [
            b"# run\n1.5 2\n3 -4e1\n\n5 6\n7.25 8\n",
            b'Title\n\n,a,"b c",set\n0,1.5,2,x\n1,3,4,y\n',
            b"name;a;b;\r\nu;1,5;2;\r\nv;3;4,25;\r\nw;1;2;\r\n",
            b'0\t1\t2\n"1.5"\t2.5\t3.5\n4.5\t5.5\t6.5\n',
            gzip.compress(b"1,2\n3,4\n", mtime=0),
            lzma.compress("1 2\n".encode("utf-16"), preset=0),
        ],
    ),
    "optimisers": (fronts, encoded(samples.OPTUNA, samples.COCO, samples.MOEA, samples.PLATYPUS)),
    "columns": (
        lambda file: parse_fronts(file, Columns.of(["b*", 0])).sets,
        [b'a,note,b1,b2\n1.5,"x,\ny",2,3\n4,[1],5.5,6\n', b"a n b\n1 x 2\n3 y 4.5\n"],
    ),
    "xlsx": (fronts, encoded(samples.xlsx_rows([["f1", "f2"], [1.5, 2], [3, 4]]))),
    "ods": (fronts, encoded(samples.ods_rows([["f1", "f2"], [1.5, 2], [3, 4]]))),
    "parquet": (fronts, [samples.parquet({"set": ["a", "b"], "f1": [1.5, 2], "f2": [3, 4]})]),
    **{kind: (bodies(None), encoded(text)) for kind, text in samples.MOLECULES.items()},
    "tables": (
        bodies(None),
        [b"id,x,y,r (mm)\na,1,2.5,3\nb,4,5,6\n", b"# xmin xmax lo_y hi_y\n0 1 2 3\n0.5 1 2 3\n"],
    ),
    "xyzr": (bodies("xyzr"), [b"A 1 N 1.5 2 3 1.7\nA 2 CA 4 5 6.25 0\n", b"1\t2\t3\t4\n" * 3]),
    "pqr": (
        bodies("pqr"),
        [b"REMARK x\nMODEL 1\n" + ATOM * 3 + b"END\n", ATOM.replace(b"\n", b" 7 N\n") * 2],
    ),
    "cdd": (
        bodies("ine"),
        [
            b"* c\nH-representation\nlinearity 1 2\nbegin\n2 3 rational\n1/2 1 0\n0 -1 2.5\nend\n",
            b"V-representation\nbegin\n***** 3 real\n1 0 0\n1 1e1\n2\nend\nhull\n",
            b"a title nonnegative\nnonnegative begin 1\n3 float 1 -1\n-1 end project 1 2\n",
            b"equality 2 1,2 begin 2 2 integer 1 1 1 -1 end\n",
        ],
    ),
    "dnf": (
        lambda file: vars(parse_dnf(file)),
        [b"c x\np dnf 5 3\nw 1 2/3\nc p weight -2 0.25 0\n1 -2 0\n3\n4 0\n5 0\n%\n0\n"],
    ),
    "npy": (
        fronts,
        [saved(np.save, np.eye(2)), saved(np.save, np.ones((2, 1, 2), "i1"))],
    ),
    "npz": (
        bodies(None),
        [
            saved(np.savez_compressed, A=np.eye(2), b=np.ones(2)),
            saved(np.savez, centers=np.eye(2), radii=1),
            saved(np.save, np.ones(2, [("x", "f4"), ("r", "f8")])),
        ],
    ),
}


# Mutations of a packed file would get no further than its checksum.
PACKERS = {"xlsx": samples.xlsx, "ods": samples.ods}


def outcome(reader, data):
    if reader in PACKERS:
        data = PACKERS[reader](data.decode("latin-1"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "stream")
        try:
            result = READERS[reader][0](input_file.open_input(io.BytesIO(data), 2**20))
        except ValueError as error:
            message = str(error)
        else:
            return [(array.shape, array.tobytes()) for array in arrays_of(result)]
    # Our own errors name the input, on one short line.
    assert message.startswith("stream"), message
    assert len(message.splitlines()) == 1, message
    assert len(message) < 1000, message
    return None


def check(reader, data):
    """A reader answers or refuses cleanly, and in the same way on its fast and careful paths."""
    with (
        mock.patch("gpuvol.io.text.table._read_regular", return_value=None),
        mock.patch("gpuvol.io.molecules.pqr._PLAIN_ATOM", re.compile("(?!)")),
    ):
        careful = outcome(reader, data)
    # Tiny blocks send all but the first lines down the fast paths.
    with mock.patch.object(input_file, "_BLOCK", 4):
        assert outcome(reader, data) == careful


def search(reader, options):
    import atheris

    for name, module in list(sys.modules.items()):
        if name.startswith("gpuvol.io."):
            owners = [module, *(v for v in vars(module).values() if isinstance(v, type))]
            for function in (f for owner in owners for f in vars(owner).values()):
                if hasattr(function, "__code__") and function.__module__ == name:
                    atheris.instrument_func(function)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(READERS[reader][1]):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, *options], lambda data: check(reader, data))
        atheris.Fuzz()


if __name__ == "__main__":
    search(sys.argv[1], sys.argv[2:])
