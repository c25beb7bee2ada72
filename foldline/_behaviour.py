"""Global behaviour at fixed parameters."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from foldline._files import ModelLike, PathLike, as_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_phase(
    model: ModelLike,
    path: PathLike | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    x: str | None = None,
    y: str | None = None,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    starts: Sequence[Mapping[str, Any] | Sequence[float]] | None = None,
    time: float | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the phase portrait: flow, nullclines, equilibria, separatrices, cycles or orbits, guards and trajectories.

    Args:
        model: a `Model`, a model file or a catalog name.
        path: a PNG, SVG or PDF file to write.
        parameters: other values for some of the model's parameters.
        x, y: the states on the axes; by default, the first two. With more states the portrait is a projection.
        xlim, ylim: the limits of the axes; by default, they hold all that was found.
        starts: where trajectories begin, each by name or in the order of the states; by default, the model's start.
        time: how long the trajectories run; by default, long enough to see where they go.
        ax: draw on this Matplotlib Axes, with no title or legend, instead of a new figure.
    """
    from impulsive import portrait

    return portrait.plot_phase(
        as_model(model, parameters), path, x=x, y=y, xlim=xlim, ylim=ylim, starts=starts, time=time, ax=ax
    )
