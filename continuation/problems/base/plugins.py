"""The set of plug-ins that a run is handed, and the choice among them for a model or a stored solution."""

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import IRREGULAR, Effort, Fate
from continuation.attractors.engine import ends_of
from continuation.attractors.sampling import order_of
from continuation.compiled.system import System
from continuation.diagram.attractor import Attractor
from continuation.diagram.branch import CLOSED, Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import On, Stability
from continuation.diagram.record import Record
from continuation.diagram.solution import Family, Solution
from continuation.errors import ConvergenceError, InputError
from continuation.flows.runners import RunnerOf, plain_runner
from continuation.flows.trajectory import Trajectory
from continuation.follower.curve import WALL_SLACK, Sample
from continuation.models import entries
from continuation.models.entries import Interval
from continuation.models.model import Model, guarded
from continuation.problems.base.attractors import Request, attractors_of
from continuation.problems.base.course import Course
from continuation.problems.base.plugin import DEFAULT_MAX_ORDER, Plugin, start_from
from continuation.problems.base.problem import Problem
from continuation.problems.base.restart import calibrated, slide

# A parameter value counts as that of a special point within its error, but never beyond this share of the range.
_AT_POINT = 1e-9
# Attractors are sought from this many runs of the orbit diagram, enough for two that coexist on each side,
_HINTS = 4
# if they lie within this share of the range.
_HINT_REACH = 0.03
# The run that finds the attractor of a stretch without a branch may take this much work.
_RUN_WORK = 2e5


def owner(plugins: Sequence[Plugin], family: Family, condition: str | None) -> Plugin | None:
    """Return the plug-in for the solutions of a family that meet a condition: one made for that, or else their own."""
    special = (plugin for plugin in plugins if condition in plugin.conditions and plugin.suits(family.model))
    return next(itertools.chain(special, (each for each in plugins if each.owns(family.on, family.model))), None)


