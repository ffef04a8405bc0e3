"""Runs every benchmark script in turn, and writes each one's tables to a Markdown file.

A script is a file of this folder that has a main block. Each file of results begins with the
machine and the versions of the peers. Run nothing else meanwhile.
"""

import datetime
import os
import platform
import re
import subprocess
import sys
import time
from fnmatch import fnmatch
from importlib import metadata
from pathlib import Path

from measuring import argument_parser, duration, program

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend

HERE = Path(__file__).resolve().parent
PACKAGES = "numpy", "scipy", "distributed", "dynesty", "moocore", "pygmo", "shapely", "voronotalt"
PROGRAMS = "pepin", "volesti"


def scripts():
    """The audits come last: they count misses, and so do not need a quiet machine."""
    found = [
        path
        for path in HERE.glob("*.py")
        if path.name != "all.py" and 'if __name__ == "__main__":' in path.read_text("utf-8")
    ]
    return sorted(found, key=lambda path: (path.stem.endswith("audit"), path.name))


def options_for(script, arguments):
    """Return those of this run's options that the script takes."""
    source = script.read_text("utf-8")
    names = [name for name in PROGRAMS if f'"--{name}"' in source]
    if re.search(r"\b(parse_arguments|argument_parser)\(", source):
        names += "backend", "data"
    return [f"--{name}={getattr(arguments, name)}" for name in names if getattr(arguments, name)]


def processor():
    described = Path("/proc/cpuinfo")
    named = described.exists() and re.search(r"model name\s*: (.*)", described.read_text())
    return named[1] if named else platform.processor() or platform.machine()


def versions(arguments):
    for package in PACKAGES:
        try:
            yield f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            continue
    for name in PROGRAMS:
        if path := getattr(arguments, name):
            said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
            commit = re.search(r"\b[0-9a-f]{7,40}\b", said)
            yield f"{name} {commit[0][:7] if commit else 'of an unknown commit'}"


def setting(arguments):
    cpu = CpuBackend()
    return (
        f"gpuvol {gv.__version__} on {arguments.backend}, {datetime.date.today()}. {processor()}, "
        f"{cpu.threads} threads, {cpu.instruction_set}. {platform.system()}, "
        f"Python {platform.python_version()}.\n\nWith {', '.join(versions(arguments))}.\n"
    )


def run(script, arguments, preface):
    """Copy the script's output to its file and to the screen. Return whether it ended well."""
    command = [sys.executable, "-u", script, *options_for(script, arguments)]
    environment, started = os.environ | {"PYTHONUTF8": "1"}, time.perf_counter()
    with (arguments.folder / f"{script.stem}.md").open("w", buffering=1, encoding="utf-8") as file:
        file.write(f"# {script.name}\n\n{preface}\n")
        print(f"\n# {script.name}", flush=True)
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, env=environment, encoding="utf-8"
        ) as process:
            for line in process.stdout:
                file.write(line)
                print(line, end="", flush=True)
        outcome = f"FAILED with status {process.returncode}" if process.returncode else "Finished"
        ending = f"\n{outcome} after {duration(time.perf_counter() - started)}."
        print(ending, file=file)
        print(ending, flush=True)
    return not process.returncode


def main():
    parser = argument_parser(__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="where the results go")
    add("--only", nargs="+", default=["*"], metavar="NAME", help="scripts, or patterns of them")
    add("--skip", nargs="+", default=[], metavar="NAME", help="the same, such as '*audit'")
    for name in PROGRAMS:
        add(f"--{name}", type=program, metavar="PROGRAM", help="see docs/development/benchmarks.md")
    arguments = parser.parse_args()

    def matching(pattern):
        found = [
            script for script in scripts() if fnmatch(script.stem, pattern.removesuffix(".py"))
        ]
        return found or parser.error(f"no script is called {pattern}")

    only, skip = (
        {s for p in patterns for s in matching(p)} for patterns in (arguments.only, arguments.skip)
    )
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print(preface := setting(arguments), end="")
    failed = [s.name for s in scripts() if s in only - skip and not run(s, arguments, preface)]
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
