"""Reading files of a million rows, beside numpy.loadtxt where that can read them too."""

import argparse
import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
from measuring import duration, header, row, timed

import gpuvol as gv

DISTINCT_ROWS, COPIES = 10_000, 100


def million_rows(values, row_format, delimiter=" "):
    text = io.StringIO()
    np.savetxt(text, values, row_format, delimiter)
    return text.getvalue() * COPIES


def parquet(values):
    file = io.BytesIO()
    columns = {f"f{j}": column for j, column in enumerate(values.T, 1)}
    pq.write_table(pa.table(columns), file, use_dictionary=False, compression="none")
    return file.getvalue()


def workbook(values):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, point in enumerate(values.tolist()):
            sheet.write_row(number, 0, point)
    return file.getvalue()


def files():
    """Yield a name, the reader, the content and loadtxt's delimiter, if it applies."""
    values = np.random.default_rng(0).random((DISTINCT_ROWS, 10))
    front = million_rows(values, "%.17g", ",")
    yield "10 objectives.csv", gv.read_fronts, front, ","
    yield "decimal commas.csv", gv.read_fronts, front.replace(",", ";").replace(".", ","), None
    trial = "7,%.17g,%.17g,0 days 00:00:00.000636,%.17g,COMPLETE"
    trials = "number,values_0,values_1,duration,params_x,state\n"
    yield "optuna.csv", gv.read_fronts, trials + million_rows(values[:, :3], trial), None
    yield "10 objectives.parquet", gv.read_fronts, parquet(np.tile(values, (COPIES, 1))), None
    yield "3 objectives.xlsx", gv.read_fronts, workbook(np.tile(values[:, :3], (COPIES, 1))), None
    yield "atoms.xyzr", gv.read_bodies, million_rows(values[:, :4] * 99 + 0.01, "%.3f"), " "
    atom = "ATOM      1  CA  ALA     1    %8.3f%8.3f%8.3f %6.3f %5.3f"
    yield "atoms.pqr", gv.read_bodies, million_rows(values[:, :5] * 9 + 0.01, atom), None
    atom = "ATOM      1  CA  ALA A%4d    %8.3f%8.3f%8.3f  1.00 20.00           C"
    residues = np.c_[np.arange(DISTINCT_ROWS), values[:, :3] * 99]
    yield "atoms.pdb", gv.read_bodies, million_rows(residues, atom), None
    terms = million_rows(values * 999 + 1, "%d " * 10 + "0")
    yield "10 literals.dnf", gv.read_dnf, f"p dnf 1000 {DISTINCT_ROWS * COPIES}\n{terms}", None


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.filterwarnings("ignore", ".* left out ")
    header("file", "size", "gpuvol", "numpy.loadtxt")
    with tempfile.TemporaryDirectory() as folder:
        for name, reader, content, delimiter in files():
            path = Path(folder, name)
            size = path.write_bytes(content.encode() if isinstance(content, str) else content)
            seconds, _ = timed(reader, path)
            peer = duration(timed(np.loadtxt, path, delimiter=delimiter)[0]) if delimiter else ""
            row(name, f"{size / 1e6:.0f} MB", duration(seconds), peer)
            path.unlink()


if __name__ == "__main__":
    main()
