"""What is drawn, apart from what draws it. Matplotlib and the page both render these strokes, in these styles.

A style has Matplotlib's names for a colour, a line and a marker. `for_page` turns it into Plotly's.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from continuation.arrays import Array
from foldline._figures.style import literal

Style = Mapping[str, Any]
# A printer's point, in the pixels of a page.
_PIXELS = 4 / 3
# Plotly's names for Matplotlib's markers.
_SYMBOLS = {
    "o": "circle", ".": "circle", "s": "square", "^": "triangle-up", "v": "triangle-down", ">": "triangle-right",
    "<": "triangle-left", "X": "x", "P": "cross", "D": "diamond", "p": "pentagon", "*": "star", "h": "hexagon",
}  # fmt: skip
_DASHES = {"-": (), ":": (1.0, 1.65), "--": (3.7, 1.6)}


class Stroke(NamedTuple):
    """A line or some markers through `points` (count, 2), with NaN in its gaps. A `label` goes into the legend."""

    points: Array
    style: Style
    label: str | None = None


def draw(ax: Axes, strokes: Iterable[Stroke]) -> None:
    """Draw strokes with Matplotlib."""
    for points, style, label in strokes:
        ax.plot(*points.T, label=label and literal(label), **style)


def for_page(style: Style) -> dict[str, Any]:
    """Return a style as the attributes of one of Plotly's traces."""
    colour, dashes, shape = to_hex(style["color"]), style.get("linestyle", "-"), style.get("marker")
    modes = ["lines"] * (dashes != "none") + ["markers"] * bool(shape)
    own: dict[str, Any] = {"mode": "+".join(modes), "opacity": style.get("alpha", 1.0)}
    if dashes != "none":
        width = _PIXELS * style.get("linewidth", 1.5)
        lengths = _DASHES[dashes] if isinstance(dashes, str) else dashes[1]
        # The page's lines have round ends, which lengthen each dash by the width.
        dash = ",".join(f"{max(length + (k % 2 * 2 - 1), 0.1) * width:.2g}px" for k, length in enumerate(lengths))
        own["line"] = {"color": colour, "width": width, "dash": dash or "solid"}
    if shape:
        face = "#999999" if style.get("fillstyle") == "left" else to_hex(style.get("markerfacecolor", colour))
        size = _PIXELS * style.get("markersize", 6) * (0.5 if shape == "." else 1.15)
        edge = {"color": colour, "width": 0 if shape == "." else 1.2}
        own["marker"] = {"symbol": _SYMBOLS[shape], "size": size, "color": face, "line": edge}
    return own
