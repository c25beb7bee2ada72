"""The past of a delay equation, as polynomials like those of the integrator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.errors import InputError, shorten
from continuation.flows.stepper import DENSE_TERMS
from continuation.flows.trajectory import Path, Trajectory
from continuation.models import entries
from continuation.models.model import Model

#: What a user may give: expressions in t by state, a function of t, or an earlier run.
History = Mapping[str, Any] | Callable[[float], Any] | Trajectory
# A piece is fitted at Chebyshev's points, which leave out its ends, where the history may jump.
_NODES = (1 - np.cos(np.pi * (np.arange(DENSE_TERMS) + 0.5) / DENSE_TERMS)) / 2
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
# A given history begins as so many pieces, which are halved at most so often and into at most so many.
_FIRST_PIECES, _MOST_HALVINGS, _MOST_PIECES = 32, 36, 20_000
# The fit is tested between its points and close to its ends. Rounding allows no smaller error than the last number.
_TESTED, _LEAST_ERROR = np.array([1e-4, 0.37, 1 - 1e-4]), 1e-13


def fitted(function: Callable[[Array], Array], edges: Array) -> Path:
    """Interpolate a function of many times at once, with one polynomial between each two `edges`."""
    values = function((edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel())
    values = values.reshape(len(edges) - 1, DENSE_TERMS, -1)
    pieces = _FIT @ (values - values[:, :1])
    pieces[:, 0] += values[:, 0]
    return Path(edges, pieces, np.vstack([pieces[:, 0], pieces[-1].sum(axis=0)]))


def covering(past: Path | None, state: Array, length: float) -> Path:
    """Extend a past that ends at time zero backwards by a constant, beyond `length`. Without one, that is `state`."""
    first, value = (0.0, state) if past is None else (past.times[0], past.states[0])
    piece = np.eye(DENSE_TERMS, 1)[None] * value
    constant = Path(np.array([first - (length or 1.0), first]), piece, np.array([value, value]))
    return constant if past is None else Path.joined([constant, past])


def history_function(model: Model, history: History, begin: float) -> Callable[[Array], Array]:
    """Return a user's history as a function of many times. A state that it leaves out keeps its start."""
    if isinstance(history, Trajectory):
        if history.model.states != model.states:
            raise InputError("history: that trajectory is of other states")
        path = history.path
        return lambda times: path.at(np.maximum(times - begin + path.times[-1], path.times[0]))
    if callable(history):
        return lambda times: np.array([_row(model, history(time)) for time in times.tolist()])
    if not isinstance(history, Mapping):
        raise InputError(f"history: expected expressions in t by state, a function or a run, not {shorten(history)}")
    given = model.symbolic.in_time(
        entries.table(history, "history", entries.expression, model.states, "state"), "history"
    )
    system = System(model)
    routine = system.compiled.of(
        [given[name] if name in given else _start(model, name) for name in model.states]
    ).linear()
    return lambda times: routine(system.place(np.zeros((len(times), system.n)), times=times))


def _start(model: Model, name: str) -> float:
    if name not in model.start:
        raise InputError(f"history: there is none for {name}, and no start either")
    return model.start[name]


def _row(model: Model, value: Any) -> Array:
    if isinstance(value, Mapping):
        value = [value[name] if name in value else _start(model, name) for name in model.states]
    try:
        return np.array(value, float).reshape(len(model.states))
    except (TypeError, ValueError):
        raise InputError(f"history: expected a number for each state, not {shorten(value)}") from None


def approximated(function: Callable[[Array], Array], end: float, length: float, tolerance: float) -> Path:
    """Fit a history on the `length` before `end`, by halving the pieces that err. The result ends at time zero."""
    edges = np.linspace(-(length or 1.0), 0.0, _FIRST_PIECES + 1)
    for _ in range(_MOST_HALVINGS):
        path = fitted(lambda times: function(end + times), edges)
        if not np.isfinite(path.pieces).all():
            raise InputError(f"history: it is not finite everywhere from t = {end - length:g} to {end:g}")
        tested = (edges[:-1, None] + np.diff(edges)[:, None] * _TESTED).ravel()
        errors = np.abs(path.at(tested) - function(end + tested)) > max(tolerance, _LEAST_ERROR) * np.abs(
            path.states
        ).max(axis=0)
        if not (poor := errors.reshape(len(edges) - 1, -1).any(axis=1)).any() or len(edges) > _MOST_PIECES:
            break
        edges = np.sort(np.append(edges, (edges[:-1] + edges[1:])[poor] / 2))
    return path