@dataclass(frozen=True)
class Plugins:
    """The sorts of solution, in the order in which they are explored; and what `draws` a diagram, if anything does.

    These are the `Tools` of a diagram.
    """

    members: tuple[Plugin, ...]
    draws: Callable[[Diagram], bytes] | None = None
    runner: RunnerOf = plain_runner
    #: The module that compiles their kernels in a second process, on a first run.
    rehearsal: str = "continuation.rehearsal"

    def suited(self, model: Model) -> list[Plugin]:
        """Return the plug-ins for a model."""
        if not (suited := [plugin for plugin in self.members if plugin.suits(model)]):
            raise InputError(
                f"'{model.name}' has impulses or switches; explore it with the package impulsive, or with foldline"
            )
        return suited

    def of(self, family: Family) -> Plugin:
        """Return the plug-in of a stored solution or branch."""
        if (plugin := owner(self.members, family, family.condition)) is not None:
            return plugin
        advice = "; one with impulses or switches needs the package foldline" if family.on in tuple(On) else ""
        raise InputError(f"no problem is known that continues a solution of the sort '{family.on}'{advice}")

    def problem(self, system: System, solution: Solution) -> Problem:
        """Return the problem that a stored solution solves in `system`: with two free parameters, that of its curve."""
        plugin, condition = self.of(solution.family), solution.family.condition
        system = system.holding(*solution.record.extremes)
        if condition is None or len(system.vary) < 2:
            return plugin.problem(system, solution)
        problem = plugin.curves(system).problem(solution, condition)
        assert problem is not None
        return problem

    def trajectory(self, solution: Solution) -> Trajectory:
        """Return one period of a solution."""
        return self.of(solution.family).trajectory(solution)

    def course(self, system: System, solution: Solution, variation: Record | None = None) -> Course:
        """Return a solution in the form that observables read. That needs no problem, so any sort has one."""
        owners = (plugin for plugin in self.members if plugin.owns(solution.on, solution.family.model))
        return next((plugin.course for plugin in owners), Course)(system, solution.record, variation)

    def moving(self, problem: Problem, sample: Sample, direction: Array) -> Course:
        """Return the course of a sample whose unknowns move in `direction`, which should be of about unit length."""
        return self.of(problem.family).moving(problem, sample, direction)

    def record_type(self, on: str, model: Model) -> type[Record]:
        """Do `Tools.record_type`. A solution that no plug-in owns can still be read, as the nearest sort."""
        owners = [plugin for plugin in self.members if plugin.owns(on, model)]
        return next((plugin.record for plugin in owners or self.members if plugin.on == on), Record)

    def picture(self, diagram: Diagram) -> bytes | None:
        """Do `Tools.picture`."""
        return self.draws(diagram) if self.draws else None

    def solutions_at(self, diagram: Diagram, parameters: Mapping[str, object]) -> list[Solution]:
        """Do `Tools.solutions_at`."""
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
            main = all(diagram.model.parameters[key] == held for key, held in branch.family.fixed.items())
            if main and bool(branch.condition) == on_curves:
                solutions += [s for s in self.branch_at(branch, diagram.vary, name, value) if s not in solutions]
        stable = [solution.record for solution in solutions if solution.stability == Stability.STABLE]
        # What attracts without some species says nothing of the motion with all of them.
        if not on_curves and not any(record.state.all() for record in stable):
            solutions += self._unfollowed(diagram, name, value, needs_all=bool(stable))
        return solutions

    def _unfollowed(self, diagram: Diagram, name: str, value: float, *, needs_all: bool) -> list[Solution]:
        """Converge the periodic attractor of a stretch that only the runs of the audit have seen, if there is one.

        With `needs_all`, it counts only if no species is absent from it.
        """
        hints = _hints(diagram, value, (*IRREGULAR, Fate.LONG, Fate.PERIODIC))
        if hints is None or not len(hints := hints[hints[:, :-1].all(axis=1) | (not needs_all)]):
            return []
        model, free = diagram.model, np.array([value])
        system = System(model, {name: model.vary[name]}, model.vary).calibrated([hints[:, :-1]])
        runner, plugins = self.runner(system), [each for each in self.suited(model) if each.is_sought(system)]
        if needs_all and not system.rare.any():
            return []
        with guarded(model):
            inputs = system.place(
                system.levelled(hints[:2, :-1], np.tile(free, (len(hints[:2]), 1))), free, hints[:2, -1]
            )
            ends = ends_of(runner, runner.resumed(inputs), Effort.costing(runner, _RUN_WORK))
            is_new = ~ends.absent.any(axis=1) if needs_all else True
            for row in np.flatnonzero(ends.have(Fate.PERIODIC) & ends.are_attracted & is_new).tolist():
                is_short = order_of(runner, ends[[row]]) <= (model.max_order or DEFAULT_MAX_ORDER[1])
                start = start_from(plugins, runner, ends[[row]]) if is_short else None
                if start and (sample := slide(start.problem, start.centre, -1, value)):
                    return [start.problem.solution(start.problem.refined(sample))]
        return []

    def attractors_at(self, diagram: Diagram, parameters: Mapping[str, object]) -> list[Attractor]:
        """Do `Tools.attractors_at`."""
        given = entries.table(parameters, "attractors()", entries.number, diagram.vary, "varied parameter")
        for name, value in given.items():
            if not (low := diagram.vary[name][0]) <= value <= (high := diagram.vary[name][1]):
                raise InputError(
                    f"attractors(): {name} = {value:g} is outside the diagram's range, {low:g} to {high:g}"
                )
        model, (name, (low, high)) = diagram.model.replace(parameters=given), next(iter(diagram.vary.items()))
        value, known, hints = model.parameters[name], None, None
        if all(model.parameters[other] == diagram.model.parameters[other] for other in list(diagram.vary)[1:]):
            known = self.solutions_at(diagram, {name: value}) if low <= value <= high else None
            hints = _hints(diagram, value, (*IRREGULAR, Fate.LONG))
        return attractors_of(self.suited(model), self.runner, model, Request(), known, hints)

    def branch_at(self, branch: Branch, vary: Mapping[str, Interval], name: str, value: float) -> list[Solution]:
        """Converge `branch` wherever the parameter `name` has `value`."""
        offsets, family = branch.parameters[name] - value, branch.family
        near = _AT_POINT * np.ptp(vary[name])
        hits = {i: point for i, point in branch.points.items() if abs(offsets[i]) <= min(point.error, near)}
        offsets[list(hits)] = 0.0
        # A closed branch ends with its first solution again.
        exact = np.flatnonzero(offsets[: len(offsets) - (branch.ends[1].reason == CLOSED)] == 0).tolist()
        solutions = list(dict.fromkeys(hits.get(i) or branch[i] for i in exact))
        crossings = np.flatnonzero(offsets[:-1] * offsets[1:] < 0).tolist()
        if crossings:
            system = System(family.model, {key: vary[key] for key in family.free}, family.shown)
            calibrated(system, [branch.records], family)
        for i in crossings:
            ends = sorted((i, i + 1), key=lambda j: (j in branch.points, abs(offsets[j])))
            problem, found = None, None
            for j in ends:
                # Beside a switch the two ends solve different problems, of which only one holds at the value.
                try:
                    own = self.problem(system, branch[j])
                except ConvergenceError:
                    continue
                start = own.converge(own.unpack(branch[j]))
                if start and (sample := slide(own, start, family.free.index(name) - len(family.free), value)):
                    problem, found = own, sample
                    if sample.walls[own.box.count :].min(initial=0.0) >= -WALL_SLACK:
                        break
            if problem is None or found is None:
                solutions.append(nearest := branch[ends[0]])
                warnings.warn(
                    f"branch {branch.label} passes {name} = {value:g} but does not converge there; its stored solution "
                    f"at {nearest.parameters[name]:.10g} is given instead",
                    stacklevel=4,
                )
            else:
                solutions.append(problem.solution(problem.refined(found)))
        return solutions


def _hints(diagram: Diagram, value: float, fates: Sequence[Fate]) -> Array | None:
    """Return the last states and times of the runs nearest to a value, among those with these `fates`."""
    if (runs := diagram.orbit_diagram) is None or runs.final is None:
        return None
    distances = np.abs(runs.values - value) / np.ptp(next(iter(diagram.vary.values())))
    rows = np.flatnonzero(np.isin(runs.fates, fates) & (distances < _HINT_REACH))
    return np.asarray(runs.final[rows[np.argsort(distances[rows])[:_HINTS]]])
