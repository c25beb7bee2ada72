"""The phase portrait: flow, nullclines, separatrices, periodic solutions, trajectories and typed equilibria."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.kinds import Stability
from continuation.diagram.solution import Solution
from continuation.flows.trajectory import Trajectory
from continuation.models.entries import Interval
from foldline._analyses.behaviour.portrait import Portrait
from foldline._figures.sheet import legend, title
from foldline._figures.solutions import draw_sample, draw_trajectory, wraps
from foldline._figures.style import colour, ink, line, literal, named, paper

_CONTOUR_GRID = 301
_FLOW_GRID = 120
_IRREGULAR_WORDS = {"chaotic": "chaotic attractor", "quasi-periodic": "quasi-periodic attractor"}
# Places in the palette.
_NULLCLINES, _TRAJECTORY, _STABLE_MANIFOLD, _UNSTABLE_MANIFOLD = (4, 2), 0, 3, 1


class View(NamedTuple):
    """Two states by their `columns`, and the ranges shown. The other states are taken at the system's start."""

    system: System
    columns: tuple[int, int]
    xlim: Interval
    ylim: Interval
    resolution: int = _CONTOUR_GRID

    @property
    def names(self) -> list[str]:
        """The two states."""
        return [self.system.model.states[column] for column in self.columns]

    def inputs(self, points: Array) -> Array:
        """Return the input vectors at `points` (..., 2) of the plane."""
        inputs = self.system.place(np.broadcast_to(self.system.guess, (*points.shape[:-1], self.system.n)))
        inputs[..., list(self.columns)] = points
        return inputs

    def grid(self, count: int) -> Array:
        """Return (count, count, 2) points that cover what is shown of the domain, just inside its edges."""
        sides = []
        for column, span in zip(self.columns, (self.xlim, self.ylim)):
            low, high = max(span[0], self.system.lower[column]), min(span[1], self.system.upper[column])
            low, high = (low, high) if low < high else span
            sides.append(np.linspace(low + 1.3e-7 * (high - low), high - 0.7e-7 * (high - low), count))
        return np.stack(np.meshgrid(*sides), axis=-1)

    def zeros(self, function: Callable[[Array], Array]) -> Array:
        """Return the curves on which a function of the inputs vanishes, as points with NaN between the curves."""
        grid = self.grid(self.resolution)
        with np.errstate(all="ignore"):
            values = np.ma.masked_invalid(function(self.inputs(grid)))
            lines: Any = contour_generator(grid[..., 0], grid[..., 1], values, line_type="Separate").lines(0.0)
            points = np.vstack([np.zeros((0, 2)), *(np.vstack([line, [np.nan, np.nan]]) for line in lines)])
            # The sign also changes at a pole or a step, but there the function is no smaller than it is near by.
            offsets = 3 * (grid[1, 1] - grid[0, 0]) * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
            around = np.fmax.reduce(np.abs(function(self.inputs(points[:, None] + offsets))), axis=1)
            points[~(np.abs(function(self.inputs(points))) < 0.25 * around)] = np.nan
        return points


def draw_portrait(ax: Axes, portrait: Portrait, view: View) -> None:
    """Draw everything. The flow and the nullclines exist only for an autonomous flow in the plane."""
    system, columns = portrait.system, list(view.columns)
    if system.n == 2 and system.has_vector_field:
        _draw_flow(ax, view)
        _draw_nullclines(ax, view)
    for states, stable in portrait.separatrices:
        place, word = (_STABLE_MANIFOLD, "stable") if stable else (_UNSTABLE_MANIFOLD, "unstable")
        width = 1.2 if system.n == 2 else 0.6
        ax.plot(*states[:, columns].T, color=colour(place), linewidth=width, label=f"{word} separatrix", zorder=2.2)
    for trajectory in portrait.trajectories:
        _draw_run(ax, trajectory, view)
    for member in portrait.irregular:
        is_curve = member.end is not None and bool(member.end.runs.are_free[0])
        label = _IRREGULAR_WORDS.get(member.kind, f"periodic, order {member.order}")
        draw_sample(
            ax, member.points[:, columns], wraps(system, columns), is_curve, color=ink(), label=label, zorder=3.5
        )
    for solution, trajectory in portrait.periodic:
        draw_periodic(ax, solution, trajectory, view.names)
    for point in portrait.equilibria:
        draw_equilibrium(ax, point, point.record.state[columns])
    ax.set(xlim=view.xlim, ylim=view.ylim, xlabel=named(view.names[0]), ylabel=named(view.names[1]))


def draw_phase_line(ax: Axes, portrait: Portrait, xlim: Interval, ylim: Interval | None) -> None:
    """For one state, draw its rate against it, with the equilibria and the direction of motion on the axis."""
    system = portrait.system
    across = np.linspace(max(xlim[0], system.lower[0]), min(xlim[1], system.upper[0]), 800)
    rates = system.compiled.field.linear()(system.place(across[:, None]))[:, 0]
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.plot(across, rates, color=colour(_TRAJECTORY), linewidth=1.4)
    for shape, sign in ((">", 1), ("<", -1)):
        places = across[20::40][sign * rates[20::40] > 0]
        ax.plot(places, 0 * places, shape, color="0.6", markersize=4)
    for point in portrait.equilibria:
        draw_equilibrium(ax, point, np.append(point.record.state, 0.0))
    name = system.model.states[0]
    ax.set(xlim=xlim, ylim=ylim, xlabel=named(name), ylabel=f"d{literal(name)}/dt")


