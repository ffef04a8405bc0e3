"""The progress bar of a long run."""

from __future__ import annotations

import sys
import threading
from typing import Any, Literal, TypeAlias

ShowProgress: TypeAlias = bool | Literal["auto"]

_FORMAT = "gpuvol {percentage:3.0f}%|{bar}| {desc}"
_MOST_DONE = 0.99  # the end is never known beforehand
_LONGEST_SHOWN = 1e9  # seconds to go
_NOTEBOOK_COLUMNS = 72


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # absent, closed, or a logger that stands in for it
        return False


class ProgressBar:
    """Unless it was asked for, it shows only in a notebook or a terminal."""

    def __init__(self, wanted: ShowProgress, time_limit: float) -> None:
        self._shown = (_in_notebook() or _in_terminal()) if wanted == "auto" else wanted
        self._time_limit = time_limit
        self._bar: Any = None

    def show(self, done: float, seconds: float, set_up_seconds: float, status: str = "") -> None:
        """The set-up says nothing about the speed of the rest."""
        if not self._shown:
            return
        from tqdm import tqdm

        left = self._time_limit - seconds
        if done:
            at_this_speed = (seconds - set_up_seconds) * max(1 - done, 0) / done
            left = min(left, at_this_speed)
        share = min(seconds / (seconds + left), _MOST_DONE) if seconds else 0.0
        to_go = tqdm.format_interval(left + 0.5) if left < _LONGEST_SHOWN else "?"
        text = f"{tqdm.format_interval(seconds)} so far, {to_go} left"
        if status:
            text += f", {status}"
        if self._bar is None:
            self._bar = _new_bar(share, text)
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(share - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _new_bar(share: float, text: str) -> Any:
    """A text bar, which needs no widgets in a notebook and wipes itself when it is closed."""
    from tqdm import tqdm

    # tqdm's monitor thread would outlive the call, and its lock fix how processes are started.
    contained = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
    layout: dict[str, Any] = {"dynamic_ncols": True}
    if _in_notebook():  # which paints standard error as a warning, and has no width to ask for
        layout = {"file": sys.stdout, "ncols": _NOTEBOOK_COLUMNS}
    return contained(
        total=1.0, initial=share, desc=text, bar_format=_FORMAT, leave=False, miniters=0, **layout
    )
