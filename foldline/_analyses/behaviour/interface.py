"""Global behaviour at fixed parameters."""

from collections.abc import Mapping
from typing import Any, overload

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import LARGEST_DENSE
from continuation.errors import InputError
from continuation.explorer.reduction.inputs import with_forcing_period
from continuation.models import entries
from continuation.models.model import Model, guarded
from foldline._analyses.behaviour.basins import MOST_STARTS, Basins, find_basins
from foldline._analyses.behaviour.shares import BasinShares, shares_of
from foldline._importers.reading import ModelLike, as_model

# Enough for slow transients, while a start that never settles costs only a bounded time.
DEFAULT_MAX_STEPS = 60_000
# More steps than this for each start could not be waited for, and are taken for a mistake.
_LARGEST_MAX_STEPS = 1_000_000_000
# The default grid has about this many starts, 41 by 41 in a plane: a coarse picture, quickly.
_DEFAULT_STARTS = 1700
# Along a single state, this many values are already as fine as a figure shows.
_FINEST_DEFAULT = 401
#: Along a range, so many values are taken.
DEFAULT_VALUES = 21
# Each gets about this many starts, which gives a share to a few per cent.
_STARTS_FOR_SHARES = 400


@overload
def basins(
    model: ModelLike, box: Mapping[str, Any], *, parameters: Mapping[str, Any] | None = ...,
    start: Mapping[str, Any] | None = ..., grid: int | None = ..., max_steps: int = ..., vary: None = ...,
    values: int = ...,
) -> Basins: ...  # fmt: skip
@overload
def basins(
    model: ModelLike, box: Mapping[str, Any], *, parameters: Mapping[str, Any] | None = ...,
    start: Mapping[str, Any] | None = ..., grid: int | None = ..., max_steps: int = ..., vary: Mapping[str, Any],
    values: int = ...,
) -> BasinShares: ...  # fmt: skip
def basins(
    model: ModelLike,
    box: Mapping[str, Any],
    *,
    parameters: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    grid: int | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    vary: Mapping[str, Any] | None = None,
    values: int = DEFAULT_VALUES,
) -> Basins | BasinShares:
    """Find which attractor each start in a box reaches. The result is evidence, not proof; `plot` draws it.

    Args:
        model: a `Model`, a model file or a catalog name.
        box: a range for each state that is varied, as in `{"u": (0, 6), "v": (0, 1)}`.
        parameters: other values for some of the model's parameters.
        start: values for the states that are not in the box, where they differ from the model's own.
        grid: the number of values of each state, the ends included; by default, about 1,700 starts in all.
        max_steps: the steps or iterations after which a start is given up as undetermined.
        vary: a parameter and its range. The result is then each attractor's share of the box along it.
        values: the number of values in that range, the ends included. Each gets about 400 starts by default.
    """
    model = as_model(model, parameters, start=start)
    spans = entries.table(box, "box", entries.interval, model.states, "state")
    if not spans:
        raise InputError(f"box: give a range for at least one state, such as {model.states[0]} from LO to HI")
    starts = _DEFAULT_STARTS if vary is None else _STARTS_FOR_SHARES
    usual = max(2, min(_FINEST_DEFAULT, round(starts ** (1 / len(spans)))))
    if (count := entries.count(usual if grid is None else grid, "grid", MOST_STARTS)) < 2:
        raise InputError("grid: a range needs at least two values")
    most = entries.count(max_steps, "max_steps", _LARGEST_MAX_STEPS)
    if model.symbolic.delays:
        raise InputError("basins: with delays a start is a whole history, and not a point of a box; use attractors()")
    if len(model.states) > LARGEST_DENSE:
        raise InputError(f"basins take at most {LARGEST_DENSE} states, not {len(model.states)}")
    with guarded(model):
        model = with_forcing_period(model)
        if vary is None:
            return find_basins(model, spans, count, most)
        name, along = _range(model, vary, values)
        results = [find_basins(model.replace(parameters={name: value}), spans, count, most) for value in along.tolist()]
        return shares_of(model, name, along, results)


def _range(model: Model, vary: Mapping[str, Any], values: int) -> tuple[str, Array]:
    ranges = entries.table(vary, "vary", entries.interval, model.parameters, "parameter")
    if len(ranges) != 1:
        raise InputError("vary: basins are followed along one parameter; give one range")
    if (count := entries.count(values, "values", 10_000)) < 2:
        raise InputError("values: a range needs at least two")
    ((name, (low, high)),) = ranges.items()
    return name, np.linspace(low, high, count)
