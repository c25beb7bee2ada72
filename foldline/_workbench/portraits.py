"""The portrait and the time series at the cursor, as curves for the page to draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import LARGEST_DENSE, System
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution
from continuation.errors import InputError
from continuation.flows.delayed import DelayRunner
from continuation.flows.trajectory import Trajectory
from continuation.models import entries
from continuation.models.model import Model, changed, guarded
from foldline._analyses.behaviour.portrait import Portrait, limits, run, separatrices
from foldline._figures.phase import guard_curves, guard_levels, impulsive_run, surveyed
from foldline._figures.portrait import View, nullclines
from foldline._figures.style import COLOURS
from foldline._runs import TOOLS
from foldline._workbench import results

#: So many trajectories are drawn at most.
MOST_STARTS = 12
# A trajectory is drawn with about so many points. Without a time, a flow's is cut after so many steps, or where it has
# come within this share of its extent from its end.
_POINTS, _STEPS, _AT_REST = 900, 200, 1e-3
# So many steps of that rest are shown. A step gets at most so many points, and a long run so many in all.
_AFTER_REST, _MOST_PER_STEP, _MOST_POINTS = 8, 8, 80_000
# The share of the view between two points of a separatrix.
_FEW_PIXELS = 0.005
# The grid for nullclines and guards, which is coarser than in a figure; and the states in a time series.
_GRID, _SERIES = 90, 8
# Six digits are more than a screen shows, and halve the message.
_DIGITS = 6


def portrait(request: dict[str, Any]) -> dict[str, Any]:
    """Return what the page draws `at` some values of the varied parameters."""
    diagram = results.unpacked(request).diagram
    at = entries.table(request.get("at"), "at", entries.number, diagram.vary, "varied parameter")
    model = changed(diagram.model, at)
    if len(model.states) > LARGEST_DENSE:
        raise InputError(f"a portrait takes at most {LARGEST_DENSE} states")
    names = [name for name in request.get("axes") or () if name in model.states]
    columns = [model.states.index(name) for name in dict.fromkeys([*names, *model.states])][:2]
    time = entries.positive(request["time"], "time") if request.get("time") else None
    with guarded(model):
        starts = _starts(model, request)
        found = surveyed(model, starts, time) if len(diagram.vary) > 1 else _of_diagram(diagram, model, starts, time)
        spans = [limits(found, i, [*guard_levels(model, i), *_stable_extent(diagram, i)]) for i in columns]
        axes = [model.states[i] for i in columns]
        if len(columns) > 1:
            curves = list(_plane(found, columns, spans, time))
        elif model.symbolic.delays:
            curves, spans = list(_against_past(found, time)), spans * 2
        else:
            curves = list(_phase_line(found, spans[0]))
    times, states = _sampled(found.trajectories[-1], time)
    return {
        "at": at,
        "states": model.states,
        "axes": axes,
        "titles": [*axes, f"{axes[0]}, delayed" if model.symbolic.delays else ""][:2],
        "limits": spans,
        "discrete": model.kind == "map",
        "curves": [curve | {"points": _rounded(curve["points"].T)} for curve in curves],
        "series": {"times": _rounded(times[None])[0], "states": _rounded(states.T[:_SERIES])},
        "notes": found.notes + [each.reason for each in found.trajectories[-1:] if each.outcome != "completed"],
    }


def _starts(model: Model, request: dict[str, Any]) -> list[Array]:
    """Return the starts that the user clicked, or else the model's own. A state that is not in view keeps its start."""
    given, own = request.get("starts") or [{}], dict(zip(model.states, System(model).guess.tolist()))
    if not isinstance(given, list) or len(given) > MOST_STARTS:
        raise InputError(f"starts: expected a list of at most {MOST_STARTS}")
    tables = (entries.table(each, "start", entries.number, model.states, "state") for each in given)
    return [np.array(list((own | each).values())) for each in tables]


def _of_diagram(diagram: Diagram, model: Model, starts: list[Array], time: float | None) -> Portrait:
    """The solutions are the diagram's own, converged at the cursor."""
    system, solutions = System(model), diagram.at(**{name: model.parameters[name] for name in diagram.vary})
    system.calibrated([part for each in solutions for part in each.record.extremes])
    found = Portrait(model, system, [each for each in solutions if each.record.stationary])
    found.periodic = [(each, TOOLS.trajectory(each)) for each in solutions if not each.record.stationary]
    if system.n == 2 and system.has_vector_field:
        found.separatrices = [curve for point in found.equilibria for curve in separatrices(system, point)]
    found.trajectories = [impulsive_run(model, x, time) if model.impulses else run(system, x, time) for x in starts]
    return found


def _stable_extent(diagram: Diagram, column: int) -> list[float]:
    """Return the range of a state over all that is stable, so that the view stands still as the cursor moves."""
    stable = [
        part[branch.records.unstable == 0, column]
        for branch in diagram.branches
        if len(diagram.vary) == 1
        and not any("without bound" in end.reason and "period" not in end.reason for end in branch.ends)
        for part in branch.records.extremes
    ]
    values = np.concatenate([np.zeros(0), *stable])
    return [values.min(), values.max()] if len(values) else []


