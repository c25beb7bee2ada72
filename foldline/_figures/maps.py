"""The graph of a one-dimensional map and of its iterates, with a cobweb."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from continuation.arrays import Array
from continuation.errors import InputError
from continuation.problems.orbits.return_map import ReturnMap
from continuation.problems.orbits.search import line_span
from continuation.storage.atomic import PathLike
from foldline._figures.sheet import canvas, finish, keep_view, legend, title
from foldline._figures.style import colour, ink, named

_GRID = 500
_REFINEMENTS = 22
_COBWEB_STEPS = 40
# A rise of more than this share of the width, that survives all the halving, is a jump.
_JUMP = 4e-3


def plot_map(
    mapping: ReturnMap,
    path: PathLike | None,
    iterates: Sequence[int],
    cobweb: float | None,
    xlim: tuple[float, float] | None,
    ax: Axes | None,
) -> Figure:
    """Draw the iterates, with gaps where they jump or are not defined."""
    none = np.zeros(0)
    coordinate = mapping.line(none)
    if coordinate is None:
        raise InputError(
            "only a one-dimensional map has a graph: a map of one state, one state with one timed rule, "
            "or two states with one guard"
        )
    low, high = xlim or line_span(mapping, coordinate)
    figure, (panel,) = canvas(ax, path, size=(6.4, 5.2))
    keep_view(xlim, xlim)
    panel.plot([low, high], [low, high], color="0.6", linewidth=0.8)
    for i, count in enumerate(iterates):
        label = "map" if count == 1 else f"iterate {count}"
        panel.plot(*graph(mapping, coordinate, count, low, high), color=colour(i), linewidth=1.4, label=label)
    if cobweb is not None:
        run = mapping.iterate(
            mapping.lift(coordinate, np.array([cobweb]), none), none[None], _COBWEB_STEPS * iterates[0]
        )
        values = np.repeat(run[0, :: iterates[0], coordinate], 2)
        panel.plot(values[:-1], values[1:], color=ink(), linewidth=0.6, label="cobweb")
    name = named(mapping.system.model.states[coordinate])
    after = " after an impulse" if mapping.system.model.impulses else ""
    panel.set(xlim=(low, high), ylim=(low, high), xlabel=name + after, ylabel=f"next {name}")
    if ax is None:
        title(panel, mapping.system.model.name)
        legend(panel, panel.get_legend_handles_labels()[0], own=True)
    return finish(figure, path)


def graph(mapping: ReturnMap, coordinate: int, count: int, low: float, high: float) -> tuple[Array, Array]:
    """Sample an iterate, halving wherever it is steep or ends, and put NaN in each jump."""

    def image(values: Array) -> Array:
        points = mapping.lift(coordinate, values, np.zeros(0))
        return mapping.iterate(points, np.zeros((len(values), 0)), count)[:, -1, coordinate]

    across = np.linspace(low, high, _GRID)
    up = image(across)
    for round_ in range(_REFINEMENTS + 1):
        shown = np.clip(up, 2 * low - high, 2 * high - low)
        rough = np.flatnonzero((np.abs(np.diff(shown)) > _JUMP * (high - low)) | np.diff(np.isnan(up)))
        if round_ == _REFINEMENTS or not len(rough) or len(across) > 100 * _GRID:
            break
        middles = (across[rough] + across[rough + 1]) / 2
        across, up = np.insert(across, rough + 1, middles), np.insert(up, rough + 1, image(middles))
    return np.insert(across, rough + 1, np.nan), np.insert(up, rough + 1, np.nan)
