"""Reading files of a million rows, beside numpy.loadtxt where that can read them too."""

import io
import tempfile
from pathlib import Path

import numpy as np
from measuring import duration, header, row, timed

import gpuvol as gv

DISTINCT_ROWS, COPIES = 10_000, 100


def million_rows(values, row_format, delimiter=" "):
    text = io.StringIO()
    np.savetxt(text, values, row_format, delimiter)
    return text.getvalue() * COPIES


def files():
    """Yield a name, the reader, the content and loadtxt's delimiter, if it applies."""
    values = np.random.default_rng(0).random((DISTINCT_ROWS, 10))
    front = million_rows(values, "%.17g", ",")
    yield "10 objectives.csv", gv.read_fronts, front, ","
    yield "decimal commas.csv", gv.read_fronts, front.replace(",", ";").replace(".", ","), None
    yield "atoms.xyzr", gv.read_bodies, million_rows(values[:, :4] * 99 + 0.01, "%.3f"), " "
    atom = "ATOM      1  CA  ALA     1    %8.3f%8.3f%8.3f %6.3f %5.3f"
    yield "atoms.pqr", gv.read_bodies, million_rows(values[:, :5] * 9 + 0.01, atom), None
    terms = million_rows(values * 999 + 1, "%d " * 10 + "0")
    yield "10 literals.dnf", gv.read_dnf, f"p dnf 1000 {DISTINCT_ROWS * COPIES}\n{terms}", None


def main():
    header("file", "size", "gpuvol", "numpy.loadtxt")
    with tempfile.TemporaryDirectory() as folder:
        for name, reader, text, delimiter in files():
            path = Path(folder, name)
            path.write_text(text)
            seconds, _ = timed(reader, path)
            peer = duration(timed(np.loadtxt, path, delimiter=delimiter)[0]) if delimiter else ""
            row(name, f"{len(text) / 1e6:.0f} MB", duration(seconds), peer)
            path.unlink()
    print("\nTarget: a million rows take seconds.")


if __name__ == "__main__":
    main()
