"""Reading a model file of any format."""

import contextlib
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from continuation.errors import InputError
from continuation.models.model import Model
from continuation.models.text_file import read_file
from continuation.models.toml_file import from_typed
from foldline._importers.sbml import from_sbml
from foldline._importers.xpp import from_ode

# Statements that only XPPAUT has. Its par and init lines also stand among pasted ones.
_XPP_STATEMENT = re.compile(r"(?im)^[ \t]*(@|done\b|wiener\s|(aux|global|table)\s+[-\w].*[=%])")
_XPP_DECLARATION = re.compile(r"(?im)^\s*(p|par\w*|init)\s+\w+\s*=")
_XPP_EQUATION = re.compile(r"(?im)^[ \t]*(\w+'|d\w+/dt|\w+\(t\+1\))[ \t]*=")
_LOOSE_LINE = re.compile(r"(?<!\\)\n[ \t]*[^\s#%=][^=\n]*(\n|$)")
_PLAIN_VALUE = re.compile(r"(?m)^\s*\w+\s*=\s*[-+.\deE]+\s*([,;#%].*)?$")


def read_any(path: Path) -> Model:
    """Read a TOML, XPPAUT or SBML file: by its suffix or, if that is none of theirs, by its text."""
    return read_file(path, reader(path.suffix, path.parent))


def reader(suffix: str, folder: Path | None) -> Callable[[str, str], Model]:
    """Return what makes a model of a file's text and name. Without a `folder`, it reads no table from another file."""
    ode = partial(from_ode, folder=folder)
    by_suffix: dict[str, Callable[[str, str], Model]] = {
        ".toml": from_typed, ".ode": ode, ".xpp": ode, ".sbml": from_sbml, ".xml": from_sbml,
    }  # fmt: skip
    return by_suffix.get(suffix.lower(), partial(_recognised, folder=folder))


def _recognised(text: str, name: str, folder: Path | None) -> Model:
    """Make a model of text in any format. What may be XPPAUT's or pasted is tried as the likelier first."""
    if text.lstrip().startswith("<"):
        return from_sbml(text, name)
    is_xpp = _XPP_STATEMENT.search(text) is not None
    if "[equations]" in text.lower() or not (is_xpp or _XPP_EQUATION.search(text)):
        return from_typed(text, name)
    # XPPAUT passes over a line that it cannot read, which may be the second half of a pasted equation.
    if not is_xpp and _LOOSE_LINE.search(text, text.find("=")):
        return from_typed(text, name)
    readers: list[Callable[[str, str], Model]] = [partial(from_ode, folder=folder), from_typed]
    is_likelier = is_xpp or (_XPP_DECLARATION.search(text) and not _PLAIN_VALUE.search(text))
    first, second = readers if is_likelier else readers[::-1]
    try:
        return first(text, name)
    except InputError as error:
        with contextlib.suppress(InputError):
            return second(text, name)
        raise error from None
