"""The graph of a one-dimensional map and of its iterates, with its fixed points and a cobweb."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.errors import InputError
from continuation.models.entries import Interval
from continuation.models.model import Model
from continuation.problems.orbits.return_map import ReturnMap
from continuation.problems.orbits.search import line_span
from continuation.storage.atomic import PathLike
from foldline._analyses.behaviour.periodic import return_map_of
from foldline._figures.drawing import Stroke, draw
from foldline._figures.sheet import canvas, finish, keep_view, legend, title
from foldline._figures.style import colour, ink, named, paper

_GRID = 500
_REFINEMENTS = 22
_COBWEB_STEPS = 40
# A rise of more than this share of the width, that survives all the halving, is a jump.
_JUMP = 4e-3
# With several rules, a return to one of them may take so many impulses of the others.
_MOST_BETWEEN = 8
# A point lies on a rule's image within this share of the states' sizes, which allows for the error of integration.
_ON_IMAGE = 1e-6
# The view goes this share beyond the values that recur.
_MARGIN = 0.25


class Line(NamedTuple):
    """A map of one state, the `coordinate`. `image` gives its iterate of some count at many values."""

    name: str
    coordinate: int
    image: Callable[[Array, int], Array]
    span: Interval


def lines_of(model: Model) -> list[Line]:
    """Return the model's map or, with several guards, the first return to the image of each."""
    whole, none = return_map_of(System(model)), np.zeros(0)
    if (coordinate := whole.line(none)) is not None:
        return [Line("map", coordinate, _image(whole, whole, coordinate), line_span(whole, coordinate))]
    lines = []
    for rule in model.impulses if len(model.states) == 2 and all(each.when for each in model.impulses) else ():
        own = return_map_of(System(model.replace(impulses=[rule])))
        if (coordinate := own.line(none)) is not None:
            name = f"return to {str(rule.when).partition(' and ')[0]}"
            lines.append(Line(name, coordinate, _image(whole, own, coordinate), line_span(whole, coordinate)))
    if not lines:
        raise InputError(
            "only a one-dimensional map has a graph: a map of one state, one state with one timed rule, "
            "or two states with guards"
        )
    return [line for line in lines if line.coordinate == lines[-1].coordinate]


def _image(whole: ReturnMap, own: ReturnMap, coordinate: int) -> Callable[[Array, int], Array]:
    """`own` has only the rule whose image is the line."""
    none = np.zeros(0)

    def image(values: Array, count: int) -> Array:
        free = np.zeros((len(values), 0))
        if whole is own:
            return whole.iterate(own.lift(coordinate, values, none), free, count)[:, -1, coordinate]
        for _ in range(count):
            later = whole.iterate(own.lift(coordinate, values, none), free, _MOST_BETWEEN)[:, 1:]
            lifted = own.lift(coordinate, np.nan_to_num(later[..., coordinate]).ravel(), none).reshape(later.shape)
            is_back = (np.abs(lifted - later) < _ON_IMAGE * whole.system.scale).all(axis=2)
            first = later[np.arange(len(values)), is_back.argmax(axis=1), coordinate]
            values = np.where(is_back.any(axis=1), first, np.nan)
        return values

    return image


def plot_map(
    model: Model, path: PathLike | None, iterates: Sequence[int], cobweb: float | None, xlim: Interval | None,
    ax: Axes | None,
) -> Figure:  # fmt: skip
    """Draw the iterates, with gaps where they jump or are not defined."""
    lines = lines_of(model)
    view = xlim or fitted_view(model, lines, cobweb)
    figure, (panel,) = canvas(ax, path, size=(6.8, 5.2))
    keep_view(xlim, xlim)
    draw(panel, map_strokes(lines, view, iterates, cobweb))
    name = named(model.states[lines[0].coordinate])
    panel.set(xlim=view, ylim=view, xlabel=name + " after an impulse" * bool(model.impulses), ylabel=f"next {name}")
    if ax is None:
        title(panel, model.name)
        legend(panel, panel.get_legend_handles_labels()[0], own=True)
    return finish(figure, path)


