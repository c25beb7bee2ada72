"""Attractors without their transients, and the points of a Poincare section."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from continuation.compiled.system import System
from continuation.diagram.attractor import Attractor, with_error
from continuation.errors import InputError, shorten, suggestion
from continuation.flows.trajectory import Trajectory
from continuation.models.entries import Interval
from continuation.storage.atomic import PathLike
from foldline._figures.sheet import canvas, finish, keep_view, legend, title
from foldline._figures.solutions import draw_sample, draw_trajectory, wraps
from foldline._figures.style import colour, named

# A state is constant on a section if its range there is below this share of its range on the way.
_CONSTANT = 1e-6


def _chosen(states: Sequence[str], preferred: Sequence[str], x: str | None, y: str | None) -> list[str]:
    """Return the states for the axes: those that were asked for, and then the `preferred` ones."""
    for name in (x, y):
        if name is not None and name not in states:
            raise InputError(f"cannot plot {shorten(name)}{suggestion(str(name), states)}")
    rest = (name for name in dict.fromkeys([*preferred, *states]) if name not in (x, y))
    return [name for name in (x or next(rest, None), y or next(rest, None)) if name]


def plot_attractors(
    attractors: Sequence[Attractor], path: PathLike | None, *, x: str | None, y: str | None, xlim: Interval | None,
    ylim: Interval | None, ax: Axes | None,
) -> Figure:  # fmt: skip
    """Draw attractors of one model in the plane of two states. A single state is drawn against its next value."""
    model = attractors[0].model
    system, present = (
        System(model),
        [name for name in model.states if any(name not in each.absent for each in attractors)],
    )
    names = _chosen(model.states, present, x, y)
    figure, (panel,) = canvas(ax, path, size=(7.0, 5.6))
    keep_view(xlim, ylim)
    for i, each in enumerate(attractors):
        (_draw_in_plane if len(names) == 2 else _draw_alone)(panel, each, system, names, colour(i))
    is_iterated = model.kind == "map"
    labels = names if len(names) == 2 else [names[0], f"next {names[0]}"] if is_iterated else ["time", names[0]]
    panel.set(xlabel=named(labels[0]), ylabel=named(labels[1]), xlim=xlim, ylim=ylim)
    if ax is None:
        title(panel, model.name)
    handles = [
        Line2D([], [], color=colour(i), linewidth=3, label=_label(i + 1, each)) for i, each in enumerate(attractors)
    ]
    legend(panel, handles, own=ax is None, place="below")
    return finish(figure, path)


def _label(number: int, attractor: Attractor) -> str:
    detail = f", order {attractor.order}" if attractor.order else ""
    if attractor.kind == "chaotic":
        detail = f", largest exponent {with_error(attractor.exponents[0], attractor.errors[0])}"
    elif attractor.rotation is not None:
        detail = f", rotation number {attractor.rotation:.6g}"
    return f"{number}: {attractor.kind}{detail}"


def _draw_in_plane(ax: Axes, attractor: Attractor, system: System, names: list[str], shade: str) -> None:
    points = np.column_stack([attractor.points[name] for name in names])
    is_irregular = attractor.kind in ("chaotic", "quasi-periodic")
    angles = wraps(system, [system.model.states.index(name) for name in names])
    if attractor.kind == "equilibrium" or (system.model.kind == "map" and not is_irregular):
        ax.plot(*points.T, "o", color=shade, markersize=6, zorder=4)
    elif not is_irregular:
        draw_trajectory(ax, attractor.trajectory, names[0], names[1], shade, wrap=True, linewidth=1.6, zorder=3)
    elif system.is_flow and system.is_autonomous:
        draw_sample(ax, points, angles, True, color=shade)
    else:
        if system.model.kind != "map":
            draw_trajectory(ax, attractor.trajectory, names[0], names[1], shade, wrap=True, linewidth=0.3, alpha=0.3)
        draw_sample(ax, points, angles, False, color=shade, markersize=3)


def _draw_alone(ax: Axes, attractor: Attractor, system: System, names: list[str], shade: str) -> None:
    values = attractor.points[names[0]]
    if system.model.kind == "map":
        size, kept = (6, None) if attractor.order else (1.5, -1)
        ax.plot(values[:kept], np.roll(values, -1)[:kept], "o", color=shade, markersize=size, markeredgewidth=0)
    elif attractor.kind == "equilibrium":
        ax.axhline(values[0], color=shade, linewidth=1.6)
    else:
        path = attractor.trajectory.path.until(1000)
        shown = Trajectory(system.model, path._replace(times=path.times - path.times[0]), attractor.trajectory.outcome)
        draw_trajectory(ax, shown, None, names[0], shade)


def plot_section(
    run: Trajectory, path: PathLike | None, *, x: str | None, y: str | None, xlim: Interval | None,
    ylim: Interval | None, ax: Axes | None,
) -> Figure:  # fmt: skip
    """Draw the states of a run at its crossings of a section, or just after its impulses."""
    if not run.impulses:
        raise InputError("stroboscopic: the trajectory has no impulse, and crosses no section")
    states = run.model.states
    points = {name: np.array([jump.after[name] for jump in run.impulses]) for name in states}
    # The state that defines the section is constant on it.
    constant = [name for name in states if np.ptp(points[name]) <= _CONSTANT * np.ptp(run.state[name])]
    moving = [name for name in states if name not in constant]
    names = _chosen(states, moving[-2:], x, y)
    figure, (panel,) = canvas(ax, path, size=(6.0, 5.4))
    keep_view(xlim, ylim)
    across = points[names[0]] if len(names) == 2 else np.array([jump.time for jump in run.impulses])
    panel.plot(across, points[names[-1]], ".", color=colour(0), markersize=3 if len(across) > 300 else 6)
    panel.set(xlabel=named(names[0] if len(names) == 2 else "time"), ylabel=named(names[-1]), xlim=xlim, ylim=ylim)
    if ax is None:
        title(panel, run.model.name, f"{len(across)} returns")
    return finish(figure, path)
