"""The errors that users see, and help in wording them."""

import difflib
from collections.abc import Iterable


class FoldlineError(Exception):
    """Base of every error that Foldline raises on purpose."""


class InputError(FoldlineError, ValueError):
    """A model, an argument or a file is at fault. The message names the place and the cause."""


class ConvergenceError(FoldlineError, RuntimeError):
    """The input is well formed, but the solution that was asked for could not be computed."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the tail of a message about an unknown name: the nearest known one, or a short list."""
    names = list(known)
    by_lower = {other.lower(): other for other in names}
    close = difflib.get_close_matches(name.lower()[:80], by_lower, n=1, cutoff=0.5)
    if close:
        return f"; did you mean '{by_lower[close[0]]}'?"
    return f"; choose from {', '.join(names)}" if 0 < len(names) <= 24 else ""


def shorten(value: object, width: int = 60) -> str:
    """Quote a user's value, cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."
