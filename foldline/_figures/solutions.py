"""One trajectory, cycle or orbit, in time or in phase space, and its spectrum."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from continuation.arrays import Array
from continuation.compiled.angles import Angles
from continuation.compiled.system import System
from continuation.diagram.solution import Solution, format_values
from continuation.flows.trajectory import Path, Trajectory
from continuation.storage.atomic import PathLike
from foldline._figures.axes_in_time import Coordinate, coordinate_of, read_off
from foldline._figures.drawing import Stroke, draw
from foldline._figures.sheet import canvas, finish, keep_view, title
from foldline._figures.style import colour, named, small

_MOST_PANELS = 4
# A figure has too few pixels to show more steps than this one by one.
_MOST_STEPS = 40_000
# A longer run is drawn in time by its extremes in this many stretches, a few for each pixel.
_STRETCHES = 4000


def plot_trajectory(
    trajectory: Trajectory, path: PathLike | None = None, *, x: str | None = None, y: str | Sequence[str] | None = None,
    xlim: tuple[float, float] | None = None, ylim: tuple[float, float] | None = None, ax: Axes | None = None,
    heading: str | None = None,
) -> Figure:  # fmt: skip
    """Draw states against time or, if `x` is a state, against that."""
    states = trajectory.model.states
    names = (
        [y]
        if isinstance(y, str)
        else list(y or [name for name in states if name != x][: 1 if ax or x not in (None, "t") else _MOST_PANELS])
    )
    across, ups = coordinate_of(trajectory.model, x), [coordinate_of(trajectory.model, name) for name in names]
    figure, axes = canvas(ax, path, len(names) or 1, sharex=True)
    keep_view(xlim, ylim)
    for panel, up in zip(axes, ups):
        draw(panel, trajectory_strokes(trajectory, (across, up), colour(0), is_cycle=heading is not None))
        panel.set(ylabel=named(up.name), xlim=xlim, ylim=ylim)
    axes[-1].set_xlabel(named(across.name))
    if ax is None:
        title(axes[0], heading or trajectory.model.name, "" if trajectory.outcome == "completed" else trajectory.reason)
    return finish(figure, path)


def draw_trajectory(
    ax: Axes, trajectory: Trajectory, x: str | None, y: str, shade: str, *, wrap: bool = False, **style: Any
) -> None:
    """Draw `trajectory_strokes`. `x` = None is the time."""
    axes = coordinate_of(trajectory.model, x), coordinate_of(trajectory.model, y)
    draw(ax, trajectory_strokes(trajectory, axes, shade, wrap=wrap, **style))


def trajectory_strokes(
    trajectory: Trajectory, axes: tuple[Coordinate, Coordinate], shade: str, *, label: str | None = None,
    wrap: bool = False, is_cycle: bool = False, points: int = 12_000, **style: Any,
) -> Iterator[Stroke]:  # fmt: skip
    """Yield flights as solid lines of about so many `points`, jumps as dotted ones, and iterates as dots.

    With `wrap`, angles are kept within one turn.
    """
    columns, (times, pieces, states) = [each.column or 0 for each in axes], trajectory.path
    path, in_time = Path(times, pieces[..., columns], states[:, columns]), axes[0].column is None
    own = tuple(each if each.column is None else each._replace(column=k) for k, each in enumerate(axes))
    style["color"] = shade

    def pick(times: Array, states: Array) -> Array:
        pair = read_off(path, times, states, own, is_cycle=is_cycle)
        return wrapped(pair, wraps(System(trajectory.model), columns)) if wrap and not in_time else pair

    if trajectory.model.kind == "map":
        dots = {"marker": ".", "markersize": 4, "linestyle": "-" if in_time else "none", "linewidth": 0.4}
        yield Stroke(pick(path.times, path.states), dots | style, label)
        return
    if len(path.pieces) > _MOST_STEPS:
        thinned = _thinned(*pick(path.times, path.states).T, in_time=in_time)
        yield Stroke(np.column_stack(thinned), {"linewidth": 0.4} | style, label)
        return
    per_step = int(np.clip(points // max(1, len(path.pieces)), 4, 24))
    times, states = path.sampled(per_step)
    leaps = np.flatnonzero(np.diff(path.times) == 0)
    states[(leaps[:, None] * per_step + np.arange(1, per_step)).ravel()] = np.nan
    yield Stroke(pick(times, states), {"linewidth": 1.2} | style, label)
    ends = np.stack([path.states[leaps], path.states[leaps + 1], np.full((len(leaps), 2), np.nan)], axis=1)
    if len(leaps):
        dotted = {"color": shade, "linewidth": 0.8, "linestyle": ":", "zorder": style.get("zorder", 2)}
        yield Stroke(pick(np.repeat(path.times[leaps], 3), ends.reshape(-1, 2)), dotted)


def _thinned(across: Array, up: Array, *, in_time: bool) -> tuple[Array, Array]:
    """Return the points that show a long run: its envelope in time, or else its beginning and its end."""
    if not in_time:
        half = _MOST_STEPS // 2
        return np.r_[across[:half], np.nan, across[-half:]], np.r_[up[:half], np.nan, up[-half:]]
    firsts = np.linspace(0, len(up), _STRETCHES, endpoint=False).astype(int)
    return across[firsts].repeat(2), np.column_stack(
        [np.fmin.reduceat(up, firsts), np.fmax.reduceat(up, firsts)]
    ).ravel()


def wraps(system: System, columns: Sequence[int]) -> Angles:
    """Return which of some states are angles."""
    return Angles(*(each[list(columns)] for each in system.angles))


def wrapped(points: Array, angles: Angles) -> Array:
    """Bring the rows of a curve into the windows of its angles, with a gap wherever it passes from side to side."""
    points = angles.wrapped(points)
    leaps = np.flatnonzero((angles.mask & (np.abs(np.diff(points, axis=0)) > angles.turns / 2)).any(axis=1))
    return np.insert(points, leaps + 1, np.nan, axis=0)


def sample_stroke(points: Array, angles: Angles, is_curve: bool, label: str | None = None, **style: Any) -> Stroke:
    """Return a sample of an irregular attractor: a thin line along a flow, or else a dot for each return."""
    marks: dict[str, Any] = {"linewidth": 0.25} if is_curve else {"linestyle": "none", "marker": ".", "markersize": 1.5}
    return Stroke(wrapped(points, angles), marks | {"rasterized": True, "markeredgewidth": 0} | style, label)


def draw_sample(ax: Axes, points: Array, angles: Angles, is_curve: bool, **style: Any) -> None:
    """Draw a `sample_stroke`."""
    draw(ax, [sample_stroke(points, angles, is_curve, **style)])


def plot_spectrum(solution: Solution, path: PathLike | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw eigenvalues beside the imaginary axis, or multipliers with the unit circle."""
    figure, (panel,) = canvas(ax, path, size=(5.4, 5.0))
    values = solution.record.spectrum
    if solution.record.stationary:
        panel.axvline(0, color="0.5", linewidth=0.8)
    else:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        panel.plot(circle.real, circle.imag, color="0.5", linewidth=0.8)
        panel.set(aspect="equal", xlim=(-2.1, 2.1), ylim=(-2.1, 2.1))
        for value in values[np.abs(values) > 2]:
            edge = 1.9 * value / abs(value)
            arrow = {"arrowstyle": "->", "color": colour(1)}
            panel.annotate(
                f"{abs(value):.3g}",
                (edge.real, edge.imag),
                (0.72 * edge.real, 0.72 * edge.imag),
                arrowprops=arrow,
                ha="center",
                va="center",
                fontsize=small(),
            )
        values = values[np.abs(values) <= 2]
    panel.axhline(0, color="0.85", linewidth=0.6, zorder=0)
    panel.plot(values.real, values.imag, "o", color=colour(1))
    panel.set(xlabel="real part", ylabel="imaginary part")
    if ax is None:
        title(
            panel,
            f"{'Eigenvalues' if solution.record.stationary else 'Multipliers'}: {solution.type}",
            format_values(solution.parameters),
        )
    return finish(figure, path)
