"""A diagram as the server keeps it, and the files that are made of it."""

import pickle
import pprint
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from continuation.diagram.diagram import Diagram
from continuation.errors import InputError
from continuation.library import save
from continuation.models import entries
from continuation.models.model import Model
from continuation.models.toml_file import to_toml
from foldline._results.plotting import plot
from foldline._workbench import documents

_SCRIPT = '''"""Computes the diagram that was in Foldline's workbench."""

from math import inf  # noqa: F401 (for the domain)

import foldline as fl

model = fl.Model(
{arguments})
diagram = fl.explore(model{options})
{result}'''
_WHOLE = 'print(diagram)\nfl.save(diagram, "diagram.h5")\nfl.plot(diagram, "diagram.png"{view})\n'
_CURVE = 'curve = fl.follow(diagram[{label!r}], {vary!r})\nprint(curve)\nfl.plot(curve, "diagram.png"{view})\n'


class Result(NamedTuple):
    """A `diagram`, and the `model` as it was asked for. With a `label`, it is the curve through that point."""

    diagram: Diagram
    model: Model
    label: str | None = None


def packed(result: Result) -> bytes:
    """Return a result as the server keeps it. These bytes never reach the page, and never come from it."""
    return pickle.dumps(result)


_unpacked = lru_cache(maxsize=2)(pickle.loads)


def unpacked(request: dict[str, Any]) -> Result:
    """Return the result that a request names."""
    if not isinstance(request.get("kept"), bytes):
        raise InputError("there is no diagram yet")
    result: Result = _unpacked(request["kept"])
    return result


def script(result: Result, view: dict[str, Any] | None = None) -> str:
    """Return a program that computes a result and draws a `view` of it. The model is in it as literals only."""
    given = {key: value for key, value in result.model.to_dict().items() if value and key != "presets"}
    texts = {key: pprint.pformat(value, width=100, sort_dicts=False) for key, value in given.items()}
    arguments = "".join(
        f"    {key}=" + text.replace("\n", "\n" + " " * (5 + len(key))) + ",\n" for key, text in texts.items()
    )
    settings = result.diagram.settings
    options = ", cycles=False" * (not settings.get("cycles", True))
    options += f", max_step={float(step)!r}" if (step := settings.get("max_step")) else ""
    drawn = "".join(f", {key}={value!r}" for key, value in (view or {}).items())
    ending = (_WHOLE if result.label is None else _CURVE).format(
        label=result.label, vary=dict(result.diagram.vary), view=drawn
    )
    return _SCRIPT.format(arguments=arguments, options=options, result=ending)


def _view(request: dict[str, Any]) -> dict[str, Any]:
    """Return the options of `plot` that give what is on the screen."""
    given = entries.keywords(request.get("view"), "view", ("x", "y", "xlim", "ylim", "log", "labels"))
    view: dict[str, Any] = {axis: request[axis] for axis in "xy" if request.get(axis)}
    for key, value in given.items():
        view[key] = (
            bool(value)
            if key == "labels"
            else entries.interval(value, key)
            if "lim" in key
            else entries.text(value, key)
        )
    return view


def download(request: dict[str, Any]) -> dict[str, str]:
    """Return the file that a request asks for by its name."""
    if (name := request.get("name")) == "model.toml":
        return documents.attachment(name, to_toml(documents.model_of(request)).encode())
    result, view = unpacked(request), _view(request)
    if name == "explore.py":
        return documents.attachment(name, script(result, view).encode())
    if name not in ("diagram.h5", "diagram.png", "diagram.pdf"):
        raise InputError("there is no such file to download")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        if name == "diagram.h5":
            save(result.diagram, path)
        else:
            plot(result.diagram, path, **view)
        return documents.attachment(name, path.read_bytes())
