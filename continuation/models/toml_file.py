"""The model file: TOML text to a model, and back."""

import re
from pathlib import Path
from typing import Any

import tomli_w

from continuation.errors import InputError
from continuation.models import entries, loose_toml, pasted
from continuation.models.model import Model
from continuation.models.pasting.reader import from_pasted
from continuation.models.text_file import read_file

_KEYS = (
    *("name", "source", "description", "notes", "kind", "forcing_period", "parameters", "definitions", "equations"),
    *("domain", "start", "history", "impulses", "explore", "meanings", "presets", "settles"),
)
_EXPLORE_KEYS = ("vary", "max_order")
# A model file has a table of equations. Text with other tables, and no rate, was meant as one too.
_EQUATIONS = re.compile(r"""(?im)^\s*(\[\s*["']?equations|["']?equations["']?\s*[=.])""")
_TABLE = re.compile(r"""(?m)^\s*(\[+[\w. ]+\]+\s*(#.*)?$|\w+\s*=\s*["“])""")
_RATE = re.compile(r"(?m)^[^=#\n]*(['′’]|/\s*d\s*t|\+\s*1\s*[)}\]]|\\d?(frac|dot))[^=\n]*=")


def read_toml(path: Path) -> Model:
    """Read a model file. Errors begin with its path."""
    return read_file(path, from_typed)


def from_typed(text: str, name: str = "Model") -> Model:
    """Build a model from text that a person wrote: a model file, or bare lines such as dx/dt = ... and a = 1."""
    if not _EQUATIONS.search(text) and (_RATE.search(text) or not _TABLE.search(text)):
        return from_pasted(text, name)
    _refuse_latex(text)
    return from_toml(text, name)


def _refuse_latex(text: str) -> None:
    """In an expression, TOML would turn the LaTeX \\nu into a line break and u."""
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        table = heading[1].lower() if (heading := re.match(r"\s*\[+\s*(\w+)", line)) else table
        command = re.search(r"\\(?!u[0-9A-Fa-f]{4})([A-Za-z]{2,})", line.partition("#")[0])
        if command and table in ("equations", "definitions", "parameters", "impulses", "start"):
            raise InputError(f"line {number}: {pasted.latex_advice(command[1])}")


def from_toml(text: str, name: str = "Model") -> Model:
    """Build a model from the text of a model file. `name` serves if the text gives none."""
    given = entries.keywords(loose_toml.parse(text), "top level", _KEYS)
    explore = entries.keywords(given.pop("explore", None), "[explore]", _EXPLORE_KEYS)
    arguments: dict[str, Any] = {"name": name, "equations": {}, **given, **explore}
    return Model(**arguments)


def to_toml(model: Model) -> str:
    """Write the model file that reads back as `model`."""
    given = {key: value for key, value in model.to_dict().items() if value or key == "name"}
    if explore := {key: given.pop(key) for key in _EXPLORE_KEYS if key in given}:
        given["explore"] = explore
    text = tomli_w.dumps({key: given[key] for key in _KEYS if key in given}, multiline_strings=True)
    # A range reads better on one line.
    return re.sub(r"(?m)= \[\n +([-+.\w]+),\n +([-+.\w]+),\n\]$", r"= [\1, \2]", text)
