"""The phase portrait of any model. Impulses add the guard, its image and the periodic orbits to that of the flow."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from continuation.arrays import Array
from continuation.compiled.equations import compiled_equations
from continuation.compiled.system import LARGEST_DENSE, System
from continuation.errors import InputError, shorten, suggestion
from continuation.explorer.reduction.inputs import with_forcing_period
from continuation.flows.trajectory import Trajectory
from continuation.models import entries
from continuation.models.equations import Rule
from continuation.models.functions import ONE, indicator
from continuation.models.model import Model
from continuation.storage.atomic import PathLike
from foldline._analyses.behaviour import periodic
from foldline._analyses.behaviour.portrait import TOLERANCE, Portrait, add_limit_sets, limits, survey
from foldline._figures.axes_in_time import Coordinate, coordinate_of, longest_ago
from foldline._figures.drawing import Stroke, draw
from foldline._figures.portrait import View, add_key, draw_arrows, line_strokes, portrait_strokes
from foldline._figures.sheet import canvas, finish, image_format, keep_view
from foldline._figures.style import colour, literal, named
from impulsive import simulation
from impulsive.section import has_section

_GUARD = "#595959"
_IMPULSES = 30
_STEPS = 20_000
_MOST_STARTS = 200


def plot_phase(
    model: Model, path: PathLike | None = None, *, x: str | None = None, y: str | None = None, xlim: Any = None,
    ylim: Any = None, starts: Sequence[Any] | None = None, time: float | None = None, ax: Axes | None = None,
) -> Figure:  # fmt: skip
    """Compute and draw a portrait; `foldline.plot_phase` describes the arguments."""
    axes = axes_of(model, x, y)
    if len(axes) == 1 and not System(model).has_vector_field:
        raise InputError("one state with impulses, forcing or iteration has no portrait; simulate it or draw its map")
    spans = [None if span is None else entries.interval(span, name) for name, span in (("xlim", xlim), ("ylim", ylim))]
    if path is not None:
        image_format(path)
    if time is not None and (time := entries.number(time, "time")) <= 0:
        raise InputError(f"time: expected a positive number, not {time:g}")
    states = None if starts is None else _read_starts(model, starts)
    portrait = surveyed(model, states, time)
    figure, (panel,) = canvas(ax, path, size=(7.8, 5.4))
    keep_view(*spans)
    across, *up = (span or span_of(portrait, each) for span, each in zip(spans, axes))
    if up:
        view = View(portrait.system, (axes[0], axes[1]), across, up[0])
        draw_arrows(panel, portrait, view)
        draw(panel, plane_strokes(portrait, view))
        panel.set(xlim=across, ylim=up[0], xlabel=named(axes[0].name), ylabel=named(axes[1].name))
    else:
        draw(panel, line_strokes(portrait, across))
        panel.set(xlim=across, ylim=spans[1], xlabel=named(axes[0].name), ylabel=f"d{literal(axes[0].name)}/dt")
    if ax is None:
        notes = [f"projection of {len(model.states)} states"] * (len(model.states) > 2) + portrait.notes
        notes += [run.reason for run in portrait.trajectories if run.outcome not in ("completed", "no_return")][:1]
        add_key(panel, model.name, "; ".join(notes))
    return finish(figure, path)


def axes_of(model: Model, x: str | None, y: str | None) -> list[Coordinate]:
    """Return the axes that were asked for, and then the first states. One state with delays is set against its past."""
    states = model.states
    for axis, name in (("x", x), ("y", y)):
        if name is not None and name not in states and "(" not in str(name):
            raise InputError(f"{axis}: unknown state {shorten(name)}{suggestion(str(name), states)}")
    if x is not None and x == y:
        raise InputError(f"x and y are both '{x}'; choose two states")
    if len(states) > LARGEST_DENSE:
        raise InputError(f"a portrait takes at most {LARGEST_DENSE} states; simulate the model and plot the trajectory")
    rest = iter(
        [coordinate_of(model, name) for name in states if name not in (x, y)]
        + ([longest_ago(model)] if model.symbolic.delays else [])
    )
    return list(filter(None, (coordinate_of(model, name) if name else next(rest, None) for name in (x, y))))


def span_of(portrait: Portrait, axis: Coordinate, more: Sequence[float] = ()) -> entries.Interval:
    """Return the limits of an axis, which hold `more` values too."""
    return limits(portrait, axis.column or 0, [*guard_levels(portrait.model, axis.column or 0), *more])


def plane_strokes(portrait: Portrait, view: View, points: int = 12_000) -> Iterator[Stroke]:
    """Yield the portrait of the flow, and the guards."""
    yield from portrait_strokes(portrait, view, points)
    for rule in () if view.is_lagged else portrait.model.symbolic.rules:
        yield from _guard_strokes(portrait.model, rule, view)


def _read_starts(model: Model, starts: Sequence[Any]) -> list[Array]:
    starts = [starts] if isinstance(starts, Mapping) else starts
    if not isinstance(starts, list | tuple | np.ndarray) or len(starts) > _MOST_STARTS:
        raise InputError(f"starts: expected a list of at most {_MOST_STARTS} states, not {shorten(starts)}")
    states = []
    for number, start in enumerate(starts, 1):
        place = f"start {number}"
        if not isinstance(start, Mapping):
            if not isinstance(start, list | tuple | np.ndarray) or len(start) != len(model.states):
                raise InputError(f"{place}: expected values for {', '.join(model.states)}, not {shorten(start)}")
            start = dict(zip(model.states, start))
        given = {**model.start, **entries.table(start, place, entries.number, model.states, "state")}
        if missing := [name for name in model.states if name not in given]:
            raise InputError(f"{place}: no value for {', '.join(missing)}; give one, or put it under [start]")
        states.append(np.array([given[name] for name in model.states]))
    return states


def surveyed(model: Model, starts: list[Array] | None, time: float | None) -> Portrait:
    """Compute the portrait of a model of any sort."""
    return _survey_impulsive(model, starts, time) if model.impulses else survey(model, starts, time)


def impulsive_run(model: Model, state: Array, time: float | None) -> Trajectory:
    """Follow `state` for a `time` or, without one, through enough impulses to see where it goes."""
    own = System(model.replace(start=dict(zip(model.states, state.tolist()))))
    return simulation.simulate(own, 0.0, time or np.inf, None if time else _IMPULSES, TOLERANCE, _STEPS * _IMPULSES)


def _survey_impulsive(model: Model, starts: list[Array] | None, time: float | None) -> Portrait:
    """Take the portrait of the flow, keep what no impulse interrupts, and add the orbits and the trajectories."""
    portrait, system = survey(periodic.without_impulses(model), []), System(model)
    starts = [system.guess] if starts is None else starts
    portrait.model = with_forcing_period(model)
    portrait.separatrices = [
        curve._replace(states=curve.states[:count])
        for curve in portrait.separatrices
        if (count := _undisturbed(system, curve.states, -1 if curve.stable else 1))
    ]
    portrait.periodic = [
        (cycle, run)
        for cycle, run in portrait.periodic
        if _undisturbed(system, cycle.record.profile, 1, cycle.times) == len(cycle.times)
    ]
    if has_section(model):
        portrait.notes += ["the equilibria are those of the flow between impulses"] * bool(portrait.equilibria)
    portrait.trajectories += [impulsive_run(model, state, time) for state in starts]
    portrait.irregular = []
    try:
        add_limit_sets(portrait, starts, only_orbits=True)
    except InputError:
        portrait.notes.append("the impulses have no common period, so there are no periodic orbits")
    return portrait


def _undisturbed(system: System, states: Array, way: int, times: Array | float = 0.0) -> int:
    """Count the leading `states` of a curve of the flow, run in the direction `way`, that come before any impulse."""
    count = len(states)
    for rule in system.equations.rules:
        if rule.period is not None:
            return 0
        watched, direction = (rule.guard, rule.direction) if rule.trigger is None else (rule.trigger, 1)
        holds = ONE if rule.condition is None else indicator(rule.condition)
        values, allowed = system.compiled.of([watched, holds]).linear()(system.place(states, times=times)).T
        changes = way * np.diff(np.sign(values)) * allowed[1:]
        hits = np.flatnonzero(changes * direction > 0 if direction else changes)
        count = min([count, *(hits[:1] + 1)])
    return count


def guard_levels(model: Model, column: int) -> list[float]:
    """Return the values of a state at the guards that depend on it alone, and linearly."""
    equations, system, levels = model.symbolic, System(model), []
    moving = set(equations.inputs[: system.n + 1])
    for rule in equations.rules:
        if rule.guard is not None and rule.guard.free_symbols & moving == {equations.inputs[column]}:
            routine, inputs = compiled_equations(equations).of([rule.guard]).linear((column,)), system.inputs.copy()
            value, slope = routine(inputs)
            inputs[column] -= value / slope if slope else np.nan
            levels += [inputs[column]] if abs(routine(inputs)[0]) <= 1e-9 * abs(value) else []
    return levels


def _guard_strokes(model: Model, rule: Rule, view: View) -> Iterator[Stroke]:
    """Yield a guard, the part of it on which the rule fires, and the image of that, if the view determines them."""
    equations, n, columns = model.symbolic, len(model.states), list(view.columns)
    hidden = {symbol for i, symbol in enumerate(equations.inputs[: n + 1]) if i not in columns}
    if rule.guard is None or rule.guard.free_symbols & hidden:
        return
    guard = compiled_equations(equations).of([rule.guard]).linear(tuple(range(n)))
    points = view.zeros(lambda inputs: guard(inputs)[..., 0])
    yield Stroke(points.copy(), {"color": _GUARD, "linewidth": 0.5, "zorder": 2.5})
    if rule.condition is not None and not rule.condition.free_symbols & hidden:
        holds = compiled_equations(equations).of([indicator(rule.condition)]).linear()(view.inputs(points))
        points[holds[:, 0] == 0] = np.nan
    if n == 2 and not equations.uses_time:
        inputs = view.inputs(points)
        speeds = (guard(inputs)[:, 1:] * compiled_equations(equations).field.linear()(inputs)).sum(axis=1)
        points[rule.direction * speeds < 0] = np.nan
    yield Stroke(points, {"color": _GUARD, "linewidth": 2.2, "zorder": 2.5}, "guard")
    jump = [rule.jump[column] for column in columns]
    if not any(part.free_symbols & hidden for part in jump):
        image = compiled_equations(equations).of(jump).linear()(view.inputs(points))
        image[np.isnan(points).any(axis=1)] = np.nan
        yield Stroke(image, {"color": colour(5), "linewidth": 2.2, "zorder": 2.5}, "image of the guard")
