"""The analyses, and the choice among them for a model."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.equilibria.census import census
from continuation.errors import ConvergenceError, InputError, shorten
from continuation.explore.explorer import Explorer
from continuation.explore.restart import calibrated, problem_for, revive
from continuation.explore.start import Start
from continuation.models import entries
from continuation.models.model import MAX_ORDER, Model
from foldline._files import ModelLike, as_model
from foldline._plan import births, explore_slice
from foldline._progress import Progress


def explore(
    model: ModelLike,
    vary: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    cycles: bool = True,
    max_order: int | None = None,
    max_step: float | None = None,
    progress: bool | None = None,
) -> Diagram:
    """Find every branch and special point of a model as a parameter varies.

    Args:
        model: a `Model`, a model file or a catalog name.
        vary: the parameter and its range, as in `{"q": (0, 12)}`; by default, the model's own.
        parameters: other values for some of the model's parameters.
        cycles: whether to follow periodic orbits of a flow too.
        max_order: the longest orbit to follow, in impulses, iterations or multiples of the first period.
        max_step: the longest step, as a fraction of the diagram's size. It is only needed for denser output.
        progress: whether to show progress; by default, only on a terminal or in a notebook.
    """
    model = _with_range(as_model(model, parameters, vary=vary, max_order=max_order))
    with Progress(progress) as report:
        explorer = Explorer(model, report)
        explorer.max_step = _step(max_step)
        explore_slice(explorer, model, cycles=cycles)
    if not explorer.branches:
        explorer.warn("no solution was found in the domain; if one exists, give a [start] near it")
    return dataclasses.replace(explorer.diagram(), settings={"cycles": bool(cycles), "max_step": explorer.max_step})


def equilibria(model: ModelLike, *, parameters: Mapping[str, Any] | None = None) -> list[Solution]:
    """Find the equilibria in the domain at fixed parameters, each with its eigenvalues and `type`."""
    system = System(as_model(model, parameters))
    if not (system.is_flow and system.is_autonomous):
        raise InputError("equilibria() needs a flow without impulses or forcing; explore() finds the orbits of others")
    system.check_finite()
    return census(system)


def follow(start: Solution, vary: Mapping[str, Any] | None = None, *, max_step: float | None = None) -> Branch:
    """Follow one branch from a solution: the branch that is born there, if it is a point where one is.

    Args:
        start: a special point, or any solution from a branch, `Diagram.at` or `equilibria`.
        vary: a parameter and its range; by default, those of the diagram that `start` came from.
        max_step: as for `explore`.
    """
    if not isinstance(start, Solution):
        raise InputError(
            f"follow() starts from a solution, such as diagram['H1'] or equilibria(model)[0], not {shorten(start)}"
        )
    model = _with_range(as_model(start.model, vary=vary))
    for name, (low, high) in model.vary.items():
        if not low <= model.parameters[name] <= high:
            raise InputError(f"vary {name}: the start, at {model.parameters[name]:g}, lies outside {low:g} to {high:g}")
    problem = problem_for(calibrated(System(model, model.vary), [start._record]), start)
    explorer = Explorer(model)
    explorer.max_step = _step(max_step)
    found = revive(problem, start) if isinstance(start, SpecialPoint) else None
    if found is not None:
        born = births(MAX_ORDER).get(found.point.kind, lambda _: ())(found)
        first = next((s for s in born if isinstance(s, Start)), None)
    else:
        first = None
    if first is None and (sample := problem.settle(problem.unpack(start))):
        first = Start.through(problem, sample)
    if first is None:
        raise ConvergenceError(f"no branch could be started from {start!r}")
    explorer.follow(first)
    return explorer.diagram().branches[0]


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
