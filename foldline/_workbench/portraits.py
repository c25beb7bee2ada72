"""The portrait, the time series, the attractors and the basins at the cursor, for the page to draw."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from continuation.arrays import Array
from continuation.compiled.system import LARGEST_DENSE, System
from continuation.diagram.attractor import attractor_table
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError
from continuation.flows.trajectory import Trajectory
from continuation.models import entries
from continuation.models.entries import Interval
from continuation.models.model import Model, changed, guarded
from foldline import _runs
from foldline._analyses.behaviour.interface import basins as find_basins
from foldline._analyses.behaviour.portrait import Portrait, run, separatrices
from foldline._figures import maps
from foldline._figures.axes_in_time import Coordinate
from foldline._figures.basins import fate_colours
from foldline._figures.drawing import Stroke
from foldline._figures.page import packed, stroke_data
from foldline._figures.phase import axes_of, impulsive_run, plane_strokes, span_of, surveyed
from foldline._figures.portrait import View, line_strokes
from foldline._figures.solutions import trajectory_strokes
from foldline._figures.style import colour
from foldline._workbench import documents, results

#: So many trajectories are drawn at most.
MOST_STARTS = 12
# A trajectory is drawn with about so many points, which a screen cannot tell from more.
_POINTS = 900
# Without a time, a run is cut after so many steps,
_STEPS = 200
# or where it has come within this share of its extent from its end,
_AT_REST = 1e-3
# with so many steps of that rest.
_AFTER_REST = 8
# The share of the view between two points of a separatrix.
_FEW_PIXELS = 0.005
# The grid for nullclines and guards, which is coarser than in a figure so as to follow the cursor.
_GRID = 90
# A time series shows as many states as there are colours.
_SERIES = 7


def _at_cursor(request: dict[str, Any]) -> tuple[Model, Diagram | None]:
    """Return the model `at` some values of the varied parameters, and its diagram if that is finished."""
    diagram = results.unpacked(request).diagram if "kept" in request else None
    model = documents.model_of(request) if diagram is None else diagram.model
    if len(model.states) > LARGEST_DENSE:
        raise InputError(f"a portrait takes at most {LARGEST_DENSE} states")
    return changed(
        model, entries.table(request.get("at"), "at", entries.number, model.parameters, "parameter")
    ), diagram


def portrait(request: dict[str, Any]) -> dict[str, Any]:
    """Return the strokes of the portrait and of the time series."""
    model, diagram = _at_cursor(request)
    names = [*dict.fromkeys(name for name in request.get("axes") or () if name in model.states), None, None]
    time = entries.positive(request["time"], "time") if request.get("time") else None
    with guarded(model):
        axes, starts = axes_of(model, *names[:2]), _starts(model, request)
        has_solutions = diagram is not None and len(diagram.vary) == 1
        found = (
            _of_diagram(diagram, model, starts, time) if diagram and has_solutions else surveyed(model, starts, time)
        )
        spans = [
            span_of(found, each, _stable_extent(diagram, each) if diagram and has_solutions else ()) for each in axes
        ]
        found.trajectories = [each if time or model.impulses else _shortened(each) for each in found.trajectories]
        titles, strokes = [each.name for each in axes], list(_strokes(found, axes, spans))
    if len(axes) == 1:
        titles.append(f"next {titles[0]}" if model.kind == "map" else f"d{titles[0]}/dt")
    last = found.trajectories[-1]
    series = (
        trajectory_strokes(last, (Coordinate("t"), Coordinate(name, i)), colour(i), label=name, points=_POINTS)
        for i, name in enumerate(model.states[:_SERIES])
    )
    return {
        "at": {name: model.parameters[name] for name in request.get("at") or ()},
        "states": model.states,
        "axes": [each.name for each in axes if not each.lag],
        "titles": titles,
        "clock": "iteration" if model.kind == "map" else "time",
        "limits": spans * 2 if len(axes) == 1 and model.kind == "map" else spans,
        "strokes": stroke_data(strokes),
        "series": stroke_data(stroke for own in series for stroke in own),
        "notes": found.notes + [last.reason] * (last.outcome != "completed"),
    }


def _strokes(found: Portrait, axes: list[Coordinate], spans: list[Interval]) -> Iterator[Stroke]:
    if len(axes) == 2:
        view = View(found.system, (axes[0], axes[1]), spans[0], spans[1], _GRID)
        found.separatrices = [each._replace(states=_thinned(each.states, view)) for each in found.separatrices]
        return plane_strokes(found, view, _POINTS)
    if found.model.kind == "map" and found.system.is_autonomous:
        return maps.map_strokes(maps.lines_of(found.model), spans[0], [1], found.trajectories[-1].path.states[0, 0])
    return line_strokes(found, spans[0])


def attractors(request: dict[str, Any]) -> list[str]:
    """Return the table of the attractors, with their spectra."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        found = _runs.attractors(_at_cursor(request)[0])
    lines = attractor_table(found) if found else ["No run ends on an attractor."]
    return lines + [f"Incomplete: {each.message}" for each in doubts if each.category is UserWarning]


def basins(request: dict[str, Any]) -> dict[str, Any]:
    """Return the fate of each start in the part of the portrait's `box` that lies in the domain."""
    model = _at_cursor(request)[0]
    box = entries.table(request.get("box"), "box", entries.interval, model.states, "state")
    if len(box) != 2:
        raise InputError("basins are drawn behind a portrait of two states")
    found = find_basins(model, {name: np.clip(ends, *model.domain.get(name, ends)) for name, ends in box.items()})
    colours = fate_colours([fate.kind for fate in found.attractors])
    return {
        "axes": [{"values": found.axes[name]} for name in box],
        "fates": packed(found.index.T if list(found.axes) == list(box) else found.index),
        "key": [[fate.description, to_hex(shade)] for fate, shade in zip(found.attractors, colours)],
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
    found.periodic = [(each, _runs.TOOLS.trajectory(each)) for each in solutions if not each.record.stationary]
    if system.n == 2 and system.has_vector_field:
        found.separatrices = [curve for point in found.equilibria for curve in separatrices(system, point)]
    found.trajectories = [impulsive_run(model, x, time) if model.impulses else run(system, x, time) for x in starts]
    return found


def _stable_extent(diagram: Diagram, axis: Coordinate) -> list[float]:
    """Return the range of a state over all that is stable, so that the view stands still as the cursor moves."""
    stable = [
        part[branch.records.unstable == 0, axis.column]
        for branch in diagram.branches
        if not any("without bound" in end.reason and "period" not in end.reason for end in branch.ends)
        for part in branch.records.extremes
    ]
    values = np.concatenate([np.zeros(0), *stable])
    return [values.min(), values.max()] if len(values) else []


def _thinned(states: Array, view: View) -> Array:
    """Keep a point whenever the curve has gone on by a few pixels, as a separatrix lingers at its ends."""
    points = states[:, view.columns] / np.ptp([view.xlim, view.ylim], axis=1)
    steps = np.abs(np.diff(points, axis=0, prepend=points[:1])).sum(axis=1)
    return states[np.unique(np.floor(np.cumsum(steps) / _FEW_PIXELS), return_index=True)[1]][:_POINTS]


def _shortened(trajectory: Trajectory) -> Trajectory:
    path = trajectory.path
    moving = (np.abs(path.states - path.states[-1]) > _AT_REST * np.ptp(path.states, axis=0)).any(axis=1)
    count = min(_STEPS, np.flatnonzero(moving).max(initial=0) + _AFTER_REST, len(path.pieces))
    return replace(trajectory, path=path.until(count))
