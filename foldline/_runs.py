"""Runs of any model, given as an object, a file or a catalog name. Their diagrams can draw themselves."""

import dataclasses
import pathlib
import tempfile
from collections.abc import Mapping
from typing import Any

import impulsive
from continuation.diagram.attractor import Attractor
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution
from continuation.explorer.explorer import Explorer
from continuation.explorer.run import explore_with
from continuation.explorer.single import follow_with
from continuation.flows.history import History
from continuation.flows.trajectory import Trajectory
from continuation.library import attractors_with, equilibria_with
from continuation.problems.base.attractors import PRECISION, Request
from continuation.problems.custom import Problem, model_of
from continuation.storage.atomic import PathLike
from foldline._importers.reading import ModelLike, as_model
from impulsive import library
from impulsive.poincare import PoincareMap


def _picture(diagram: Diagram) -> bytes:
    from foldline._figures.choice import plot_flat

    # A figure that goes to a file is unknown to pyplot, so a notebook does not show it a second time.
    with tempfile.TemporaryDirectory() as folder:
        plot_flat(diagram, path := pathlib.Path(folder, "diagram.png"))
        return path.read_bytes()


TOOLS = dataclasses.replace(library.PLUGINS, draws=_picture)


def explore(
    model: ModelLike | Problem,
    vary: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    cycles: bool = True,
    max_order: int | None = None,
    max_step: float | None = None,
    max_seconds: float | None = None,
    path: PathLike | None = None,
    resume: bool = False,
    progress: bool | None = None,
    at_time: float | None = None,
    prove: bool = False,
) -> Diagram:
    """Find every branch and special point of a model as a parameter varies.

    Args:
        model: a `Model`, a model file or a catalog name; or a `Problem` of your own.
        vary: the parameter and its range, as in `{"q": (0, 12)}`; by default, the model's own. With a second entry,
            each special point is then followed as a curve in both.
        parameters: other values for some of the model's parameters.
        cycles: whether to follow periodic orbits of a flow too.
        max_order: the longest orbit to follow, in impulses, iterations or multiples of the first period.
        max_step: the longest step, as a fraction of the diagram's size. It is only needed for denser output.
        max_seconds: stop after about this long, and return an incomplete diagram. Without it, a run stops after
            a fixed amount of work, about a minute's.
        path: an HDF5 file to write. Each finished branch is kept on disk meanwhile, and Ctrl-C writes what there is.
        resume: go on from what an earlier run, with the same arguments, left at `path`.
        progress: whether to show progress; by default, only on a terminal or in a notebook.
        at_time: freeze the inputs that depend on the time at this time. By default they are taken in their limit.
        prove: count the equilibria of a rational model exactly, follow any that were missed, and note the outcome.
    """
    return explore_with(
        TOOLS,
        model_of(model) if isinstance(model, Problem) else as_model(model),
        vary,
        parameters=parameters,
        cycles=cycles,
        max_order=max_order,
        max_step=max_step,
        max_seconds=max_seconds,
        path=path,
        resume=resume,
        progress=progress,
        at_time=at_time,
        afterwards=_prove if prove else None,
    )


def _prove(explorer: Explorer) -> None:
    from foldline._analyses.proofs.completeness import prove

    prove(explorer)


def equilibria(model: ModelLike, *, parameters: Mapping[str, Any] | None = None) -> list[Solution]:
    """Find the equilibria in the domain at fixed parameters, each with its eigenvalues and `type`.

    Those of a model with impulses are the equilibria of its flow. Of a map they are the fixed points, as orbits of
    order one, with their multipliers.
    """
    return equilibria_with(TOOLS, as_model(model), parameters)


def attractors(
    model: ModelLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    precision: float = PRECISION,
    exponents: int | None = None,
) -> list[Attractor]:
    """Find the attractors at fixed parameters, each with its Lyapunov spectrum. What the start reaches comes first.

    Args:
        model: a `Model`, a model file or a catalog name.
        parameters: other values for some of the model's parameters.
        start: the initial state, or the part of it that differs from the model's own.
        precision: the relative error of the largest exponent of chaos. The time taken grows as its inverse square.
        exponents: how many leading exponents are wanted; by default all, unless there are more than twelve.
    """
    return attractors_with(TOOLS, as_model(model, parameters, start=start), Request.read(precision, exponents))


def follow(start: Solution, vary: Mapping[str, Any] | None = None, *, max_step: float | None = None) -> Branch:
    """Follow one branch from a solution: the branch that is born there, if it is a point where one is.

    Args:
        start: a special point, or any solution from a branch, `Diagram.at` or `equilibria`.
        vary: a parameter and its range; by default, those of the diagram that `start` came from. With two
            parameters, a special point is followed as a curve.
        max_step: as for `explore`.
    """
    return follow_with(TOOLS, start, vary, max_step)


def simulate(
    model: ModelLike,
    time: float | tuple[float, float] | None = None,
    *,
    start: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    impulses: int | None = None,
    tolerance: float = 1e-10,
    history: History | None = None,
    section: str | None = None,
    direction: str | None = None,
) -> Trajectory:
    """Integrate a flow, with its impulses, or iterate a map. Look at the result's `outcome`: a run may end early.

    Args:
        model: a `Model`, a model file or a catalog name.
        time: the end time, or (begin, end); for a map, the number of iterations.
        start: the initial state, or the part of it that differs from the model's own. Where there is none, one is
            chosen, and the notes of the result's `model` say so.
        parameters: other values for some of the model's parameters.
        impulses: stop after this many impulses; `time` may then be left out.
        tolerance: the relative error allowed in one step.
        history: the past of a delay equation: expressions in t by state, a function of t, or an earlier trajectory. By
            default it is the model's own history, or else the start, held constant.
        section: an equation, such as `x = 0`. Its crossings are located, and are listed and counted as impulses that
            change nothing.
        direction: of those crossings: `up`, which is the default, `down` or `either`.
    """
    return impulsive.simulate(
        as_model(model),
        time,
        start=start,
        parameters=parameters,
        impulses=impulses,
        tolerance=tolerance,
        history=history,
        section=section,
        direction=direction,
    )


def poincare_map(
    model: ModelLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float = 1e-12,
    section: str | None = None,
    direction: str | None = None,
) -> PoincareMap:
    """Return the compiled map from the state just after one impulse to the state just after the next.

    With a `section` and a `direction`, as for `simulate`, it is the map from one crossing of that to the next.
    """
    return impulsive.poincare_map(
        as_model(model), parameters=parameters, tolerance=tolerance, section=section, direction=direction
    )


def load(path: PathLike) -> Any:
    """Read a `Diagram` or a `Chart` from an HDF5 file. It holds its model, so it can be continued."""
    from continuation.storage import charts, hdf5

    return charts.load_chart(path) if hdf5.format_of(path) == hdf5.CHART_FORMAT else hdf5.load(path, TOOLS)
