"""Sections: those that a rule without a jump marks, and the stroboscopic section of a model with timed rules.

The second has one state for each common period, just after its impulses. It is taken at whole periods if a timed
rule fires there, and otherwise where the first timed rule does.
"""

import re
from collections.abc import Mapping

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.record import Record
from continuation.errors import InputError
from continuation.models import entries
from continuation.models.functions import ZERO
from continuation.models.impulse import DIRECTIONS
from continuation.models.model import Model
from impulsive.engine.clock import Clock

# A time is on the section within this share of the period; times of ticks are exact but for rounding.
_SAME_PHASE = 1e-7


def has_section(model: Model) -> bool:
    """Tell whether a model has a timed rule."""
    return any(rule.every is not None for rule in model.impulses)


def with_marker(model: Model, moment: Mapping[str, str | None], parameters: Mapping[str, float] | None = None) -> Model:
    """Return the model with one more rule, which changes nothing at its `moment`; and with further `parameters`."""
    first = model.states[0]
    rules = [*model.impulses, {**moment, "jump": {first: first}}]
    return model.replace(impulses=rules, parameters=parameters or {}, presets={})


def with_section(model: Model, section: str | None, direction: str | None) -> Model:
    """Return the model with a marker on a Poincare section that the user has given, if there is one."""
    if section is None:
        if direction is not None:
            raise InputError('direction: give a section too, as in section="x = 0"')
        return model
    if model.kind == "map" or model.symbolic.delays or model.symbolic.external:
        raise InputError("section: this needs the equations of a flow without delays")
    moment = {
        "when": entries.text(section, "section"),
        "direction": entries.option(direction or "up", "direction", DIRECTIONS),
    }
    try:
        return with_marker(model, moment)
    except InputError as error:
        raise InputError(re.sub(r"^\[\[impulses\]\] \d+( when)?", "section", str(error))) from None


def on_section(system: System, times: Array, free: Array) -> Array:
    """Tell which `times` of impulses lie on the section. `free` has the parameters, along a last axis, for each."""
    rules = [rule for rule in system.equations.rules if rule.period is not None]
    offset = next((rule.offset for rule in rules if rule.offset == ZERO), rules[0].offset)
    inputs = system.place(np.broadcast_to(system.guess, (*free.shape[:-1], system.n)), free)
    phases = (times - system.compiled.of([offset]).linear()(inputs)[..., 0]) / Clock(system).period(free)
    return np.asarray(np.abs(phases - np.round(phases)) < _SAME_PHASE)


def section_rows(system: System, record: Record) -> Array:
    """Return the rows of an orbit's profile that lie on the section: the last of each instant there."""
    times = np.append(record.times, record.times[0] + record.period)
    last = np.diff(times) > _SAME_PHASE * record.period / len(times)
    return np.flatnonzero(last & on_section(system, record.times, record.parameters))
