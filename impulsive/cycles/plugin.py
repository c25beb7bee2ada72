"""Cycles of flows with switches, and those of autonomous impulsive flows that stay clear of the guards."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from continuation.arrays import generic
from continuation.attractors.ends import Fate
from continuation.attractors.engine import ends_of
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.curve import Found, Sample
from continuation.models.model import Model, is_hybrid
from continuation.problems.base.plugin import Curves
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Start
from continuation.problems.cycles.folds import CycleFolds, from_generalized_hopf
from continuation.problems.cycles.plugin import CyclePlugin
from continuation.problems.cycles.problem import Cycles
from continuation.problems.cycles.starts import Loop
from continuation.problems.periodic.curves import absent_states
from continuation.problems.periodic.problem import PeriodicProblem
from impulsive.cycles.problem import RegimeCycles, stored_problem
from impulsive.cycles.starts import converged_switched
from impulsive.legs.loops import leg_curve
from impulsive.regimes.regime import regimes_of
from impulsive.runner import HybridRunner
from impulsive.section import has_section

# Cycles that a boundary equilibrium may give birth to are sought this share of the range to either side of it,
_BESIDE = 0.01
# from this share of the states' sizes away.
_NUDGE = 1e-3


class SwitchedCyclePlugin(CyclePlugin):
    """They are also born at boundary equilibria. A forced solution without impulses is a quiet orbit instead."""

    sort = RegimeCycles

    def suits(self, model: Model) -> bool:
        return is_hybrid(model) and not has_section(model)

    def check(self, system: System) -> None:
        if not system.model.impulses:
            super().check(system)

    def is_sought(self, system: System) -> bool:
        if not system.model.impulses:
            return super().is_sought(system)
        return system.is_autonomous and super().is_sought(regimes_of(system).flow)

    def converged(self, system: System, loop: Loop, value: float) -> tuple[PeriodicProblem, Sample] | None:
        return converged_switched(system, loop, value)

    def births(self, max_order: int) -> dict[str, Birth]:
        return super().births(max_order) | {Kind.GRAZING: self._beside_boundary}

    def _beside_boundary(self, found: Found) -> Iterator[Start]:
        """Yield the small cycles beside a boundary equilibrium, such as the sliding cycle born from a focus."""
        if not found.point.record.stationary:
            return
        system, at = found.problem.system.whole, found.sample.u
        runner, state = HybridRunner(system), at[:-1] + _NUDGE * system.scale * (1 + generic(system.n) / 2)
        free = at[-1] + _BESIDE * np.ptp(system.ranges) * np.array([[1.0], [-1.0]])
        ends = ends_of(runner, runner.start(system.place(np.tile(state, (2, 1)), free)))
        for row in np.flatnonzero(ends.have(Fate.PERIODIC)).tolist():
            yield from filter(None, [self.repeating(runner, ends[[row]])])

    def problem(self, system: System, solution: Solution) -> Problem:
        return stored_problem(system, solution)

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return _SwitchedCurves(system, anchors)


class _SwitchedCurves(Curves):
    def problem(self, solution: Solution, condition: str) -> Problem | None:
        if condition in (Kind.SNIC, Kind.HETEROCLINIC):
            return None
        base = stored_problem(self.system, solution)
        if isinstance(base, Cycles) and condition == Kind.FOLD:
            return CycleFolds(base, self.anchors)
        if condition == Kind.BRANCH_POINT and not absent_states(self.system, solution.record).any():
            return None
        return leg_curve(base, solution, condition, self.anchors)

    def births(self) -> dict[str, Birth]:
        return {Kind.GENERALIZED_HOPF: partial(from_generalized_hopf, anchors=self.anchors, sort=RegimeCycles)}
