"""Which flat figure a diagram gets."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from continuation.diagram.diagram import Diagram
from continuation.storage.atomic import PathLike
from foldline._figures.diagram import plot_diagram
from foldline._formats.quantities import listed


def plot_flat(
    diagram: Diagram,
    path: PathLike | None,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    log: str | None = None,
    shade: bool = True,
    **view: Any,
) -> Figure:
    """Draw the plane of two parameters, if there is one and no other quantity is asked for; else the branches."""
    heights = [] if y is None else listed(y)
    has_plane = diagram.survey is not None or any(branch.condition for branch in diagram.branches)
    if not has_plane or len(heights) > 1 or any(name not in (None, *diagram.vary) for name in (x, *heights)):
        return plot_diagram(diagram, path, x=x, y=y, log=log, **view)
    from foldline._figures.plane import plot_plane

    across = x or next(name for name in diagram.vary if name not in heights)
    return plot_plane(diagram, path, x=across, log=log, shade=shade, **view)


def warm_up() -> None:
    """Load the fonts and the renderer, by drawing a figure that is thrown away."""
    figure = Figure(figsize=(1, 1), layout="constrained")
    figure.subplots().plot([0, 1], "o-", label="x")
    figure.legend()
    figure.savefig(io.BytesIO(), format="png")
