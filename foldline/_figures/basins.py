"""The basin picture."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from continuation.compiled.angles import Angles
from continuation.compiled.system import System
from continuation.diagram.solution import Solution
from continuation.errors import InputError, shorten, suggestion
from continuation.storage.atomic import PathLike
from foldline._analyses.behaviour.basins import CAVEAT, Basins
from foldline._analyses.behaviour.shares import BasinShares
from foldline._figures.drawing import draw
from foldline._figures.portrait import equilibrium_stroke
from foldline._figures.sheet import canvas, finish, keep_view, legend, title
from foldline._figures.solutions import draw_sample, wraps
from foldline._figures.style import COLOURS, colour, line, literal, named

_GREYS = {"escape": (0.86, 0.76), "undetermined": (0.35, 0.45, 0.25, 0.55), "outside": (1.0,)}
_MOST_LISTED = 12
# The tints of the attractors in turn, whose lightness then differs in grey too.
_STRENGTHS = (0.75, 0.3, 0.55, 0.15, 0.9, 0.45, 1.0)


def plot_basins(
    basins: Basins, path: PathLike | None = None, *, x: str | None = None, y: str | None = None,
    xlim: tuple[float, float] | None = None, ylim: tuple[float, float] | None = None, ax: Axes | None = None,
) -> Figure:  # fmt: skip
    """Colour each start by its fate, and draw the attractors. Further states of the box are cut at their middles."""
    for name in (x, y):
        if name is not None and name not in list(basins.axes):
            raise InputError(f"cannot plot {shorten(name)}: it is not in the box{suggestion(str(name), basins.axes)}")
    if x is not None and x == y:
        raise InputError(f"x and y are both '{x}'; choose two states")
    rest = (name for name in basins.axes if name not in (x, y))
    names = [name for name in (x or next(rest, None), y or next(rest, None)) if name]
    cut = {name: values[len(values) // 2] for name, values in basins.axes.items() if name not in names}
    index = np.moveaxis(basins.index, [list(basins.axes).index(name) for name in names], range(len(names)))
    for _ in cut:
        index = index[..., index.shape[-1] // 2]
    figure, (panel,) = canvas(ax, path, size=(7.0, 6.4 if len(names) == 2 else 3.0))
    keep_view(xlim, ylim)
    colours, across = fate_colours([fate.kind for fate in basins.attractors]), basins.axes[names[0]]
    up = basins.axes[names[1]] if len(names) == 2 else np.array([-0.5, 0.5])
    panel.pcolormesh(
        across, up, colours[np.resize(index.T, (len(up), len(across)))], shading="nearest", rasterized=True
    )
    view = {"xlim": xlim or panel.get_xlim(), "ylim": ylim or panel.get_ylim()}
    system = System(basins.model)
    angles = wraps(system, [basins.model.states.index(name) for name in (names * 2)[:2]])
    # An angle is drawn in the turn that begins where the box does.
    angles = angles._replace(cuts=np.array([basins.axes[name][0] for name in (names * 2)[:2]]))
    for fate in basins.attractors:
        if fate.solution is not None:
            _draw_solution(panel, fate.solution, names, angles)
        elif fate.points and len(names) == 2:
            points = np.column_stack([fate.points[name] for name in names])
            draw_sample(panel, points, angles, system.has_vector_field, color="black")
    panel.set(xlabel=named(names[0]), **view)
    if len(names) == 2:
        panel.set_ylabel(named(names[1]))
    else:
        panel.set_yticks([])
    if ax is not None:
        panel.text(0.99, 0.01, CAVEAT, transform=panel.transAxes, ha="right", va="bottom", fontsize=7)
        return finish(figure, path)
    title(panel, basins.model.name, f"Basins{''.join(f', {k} = {v:g}' for k, v in cut.items())}: {CAVEAT}")
    letters = int(14 * figure.get_figwidth())
    handles = [
        Patch(facecolor=shade, edgecolor="0.5", label=textwrap.fill(literal(f"{share:.1%}  {text}", 200), letters))
        for shade, share, text in (
            (c, f.count / basins.index.size, f.description) for c, f in zip(colours, basins.attractors)
        )
    ]
    more = f"The {_MOST_LISTED} most common of {len(handles)} fates" if len(handles) > _MOST_LISTED else None
    legend(panel, handles[:_MOST_LISTED], own=True, place="below", title=more)
    return finish(figure, path)


def plot_shares(shares: BasinShares, path: PathLike | None = None, *, ax: Axes | None = None) -> Figure:
    """Stack the shares of the fates, as a band for each value of the parameter."""
    figure, (panel,) = canvas(ax, path, size=(7.6, 5.0))
    kinds = {fate.description: fate.kind for result in shares.basins for fate in result.attractors}
    colours = fate_colours([kinds.get(name, "") for name in shares.shares])
    labels = [textwrap.fill(literal(name), 34) for name in shares.shares]
    bands = panel.stackplot(
        shares.values,
        *shares.shares.values(),
        colors=colours,
        labels=labels,
        step="mid",
        edgecolor="0.3",
        linewidth=0.4,
    )
    panel.set(xlabel=named(shares.parameter), ylabel="share of the starts", xlim=shares.values[[0, -1]], ylim=(0, 1))
    if ax is None:
        title(panel, shares.model.name, f"Basins: {CAVEAT}")
    legend(panel, bands[:_MOST_LISTED][::-1], own=ax is None)
    return finish(figure, path)


def fate_colours(kinds: list[str]) -> np.ndarray:
    """Give attractors tints of the palette, and the other fates greys."""
    groups = [kind if kind in _GREYS else "" for kind in kinds]
    colours = []
    for i, group in enumerate(groups):
        lap, place = divmod(groups[:i].count(group), len(_GREYS.get(group, COLOURS[:-1])))
        strength = _STRENGTHS[(place + 2 * lap) % len(_STRENGTHS)]
        colours.append(
            np.full(3, _GREYS[group][place]) if group else 1 - strength * (1 - np.array(to_rgb(colour(place))))
        )
    return np.array(colours)


def _draw_solution(ax: Axes, solution: Solution, names: list[str], angles: Angles) -> None:
    profile = solution.profile
    points = np.column_stack([profile[names[0]], profile[names[1]] if len(names) == 2 else 0 * profile[names[0]]])
    if solution.record.stationary:
        draw(ax, [equilibrium_stroke(solution, angles.wrapped(points)[0])])
    elif solution.record.continuous and solution.model.forcing_period is None:
        draw_sample(ax, points, angles, True, color="black", **line(solution.stability))
    else:
        # The starts are at time zero, so of a forced cycle only the point at that phase belongs in the picture.
        ax.plot(
            *angles.wrapped(points)[: 1 if solution.record.continuous else None].T, "o", color="black", markersize=4
        )
