"""The command line: results on standard output, and all else, a line each, on standard error."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence

from gpuvol.cli.arguments import UsageError, parse_arguments
from gpuvol.cli.output import describe, report

__all__ = ["main"]

# The last two are what a shell reports for a program that SIGINT or SIGPIPE ended.
FAILED = 1
MISUSED = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, by default the program's, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A result must not be lost because the terminal's encoding lacks one of its signs.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("default", category)
            warnings.showwarning = lambda message, *_, **__: report(f"warning: {message}")
            arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
            arguments.run(arguments)
    except SystemExit as finished:  # After --help or --version.
        return int(finished.code or 0)
    except UsageError as error:
        report(f"error: {error}")
        return MISUSED
    except KeyboardInterrupt:
        report("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Or Python would complain once more, when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        report(f"error: {describe(error)}")
        return FAILED
    return 0
