"""Figures. Matplotlib is imported on first use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from continuation.diagram.diagram import Diagram
from continuation.errors import InputError, shorten
from foldline._files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    subject: Diagram,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a diagram, and return the figure.

    Args:
        subject: what to draw.
        path: a PNG, SVG or PDF file to write.
        x, y: what to put on the axes. Several names for `y` give one panel each.
        xlim, ylim: the limits of the axes.
        ax: draw on this Matplotlib Axes instead of a new figure.
    """
    from continuation.plots.diagram import plot_diagram

    if not isinstance(subject, Diagram):
        raise InputError(f"cannot plot {shorten(subject)}")
    return plot_diagram(subject, path, x=x, y=y, xlim=xlim, ylim=ylim, ax=ax)
