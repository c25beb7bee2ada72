"""The analyses, and the choice among them for a model."""

import dataclasses
import math
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from continuation.compiled.system import System
from continuation.curves.births import CODIMENSION_ONE, Curves
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.equilibria import sparse
from continuation.equilibria.census import census
from continuation.errors import ConvergenceError, InputError, shorten
from continuation.explore.explorer import Explorer, OutOfTimeError
from continuation.explore.problems import calibrated, problem_for
from continuation.explore.restart import revive
from continuation.explore.start import Doubt, Start, own_branch
from continuation.models import entries
from continuation.models.model import MAX_ORDER, Model
from foldline._custom import Problem, model_of
from foldline._files import ModelLike, PathLike, as_model
from foldline._plan import births, explore_model
from foldline._progress import Progress
from foldline._warming import second_core

_SPENT = (
    "stopped at the default limit of work; lower max_order, narrow the range, or give max_seconds to lift the limit"
)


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
    """
    model = model_of(model) if isinstance(model, Problem) else model
    model = _with_range(as_model(model, parameters, vary=vary, max_order=max_order))
    began, settings = time.monotonic(), {"cycles": bool(cycles), "max_step": _step(max_step)}
    if resume and path is None:
        raise InputError("resume: give the path of the earlier run too")
    if max_seconds is not None and not entries.number(max_seconds, "max_seconds") > 0:
        raise InputError(f"max_seconds: expected a positive number, not {max_seconds}")
    with model._guarded(), second_core(), Progress(progress) as report:
        explorer = _explorer(model, report)
        explorer.max_step = _step(max_step)
        if max_seconds is not None:
            explorer.deadline, explorer.effort = began + entries.number(max_seconds, "max_seconds"), math.inf
        checkpoint = None
        if path is not None:
            from foldline._checkpoint import Checkpoint

            checkpoint = Checkpoint(path, explorer, settings, resume=resume)
            explorer.on_branch = checkpoint.keep
        interrupt = _run(explorer, cycles=cycles)
    diagram = dataclasses.replace(explorer.diagram(), settings=settings)
    if checkpoint is not None:
        checkpoint.finish(diagram, interrupted=interrupt is not None)
    if interrupt is not None:
        raise interrupt
    return diagram


def _run(explorer: Explorer, *, cycles: bool) -> BaseException | None:
    """Explore until the end or a limit. An interrupt is returned, so that the work can be saved before it is raised."""
    explorer.notes += explorer.model.notes
    try:
        explore_model(explorer, cycles=cycles)
    except OutOfTimeError:
        explorer.warn(_SPENT if explorer.effort < math.inf else "stopped at the time limit; resume the run to go on")
    except (KeyboardInterrupt, SystemError) as error:
        # Numba wraps an interrupt that arrives while a kernel is returning.
        if not isinstance(interrupt := error.__cause__ or error, KeyboardInterrupt):
            raise
        explorer.warn("interrupted; resume the run to go on")
        return interrupt
    else:
        if not explorer.branches:
            explorer.warn("no solution was found in the domain; if one exists, give a [start] near it")
    return None


def _explorer(model: Model, report: Progress) -> Explorer:
    for name, (low, high) in list(model.vary.items())[1:]:
        if not low <= model.parameters[name] <= high:
            explorer = Explorer(model.replace(parameters={name: (low + high) / 2}), report)
            explorer.note(f"the model's value of {name} is outside its range, so the slice is taken at the middle")
            return explorer
    return Explorer(model, report)


def equilibria(model: ModelLike, *, parameters: Mapping[str, Any] | None = None) -> list[Solution]:
    """Find the equilibria in the domain at fixed parameters, each with its eigenvalues and `type`."""
    system = System(as_model(model, parameters))
    if not (system.is_flow and system.is_autonomous):
        raise InputError("equilibria() needs a flow without impulses or forcing; explore() finds the orbits of others")
    with system.model._guarded():
        system.check_finite()
        return sparse.census(system) if system.is_large else census(system)


def follow(start: Solution, vary: Mapping[str, Any] | None = None, *, max_step: float | None = None) -> Branch:
    """Follow one branch from a solution: the branch that is born there, if it is a point where one is.

    Args:
        start: a special point, or any solution from a branch, `Diagram.at` or `equilibria`.
        vary: a parameter and its range; by default, those of the diagram that `start` came from. With two
            parameters, a special point is followed as a curve.
        max_step: as for `explore`.
    """
    if not isinstance(start, Solution):
        raise InputError(
            f"follow() starts from a solution, such as diagram['H1'] or equilibria(model)[0], not {shorten(start)}"
        )
    if vary is None and start._family.free:
        vary = {name: start._family.model.vary[name] for name in start._family.free}
    model = _with_range(as_model(start.model, vary=vary))
    for name, (low, high) in model.vary.items():
        if not low <= model.parameters[name] <= high:
            raise InputError(f"vary {name}: the start, at {model.parameters[name]:g}, lies outside {low:g} to {high:g}")
    with model._guarded():
        return _follow(start, model, max_step)


def _follow(start: Solution, model: Model, max_step: float | None) -> Branch:
    system = calibrated(System(model, model.vary), [start._record], start._family)
    explorer = Explorer(model)
    explorer.max_step = _step(max_step)
    first = next(iter(_curve_from(system, start) if len(model.vary) == 2 else _branch_from(system, start)), None)
    if isinstance(first, Doubt):
        raise ConvergenceError(first.what)
    if first is None:
        raise ConvergenceError(f"no branch could be started from {start!r}")
    explorer.follow(first)
    for doubt in explorer.warnings_about(explorer.branches[0]):
        warnings.warn(doubt, stacklevel=2)
    return explorer.diagram().branches[0]


def _branch_from(system: System, start: Solution) -> Iterator[Start | Doubt]:
    problem = problem_for(system, start)
    found = revive(problem, start) if isinstance(start, SpecialPoint) else None
    rules = births(MAX_ORDER)
    if found is not None and found.point.kind in rules:
        yield from rules[found.point.kind](found)
    elif found is not None:
        yield from own_branch(found)
    elif (sample := problem.settle(problem.unpack(start))) is not None:
        yield Start.through(problem, sample)


def _curve_from(system: System, start: Solution) -> Iterator[Start | Doubt]:
    kind = start._family.condition or getattr(start, "kind", None)
    if kind not in CODIMENSION_ONE:
        raise InputError(f"vary: in two parameters, only these points can be followed: {', '.join(CODIMENSION_ONE)}")
    coefficients = getattr(start, "coefficients", {})
    return Curves(system).through(SpecialPoint(start._family, start._record, kind, 0.0, coefficients))


def _with_range(model: Model) -> Model:
    if not model.vary:
        name = next(iter(model.parameters), "NAME")
        raise InputError(
            f"no parameter to vary: give --vary {name}=LO:HI, or vary={{'{name}': (LO, HI)}} in Python, or put "
            f"vary = {{ {name} = [LO, HI] }} under [explore] in the model file"
        )
    return model


def _step(max_step: float | None) -> float | None:
    if max_step is not None and not 1e-6 <= (max_step := entries.number(max_step, "max_step")) <= 0.2:
        raise InputError(f"max_step: expected a fraction of the diagram's size from 1e-6 to 0.2, not {max_step:g}")
    return max_step
