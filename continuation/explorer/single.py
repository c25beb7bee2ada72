"""Following one branch from a solution that the user has in hand."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from continuation.budget import Budget, OutOfTimeError
from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.errors import ConvergenceError, InputError, shorten
from continuation.explorer.explorer import Explorer
from continuation.explorer.plane.curves import CODIMENSION_ONE, CurveStarts
from continuation.explorer.run import MOST_SECONDS, MOST_WORK, checked_step, with_range
from continuation.models.expressions import names_in
from continuation.models.model import MAX_ORDER, changed, guarded, settled_state
from continuation.problems.base.plugins import Plugins
from continuation.problems.base.restart import calibrated, revive
from continuation.problems.base.start import Doubt, Start, own_branch


def follow_with(plugins: Plugins, start: Solution, vary: Mapping[str, Any] | None, max_step: float | None) -> Branch:
    """Do what `foldline.follow` describes."""
    if not isinstance(start, Solution):
        raise InputError(
            f"follow() starts from a solution, such as diagram['H1'] or equilibria(model)[0], not {shorten(start)}"
        )
    if vary is None and start.family.free:
        vary = {name: start.family.model.vary[name] for name in start.family.free}
    model = with_range(changed(start.model, vary=vary))
    for name, (low, high) in model.vary.items():
        if not low <= model.parameters[name] <= high:
            raise InputError(f"vary {name}: the start, at {model.parameters[name]:g}, lies outside {low:g} to {high:g}")
    for name, (low, high) in list(start.family.model.vary.items())[:1]:
        beyond = name in model.vary and not low <= model.vary[name][0] < model.vary[name][1] <= high
        if beyond and any(name in names_in(str(total)) for total in settled_state(model).values()):
            raise InputError(
                f"vary {name}: what the start leaves behind is known only from {low:g} to {high:g}; explore again"
            )
    explorer = Explorer(plugins, model)
    explorer.max_step = checked_step(max_step)
    with guarded(model):
        system = calibrated(System(model, model.vary), [start.record], start.family)
        first = next((_curve_from if len(model.vary) == 2 else _branch_from)(plugins, system, start), None)
        if isinstance(first, Doubt):
            raise ConvergenceError(first.what)
        if first is None:
            raise ConvergenceError(f"no branch could be started from {start!r}")
        with Budget(MOST_WORK, MOST_SECONDS).in_force(), contextlib.suppress(OutOfTimeError):
            explorer.follow(first)
    for doubt in explorer.warnings_about(explorer.branches[0]):
        warnings.warn(doubt, stacklevel=3)
    return explorer.diagram().branches[0]


def _branch_from(plugins: Plugins, system: System, start: Solution) -> Iterator[Start | Doubt]:
    problem = plugins.problem(system, start)
    found = revive(problem, start) if isinstance(start, SpecialPoint) else None
    births = {
        kind: birth for plugin in plugins.suited(system.model) for kind, birth in plugin.births(MAX_ORDER).items()
    }
    if found is not None:
        yield from births.get(found.point.kind, own_branch)(found)
    elif (sample := problem.converge(problem.unpack(start))) is not None:
        yield Start.through(problem, sample)


def _curve_from(plugins: Plugins, system: System, start: Solution) -> Iterator[Start | Doubt]:
    kind = start.family.condition or getattr(start, "kind", None)
    if kind not in CODIMENSION_ONE:
        raise InputError(f"vary: in two parameters, only these points can be followed: {', '.join(CODIMENSION_ONE)}")
    point = SpecialPoint(start.family, start.record, kind, 0.0, getattr(start, "coefficients", {}))
    return CurveStarts(plugins.suited(system.model), system).through(point)
