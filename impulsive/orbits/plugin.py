"""Periodic orbits of flows with impulses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import Ends
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.flows.runner import Runner
from continuation.flows.trajectory import Trajectory
from continuation.follower.curve import Sample
from continuation.models.domain import GOLDEN
from continuation.models.model import Model, is_hybrid
from continuation.problems.base.course import Course
from continuation.problems.base.forcing import check_periodic
from continuation.problems.base.plugin import Curves
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Start
from continuation.problems.orbits.plugin import OrbitCurves, OrbitPlugin
from impulsive.engine.engine import engine_of
from impulsive.legs.loops import leg_curve
from impulsive.orbits.problem import ImpulsiveOrbits, beyond_grazing
from impulsive.orbits.record import ImpulsiveCourse, ImpulsiveRecord, replay
from impulsive.orbits.return_map import ImpulseMap, check_memoryless


class ImpulsivePlugin(OrbitPlugin):
    """The orbits of the return map from one impulse to the next."""

    record = ImpulsiveRecord

    def suits(self, model: Model) -> bool:
        return bool(model.impulses) and is_hybrid(model)

    def check(self, system: System) -> None:
        check_memoryless(system.model)
        clock = engine_of(system).clock
        timed = clock and not system.is_autonomous
        check_periodic(system, float(clock.period(system.ranges @ [GOLDEN, 1 - GOLDEN])) if timed else None)

    def return_map(self, runner: Runner) -> ImpulseMap:
        return ImpulseMap(runner)

    def repeating(self, runner: Runner, end: Ends) -> Start | None:
        """A forced orbit that meets no guard is one of this sort too. Its branch ends where it grazes one."""
        if end.runs.are_discrete[0] or end.runs.are_free[0]:
            return super().repeating(runner, end)
        orbit = self.return_map(runner).quiet_orbit(end.runs, int(end.orders[0]))
        return orbit and Start.through(*orbit)

    def births(self, max_order: int) -> dict[str, Birth]:
        return super().births(max_order) | {Kind.GRAZING: partial(beyond_grazing, max_order=max_order)}

    def problem(self, system: System, solution: Solution) -> ImpulsiveOrbits:
        return ImpulsiveOrbits.of(system, solution)

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return OrbitCurves(system, anchors, self.problem, leg_curve)

    def course(self, system: System, record: Record, variation: Record | None = None) -> Course:
        return ImpulsiveCourse(system, record, variation)

    def moving(self, problem: Problem, sample: Sample, direction: Array) -> Course:
        assert isinstance(problem, ImpulsiveOrbits)
        return problem.course(sample, direction)

    def trajectory(self, solution: Solution) -> Trajectory:
        return replay(System(solution.model), replace(solution.record, parameters=np.zeros(0)))
