"""One line of progress on standard error, for runs that last."""

import sys
import time
from collections.abc import Callable
from typing import Self

from continuation.explorer.explorer import Explorer

# Nothing is shown for this long, so that a quick run prints nothing.
_QUIET_SECONDS = 1.0
# Often enough to look alive, and seldom enough to be read and to cost nothing.
_REDRAW_SECONDS = 0.2
# A line that wrapped on a terminal of 80 columns could not be overwritten.
_WIDTH = 79


class ProgressLine:
    """A context whose line is wiped at the end. By default it shows only on a terminal or in a notebook."""

    def __init__(self, wanted: bool | None) -> None:
        self.on = (sys.stderr.isatty() or "ipykernel" in sys.modules) if wanted is None else wanted
        self.began = time.monotonic()
        self.due, self.width = self.began + _QUIET_SECONDS, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.width:
            print("\r" + " " * self.width, end="\r", file=sys.stderr, flush=True)

    @property
    def is_due(self) -> bool:
        """Whether `show` would write now."""
        return self.on and time.monotonic() > self.due

    def show(self, text: str) -> None:
        """Write the seconds so far and a text over the last line, if it is time to."""
        if self.is_due:
            line = f"{time.monotonic() - self.began:.0f} s: {text}"[:_WIDTH]
            print("\r" + line.ljust(self.width), end="", file=sys.stderr, flush=True)
            self.due, self.width = time.monotonic() + _REDRAW_SECONDS, max(self.width, len(line))


class Progress(ProgressLine):
    """The progress of an explorer."""

    def __call__(self, explorer: Explorer, doing: Callable[[], str]) -> None:
        if self.is_due:
            self.show(f"{len(explorer.branches)} branches, {len(explorer.found)} points; {doing()}")
