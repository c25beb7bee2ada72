"""The figure of a chart, with or without the curves of a plane on top."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from continuation.arrays import Array
from continuation.diagram.chart import Chart
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError, shorten, suggestion
from continuation.models import entries
from continuation.models.entries import Interval
from continuation.storage.atomic import PathLike
from foldline._figures.diagram import annotate
from foldline._figures.look import COLOURINGS, choices
from foldline._figures.plane import draw_curves
from foldline._figures.raster import Layer, Scale, cell_edges, raster
from foldline._figures.sheet import canvas, finish, keep_view, legend, title
from foldline._figures.style import literal, named

_HATCH_COLOUR = "0.45"


def plot_chart(
    chart: Chart, path: PathLike | None, names: tuple[Any, Any], limits: tuple[Interval | None, Interval | None],
    by: str | None, curves: Diagram | None, ax: Axes | None,
) -> Figure:  # fmt: skip
    """Colour each pixel, with the parameters that `names` asks for across and up."""
    across, up = _axes(chart, *names)
    if curves is not None and not (isinstance(curves, Diagram) and set(curves.vary) == set(chart.axes)):
        raise InputError(f"curves: expected a diagram in {across} and {up}, not {shorten(curves)}")
    scale, layers = raster(chart, entries.option(by or "period", "by", COLOURINGS))
    figure, (panel,) = canvas(ax, path, size=(8.0, 5.4))
    keep_view(*limits)
    edges = [cell_edges(chart.axes[name], is_log=name in chart.log) for name in (across, up)]
    axes = (1, 0) if across == next(iter(chart.axes)) else (0, 1)
    panel.set(**{f"{letter}scale": "log" for letter, name in zip("xy", (across, up)) if name in chart.log})
    if scale is not None:
        _draw_scale(panel, scale._replace(values=scale.values.transpose(axes)), edges)
    layers = [layer._replace(where=layer.where.transpose(axes)) for layer in _in_chosen_colours(layers, scale)]
    key = _draw_layers(panel, layers, edges, [chart.axes[across], chart.axes[up]])
    view = [given or chart.model.vary[name] for given, name in zip(limits, (across, up))]
    panel.set(xlabel=named(across), ylabel=named(up), xlim=view[0], ylim=view[1])
    if curves is None:
        if ax is None:
            title(panel, chart.model.name + ("" if chart.complete else " (incomplete)"))
        legend(panel, key, own=ax is None)
    else:
        labels, more = draw_curves(panel, curves, across, up, has_unstable=False)
        for line in (line for line in panel.lines if line.get_linestyle() != "None"):
            line.set_path_effects([withStroke(linewidth=line.get_linewidth() + 1.4, foreground="white")])
        annotate(figure, [panel], curves, key + more, [labels], own=ax is None)
        for text in panel.texts:
            text.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
    return finish(figure, path)


def _axes(chart: Chart, x: Any, y: Any) -> tuple[str, str]:
    y = y[0] if isinstance(y, list | tuple) and len(y) == 1 else y
    for name in (x, y):
        if name is not None and name not in list(chart.axes):
            raise InputError(
                f"cannot plot {shorten(name)}: it is no axis of the chart{suggestion(str(name), chart.axes)}"
            )
    first, second = chart.axes
    return (second, first) if x == second or y == first else (first, second)


def _in_chosen_colours(layers: list[Layer], scale: Scale | None) -> list[Layer]:
    """Give the layers of attractors the user's colours, or greys that are as far apart as their number allows."""
    plain, chosen = [layer.label for layer in layers if not layer.hatch and layer.label != "unsettled"], choices()
    greys = [f"{level:.2f}" for level in np.linspace(0.94, 0.05, len(plain))] if chosen.grey and not scale else []
    colours = dict(zip(plain, greys or chosen.colours)) | dict(chosen.by_label)
    return [layer._replace(colour=colours.get(layer.label, layer.colour)) for layer in layers]


def _draw_scale(panel: Axes, scale: Scale, edges: list[Array]) -> None:
    mesh = panel.pcolormesh(
        *edges, np.clip(scale.values, scale.low, scale.high), cmap="Greys" if choices().grey else scale.colours,
        norm=TwoSlopeNorm(scale.middle, scale.low, scale.high), rasterized=True, zorder=-2,
    )  # fmt: skip
    sides = ((scale.low, scale.middle), (scale.middle, scale.high)) if scale.low < 0 else ((scale.low, scale.high),)
    ticks = np.concatenate([MaxNLocator(6 // len(sides), steps=[1, 2, 5]).tick_values(*side) for side in sides])
    ticks = np.unique(ticks[(ticks >= scale.low) & (ticks <= scale.high)])
    panel.figure.colorbar(mesh, ax=panel, label=scale.label, ticks=ticks, format="{x:g}", pad=0.02, aspect=28)


def _draw_layers(panel: Axes, layers: list[Layer], edges: list[Array], centres: list[Array]) -> list[Patch]:
    """Draw the colours as one image and the hatches over it. Return the entries of the key."""
    image, key = np.zeros((len(centres[1]), len(centres[0]), 4)), []
    with matplotlib.rc_context({"hatch.color": _HATCH_COLOUR, "hatch.linewidth": 0.5}):
        for label, where, colour, hatch in layers:
            if colour is not None:
                image[where] = to_rgba(colour)
            if hatch:
                area = panel.contourf(*centres, where * 1.0, [0.5, 1.5], colors="none", hatches=[hatch], zorder=-1)
                area.set_edgecolor(_HATCH_COLOUR)
                area.set_linewidth(0.5 * (colour is None))
            style = {"facecolor": colour or "none", "edgecolor": _HATCH_COLOUR, "linewidth": 0.5}
            key.append(Patch(hatch=hatch * 2 or None, label=literal(label, 40), **style))  # type: ignore[arg-type]
    panel.pcolormesh(*edges, image, rasterized=True, zorder=-2)
    return key
