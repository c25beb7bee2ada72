"""The two-parameter diagram: curves, their special points, and what is stable between them."""

import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon

from continuation.arrays import Array
from continuation.diagram.diagram import Diagram
from continuation.diagram.regions import NOTHING, UNSAMPLED, Region, can_change_attractors
from continuation.diagram.square import Square
from continuation.errors import InputError
from continuation.models.entries import Interval
from continuation.models.model import Model
from continuation.storage.atomic import PathLike
from foldline._figures.diagram import annotate, legend_entries
from foldline._figures.labelling import Label
from foldline._figures.look import choices
from foldline._figures.sheet import canvas, finish, keep_view, title
from foldline._figures.stretches import FAINT, SAMPLED, SLICE, branch_colours, firm_curves, plane_stretches
from foldline._figures.style import literal, marker, named, small

# Light colours that leave the curves legible. Their lightness goes in steps, so that they differ in grey too.
_SHADES = ("#FCF6CF", "#9FBCE8", "#F7CFC4", "#86B98A", "#C9D3A2", "#C592C0", "#DEF0FA", "#C48F5C")
_GREY_SHADES = ("#F7F7F7", "#D2D2D2", "#ECECEC", "#BDBDBD", "#DBDBDB", "#A8A8A8")
_GREYS = {NOTHING: "#E2E2E2", UNSAMPLED: "#FFFFFF"}
_OTHER = "#C8C8C8"
# Portraits are drawn in so many columns, for so many regions: the largest.
_COLUMNS, _MOST_PORTRAITS = 4, 16
# A region's number stands in it if its narrower side is this share of the plane; otherwise beside it, with a line.
_ROOMY = 0.035
# Among more regions than this, a thin one gets no number, since such numbers would bury the curves.
_FEW_REGIONS = 8


def plot_plane(
    diagram: Diagram, path: PathLike | None = None, *, x: str | None = None, xlim: Interval | None = None,
    ylim: Interval | None = None, log: str | None = None, shade: bool = True, ax: Axes | None = None, numbered: int = 0,
) -> Figure:  # fmt: skip
    """Draw the curves in the plane of both parameters, with `x` across. The first regions may have to be `numbered`."""
    first, second = diagram.vary
    across, up = (second, first) if x == second else (first, second)
    view = {across: xlim or diagram.vary[across], up: ylim or diagram.vary[up]}
    square = Square.of(view, None if log is None else [letter in log for letter in "xy"])
    figure, (panel,) = canvas(ax, path, size=(9.0, 5.4))
    keep_view(xlim, ylim)
    panel.set(**{f"{letter}scale": "log" for letter, is_log in zip("xy", square.are_log) if is_log})
    labels, entries = draw_curves(panel, diagram, across, up, has_unstable=True)
    if not all(branch.condition for branch in diagram.branches):
        (panel.axhline if up == second else panel.axvline)(diagram.model.parameters[second], **SLICE)
        entries.append(Line2D([], [], label="one-parameter slice", **SLICE))
    order = slice(None, None, 1 if across == first else -1)
    for line in diagram.sampled_boundaries:
        panel.plot(*line.T[order], label="_sampled", **SAMPLED)
    entries += [Line2D([], [], label="sampled boundary", **SAMPLED)] * bool(diagram.sampled_boundaries)
    if shade and diagram.regions:
        entries += [Patch(color="none", label="What attracts:"), *_shade(panel, diagram, order)]
        _number(panel, diagram, square, order, numbered)
    panel.set(xlabel=named(across), ylabel=named(up), xlim=view[across], ylim=view[up])
    annotate(figure, [panel], diagram, entries, [labels], own=ax is None)
    return finish(figure, path)


def draw_curves(panel: Axes, diagram: Diagram, across: str, up: str, *, has_unstable: bool) -> tuple[list[Label], list]:
    """Draw the curves and their points. Return the points' labels, and the entries of the legend.

    Where the solution is unstable on both sides a curve is faint or, unless the figure `has_unstable`, left out.
    """
    curves = [branch for branch in diagram.branches if branch.condition]
    are_firm = {curve: can_change_attractors(curve) for curve in curves}
    shown = firm_curves(curves)
    colours, labels = branch_colours(shown), dict[str, Label]()
    for curve in curves:
        places = np.column_stack([curve.parameters[across], curve.parameters[up]])
        for first, last, style in plane_stretches(curve, colours[curve][0] if curve in colours else None):
            if curve.segments and (has_unstable or style is not FAINT):
                panel.plot(*places[first : last + 1].T, label="_" * (style is FAINT) + curve.label, **style)
        for row, point in curve.points.items():
            if (are_firm[curve][row] or choices().asked_points) and point.label not in labels:
                panel.plot(*places[row], label=f"_{point.label}", **marker(point.kind))
                labels[point.label] = (point.label, places[row, 0], places[row, 1])
    entries = legend_entries(shown, colours, [diagram[label].kind for label in labels])
    is_faint = has_unstable and not all(each.all() for each in are_firm.values())
    return list(labels.values()), entries + [Line2D([], [], label="of unstable solutions", **FAINT)] * is_faint


