"""The functions of the package. Their namesakes in `foldline` describe every argument."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from continuation import library
from continuation.arrays import Array
from continuation.attractors.starts import start_note
from continuation.compiled.system import System
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError, shorten
from continuation.explorer.run import Options, explore_with
from continuation.flows.delayed import DelayRunner
from continuation.flows.history import History, approximated, history_function
from continuation.flows.trajectory import Trajectory
from continuation.models import entries
from continuation.models.model import Model, changed, guarded
from continuation.problems.base.plugins import Plugins
from impulsive import simulation
from impulsive.cycles.plugin import SwitchedCyclePlugin
from impulsive.delays.plugin import SimulatedDelayPlugin
from impulsive.engine.clock import Clock
from impulsive.equilibria.plugin import SwitchedEquilibriumPlugin
from impulsive.orbits.plugin import ImpulsivePlugin
from impulsive.poincare import PoincareMap
from impulsive.runner import runner_of
from impulsive.section import with_section

_MOST_NUMBERS = 40_000_000  # in one trajectory's dense output

# Orbits come before the flow's own solutions, since they are what an impulsive model is written for.
PLUGINS = Plugins(
    (
        *library.PLUGINS.members,
        ImpulsivePlugin(),
        SwitchedEquilibriumPlugin(),
        SwitchedCyclePlugin(),
        SimulatedDelayPlugin(),
    ),
    rehearsal="impulsive.rehearsal",
    runner=runner_of,
)


def explore(model: Model, vary: Mapping[str, Any] | None = None, **options: Unpack[Options]) -> Diagram:
    """Find every branch and special point of a model, with impulses or without, as a parameter varies."""
    return explore_with(PLUGINS, model, vary, **options)


def simulate(
    model: Model,
    time: float | tuple[float, float] | None = None,
    *,
    start: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    impulses: int | None = None,
    tolerance: float = 1e-10,
    history: History | None = None,
    section: str | None = None,
    direction: str | None = None,
) -> Trajectory:
    """Integrate a flow, with its impulses, or iterate a map. Look at the result's `outcome`: a run may end early."""
    model = with_section(changed(model, parameters, start=start), section, direction)
    with guarded(model):
        if history is None:
            model = _with_start(model)
            own = history_function(model, model.history, 0.0) if model.history else None
            return _simulate(model, time, impulses, tolerance, own)
        if not model.symbolic.delays:
            raise InputError("history: the model has no delays")
        past = history_function(model, history, begin := _times(time)[0])
        # The run goes on from the end of its history, unless a start is given too.
        ends = dict(zip(model.states, past(np.array([begin]))[0].tolist()))
        first = entries.table(ends, "history", entries.number) | {name: model.start[name] for name in start or ()}
        return _simulate(model.replace(start=first), time, impulses, tolerance, past)


def _with_start(model: Model) -> Model:
    """Choose a start for the states that lack one, and note it."""
    if model.start.keys() >= set(model.states):
        return model
    system = System(model)
    chosen = {name: value for name, value in zip(model.states, system.guess.tolist()) if name not in model.start}
    return model.replace(start=chosen, notes=[*model.notes, *start_note(system)])


def _simulate(
    model: Model, time: object, impulses: int | None, tolerance: float, past: Callable[[Array], Array] | None = None
) -> Trajectory:
    system, count = System(model), None if impulses is None else entries.count(impulses, "impulses", 200_000)
    system.check_finite()
    if count is not None and not model.impulses:
        raise InputError("impulses: the model has no impulses to count")
    begin, end = (0.0, math.inf) if time is None and count else _times(time)
    tolerance, most = _tolerance(tolerance), _MOST_NUMBERS // (8 * system.n)
    if end < begin and (not system.is_flow or model.symbolic.delays):
        raise InputError("time: only a flow without impulses or delays can be run backwards")
    if model.kind == "map":
        end = begin + entries.count(end - begin, "time (the number of iterations)", most)
    if model.impulses and not model.symbolic.delays:
        return simulation.simulate(system, begin, end, count, tolerance, most)
    runner, inputs = runner_of(system, tolerance=tolerance, hold=False), system.place(system.guess, times=begin)
    run = runner.start(inputs)
    if not isinstance(runner, DelayRunner):
        path, outcome, stiff = runner.path(run, end, most)
        return Trajectory(model, path, outcome, stiff=stiff)
    runner.delayed.check_lags()
    Clock(system).check_positive(inputs)
    if count is not None:
        raise InputError("impulses: with delays, give the time of the run instead of a count")
    if past is not None:
        run = runner.start_after(inputs, approximated(past, begin, runner.longest(inputs), tolerance))
    path, outcome, _ = runner.path(run, end, most)
    return Trajectory(model, path, outcome, runner.jumps(path))


def poincare_map(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float = 1e-12,
    section: str | None = None,
    direction: str | None = None,
) -> PoincareMap:
    """Return the compiled map from one impulse to just after the next, or between two crossings of a section."""
    model = with_section(changed(model, parameters), section, direction)
    if model.symbolic.delays:
        raise InputError("poincare_map(): with delays a state is a whole history; use simulate()")
    if not model.impulses:
        raise InputError('poincare_map() needs a model with [[impulses]], or a section, as in section="x = 0"')
    return PoincareMap(model, _tolerance(tolerance), counts_last_rule=section is not None)


def _times(time: object) -> tuple[float, float]:
    if time is None or (isinstance(time, list | tuple) and len(time) != 2):
        raise InputError(f"time: expected the end time or (begin, end), not {shorten(time)}")
    begin, end = time if isinstance(time, list | tuple) else (0.0, time)
    return entries.number(begin, "time"), entries.number(end, "time")


def _tolerance(tolerance: float) -> float:
    if not 1e-15 <= (tolerance := entries.number(tolerance, "tolerance")) <= 1e-2:
        raise InputError(f"tolerance: expected a number from 1e-15 to 1e-2, not {tolerance:g}")
    return tolerance