def _curve(name: str | None, points: Array, colour: str, width: float, **more: Any) -> dict[str, Any]:
    return {"name": name, "points": points, "colour": colour, "width": width, **more}


def _plane(found: Portrait, columns: list[int], spans: list[Any], time: float | None) -> Iterator[dict[str, Any]]:
    model, system = found.model, found.system
    view = View(system, (columns[0], columns[1]), spans[0], spans[1], _GRID)
    if system.n == 2 and model.kind == "ode" and system.is_autonomous and not system.equations.delays:
        yield from (_curve(f"d{name}/dt = 0", points, COLOURS[place], 1.3) for name, points, place in nullclines(view))
    for rule in model.symbolic.rules:
        yield from (_curve(*curve) for curve in guard_curves(model, rule, view))
    for states, _ in found.separatrices:
        yield _curve("separatrix", _thinned(states[:, columns], spans), "#999", 1)
    for each in found.trajectories:
        times, states = _sampled(each, time)
        yield _curve(
            "trajectory", states[:, columns], COLOURS[0], 1.2, times=times if model.impulses else None, moves=True
        )
        yield _curve(None, states[:1, columns], COLOURS[0], 0, symbol="circle")
    for solution, each in found.periodic:
        times, states = _sampled(each, np.inf)
        extra = {"times": times if model.impulses else None, "stability": solution.stability, "moves": True}
        yield _curve(solution.type, states[:, columns], "black", 2, **extra)
    for point in found.equilibria:
        yield _mark(point, point.record.state[columns])


def _thinned(points: Array, spans: list[Any]) -> Array:
    """Keep a point whenever the curve has gone on by a few pixels, as a separatrix lingers at its ends."""
    steps = np.abs(np.diff(points, axis=0, prepend=points[:1]) / np.ptp(spans, axis=1)).sum(axis=1)
    return points[np.unique(np.floor(np.cumsum(steps) / _FEW_PIXELS), return_index=True)[1]][:_POINTS]


def _mark(point: Solution, place: Array) -> dict[str, Any]:
    shape = "x" if "saddle" in point.type else "square" if "node" in point.type else "circle"
    return _curve(point.type, place[None], "black", 0, symbol=shape + "-open" * (point.stability != "stable"))


def _against_past(found: Portrait, time: float | None) -> Iterator[dict[str, Any]]:
    """With one state and delays, the second axis is that state the longest lag ago."""
    lag = DelayRunner(found.system).longest(found.system.inputs)
    for each in found.trajectories:
        times, states = _sampled(each, time)
        yield _curve("trajectory", np.hstack([states, each.path.at(np.maximum(times - lag, 0.0))]), COLOURS[0], 1.2)
    for solution, each in found.periodic:
        times, states = _sampled(each, np.inf)
        points = np.hstack([states, each.path.at((times - lag) % times[-1])])
        yield _curve(solution.type, points, "black", 2, stability=solution.stability)
    for point in found.equilibria:
        yield _mark(point, np.repeat(point.record.state, 2))


def _phase_line(found: Portrait, span: tuple[float, float]) -> Iterator[dict[str, Any]]:
    """With one state, the curve is the right-hand side: its rate, or its next value."""
    system, across = found.system, np.linspace(*span, _POINTS // 3)
    heights = system.compiled.field.linear()(system.place(across[:, None]))[:, 0]
    is_map = found.model.kind == "map"
    name = "next value" if is_map else "rate" if system.has_vector_field else "rate at t = 0"
    yield _curve(name, np.column_stack([across, heights]), COLOURS[0], 1.5)
    yield _curve(None, np.column_stack([span, np.multiply(span, is_map)]), "#999", 1)
    for solution, each in found.periodic:
        values = each.path.states[:, 0]
        if is_map:
            corners = np.repeat(np.append(values, values[0]), 2)
            yield _curve(
                solution.type, np.column_stack([corners[:-1], corners[1:]]), "black", 1, stability=solution.stability
            )
        else:
            ends = np.array([[values.min(), 0], [values.max(), 0]])
            yield _curve(solution.type, ends, "black", 4, stability=solution.stability)
    for point in found.equilibria:
        yield _mark(point, np.append(point.record.state, 0.0))


def _sampled(trajectory: Trajectory, time: float | None) -> tuple[Array, Array]:
    """Return the times and states that are drawn."""
    path = trajectory.path
    if time is None and not trajectory.model.impulses:
        moving = (np.abs(path.states - path.states[-1]) > _AT_REST * np.ptp(path.states, axis=0)).any(axis=1)
        count = min(_STEPS, np.flatnonzero(moving).max(initial=0) + _AFTER_REST, len(path.pieces))
        path = path.until(count)
    if trajectory.model.kind == "map" or not len(path.pieces):
        times, states = path.times, path.states
    else:
        times, states = path.drawn(int(np.clip(_POINTS // len(path.pieces), 2, _MOST_PER_STEP)))
    stride = 1 + len(times) // _MOST_POINTS
    return times[::stride], states[::stride]


def _rounded(rows: Array) -> Array:
    sizes = np.nan_to_num(np.abs(rows), posinf=0.0).max(axis=1, initial=0.0)
    return np.array(
        [np.round(row, _DIGITS - int(np.log10(size or 1.0))) for row, size in zip(rows, sizes.clip(1e-100))]
    )
