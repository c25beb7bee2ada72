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
from foldline._figures.axes_in_time import Coordinate
from foldline._figures.drawing import Stroke
from foldline._figures.sheet import legend, title
from foldline._figures.solutions import sample_stroke, trajectory_strokes, wraps
from foldline._figures.style import colour, ink, line, paper

_CONTOUR_GRID = 301
_FLOW_GRID = 120
_IRREGULAR_WORDS = {"chaotic": "chaotic attractor", "quasi-periodic": "quasi-periodic attractor"}
# The marker of an equilibrium, by the first of these words that its type has.
_SHAPES = {"saddle-node": "D", "saddle-focus": "P", "saddle": "X", "node": "s"}
# Places in the palette.
_NULLCLINES, _TRAJECTORY, _STABLE_MANIFOLD, _UNSTABLE_MANIFOLD = (4, 2), 0, 3, 1


class View(NamedTuple):
    """Two states, and the ranges shown. The other states are taken at the system's start."""

    system: System
    axes: tuple[Coordinate, Coordinate]
    xlim: Interval
    ylim: Interval
    resolution: int = _CONTOUR_GRID

    @property
    def columns(self) -> list[int]:
        """The places of the two states."""
        return [each.column or 0 for each in self.axes]

    @property
    def names(self) -> list[str]:
        """The titles of the axes."""
        return [each.name for each in self.axes]

    @property
    def is_lagged(self) -> bool:
        """Whether an axis shows the past."""
        return any(each.lag for each in self.axes)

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


def portrait_strokes(portrait: Portrait, view: View, points: int = 12_000) -> Iterator[Stroke]:
    """Yield all but the flow, with about so many `points` for a run. Nullclines need a flow in the plane."""
    system, columns = portrait.system, view.columns
    if system.n == 2 and system.has_vector_field and not view.is_lagged:
        for name, curve, place in nullclines(view):
            yield Stroke(curve, {"color": colour(place), "linewidth": 1.3, "zorder": 2}, f"d{name}/dt = 0")
    for states, stable in () if view.is_lagged else portrait.separatrices:
        place, word = (_STABLE_MANIFOLD, "stable") if stable else (_UNSTABLE_MANIFOLD, "unstable")
        style = {"color": colour(place), "linewidth": 1.2 if system.n == 2 else 0.6, "zorder": 2.2}
        yield Stroke(states[:, columns], style, f"{word} separatrix")
    for run in portrait.trajectories:
        own: dict[str, Any] = (
            {"markersize": 2.5} if run.model.kind == "map" else {"linewidth": 0.9 if system.n == 2 else 0.6}
        )
        shade = colour(_TRAJECTORY)
        yield from trajectory_strokes(
            run, view.axes, shade, wrap=True, label="trajectory", zorder=3, points=points, **own
        )
        start = {"color": shade, "marker": "o", "linestyle": "none", "markersize": 4, "zorder": 3}
        yield Stroke(run.path.states[:1, columns], start, "start")
    for member in () if view.is_lagged else portrait.irregular:
        is_curve = member.end is not None and bool(member.end.runs.are_free[0])
        label = _IRREGULAR_WORDS.get(member.kind, f"periodic, order {member.order}")
        yield sample_stroke(member.points[:, columns], wraps(system, columns), is_curve, label, color=ink(), zorder=3.5)
    for solution, run in portrait.periodic:
        yield from _periodic_strokes(solution, run, view, points)
    for point in portrait.equilibria:
        yield equilibrium_stroke(point, point.record.state[columns])


def draw_arrows(ax: Axes, portrait: Portrait, view: View) -> None:
    """Draw the flow, and the direction of each trajectory. These are not strokes, and the page leaves them out."""
    if view.is_lagged or portrait.model.kind == "map":
        return
    if portrait.system.n == 2 and portrait.system.has_vector_field:
        _draw_flow(ax, view)
    for trajectory in portrait.trajectories:
        _draw_head(ax, trajectory, view)


