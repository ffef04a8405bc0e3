"""The progress bar of a long run."""

from __future__ import annotations

import sys
from typing import Any

from gpuvol.options import ShowProgress

_QUIET_SECONDS = 1.0
_FORMAT = "gpuvol {percentage:3.0f}%|{bar}| {desc}"


def _someone_is_watching() -> bool:
    """True in a terminal or a notebook, and false where standard error goes to a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


class ProgressBar:
    """Appears after a second, or at once if it was asked for. tqdm is imported only then."""

    def __init__(self, wanted: ShowProgress, time_limit: float) -> None:
        self._wanted, self._time_limit = wanted, time_limit
        self._bar: Any = None

    def show(self, done: float, seconds: float) -> None:
        if self._wanted == "auto" and seconds >= _QUIET_SECONDS:
            self._wanted = _someone_is_watching()
        if self._wanted is not True:
            return
        # The text bar works in notebooks too, and needs no widgets there.
        from tqdm import tqdm

        done = min(max(done, seconds / self._time_limit), 1.0)
        left = tqdm.format_interval(seconds * (1 - done) / done) if done else "?"
        text = f"{tqdm.format_interval(seconds)} so far, {left} left"
        if self._bar is None:
            # tqdm's monitor thread would outlive the call.
            threadless = type("Bar", (tqdm,), {"monitor_interval": 0})
            self._bar = threadless(
                total=1.0, initial=done, desc=text, bar_format=_FORMAT, leave=False, miniters=0
            )
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(max(done - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
