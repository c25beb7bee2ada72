"""The model file: TOML text to a model, and back."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from continuation.errors import InputError
from continuation.models import entries
from continuation.models.model import Model

MAX_FILE_BYTES = 20_000_000
_KEYS = (
    *("name", "source", "description", "notes", "kind", "forcing_period", "parameters", "definitions", "equations"),
    *("domain", "start", "impulses", "explore", "meanings", "presets"),
)
_EXPLORE_KEYS = ("vary", "max_order")


def read_toml(path: Path) -> Model:
    """Read a model file. Errors begin with its path."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise InputError(f"larger than the limit of {MAX_FILE_BYTES:,} bytes for a model file")
        return from_toml(raw.decode("utf-8-sig"), path.stem)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not UTF-8 text (byte {error.start})") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def from_toml(text: str, name: str = "Model") -> Model:
    """Build a model from the text of a model file. `name` serves if the text gives none."""
    given = entries.keywords(_parse(text), "top level", _KEYS)
    explore = entries.keywords(given.pop("explore", None), "[explore]", _EXPLORE_KEYS)
    arguments: dict[str, Any] = {"name": name, "equations": {}, **given, **explore}
    return Model(**arguments)


def to_toml(model: Model) -> str:
    """Write the model file that reads back as `model`."""
    given = {key: value for key, value in model.to_dict().items() if value or key == "name"}
    if explore := {key: given.pop(key) for key in _EXPLORE_KEYS if key in given}:
        given["explore"] = explore
    return tomli_w.dumps({key: given[key] for key in _KEYS if key in given})


def _parse(text: str) -> dict[str, Any]:
    # TOML wants quotes round a key such as α; users should not have to know that.
    text = re.sub(r"(?m)^([ \t]*)(?=\w*[^\W\x00-\x7f])(\w+)(?=[ \t]*=)", r'\1"\2"', text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("brackets are nested too deeply") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = "\n    " + text.split("\n")[int(line[1]) - 1].strip()[:100] if line else ""
        raise InputError(f"not valid TOML: {error}{shown}") from None
