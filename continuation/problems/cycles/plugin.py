"""Cycles of smooth flows, autonomous or forced."""

from collections.abc import Iterator, Sequence
from functools import partial

from continuation.attractors.ends import Ends
from continuation.compiled.system import LARGEST_RUN, System
from continuation.diagram.kinds import CONNECTIONS, Kind, On
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.flows.runner import Runner
from continuation.flows.trajectory import Outcome, Trajectory
from continuation.follower.curve import Sample
from continuation.models.model import Model
from continuation.problems.base.course import Course
from continuation.problems.base.plugin import Curves, Plugin, Search, is_plain_flow
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt, Start
from continuation.problems.cycles.folds import CycleFolds, from_generalized_hopf
from continuation.problems.cycles.problem import Cycles
from continuation.problems.cycles.record import CycleCourse, CycleRecord, cycle_path
from continuation.problems.cycles.starts import (
    Loop,
    converged_cycle,
    from_hopf,
    is_isolated,
    loop_from,
    near_loops,
    repetitions,
)
from continuation.problems.periodic.curves import CriticalPeriodic, absent_states, from_generalized_doubling
from continuation.problems.periodic.problem import PeriodicProblem, doubled_branch


class CyclePlugin(Plugin):
    """Cycles are born at Hopf points and period doublings, and are also found by the audit."""

    on, record, sort, is_periodic = On.CYCLE, CycleRecord, Cycles, True

    def suits(self, model: Model) -> bool:
        return is_plain_flow(model)

    def is_sought(self, system: System) -> bool:
        """An autonomous flow needs two dimensions, or an angle, to have a cycle."""
        dimensions = system.n - len(system.laws.totals) - system.absent.sum() + bool(system.angles)
        return not (system.n > LARGEST_RUN and system.is_autonomous) and dimensions > system.is_autonomous

    def starts(self, search: Search) -> Iterator[Start | Doubt]:
        return iter(())

    def repeating(self, runner: Runner, end: Ends) -> Start | None:
        if end.runs.are_discrete[0]:
            return None
        loop = loop_from(runner, end.runs, end.periods[0], int(end.orders[0]))
        return loop and self._start(runner.system, loop, end.runs.inputs[0, runner.system.slots[0]])

    def passed(self, runner: Runner, end: Ends) -> Iterator[Start]:
        value = end.runs.inputs[0, runner.system.slots[0]]
        loops = () if end.runs.are_discrete[0] else near_loops(runner, end)
        return filter(None, (self._start(runner.system, loop, value) for loop in loops))

    def _start(self, system: System, loop: Loop, value: float) -> Start | None:
        """Return the start through the cycle near a loop, at its least period."""
        if (cycle := self.converged(system, loop, value)) and (count := repetitions(*cycle)) > 1:
            cycle = self.converged(system, loop.first_part(count), value)
        return Start.through(*cycle) if cycle and is_isolated(cycle[1]) else None

    def converged(self, system: System, loop: Loop, value: float) -> tuple[PeriodicProblem, Sample] | None:
        """Return the cycle near a loop, at this value of the free parameter."""
        problem = self.sort(system, loop.order)
        return None if (sample := converged_cycle(problem, loop, value)) is None else (problem, sample)

    def births(self, max_order: int) -> dict[str, Birth]:
        doubling = partial(doubled_branch, max_order=max_order)
        return super().births(max_order) | {
            Kind.HOPF: partial(from_hopf, sort=self.sort),
            Kind.PERIOD_DOUBLING: doubling,
        }

    def problem(self, system: System, solution: Solution) -> Problem:
        return self.sort(system, solution.order or 1)

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return CycleCurves(system, anchors)

    def course(self, system: System, record: Record, variation: Record | None = None) -> Course:
        return CycleCourse(system, record, variation)

    def trajectory(self, solution: Solution) -> Trajectory:
        return Trajectory(solution.model, cycle_path(solution.record), Outcome.COMPLETED)


class CycleCurves(Curves):
    """The curves of special points of one `sort` of cycles."""

    sort, folds = Cycles, CycleFolds

    def problem(self, solution: Solution, condition: str) -> Problem | None:
        if condition == Kind.FOLD:
            return self.folds(self.sort(self.system, solution.order or 1), self.anchors)
        # Off an invariant face, only an exact symmetry of the mesh would keep a branch point.
        broken = condition == Kind.BRANCH_POINT and not absent_states(self.system, solution.record).any()
        if broken or condition in (Kind.GRAZING, *CONNECTIONS):
            return None
        return CriticalPeriodic(self.sort(self.system, solution.order or 1), condition, self.anchors)

    def births(self) -> dict[str, Birth]:
        return {
            Kind.GENERALIZED_HOPF: partial(
                from_generalized_hopf, anchors=self.anchors, sort=self.sort, folds=self.folds
            ),
            Kind.GENERALIZED_PERIOD_DOUBLING: partial(from_generalized_doubling, max_order=self.max_order),
        }
