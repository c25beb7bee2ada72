"""From stored solutions back to live ones."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from continuation.compiled.system import System
from continuation.curves.births import Curves
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import BRANCHING, Kind
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.errors import ConvergenceError, InputError
from continuation.explore.problems import calibrated, problem_for
from continuation.follow.follower import nearest_point
from continuation.follow.problem import PRECISE, Found, Problem, Sample
from continuation.follow.switching import probe
from continuation.models import entries

if TYPE_CHECKING:
    from continuation.diagram.diagram import Diagram


def revive(problem: Problem, point: SpecialPoint) -> Found | None:
    """Find a stored special point again, by passing through it."""
    rough = problem.unpack(point)
    direction = np.eye(1, len(rough.u), len(rough.u) - 1)[0]
    stored = point._record.get("tangent", ())
    if len(stored) == len(direction) and (point._family.free == problem.family.free or point.kind == Kind.FOLD):
        direction = stored
    kinds = BRANCHING if point.kind in BRANCHING else (point.kind,)
    attempts = (nearest_point(problem, probe(problem, rough, sign * direction), kinds) for sign in (1, -1))
    return next(filter(None, attempts), None)


def slide(problem: Problem, sample: Sample, index: int, value: float) -> Sample | None:
    """Move along the curve until unknown `index` has `value`, by Newton's method in arclength."""
    longest = problem.max_step
    for _ in range(80):
        gap = value - sample.u[index]
        if abs(gap) <= 1e-14 * (abs(value) + 1 / sample.weights[index]):
            sample.u[index] = value
            return sample
        step = float(np.clip(gap / (sample.tangent[index] or 1e-300), -longest, longest))
        new = problem.advance(sample, step, PRECISE)
        if new is None or new.turn * (abs(step) > 1e-7) > 0.6 or abs(value - new.u[index]) >= abs(gap):
            if abs(gap) * sample.weights[index] < 1e-11:
                sample.u[index] = value  # What is left is the rounding error of the corrector.
            longest = abs(step) / 3
        else:
            sample = new
    return None


def solutions_at(diagram: "Diagram", parameters: Mapping[str, object]) -> list[Solution]:
    """Converge every branch of `diagram` at one parameter value."""
    given = entries.table(parameters, "at()", entries.number, diagram.vary, "varied parameter")
    if len(given) != 1:
        raise InputError(f"at() takes one varied parameter, as in at({next(iter(diagram.vary))}=...)")
    ((name, value),) = given.items()
    low, high = diagram.vary[name]
    if not low <= value <= high:
        raise InputError(f"at(): {name} = {value:g} is outside the diagram's range, {low:g} to {high:g}")
    on_curves = name != next(iter(diagram.vary))
    solutions: list[Solution] = []
    for branch in diagram.branches:
        main = all(diagram.model.parameters[key] == held for key, held in branch._family.fixed.items())
        if main and bool(branch.condition) == on_curves:
            solutions += [s for s in branch_at(branch, diagram.vary, name, value) if s not in solutions]
    return solutions


def branch_at(branch: Branch, vary: Mapping[str, entries.Interval], name: str, value: float) -> list[Solution]:
    """Converge `branch` wherever the parameter `name` has `value`."""
    offsets = branch.parameters[name] - value
    hits = {i: p for i, p in branch.points.items() if abs(offsets[i]) <= min(p.error, 1e-9 * np.ptp(vary[name]))}
    offsets[list(hits)] = 0.0
    solutions = list(dict.fromkeys(hits.get(i) or branch[i] for i in np.flatnonzero(offsets == 0).tolist()))
    crossings = np.flatnonzero(offsets[:-1] * offsets[1:] < 0).tolist()
    family = branch._family
    if crossings:
        system = calibrated(
            System(family.model, {key: vary[key] for key in family.free}, family.shown), [branch._columns], family
        )
    for i in crossings:
        ends = sorted((i, i + 1), key=lambda j: (j in branch.points, abs(offsets[j])))
        near = branch[ends[0]]
        problem = Curves(system).problem(near, branch.condition) if branch.condition else problem_for(system, near)
        assert problem is not None
        starts = (problem.settle(problem.unpack(branch[j])) for j in ends)
        index = family.free.index(name) - len(family.free)
        found = next(filter(None, (slide(problem, start, index, value) for start in starts if start)), None)
        if found is None:
            raise ConvergenceError(f"branch {branch.label} passes {name} = {value:g}, but did not converge there")
        solutions.append(problem.solution(problem.refined(found)))
    return solutions
