"""One trajectory, cycle or orbit, in time or in phase space, and its spectrum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from continuation.arrays import Array
from continuation.compiled.angles import Angles
from continuation.compiled.system import System
from continuation.diagram.solution import Solution, format_values
from continuation.errors import InputError, suggestion
from continuation.flows.trajectory import Path, Trajectory
from continuation.storage.atomic import PathLike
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
        else list(y or [name for name in states if name != x][: 1 if ax or x in states else _MOST_PANELS])
    )
    for name in (*names, *filter(None, [x])):
        if name not in (*states, "t"):
            raise InputError(f"cannot plot '{name}'{suggestion(name, (*states, 't'))}")
    figure, axes = canvas(ax, path, len(names) or 1, sharex=True)
    keep_view(xlim, ylim)
    for panel, name in zip(axes, names):
        draw_trajectory(panel, trajectory, x, name, colour(0))
        panel.set(ylabel=named(name), xlim=xlim, ylim=ylim)
    axes[-1].set_xlabel(named(x or ("iteration" if trajectory.model.kind == "map" else "time")))
    if ax is None:
        title(axes[0], heading or trajectory.model.name, "" if trajectory.outcome == "completed" else trajectory.reason)
    return finish(figure, path)


def draw_trajectory(
    ax: Axes, trajectory: Trajectory, x: str | None, y: str, shade: str, *, wrap: bool = False, **style: Any
) -> None:
    """Draw flights as solid lines, jumps as dotted ones, and iterates as dots. `x` = None is the time.

    With `wrap`, angles are kept within one turn.
    """
    names = [name for name in (x, y) if name in trajectory.model.states]
    columns, (times, pieces, states) = [trajectory.model.states.index(name) for name in names], trajectory.path
    path = Path(times, pieces[..., columns], states[:, columns])

    def pick(times: Array, states: Array) -> list[Array]:
        pair = np.stack([states[..., names.index(name)] if name in names else times for name in (x, y)], axis=-1)
        if wrap and x in names:
            pair = _wrapped(pair, wraps(System(trajectory.model), columns))
        return list(pair.T)

    if trajectory.model.kind == "map":
        dots: dict[str, Any] = {
            "marker": ".",
            "markersize": 4,
            "linestyle": "none" if x in names else "-",
            "linewidth": 0.4,
        }
        ax.plot(*pick(path.times, path.states), color=shade, **(dots | style))
        return
    if len(path.pieces) > _MOST_STEPS:
        style.setdefault("linewidth", 0.4)
        ax.plot(*_thinned(*pick(path.times, path.states), in_time=x not in names), color=shade, **style)
        return
    per_step = int(np.clip(12_000 // max(1, len(path.pieces)), 4, 24))
    times, states = path.sampled(per_step)
    leaps = np.flatnonzero(np.diff(path.times) == 0)
    states[(leaps[:, None] * per_step + np.arange(1, per_step)).ravel()] = np.nan
    style.setdefault("linewidth", 1.2)
    ax.plot(*pick(times, states), color=shade, **style)
    ends = np.stack([path.states[leaps], path.states[leaps + 1], np.full((len(leaps), len(names)), np.nan)], axis=1)
    across, up = pick(np.repeat(path.times[leaps], 3), ends.reshape(-1, len(names)))
    if len(leaps):
        ax.plot(across, up, color=shade, linewidth=0.8, linestyle=":", zorder=style.get("zorder", 2))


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


def _wrapped(points: Array, angles: Angles) -> Array:
    """Bring the rows of a curve into the windows of its angles, with a gap wherever it passes from side to side."""
    points = angles.wrapped(points)
    leaps = np.flatnonzero((angles.mask & (np.abs(np.diff(points, axis=0)) > angles.turns / 2)).any(axis=1))
    return np.insert(points, leaps + 1, np.nan, axis=0)


def draw_sample(ax: Axes, points: Array, angles: Angles, is_curve: bool, **style: Any) -> None:
    """Draw a sample of an irregular attractor: a thin line along a flow, or else a dot for each return."""
    marks: dict[str, Any] = {"linewidth": 0.25} if is_curve else {"linestyle": "none", "marker": ".", "markersize": 1.5}
    ax.plot(*_wrapped(points, angles).T, rasterized=True, markeredgewidth=0, **(marks | style))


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
