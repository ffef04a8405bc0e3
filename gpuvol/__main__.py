"""Run the command line as `python -m gpuvol`."""

import sys

from gpuvol.cli import main

if __name__ == "__main__":
    sys.exit(main())
