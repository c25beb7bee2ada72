"""Colours, lines, markers and text. Each follows the user's choices, then a style sheet, and only then our own."""

import re
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.mathtext import MathTextParser

from continuation.diagram.kinds import Kind, Stability
from continuation.display import printable
from foldline._figures.look import choices, customised
from foldline._formats.symbols import as_symbol

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_GREYS = ("0.0", "0.55", "0.3", "0.7", "0.15", "0.42", "0.62")
# The dashes and the width of each line, at Matplotlib's usual width of 1.5.
_LINES: dict[str, tuple[Any, float]] = {
    Stability.STABLE: ("-", 1.8),
    Stability.UNSTABLE: ((0, (4, 2.2)), 1.1),
    Stability.UNDETERMINED: ((0, (1, 1.6)), 1.3),
}
_SHAPES: dict[str, str] = dict(zip(Kind, "os^XDvp**hP^s*XPvhpvD*o^", strict=True))
# In a narrow figure lines and markers shrink by this, as the type does.
_NARROW = 0.8


def colour(index: int) -> str:
    """Return a colour of the palette, which repeats."""
    chosen, cycle = choices(), customised("axes.prop_cycle")
    palette = _GREYS if chosen.grey else chosen.colours or (cycle and cycle.by_key().get("color")) or COLOURS
    return palette[index % len(palette)]


def ink() -> Any:
    """Return the colour of text: black, unless the style is a dark one."""
    return matplotlib.rcParams["text.color"]


def paper() -> Any:
    """Return the colour behind the data."""
    return "white" if (face := matplotlib.rcParams["axes.facecolor"]) == "none" else face


def tint(share: float) -> Any:
    """Return the paper with a share of ink."""
    return tuple((1 - share) * np.array(to_rgb(paper())) + share * np.array(to_rgb(ink())))


def _factor(key: Any) -> float:
    usual = matplotlib.rcParamsDefault[key]
    return float((customised(key) or usual * (_NARROW if choices().is_narrow else 1.0)) / usual)


def line(stability: str) -> dict[str, Any]:
    """Return the style that shows a stability."""
    dashes, width = _LINES[stability]
    return {"linestyle": dashes, "linewidth": width * _factor("lines.linewidth")}


def marker(kind: str) -> dict[str, Any]:
    """Return the style of a special point. Points of codimension two are filled."""
    filled, shape = kind in list(Kind)[list(Kind).index(Kind.CUSP) :], _SHAPES.get(kind, "o")
    return {
        "marker": shape,
        "markersize": (8.5 if shape == "*" else 5.5) * _factor("lines.markersize"),
        "markeredgewidth": _factor("lines.markersize"),
        "color": ink(),
        "markerfacecolor": ink() if filled else paper(),
        "linestyle": "none",
        "zorder": 5,
    }


def dots(size: float = 1.2, shade: str = "0.5") -> dict[str, Any]:
    """Return the style of an orbit diagram."""
    return {"marker": ".", "markersize": size, "markeredgewidth": 0, "linestyle": "none", "color": shade, "zorder": 1}


def small() -> float:
    """Return the size of the type of labels and legends, in printer's points."""
    return float(matplotlib.rcParams["font.size"]) * (0.875 if choices().is_narrow else 0.8)


def literal(text: str, width: int = 110) -> str:
    """Make a user's text safe from Matplotlib's mathematics."""
    return printable(text if len(text) <= width else text[: width - 3] + "...").replace("$", r"\$")


def as_given(text: str) -> str:
    """Return a label that was written for the figure. It may hold mathematics, if that is well formed."""
    try:
        if text.count("$") > 1:
            MathTextParser("path").parse(text)
    except ValueError:
        return literal(text, len(text))
    return text


def named(quantity: str, width: int = 48) -> str:
    """Return an axis's label for a name or an expression: with `beta` and `mu_0` as symbols, and with its meaning."""

    def symbol(match: re.Match[str]) -> str:
        # A plain letter stays text, which is far quicker to lay out.
        return f"${own}$" if len(match[0]) > 1 and (own := as_symbol(match[0])) else match[0]

    text, meaning = literal(quantity, width), choices().meanings.get(quantity)
    text = text if "$" in text or "\\" in text else re.sub(r"(?<![\w.])[^\W\d]\w*", symbol, text)
    # Only a plain word gets a capital, and not mRNA, pH or µM.
    meaning = meaning and re.sub(r"^[a-z]{3,}(?= |$)", lambda word: word[0].title(), meaning)
    return f"{literal(meaning, 60)}, {text}" if meaning else text
