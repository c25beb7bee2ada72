"""The files of the user's that this process has read, which nothing may then be written over."""

import os
from pathlib import Path

from continuation.errors import InputError

_read: set[str] = set()
_written: set[str] = set()


def note_read(path: Path) -> None:
    """Record an input. A file that this process wrote itself is a result, even if it is read again."""
    if (real := os.path.realpath(path)) not in _written:
        _read.add(real)


def note_written(path: Path) -> None:
    """Record a result."""
    _read.discard(real := os.path.realpath(path))
    _written.add(real)


def is_input(path: Path) -> bool:
    """Tell whether a file has been read as a model or as a table, under this name or another."""
    return path.exists() and any(os.path.exists(each) and path.samefile(each) for each in _read)


def refuse_input(path: Path) -> None:
    """Raise `InputError` if a file is an input."""
    if is_input(path):
        raise InputError(f"{path}: this is an input, and a result would replace it; write elsewhere, or rename it")
