"""The axes on which a run is drawn: the time, a state, or a state as it was a delay ago."""

import re
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.errors import InputError, shorten, suggestion
from continuation.flows.delayed import DelayRunner
from continuation.flows.trajectory import Path
from continuation.models.functions import value_of
from continuation.models.model import Model, parameter_values
from continuation.models.structure.printing import text_of
from continuation.models.syntax import NAME, Source

_DELAYED = re.compile(rf"\s*({NAME})\s*\(\s*t\s*[-−](.+)\)\s*")


class Coordinate(NamedTuple):
    """The state in a `column`, a `lag` ago. Without a column it is the time."""

    name: str
    column: int | None = None
    lag: float = 0.0


def coordinate_of(model: Model, name: str | None) -> Coordinate:
    """Read the name of an axis, such as `x` or `x(t - tau)`. None is the time."""
    if name in model.states:
        return Coordinate(str(name), model.states.index(name))
    if name in (None, "t"):
        return Coordinate("iteration" if model.kind == "map" else "time")
    if not (isinstance(name, str) and (delayed := _DELAYED.fullmatch(name)) and delayed[1] in model.states):
        raise InputError(f"cannot plot {shorten(name)}{suggestion(str(name), (*model.states, 't'))}")
    values = dict.fromkeys(model.symbolic.inputs, np.nan) | parameter_values(model)
    if not (lag := -value_of(model.symbolic.scope.build(Source(f"-{delayed[2]}", name)), values)) > 0:
        raise InputError(f"cannot plot {shorten(name)}: a delay is a positive number, or a formula in the parameters")
    return Coordinate(name, model.states.index(delayed[1]), lag)


def longest_ago(model: Model) -> Coordinate:
    """Return the first state of a delay equation, as it was the longest delay ago."""
    assert model.symbolic.delays is not None
    system, names = System(model), {symbol: name for name, symbol in model.symbolic.symbols.items()}
    lag = max(model.symbolic.delays.lags, key=lambda each: value_of(each, parameter_values(model)))
    text = text_of(lag, names)
    text = f"({text})" if re.search("[-+]", text) else text
    return Coordinate(f"{model.states[0]}(t − {text})", 0, DelayRunner(system).longest(system.inputs))


def read_off(path: Path, times: Array, states: Array, axes: tuple[Coordinate, ...], *, is_cycle: bool = False) -> Array:
    """Return the coordinates of the `states` at `times` of a path. What lies before it began is NaN, but on a cycle."""
    columns = []
    for _, column, lag in axes:
        if column is None or not lag:
            columns.append(times if column is None else states[:, column])
            continue
        first, last = path.times[[0, -1]]
        earlier = first + (times - lag - first) % (last - first) if is_cycle else times - lag
        columns.append(np.where(earlier >= first, path.at(np.maximum(earlier, first))[:, column], np.nan))
    return np.column_stack(columns)