def draw_equilibrium(ax: Axes, point: Solution, place: Array) -> None:
    """Mark an equilibrium: the shape tells its type, and it is filled if stable and half filled if undetermined."""
    kind = point.type
    shape = "D" if kind == "saddle-node" else "X" if "saddle" in kind else "s" if "node" in kind else "o"
    fill = {Stability.STABLE: "full", Stability.UNSTABLE: "none"}.get(point.stability, "left")
    ax.plot(
        *place, marker=shape, linestyle="none", markersize=8 if shape == "X" else 7, color=ink(), label=kind,
        zorder=6, markerfacecolor=paper() if fill == "none" else ink(), markerfacecoloralt=paper(),
        fillstyle="left" if fill == "left" else "full",
    )  # fmt: skip


def draw_periodic(ax: Axes, solution: Solution, trajectory: Trajectory, names: list[str]) -> None:
    """Draw a cycle or an orbit in black: solid or filled if it is stable."""
    label = solution.type + (f", order {solution.order}" if solution.record.discrete else "")
    style = line(solution.stability)
    if solution.model.kind == "map":
        face = ink() if solution.stability == Stability.STABLE else paper()
        style = {"marker": "osD^v"[min(solution.order or 1, 5) - 1], "markersize": 6, "markerfacecolor": face}
    draw_trajectory(ax, trajectory, names[0], names[1], ink(), wrap=True, label=label, zorder=4, **style)


def add_key(ax: Axes, heading: str, detail: str) -> None:
    """Head the panel, and list each sort of thing in it once."""
    title(ax, heading, detail)
    handles = ax.get_legend_handles_labels()[0]
    legend(ax, handles, own=True)


def _draw_flow(ax: Axes, view: View) -> None:
    grid = view.grid(_FLOW_GRID)
    rates = view.system.compiled.field.linear()(view.inputs(grid))[..., list(view.columns)]
    across, up = np.ma.masked_invalid(np.moveaxis(rates, -1, 0))
    with np.errstate(all="ignore"):
        ax.streamplot(
            grid[0, :, 0], grid[:, 0, 1], across, up, color="0.78", linewidth=0.6, density=0.9, arrowsize=0.8, zorder=1
        )


def _draw_nullclines(ax: Axes, view: View) -> None:
    for name, points, place in nullclines(view):
        ax.plot(*points.T, color=colour(place), linewidth=1.3, label=f"d{literal(name)}/dt = 0", zorder=2)


def nullclines(view: View) -> Iterator[tuple[str, Array, int]]:
    """Yield each state that has a nullcline in view, with the points of that and its place in the palette."""
    system, rates = view.system, view.system.compiled.field.linear()
    for side, (column, name, place) in enumerate(zip(view.columns, view.names, _NULLCLINES)):
        # A state that stays zero has that face as a nullcline; dividing it out keeps crossings of the two sharp.
        power = int(system.faces[column])
        points = view.zeros(lambda inputs, i=column, k=power: rates(inputs)[..., i] / inputs[..., i] ** k)  # type: ignore[misc]
        if power:
            face = view.grid(2)[[0, 1], [0, 1]]
            face[:, side] = 0.0
            points = np.vstack([points, face])
        if np.isfinite(points).any():
            yield name, points, place


def _draw_run(ax: Axes, trajectory: Trajectory, view: View) -> None:
    path, columns = trajectory.path, list(view.columns)
    is_map = trajectory.model.kind == "map"
    style: dict[str, Any] = {"markersize": 2.5} if is_map else {"linewidth": 0.9 if view.system.n == 2 else 0.6}
    draw_trajectory(
        ax,
        trajectory,
        view.names[0],
        view.names[1],
        colour(_TRAJECTORY),
        wrap=True,
        label="trajectory",
        zorder=3,
        **style,
    )
    ax.plot(*path.states[0, columns], "o", color=colour(_TRAJECTORY), markersize=4, zorder=3, label="start")
    if is_map:
        return
    leaps = np.flatnonzero(np.diff(path.times) == 0)
    flight = path.sampled(12)[1][: 12 * leaps[0] + 1 if len(leaps) else None, columns]
    lengths = np.cumsum(np.abs(np.diff(flight, axis=0) / [np.ptp(view.xlim), np.ptp(view.ylim)]).sum(axis=1))
    if len(lengths) and lengths[-1] > 0.03:
        at = int(np.searchsorted(lengths, min(0.15, lengths[-1] / 2)))
        head = {"arrowstyle": "-|>", "color": colour(_TRAJECTORY), "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
        ax.annotate("", flight[at + 1], flight[at], arrowprops=head, zorder=3).set_in_layout(False)