def line_strokes(portrait: Portrait, xlim: Interval) -> Iterator[Stroke]:
    """For one state, yield its rate against it, with the equilibria and the direction of motion on the axis."""
    system = portrait.system
    across = np.linspace(max(xlim[0], system.lower[0]), min(xlim[1], system.upper[0]), 800)
    rates = system.compiled.field.linear()(system.place(across[:, None]))[:, 0]
    yield Stroke(np.column_stack([xlim, [0, 0]]), {"color": "0.6", "linewidth": 0.8})
    label = None if system.has_vector_field else "rate at t = 0"
    yield Stroke(np.column_stack([across, rates]), {"color": colour(_TRAJECTORY), "linewidth": 1.4}, label)
    for shape, sign in ((">", 1), ("<", -1)):
        places = across[20::40][sign * rates[20::40] > 0]
        yield Stroke(
            np.column_stack([places, 0 * places]),
            {"color": "0.6", "marker": shape, "markersize": 4, "linestyle": "none"},
        )
    for solution, run in portrait.periodic:
        ends = np.array([[run.path.states.min(), 0], [run.path.states.max(), 0]])
        yield Stroke(ends, line(solution.stability) | {"color": ink(), "linewidth": 3}, solution.type)
    for point in portrait.equilibria:
        yield equilibrium_stroke(point, np.append(point.record.state, 0.0))


def equilibrium_stroke(point: Solution, place: Array) -> Stroke:
    """Mark an equilibrium: the shape tells its type, and it is filled if stable and half filled if undetermined."""
    shape = next((shape for word, shape in _SHAPES.items() if word in point.type), "o")
    fill = {Stability.STABLE: "full", Stability.UNSTABLE: "none"}.get(point.stability, "left")
    style = {
        "marker": shape, "linestyle": "none", "markersize": 8 if shape in "XP" else 7, "color": ink(), "zorder": 6,
        "markerfacecolor": paper() if fill == "none" else ink(), "markerfacecoloralt": paper(),
        "fillstyle": "left" if fill == "left" else "full",
    }  # fmt: skip
    return Stroke(place[None], style, point.type)


def _periodic_strokes(solution: Solution, run: Trajectory, view: View, points: int) -> Iterator[Stroke]:
    """A cycle or an orbit is black: solid or filled if it is stable."""
    label = solution.type + (f", order {solution.order}" if solution.record.discrete else "") + rules_fired(run)
    style = line(solution.stability)
    if solution.model.kind == "map":
        face = ink() if solution.stability == Stability.STABLE else paper()
        style = {"marker": "osD^v"[min(solution.order or 1, 5) - 1], "markersize": 6, "markerfacecolor": face}
    return trajectory_strokes(
        run, view.axes, ink(), wrap=True, is_cycle=True, label=label, zorder=4, points=points, **style
    )


def rules_fired(run: Trajectory) -> str:
    """Say which rules fire in one period, if the model has several."""
    fired = sorted({jump.rule + 1 for jump in run.impulses})
    return (
        f" (rule{'s' * (len(fired) > 1)} {', '.join(map(str, fired))})" if fired and len(run.model.impulses) > 1 else ""
    )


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


def _draw_head(ax: Axes, trajectory: Trajectory, view: View) -> None:
    path, columns = trajectory.path, view.columns
    leaps = np.flatnonzero(np.diff(path.times) == 0)
    flight = path.sampled(12)[1][: 12 * leaps[0] + 1 if len(leaps) else None, columns]
    lengths = np.cumsum(np.abs(np.diff(flight, axis=0) / [np.ptp(view.xlim), np.ptp(view.ylim)]).sum(axis=1))
    if len(lengths) and lengths[-1] > 0.03:
        at = int(np.searchsorted(lengths, min(0.15, lengths[-1] / 2)))
        head = {"arrowstyle": "-|>", "color": colour(_TRAJECTORY), "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
        ax.annotate("", flight[at + 1], flight[at], arrowprops=head, zorder=3).set_in_layout(False)
