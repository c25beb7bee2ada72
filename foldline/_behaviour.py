"""Global behaviour at fixed parameters."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from continuation.behaviour.basins import MOST_STARTS, Basins, find_basins
from continuation.behaviour.motions import FlowMotion, MapMotion, Motion
from continuation.behaviour.periodic import idle_system
from continuation.compiled.system import LARGEST_DENSE
from continuation.errors import InputError
from continuation.models import entries
from continuation.models.model import Model
from foldline._files import ModelLike, PathLike, as_model
from foldline._plan import check_periodic
from impulsive.motion import ImpulsiveMotion

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_MAX_STEPS = 60_000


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

    model = as_model(model, parameters)
    with model._guarded():
        return portrait.plot_phase(model, path, x=x, y=y, xlim=xlim, ylim=ylim, starts=starts, time=time, ax=ax)


def basins(
    model: ModelLike,
    box: Mapping[str, Any],
    *,
    parameters: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    grid: int | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
) -> Basins:
    """Find which attractor each start in a box reaches. The result is evidence, not proof; `plot` draws it.

    Args:
        model: a `Model`, a model file or a catalog name.
        box: a range for each state that is varied, as in `{"u": (0, 6), "v": (0, 1)}`.
        parameters: other values for some of the model's parameters.
        start: values for the states that are not in the box, where they differ from the model's own.
        grid: the number of values of each state, the ends included; by default, about 1,700 starts in all.
        max_steps: the steps or iterations after which a start is given up as undetermined.
    """
    model = as_model(model, parameters, start=start)
    spans = entries.table(box, "box", entries.interval, model.states, "state")
    if not spans:
        raise InputError(f"box: give a range for at least one state, such as {model.states[0]} from LO to HI")
    count = entries.count(
        max(2, min(401, round(1700 ** (1 / len(spans))))) if grid is None else grid, "grid", MOST_STARTS
    )
    if count < 2:
        raise InputError("grid: a range needs at least two values")
    with model._guarded():
        return find_basins(_motion(model), spans, count, entries.count(max_steps, "max_steps", 10**9))


def _motion(model: Model) -> Motion:
    system = idle_system(model)
    if system.n > LARGEST_DENSE:
        raise InputError(f"basins take at most {LARGEST_DENSE} states, not {system.n}")
    system.check_finite()
    check_periodic(system)
    return ImpulsiveMotion(model) if model.impulses else MapMotion(model) if model.kind == "map" else FlowMotion(model)
