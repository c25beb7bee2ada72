"""A chart as one interactive HTML page, which holds Plotly and needs no network."""

import contextlib
import html
from importlib import resources
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from continuation.diagram.chart import KINDS, Chart, pixels_of, stand_ins
from continuation.diagram.text import ranges
from continuation.display import paragraph, printable
from continuation.errors import InputError
from continuation.models.markup import model_html
from foldline._extras import require
from foldline._figures.look import COLOURINGS
from foldline._figures.page import packed, page_template, script_data
from foldline._figures.raster import Raster, raster

# A colour map is passed on at this many places, with its middle among them.
_STOPS = 11


def chart_html(chart: Chart) -> str:
    """Return the page."""
    files = resources.files(__package__)
    return page_template("chart.html").substitute(
        name=html.escape(printable(chart.model.name)),
        ranges=html.escape(ranges(chart.model.vary)),
        remarks="".join(map(paragraph, (*chart.warnings, *chart.notes))),
        model=model_html(chart.model.to_dict()),
        data=script_data(chart_data(chart)),
        plotly=require("plotly.offline", "html").get_plotlyjs(),
        script=(files / "drawing.js").read_text("utf-8") + (files / "chart.js").read_text("utf-8"),
        style=(files / "drawing.css").read_text("utf-8"),
    )


def chart_data(chart: Chart) -> dict[str, Any]:
    """Return what `chart.js` draws. Arrays of pixels are packed row by row, with the first parameter along a row."""
    pixels, views = pixels_of(chart)[stand_ins(chart).T.ravel()], {}
    for by in COLOURINGS:
        with contextlib.suppress(InputError):
            views[by] = _view(raster(chart, by), chart.orders.shape)
    return {
        "axes": [{"name": name, "values": values, "log": name in chart.log} for name, values in chart.axes.items()],
        "kinds": KINDS,
        "pixels": {name: packed(getattr(pixels, name)) for name in ("codes", "orders", "exponents", "rotations")},
        "absent": {name: packed(column) for name, column in zip(chart.absent, pixels.absent.T)},
        "views": views,
    }


def _view(drawn: Raster, shape: tuple[int, ...]) -> dict[str, Any]:
    coloured, classes, scale = [layer for layer in drawn.layers if layer.colour], np.full(shape, np.nan), drawn.scale
    for number, layer in enumerate(coloured):
        classes[layer.where] = number
    view: dict[str, Any] = {"classes": packed(classes.T), "key": [[each.label, each.colour] for each in coloured]}
    view["outlines"] = [[each.label, packed(each.where.T)] for each in drawn.layers if not each.colour]
    if scale is not None:
        shares = np.linspace(0, 1, _STOPS)
        places = np.interp(shares, [0, 0.5, 1], [0, (scale.middle - scale.low) / (scale.high - scale.low), 1])
        stops = [[place, to_hex(matplotlib.colormaps[scale.colours](share))] for place, share in zip(places, shares)]
        values = packed(np.clip(scale.values, scale.low, scale.high).T)
        view["scale"] = {"label": scale.label, "values": values, "low": scale.low, "high": scale.high, "stops": stops}
    return view