def shades(diagram: Diagram) -> dict[str, str]:
    """Return the colour of each label of the regions. The labels of the largest get one of their own."""
    labels = list(dict.fromkeys(region.attractors for region in diagram.regions))
    own = dict(zip((label for label in labels if label not in _GREYS), _GREY_SHADES if choices().grey else _SHADES))
    return {label: own.get(label) or _GREYS.get(label, _OTHER) for label in labels}


def _shade(panel: Axes, diagram: Diagram, order: slice) -> list[Patch]:
    """Fill the regions, and return an entry of the legend for each colour."""
    colours = shades(diagram)
    for region in diagram.regions:
        panel.add_patch(
            Polygon(region.outline[:, order], facecolor=colours[region.attractors], edgecolor="none", zorder=0)
        )
    named_colours = {
        label if colour != _OTHER else "others: see the table": colour for label, colour in colours.items()
    }
    return [
        Patch(facecolor=colour, edgecolor="0.7", label=literal(label, 150).replace(" + ", "\n+ "))
        for label, colour in named_colours.items()
    ]


def _number(panel: Axes, diagram: Diagram, square: Square, order: slice, least: int) -> None:
    box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "0.5", "linewidth": 0.5}
    style: dict[str, Any] = {"fontsize": small(), "color": "black", "ha": "center", "va": "center", "zorder": 6}
    leader = {"arrowstyle": "-", "color": "0.35", "linewidth": 0.5, "shrinkB": 0}
    for region, place, spot in region_numbers(diagram, square, order, least):
        arrow = None if spot is place else leader
        panel.annotate(
            str(region.number), tuple(place), tuple(spot), arrowprops=arrow, bbox=box, **style
        ).set_in_layout(False)


def region_numbers(diagram: Diagram, square: Square, order: slice, least: int) -> Iterator[tuple[Region, Array, Array]]:
    """Yield each region that gets a number, with a place in it and the place of the number.

    Those that have room get one; and the first few even if they have not, beside them.
    """
    taken = [square.shares(np.array(list(point.parameters.values()))[order]) for point in diagram.points()]
    edges = shapely.MultiLineString([square.shares(each.outline[:, order]) for each in diagram.regions])
    for region in diagram.regions:
        place = np.array(list(region.parameters.values()))[order]
        if edges.distance(shapely.Point(spot := square.shares(place))) >= _ROOMY / 2:
            taken.append(spot)
            yield region, place, place
        elif region.number <= least or len(diagram.regions) <= _FEW_REGIONS:
            taken.append(_beside(spot, edges, taken))
            yield region, place, square.values(taken[-1])


def _beside(place: Array, edges: Any, taken: list[Array]) -> Array:
    """Return the spot near a place that has most room from the curves, the points and the other numbers."""
    ways = np.exp(1j * (0.6 + np.pi / 6 * np.arange(12))).view(float).reshape(-1, 2)
    ring = np.vstack([place + rings * _ROOMY * ways for rings in (2, 3.5)])
    room: list[Any] = [
        min([*each, *(1 - each), edges.distance(shapely.Point(each)), _ROOMY])
        + min([*(math.dist(each, other) for other in taken), 2 * _ROOMY])
        - np.linalg.norm(each - place) / 10
        for each in ring
    ]
    return np.asarray(ring[np.argmax(np.array(room))])


def plot_portraits(diagram: Diagram, path: PathLike | None, draw: Callable[[Model, Axes], object]) -> Figure:
    """Draw the plane above a portrait for each region; `draw` makes one."""
    if not diagram.regions:
        raise InputError("portraits: only a diagram in two parameters has regions")
    shown = diagram.regions[:_MOST_PORTRAITS]
    rows = -(-len(shown) // _COLUMNS)
    figure, (unused,) = canvas(None, path, size=(11.0, 5.6 + 2.5 * rows))
    unused.remove()
    upper, lower = cast(Any, figure.subfigures(2, 1, height_ratios=[5.6, 2.5 * rows]))
    panels = lower.subplots(rows, _COLUMNS, squeeze=False).ravel()
    for region, panel in zip(shown, panels):
        draw(diagram.model.replace(parameters=region.parameters, vary={}), panel)
        panel.set_title(literal(f"{region.number}: {region.attractors}", 40), loc="left", fontsize=small())
        panel.tick_params(labelsize=0.9 * small())
    for panel in panels[len(shown) :]:
        panel.remove()
    plane = upper.subplots()
    choices().legend = choices().legend or "right"
    plot_plane(diagram, ax=plane, numbered=len(shown))
    title(plane, diagram.model.name)
    return finish(figure, path)
