"""Diagrams and trajectories in three dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.proj3d import proj_transform

from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError, suggestion
from continuation.flows.trajectory import Trajectory
from continuation.models.entries import Interval
from continuation.storage.atomic import PathLike
from foldline._figures.diagram import (
    annotate,
    axis_title,
    crowd_entry,
    draw_cycles,
    legend_entries,
)
from foldline._figures.labelling import Label
from foldline._figures.sheet import canvas, finish, title
from foldline._figures.stretches import branch_colours, joined, stretches_of
from foldline._figures.style import colour, dots, marker, small
from foldline._formats.quantities import axis, branches_in_view, curves, telling_runs

Names = Sequence[str | None]
Limits = Sequence[Interval | None]


def plot_diagram(diagram: Diagram, path: PathLike | None, names: Names, limits: Limits, ax: Any) -> Figure:
    """Draw the branches. With two states among the axes, some of the cycles are drawn whole."""
    given = [name and axis(diagram, name) for name in names]
    chosen = _completed(given, [*diagram.vary, *diagram.model.states])
    figure, panel = _canvas(ax, path)
    branches = [b for b in branches_in_view(diagram, chosen) if all(curves(b, name) is not None for name in chosen)]
    colours = branch_colours(branches)
    places: dict[str, list[float]] = {}
    for branch in branches:
        places |= _draw_branch(panel, branch, colours[branch][0], chosen, places)
    if scan := telling_runs(diagram):
        columns = {next(iter(diagram.vary)): scan.values[:, None], **scan.state}
        if set(chosen) <= columns.keys():
            panel.plot(*map(np.ravel, np.broadcast_arrays(*map(columns.get, chosen))), rasterized=True, **dots())  # type: ignore[arg-type]
    _frame(panel, chosen, limits)
    entries = legend_entries(branches, colours) + ([] if _label(panel, diagram, places) else [crowd_entry()])
    annotate(figure, [panel], diagram, entries, [[]], own=ax is None)
    return finish(figure, path)


def plot_trajectory(
    trajectory: Trajectory, path: PathLike | None, names: Names, limits: Limits, ax: Any, heading: str | None = None
) -> Figure:
    """Draw a trajectory against three of its states and the time `t`. Jumps are dotted."""
    course, known = trajectory.path, [*trajectory.model.states, "t"]
    for name in filter(None, names):
        if name not in known:
            raise InputError(f"cannot plot '{name}'{suggestion(str(name), known)}")
    chosen = _completed(names, known)
    figure, panel = _canvas(ax, path)
    if trajectory.model.kind == "map":
        rows = np.column_stack([course.states, course.times])
        panel.plot(*rows[:, list(map(known.index, chosen))].T, ".", color=colour(0), markersize=3)
    else:
        per_step = int(np.clip(8000 // max(1, len(course.pieces)), 4, 24))
        times, states = course.sampled(per_step)
        rows = np.column_stack([states, times])[:, list(map(known.index, chosen))]
        for i in np.flatnonzero(np.diff(course.times) == 0) * per_step:
            panel.plot(*rows[[i, i + per_step]].T, color=colour(0), linewidth=0.8, linestyle=":")
            rows[i + 1 : i + per_step] = np.nan
        panel.plot(*rows.T, color=colour(0), linewidth=0.9)
    _frame(panel, chosen, limits)
    if ax is None:
        title(panel, heading or trajectory.model.name, "" if trajectory.outcome == "completed" else trajectory.reason)
    return finish(figure, path)


def _completed(names: Names, defaults: Sequence[str]) -> list[str]:
    spare = iter(name for name in defaults if name not in names)
    chosen = [name or next(spare, "") for name in names]
    if not all(chosen):
        raise InputError("three dimensions need three quantities; choose x, y and z")
    return chosen


def _canvas(ax: Any, path: PathLike | None) -> tuple[Figure, Any]:
    if ax is not None and getattr(ax, "name", "") != "3d":
        raise InputError('ax: with z, it must be made with projection="3d"')
    figure, (panel,) = canvas(ax, path, size=(7.6, 5.8), subplot_kw={"projection": "3d", "computed_zorder": False})
    return figure, panel


def _draw_branch(ax: Any, branch: Branch, shade: str, names: Sequence[str], marked: dict) -> dict[str, list[float]]:
    """Draw a branch and those of its points that are not yet `marked`, and return their places."""
    values = list(np.broadcast_arrays(*(curves(branch, name) for name in names)))  # type: ignore[arg-type]
    if branch.records.continuous and len(set(names) & set(branch.state)) > 1:
        draw_cycles(ax, branch, shade, names)
        values = [branch.state[name][:, None] if name in branch.state else v for name, v in zip(names, values)]
    else:
        for stretch in stretches_of(branch, shade):
            ax.plot(*joined(stretch, *values), label=branch.label, **stretch.style)
    places = {}
    for i, point in branch.points.items():
        if point.label not in marked:
            places[point.label] = [v[i, 0] for v in values]
            ax.plot(*places[point.label], **marker(point.kind))
    return places


def _frame(ax: Any, names: Sequence[str], limits: Limits) -> None:
    for which, name, view in zip("xyz", names, limits):
        ax.set(**{f"{which}label": axis_title(name)}, **({f"{which}lim": view} if view else {}))
    # Matplotlib does not clip in three dimensions, unless it is very recent.
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()])
    for line in ax.lines if any(limits) else ():
        rows = np.column_stack(line.get_data_3d()).astype(float)
        rows[((rows < low) | (rows > high)).any(axis=1)] = np.nan
        line.set_data_3d(*rows.T)
    ax.set_box_aspect(None, zoom=0.84)
    ax.tick_params(labelsize=small())


def _label(ax: Any, diagram: Diagram, places: dict[str, list[float]]) -> bool:
    """Label the points in view, lowest orders first, where there is room, and tell whether all were."""
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()])
    taken: list[Label] = []
    complete = True
    for point in sorted(diagram.points(), key=lambda point: (-len(point.family.free), point.order or 0)):
        if (place := places.get(point.label)) and ((low <= place) & (place <= high)).all():
            across, up = ax.transData.transform(proj_transform(*place, ax.get_proj())[:2]) * 72 / ax.figure.dpi
            if all(abs(across - other[1]) > 22 or abs(up - other[2]) > 9 for other in taken):
                taken.append((point.label, across, up))
                ax.text(*place, "  " + point.label, fontsize=small(), zorder=6, va="bottom")
            else:
                complete = False
    return complete
