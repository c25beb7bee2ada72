"""Equations that have no text, because a Python function computes them.

Such a model holds a placeholder for each equation. In memory the placeholder carries the function; in a file it is
only text, so a model that is read back can be shown and plotted but not evaluated.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from continuation.arrays import Array
from continuation.compiled.field import Field
from continuation.compiled.numerical import NumericalField
from continuation.compiled.python_function import PythonFunction
from continuation.errors import InputError

_PLACEHOLDER = re.compile(r"<Python function (?P<name>\w+)\((?P<time>t, )?y\)\[(?P<index>[0-9]{1,9})\]>")


class Placeholder(str):
    """The text that stands for one output of `function`."""

    function: PythonFunction


def placeholders(function: PythonFunction, name: str, uses_time: bool) -> list[str]:
    """Return one equation for each output of `function`."""
    texts = [Placeholder(f"<Python function {name}({'t, ' * uses_time}y)[{i}]>") for i in range(function.size)]
    for text in texts:
        text.function = function
    return list(texts)


def function_of(equations: Iterable[str]) -> PythonFunction | None:
    """Return the function behind a model's equations, if there is one."""
    return getattr(next(iter(equations)), "function", None)


def is_external(equations: Iterable[str]) -> bool:
    """Tell whether a model's equations are placeholders, with or without their function."""
    return _PLACEHOLDER.fullmatch(next(iter(equations))) is not None


def external_field(equations: Sequence[str], parameters: Sequence[str]) -> tuple[Field, bool] | None:
    """Return the field that placeholders stand for and whether it uses time, or None for ordinary equations."""
    matches = [match for text in equations if (match := _PLACEHOLDER.fullmatch(text))]
    if not matches:
        return None
    function, size = function_of(equations), len(equations)
    whole = function is None or (function.size, function.names) == (size, tuple(parameters))
    if not whole or [int(match["index"]) for match in matches] != list(range(size)):
        raise InputError(
            "[equations]: a Python function computes these, so neither they nor the list of parameters can be edited; "
            "make a new model with Model.from_function"
        )
    field = NumericalField(function) if function else _Absent(matches[0]["name"], size, size + 1 + len(parameters))
    return field, bool(matches[0]["time"])


class _Absent(Field):
    """The field of a model that was saved without its function."""

    def __init__(self, name: str, size: int, width: int) -> None:
        self.name, self.size, self.width = name, size, width

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"this model's equations are the Python function '{self.name}', which a file cannot hold. Its saved "
            "results can be read and plotted; to compute more, make the model again with Model.from_function"
        )

    linear = directional = series = sparse = _refuse

    def shifted(self, matrix: Array, offset: Array) -> Field:
        return self
