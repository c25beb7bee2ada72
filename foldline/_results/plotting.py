"""Figures. Matplotlib is imported on first use."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from continuation.compiled.system import System
from continuation.diagram.attractor import Attractor
from continuation.diagram.branch import Branch
from continuation.diagram.chart import Chart
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution, SpecialPoint, format_values
from continuation.diagram.text import words
from continuation.errors import InputError, shorten, suggestion
from continuation.flows.trajectory import Trajectory
from continuation.models import entries
from continuation.models.model import guarded
from continuation.storage.atomic import PathLike
from foldline._analyses.behaviour.basins import Basins
from foldline._analyses.behaviour.shares import BasinShares
from foldline._analyses.sensitivity.result import Sensitivities
from foldline._figures.look import Look, choices, styled
from foldline._figures.selection import selected
from foldline._formats.quantities import listed, titled
from foldline._formats.section import on_section
from foldline._importers.reading import ModelLike, as_model
from foldline._runs import TOOLS
from foldline._sweeps.result import Sweep, sweep_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    subject: Diagram
    | Branch
    | Solution
    | Trajectory
    | Attractor
    | Sequence[Attractor]
    | Chart
    | Basins
    | BasinShares
    | Sweep
    | Sensitivities,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    z: str | None = None,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    zlim: tuple[float, float] | None = None,
    log: str | None = None,
    shade: bool = True,
    ax: "Axes | None" = None,
    stroboscopic: bool = False,
    portraits: bool = False,
    branches: str | Sequence[str] | None = None,
    points: str | Sequence[str] | None = None,
    by: str | None = None,
    curves: Diagram | None = None,
    **look: Unpack[Look],
) -> "Figure":
    """Draw a diagram, a branch, a chart or basins; or a cycle, an orbit or a trajectory against time.

    One attractor, or a list of them, is drawn in phase space, without transients. A sweep is drawn as the places of
    its special points against the swept parameters, and sensitivities as bars.

    Args:
        subject: what to draw.
        path: a PNG, SVG, PDF, EPS or TIFF file to write.
        x, y: what to put on the axes: states, varied parameters, `period`, `lyapunov` or observables, such as
            `mean(x)` or `total = x + y`. Several for `y` give one panel each. A state for `x` shows phase space.
            For a run or a cycle, a delayed state such as `x(t - tau)` will do too.
        z: a third axis, for a view in three dimensions.
        xlim, ylim, zlim: the limits of the axes.
        log: the logarithmic axes of a flat diagram: `x`, `y`, `xy` or `none`; by default, those that span decades.
        shade: in the plane of two parameters, whether to colour each region by what is stable there.
        ax: draw on this Matplotlib Axes instead of a new figure.
        stroboscopic: with timed rules, whether to draw only one point of an orbit for each of their periods. Of a
            trajectory, whether to draw only its crossings of a section, or its states after impulses.
        portraits: in the plane of two parameters, whether to add a phase portrait for each region.
        branches, points: those to draw, by label, sort or kind, as in `["E1", "cycle"]` and `["H1", "fold"]`.
        by: what the colours of a chart show: `period`, which is the default, `exponent` or `rotation`.
        curves: a diagram in the same two parameters, whose curves are laid on top of a chart.
        look: any of the following, which the other figures take too.
            `title`, `xlabel`, `ylabel`: text, with mathematics between dollars; for several panels, a list.
            `size`: the width in inches, or the width and the height. `dpi`: the dots per inch.
            `colours`: a list of them, or a table by the branches' labels. `grey`: whether to use none.
            `legend`: `right`, `below`, `inside`, or False.
            `meanings`: whether to label the axes with the model's `[meanings]`.
            `labels`: whether to label special points.
    """
    if isinstance(subject, Chart):
        from foldline._figures.chart import plot_chart

        if portraits or stroboscopic or any(given is not None for given in (z, zlim, log)):
            raise InputError("a chart is drawn flat, on the axes that it was computed on")
        if curves is not None and (branches is not None or points is not None):
            curves = selected(curves, branches, points)
        with styled(look, subject.model.meanings):
            return plot_chart(subject, path, (x, y), (_limits(xlim, "xlim"), _limits(ylim, "ylim")), by, curves, ax)
    if by is not None or curves is not None:
        raise InputError("by, curves: these are choices for a chart")
    if branches is not None or points is not None:
        subject = selected(as_diagram(subject) if isinstance(subject, Branch) else subject, branches, points)
    with styled(look, _meanings(subject)):
        choices().asked_points = points is not None
        if isinstance(subject, Diagram):
            for label in choices().by_label:
                subject[label]
        if not portraits:
            return _plot(subject, path, (x, y, z), (xlim, ylim, zlim), log, shade, ax, stroboscopic)
        from foldline._figures.plane import plot_portraits

        if not isinstance(subject, Diagram) or any(given is not None for given in (z, xlim, ylim, zlim, log, ax)):
            raise InputError("portraits: give a diagram in two parameters; x and y choose the portraits' states")
        own: dict[str, Any] = {"x": x, "y": y if isinstance(y, str) else None, "grey": choices().grey, "starts": []}
        return plot_portraits(subject, path, lambda model, panel: plot_phase(model, ax=panel, **own))


def _meanings(subject: Any) -> Mapping[str, str]:
    first = subject[0] if isinstance(subject, list | tuple) and subject else subject
    owner = getattr(first, "solution", None) or first
    return getattr(getattr(getattr(owner, "family", owner), "model", None), "meanings", {})


def _plot(
    subject: Any, path: PathLike | None, axes: tuple[Any, Any, Any], views: tuple[Any, Any, Any], log: str | None,
    shade: bool, ax: "Axes | None", stroboscopic: bool,
) -> "Figure":  # fmt: skip
    from foldline._figures import attractors, basins, choice, sensitivities, solutions, space

    (x, y, z), (xlim, ylim, zlim) = axes, views
    if isinstance(subject, Sensitivities):
        return sensitivities.plot_sensitivities(subject, path, [] if y is None else listed(y), ax)
    if isinstance(subject, BasinShares):
        return basins.plot_shares(subject, path, ax=ax)
    if stroboscopic and not isinstance(subject, Trajectory):
        subject = on_section(as_diagram(subject) if isinstance(subject, Branch) else subject)

    limits = (_limits(xlim, "xlim"), _limits(ylim, "ylim"), _limits(zlim, "zlim"))
    several = [subject] if isinstance(subject, Attractor) else subject if isinstance(subject, list | tuple) else []
    are_attractors = bool(several) and all(isinstance(each, Attractor) for each in several)
    if are_attractors and len(several) == 1 and (z is not None or "(" in f"{x}{y if isinstance(y, str) else None}"):
        subject = several[0].trajectory
    elif are_attractors or (stroboscopic and isinstance(subject, Trajectory)):
        if (z, zlim, log) != (None, None, None) or not isinstance(y, str | None):
            raise InputError("this is drawn on flat, linear axes; choose one state for x and one for y")
        flat: dict[str, Any] = {"x": x, "y": y, "xlim": limits[0], "ylim": limits[1], "ax": ax}
        return (
            attractors.plot_attractors(several, path, **flat)
            if several
            else attractors.plot_section(subject, path, **flat)
        )
    if isinstance(subject, Basins):
        if (z, zlim, log) != (None, None, None) or not isinstance(y, str | None):
            raise InputError("basins are drawn on flat, linear axes; choose one state for x and one for y")
        return basins.plot_basins(subject, path, x=x, y=y, xlim=limits[0], ylim=limits[1], ax=ax)
    if isinstance(subject, Sweep):
        if any(option is not None for option in (z, zlim, log)):
            raise InputError("a sweep is drawn on two linear axes; for more, choose one of its rows")
        return _plot_sweep(subject, path, x, y, limits[0], limits[1], ax)
    subject, heading = _drawable(subject)
    if log is not None:
        log = entries.option(log, "log", ("x", "y", "xy", "none"))
        if z is not None or not isinstance(subject, Diagram):
            raise InputError("log: only a diagram or a branch in two dimensions has logarithmic axes")
    if z is not None:
        if len(heights := [] if y is None else listed(y)) > 1:
            raise InputError("y: with z, choose one quantity")
        names = (x, heights[0] if heights else None, z)
        if isinstance(subject, Diagram):
            return space.plot_diagram(subject, path, names, limits, ax)
        return space.plot_trajectory(subject, path, names, limits, ax, heading)
    if zlim is not None:
        raise InputError("zlim: there is no z axis; choose a quantity for z")
    view: dict[str, Any] = {"x": x, "y": y, "xlim": limits[0], "ylim": limits[1], "ax": ax}
    if isinstance(subject, Diagram):
        return choice.plot_flat(subject, path, log=log, shade=shade, **view)
    return solutions.plot_trajectory(subject, path, heading=heading, **view)


def _plot_sweep(
    sweep: Sweep, path: PathLike | None, x: str | None, y: str | Sequence[str] | None,
    xlim: entries.Interval | None, ylim: entries.Interval | None, ax: "Axes | None",
) -> "Figure":  # fmt: skip
    from foldline._figures.thresholds import plot_thresholds

    up, *more = listed(y or next(iter(sweep.model.vary)))
    if more:
        raise InputError("y: for a sweep, choose one quantity")
    table = sweep_table(sweep, "points", {})
    if up not in table and not str(up).isidentifier():
        table, up = sweep_table(sweep, "points", titled(up)), next(iter(titled(up)))
    # A parameter that shares its name with a fixed column is found under the name of its group.
    table |= {title.partition(".")[2]: table[title] for title in table if title.startswith(("row.", "parameters."))}
    across = [x] if x else list(sweep.rows[0])[: 1 if ax else 3]
    for name in (*across, up):
        if name not in table or any(isinstance(value, str) for value in table[name]):
            raise InputError(f"cannot plot '{name}'{suggestion(name, [*sweep.rows[0], *sweep.model.vary])}")
    heading = sweep.model.name + ("" if sweep.complete else " (incomplete)")
    return plot_thresholds(table, path, across, up, heading, xlim, ylim, ax)


def as_diagram(branch: Branch) -> Diagram:
    """Wrap one branch as a diagram."""
    return Diagram(branch.family.model, (branch,), tuple(dict.fromkeys(branch.points.values())), TOOLS)


def _drawable(subject: object) -> tuple[Diagram | Trajectory, str | None]:
    if isinstance(subject, Branch):
        return as_diagram(subject), None
    if isinstance(subject, Diagram | Trajectory):
        return subject, None
    if isinstance(subject, Solution) and not subject.record.stationary:
        what = (
            f"{subject.label}: {words(subject.kind)}"
            if isinstance(subject, SpecialPoint)
            else subject.type.capitalize()
        )
        from foldline._figures.portrait import rules_fired

        return (run := TOOLS.trajectory(subject)), f"{what}{rules_fired(run)} at {format_values(subject.parameters)}"
    raise InputError(
        "plot() draws a diagram, a branch, a cycle, an orbit or a trajectory, or basins or attractors, "
        f"not {shorten(subject)}"
    )


def plot_spectrum(
    solution: Solution, path: PathLike | None = None, *, ax: "Axes | None" = None, **look: Unpack[Look]
) -> "Figure":
    """Draw an equilibrium's eigenvalues, or the multipliers of a cycle or an orbit with the unit circle."""
    from foldline._figures import solutions

    if not isinstance(solution, Solution):
        raise InputError(f"plot_spectrum() takes a solution or a special point, not {shorten(solution)}")
    with styled(look, {}):
        return solutions.plot_spectrum(solution, path, ax=ax)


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
    **look: Unpack[Look],
) -> "Figure":
    """Draw the phase portrait: flow, nullclines, equilibria, separatrices, cycles or orbits, guards and trajectories.

    Args:
        model: a `Model`, a model file or a catalog name.
        path, look: as for `plot`.
        parameters: other values for some of the model's parameters.
        x, y: the states on the axes; by default, the first two. With more states the portrait is a projection.
        xlim, ylim: the limits of the axes; by default, they hold all that was found.
        starts: where trajectories begin, each by name or in the order of the states; by default, the model's start.
        time: how long the trajectories run; by default, long enough to see where they go.
        ax: draw on this Matplotlib Axes, with no title or legend, instead of a new figure.
    """
    from foldline._figures import phase

    model = as_model(model, parameters)
    with guarded(model), styled(look, model.meanings):
        return phase.plot_phase(model, path, x=x, y=y, xlim=xlim, ylim=ylim, starts=starts, time=time, ax=ax)


def plot_map(
    model: ModelLike,
    path: PathLike | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    iterates: Sequence[int] = (1,),
    cobweb: float | None = None,
    xlim: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
    **look: Unpack[Look],
) -> "Figure":
    """Draw the graph of a one-dimensional map or return map, and of its `iterates`, with a `cobweb` from that value."""
    from foldline._figures import maps

    system = System(as_model(model, parameters))
    if system.is_flow:
        raise InputError("plot_map() needs a map or an impulsive model")
    counts = [entries.count(k, "iterates", 64) for k in ([iterates] if isinstance(iterates, int) else iterates)] or [1]
    first = None if cobweb is None else entries.number(cobweb, "cobweb")
    with styled(look, system.model.meanings):
        return maps.plot_map(system.model, path, counts, first, _limits(xlim, "xlim"), ax)


def _limits(limits: object, place: str) -> entries.Interval | None:
    return None if limits is None else entries.interval(limits, place)
