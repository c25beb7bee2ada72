"""The steps of the reduction, in their order."""

import contextlib
from typing import NamedTuple

from continuation.budget import OutOfTimeError, current, unlimited
from continuation.compiled.system import LARGEST_READ, LARGEST_RUN
from continuation.errors import InputError
from continuation.explorer.reduction.aside import without_idle_states
from continuation.explorer.reduction.inputs import without_inputs
from continuation.explorer.reduction.spent import with_settled_state
from continuation.explorer.reduction.washout import without_washed_out_terms
from continuation.models.model import Model
from continuation.problems.base.plugins import Plugins

# The share of the budget for finding what the start uses up. If that fails, the audit says what is missing.
_SETTLING_SHARE = 0.25


class Prepared(NamedTuple):
    """The model to explore, whose notes say what was done to it; and where its diagram may be wrong for that."""

    model: Model
    doubts: list[str]


def prepared(plugins: Plugins, model: Model, at_time: float | None = None) -> Prepared:
    """Take the inputs in their limit, set aside what acts on nothing, and find what the start uses up."""
    doubts: list[str] = []
    if model.symbolic.external is not None:
        if at_time is not None:
            raise InputError("at_time: this needs equations, or a Python function that can be traced")
        return Prepared(model, doubts)
    if len(model.states) > LARGEST_READ:
        return Prepared(without_inputs(plugins, model, at_time, doubts), doubts)
    model = without_idle_states(model)
    with unlimited():  # These runs have limits of their own, and without them there is no model to explore.
        timeless = without_inputs(plugins, model, at_time, doubts)
    model = model if timeless is model else without_idle_states(timeless)
    model = without_washed_out_terms(model)
    with contextlib.suppress(OutOfTimeError), current().portion(_SETTLING_SHARE):
        model = with_settled_state(plugins, model) if len(model.states) <= LARGEST_RUN else model
    return Prepared(model, doubts)
