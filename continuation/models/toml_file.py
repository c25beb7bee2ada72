"""The model file: TOML text to a model, and back."""

import re
from pathlib import Path
from typing import Any

import tomli_w

from continuation.models import entries, loose_toml
from continuation.models.model import Model
from continuation.models.text_file import read_file

_KEYS = (
    *("name", "source", "description", "notes", "kind", "forcing_period", "parameters", "definitions", "equations"),
    *("domain", "start", "impulses", "explore", "meanings", "presets"),
)
_EXPLORE_KEYS = ("vary", "max_order")


def read_toml(path: Path) -> Model:
    """Read a model file. Errors begin with its path."""
    return read_file(path, from_toml)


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
    text = tomli_w.dumps({key: given[key] for key in _KEYS if key in given})
    # A range reads better on one line.
    return re.sub(r"(?m)= \[\n +([-+.\w]+),\n +([-+.\w]+),\n\]$", r"= [\1, \2]", text)
