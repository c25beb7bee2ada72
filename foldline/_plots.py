"""Figures. Matplotlib is imported on first use."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import On
from continuation.diagram.solution import Solution, format_values
from continuation.errors import InputError, shorten
from continuation.flows.trajectory import Trajectory
from continuation.models import entries
from continuation.orbits.attractors import calibrate
from foldline._files import ModelLike, PathLike, as_model
from foldline._plan import dynamics_of
from foldline._simulation import one_period

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    subject: Diagram | Branch | Solution | Trajectory,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    shade: bool = True,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a diagram or a branch against its parameter, or a cycle, an orbit or a trajectory against time.

    Args:
        subject: what to draw.
        path: a PNG, SVG or PDF file to write.
        x, y: what to put on the axes: states, varied parameters, `period` or `lyapunov`. Several names for `y` give
            one panel each. A state for `x` gives a view of phase space.
        xlim, ylim: the limits of the axes.
        shade: in the plane of two parameters, whether to colour each region by what is stable there.
        ax: draw on this Matplotlib Axes instead of a new figure.
    """
    from continuation.plots.diagram import plot_diagram
    from continuation.plots.solutions import plot_trajectory

    view: dict[str, Any] = {"x": x, "y": y, "xlim": _limits(xlim, "xlim"), "ylim": _limits(ylim, "ylim"), "ax": ax}
    if isinstance(subject, Branch):
        subject = Diagram(subject._family.model, (subject,), tuple(dict.fromkeys(subject.points.values())))
    if isinstance(subject, Diagram) and len(subject.vary) == 2 and {x, str(y) if y else None} <= {None, *subject.vary}:
        from continuation.plots.plane import plot_plane

        across = x or next(name for name in subject.vary if name != y)
        return plot_plane(subject, path, x=across, xlim=view["xlim"], ylim=view["ylim"], shade=shade, ax=ax)
    if isinstance(subject, Diagram):
        return plot_diagram(subject, path, **view)
    if isinstance(subject, Trajectory):
        return plot_trajectory(subject, path, **view)
    if isinstance(subject, Solution) and subject.on != On.EQUILIBRIUM:
        heading = f"{subject.type.capitalize()} at {format_values(subject.parameters)}"
        return plot_trajectory(one_period(subject), path, heading=heading, **view)
    raise InputError(f"plot() draws a diagram, a branch, a cycle, an orbit or a trajectory, not {shorten(subject)}")


def plot_spectrum(solution: Solution, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
    """Draw an equilibrium's eigenvalues, or the multipliers of a cycle or an orbit with the unit circle."""
    from continuation.plots import solutions

    if not isinstance(solution, Solution):
        raise InputError(f"plot_spectrum() takes a solution or a special point, not {shorten(solution)}")
    return solutions.plot_spectrum(solution, path, ax=ax)


def plot_map(
    model: ModelLike,
    path: PathLike | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    iterates: Sequence[int] = (1,),
    cobweb: float | None = None,
    xlim: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the graph of a one-dimensional map or return map, and of its `iterates`, with a `cobweb` from that value."""
    from continuation.plots import maps

    system = System(as_model(model, parameters))
    if system.is_flow:
        raise InputError("plot_map() needs a map or an impulsive model")
    counts = [entries.count(k, "iterates", 64) for k in ([iterates] if isinstance(iterates, int) else iterates)] or [1]
    dynamics = dynamics_of(system)
    calibrate(dynamics)
    first = None if cobweb is None else entries.number(cobweb, "cobweb")
    return maps.plot_map(dynamics, path, counts, first, _limits(xlim, "xlim"), ax)


def _limits(limits: object, place: str) -> entries.Interval | None:
    return None if limits is None else entries.interval(limits, place)