def fitted_view(model: Model, lines: Sequence[Line], start: float | None) -> Interval:
    """Return a view of what recurs: the fixed points, and the second iterates. A bounded domain is shown whole."""
    low, high = lines[0].span
    system, column = System(model), lines[0].coordinate
    if np.isfinite([system.lower[column], system.upper[column]]).all() or system.angles.turns[column]:
        return low, high
    kept = [np.array([start if start is not None else np.nan])]
    for line in lines:
        across = np.linspace(low, high, _GRID)
        kept += [line.image(across, 2), _fixed_points(across, line.image(across, 1))[0]]
    values = np.concatenate(kept)
    if not len(values := values[(values >= low) & (values <= high)]):
        return low, high
    margin = _MARGIN * max(np.ptp(values), np.abs(values).max()) or high - low
    return max(low, values.min() - margin), min(high, values.max() + margin)


def map_strokes(
    lines: Sequence[Line], view: Interval, iterates: Sequence[int], cobweb: float | None
) -> Iterator[Stroke]:
    """Yield the diagonal, the graphs, the fixed points, and the cobweb of the last line from the value `cobweb`."""
    yield Stroke(np.column_stack([view, view]), {"color": "0.6", "linewidth": 0.8})
    for i, (line, count) in enumerate((line, count) for line in lines for count in iterates):
        across, up = graph(line, count, *view)
        label = line.name if count == 1 else f"iterate {count}" if len(lines) == 1 else f"{line.name}, iterate {count}"
        if (np.abs(up - np.mean(view)) < np.ptp(view)).any():
            yield Stroke(np.column_stack([across, up]), {"color": colour(i), "linewidth": 1.4}, label)
        places, slopes = _fixed_points(across, up) if count == iterates[0] else (across[:0], across[:0])
        for word, face, own in (("stable", ink(), np.abs(slopes) < 1), ("unstable", paper(), np.abs(slopes) >= 1)):
            style = {"color": ink(), "marker": "o", "markerfacecolor": face, "linestyle": "none", "zorder": 5}
            if own.any():
                yield Stroke(np.column_stack([places[own]] * 2), style | {"clip_on": False}, f"{word} fixed point")
    if cobweb is not None:
        values = [np.array([cobweb])]
        while len(values) <= _COBWEB_STEPS and np.isfinite(values[-1][0]):
            values.append(lines[-1].image(values[-1], iterates[0]))
        corners = np.repeat(np.concatenate(values), 2)
        yield Stroke(np.column_stack([corners[:-1], corners[1:]]), {"color": ink(), "linewidth": 0.6}, "cobweb")


def _fixed_points(across: Array, up: Array) -> tuple[Array, Array]:
    """Return where a sampled graph meets the diagonal, and its slopes there."""
    excess = up - across
    rows = np.flatnonzero((excess[:-1] * excess[1:] < 0) | ((excess[:-1] == 0) & (np.abs(excess[1:]) > 0)))
    slopes = np.diff(up)[rows] / np.diff(across)[rows]
    return across[rows] + excess[rows] / (1 - slopes), slopes


def graph(line: Line, count: int, low: float, high: float) -> tuple[Array, Array]:
    """Sample an iterate, halving wherever it is steep or ends, and put NaN in each jump."""
    across = np.linspace(low, high, _GRID)
    up = line.image(across, count)
    for round_ in range(_REFINEMENTS + 1):
        shown = np.clip(up, 2 * low - high, 2 * high - low)
        rough = np.flatnonzero((np.abs(np.diff(shown)) > _JUMP * (high - low)) | np.diff(np.isnan(up)))
        if round_ == _REFINEMENTS or not len(rough) or len(across) > 100 * _GRID:
            break
        middles = (across[rough] + across[rough + 1]) / 2
        across, up = np.insert(across, rough + 1, middles), np.insert(up, rough + 1, line.image(middles, count))
    return np.insert(across, rough + 1, np.nan), np.insert(up, rough + 1, np.nan)
