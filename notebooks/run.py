"""Executes the notebooks and fails on any error. With --save it stores their outputs."""

import argparse
import importlib.util
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError

HERE = Path(__file__).resolve().parent
CELL_SECONDS = 300
WIPED_BAR = re.compile(r"(\rgpuvol [^\r\n]*|\r +\r|\r)+")


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=CELL_SECONDS,
        record_timing=False,
        resources={"metadata": {"path": str(HERE)}},
    )
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # sockets in a private folder, not ports that anyone can reach
            client.km = client.create_kernel_manager()
            client.km.transport, client.km.ip = "ipc", f"{folder}/kernel"
        return client.execute()


def tidy(outputs):
    """Join pieces of printed text, without the progress bars that have wiped themselves."""
    joined = []
    for output in outputs:
        if joined and output.output_type == "stream" and output.name == joined[-1].get("name"):
            joined[-1].text += output.text
        else:
            joined.append(output)
    for output in joined:
        if "text" in output:
            output.text = WIPED_BAR.sub("", output.text)
    return [output for output in joined if output.get("text") != ""]


def save(notebook, path):
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = tidy(cell.outputs)
    text = nbformat.writes(notebook)
    for folder in (HERE.parent, Path.home(), Path(sys.prefix)):
        if re.search(rf"(?<![\w+/]){re.escape(str(folder))}/", text):
            sys.exit(f"{path.name} is not saved: its output names the local folder {folder}")
    path.write_text(text + "\n", encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default all of them")
    parser.add_argument("--save", action="store_true", help="store the outputs in the notebooks")
    options = parser.parse_args()
    if importlib.util.find_spec("gpuvol") is None:  # not installed, so take this checkout's
        folders = [str(HERE.parent), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    os.environ.pop("MPLBACKEND", None)  # it would keep the pictures out of the outputs

    failed = False
    for path in options.notebooks or sorted(HERE.glob("*.ipynb")):
        started = time.perf_counter()
        try:
            notebook = execute(path)
        except (CellExecutionError, CellTimeoutError) as error:
            print(f"{path.name} failed:\n{error}", file=sys.stderr)
            failed = True
            continue
        if options.save:
            save(notebook, path)
        print(f"{path.name}: {time.perf_counter() - started:.1f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
