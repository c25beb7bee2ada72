"""A cycle as a boundary-value problem, in time scaled by the period T:

    x' = T f(x, p),    x(1) = x(0),    integral of x' . delta dt = 0

The last is the phase condition: a Newton correction delta may not shift the cycle in time. The unknowns are the nodes
of the profile on a mesh, T, and the parameters p. With forcing, T is a multiple of the forcing period, and that
replaces the phase condition.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from continuation.arrays import Array
from continuation.attractors.sampling import is_burst
from continuation.compiled.pacing import longest_steps, pacer_of
from continuation.compiled.system import System
from continuation.diagram.kinds import On
from continuation.diagram.solution import Solution
from continuation.follower.corrector import Linear
from continuation.follower.curve import Sample, guess
from continuation.problems.base.problem import stability_entries
from continuation.problems.cycles.floquet import multipliers
from continuation.problems.cycles.linearisation import Collocation
from continuation.problems.cycles.loops import Looping
from continuation.problems.cycles.mesh import (
    FINENESS,
    GREATEST,
    LEAST,
    MEAN,
    SPREAD,
    STALE,
    SUMMARY_ROWS,
    UNIT,
    Mesh,
    Shape,
    survey,
)
from continuation.problems.cycles.record import CycleRecord
from continuation.problems.cycles.return_map import return_map
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.periodic.problem import PeriodicProblem, multiplier_signals
from normal_forms.expansion import Expansion

# A positive state is held as its logarithm when its least value is below this share of its greatest. The error of the
# mesh is relative to the amplitude, so it would swamp a much deeper dip.
_DEEP_DIP = 1e-2
# Its greatest must exceed this share of its size: where a species vanishes altogether, its logarithm has no limit.
_PRESENT = 1e-3
# A species below this share of its size all along a simulated loop is dying out, and is absent from the cycle.
DYING_OUT = 1e-6
# A branch is vertical if the parameter moves by less than the first, which is rounding, in a step longer than the
# second. A shorter step could move as little at an ordinary fold.
_VERTICAL, _TELLING_STEP = 1e-13, 1e-4
# The least noise of the test functions there, so that a multiplier near one has no side.
_VERTICAL_NOISE = 1e-3
# Each unit by which the roughness, relative to the mesh's own, exceeds `STALE` counts as this many target turns. The
# step control then shortens the steps where the cycle outruns its mesh.
_TURNS_PER_ROUGHNESS = 2.5
# The multipliers belong to the iterate before the last correction, and may err by this many times its length.
_SENSITIVITY = 100
# The return map is integrated explicitly. It takes seconds beyond this integral of |eigenvalue|, times the states.
_DEAREST_EXPANSION = 5e4
CycleSample = Sample[Mesh, Shape]


def dips(system: System, least: Array, greatest: Array) -> Array:
    """Tell which states are populations that dip deeply."""
    return np.asarray(system.rare & (least > 0) & (least < _DEEP_DIP * greatest) & (greatest > _PRESENT * system.scale))


class Collocated(Looping):
    """The discrete equations on any given mesh. `intervals` fixes the size of the mesh, for benchmarks."""

    # A step is dear, so steps are longer and turn more than usual. The mesh leaves an error that rounding does not:
    # the resolution, the sameness and the tolerance are no finer than it supports, and it blurs branch points.
    control = PeriodicProblem.control._replace(
        max_step=0.1, target_turn=0.17, resolution=3e-4, sameness=2e-6, tolerance=1e-5, has_corners=False, blur=0.02
    )

    def __init__(self, system: System, order: int = 1, intervals: int | None = None) -> None:
        super().__init__(system, On.CYCLE, order)
        self.n, self.order, self.intervals = system.n, order, intervals
        self.collocation = Collocation(system, order, self.box)
        self._pacer = pacer_of(system.equations)
        #: The number of multipliers of a cycle that is not forced.
        self.count = system.n - 1 - system.held

    def profile(self, u: Array) -> Array:
        """Return the nodes in `u`, one row each."""
        return u[: -self.free - 1].reshape(-1, self.n)

    def period(self, sample: CycleSample) -> float:
        """Return the period."""
        return float(sample.u[-self.free - 1])

    def equilibria(self, sample: CycleSample) -> DenseEquilibria:
        return DenseEquilibria(self.system)

    def visited(self, sample: CycleSample) -> Array:
        return sample.frame.to_states(self.profile(sample.u))

    def guess(self, mesh: Mesh, states: Array, period: float, free: Array) -> CycleSample:
        """Return the unconverged sample with `states` at the nodes of `mesh`."""
        states = np.where(self.system.faces & (np.abs(states).max(axis=0) < DYING_OUT * self.system.scale), 0.0, states)
        least, greatest = states.min(axis=0), states.max(axis=0)
        mesh = replace(mesh, logarithmic=mesh.logarithmic | dips(self.system, least, greatest))
        return self.measured(np.concatenate([mesh.from_states(states).ravel(), [period], free]), mesh)

    def measured(self, u: Array, mesh: Mesh) -> CycleSample:
        """Return the unconverged sample with these unknowns."""
        summary, density = np.empty((SUMMARY_ROWS, self.n)), np.empty(len(mesh.widths))
        sample = guess(u, np.empty(len(u)), mesh)
        sample.walls = np.empty(self.box.count)
        measures = survey(
            u, mesh.widths, mesh.logarithmic, self.box.table, summary, density, sample.weights, sample.walls
        )
        sample.data = Shape(summary, density, *measures)
        if self._pacer is not None:
            self._resolve_pulses(sample)
        if mesh.winding is not None:
            sample.data.amplitude += 1.0  # However even a rotation is, it is far from any equilibrium.
        return sample

    def _resolve_pulses(self, sample: CycleSample) -> None:
        """Ask for intervals no longer than the integrator's steps at a pulse, even if the cycle shows nothing of it."""
        assert self._pacer is not None
        shape, mesh, period = sample.data, sample.frame, self.period(sample)
        inputs = self.system.place(np.zeros((len(mesh.edges), self.n)), sample.u[-self.free :], period * mesh.edges)
        wanted = FINENESS * period / longest_steps(self._pacer, inputs[:, self.n :])
        shape.density = np.maximum(shape.density, np.minimum(wanted[:-1], wanted[1:]))
        shape.roughness, shape.total = float((shape.density * mesh.widths).max()), float(shape.density @ mesh.widths)

    def weights(self, u: Array, frame: Any) -> Array:
        return self.measured(u, frame).weights

    def amplitude(self, sample: CycleSample) -> float:
        return sample.data.amplitude if self.system.is_autonomous else math.inf

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        return self.collocation.solve(u, frame, rows, gaps, perturbation)

    def observe(self, u: Array, frame: Any, linear: Linear) -> CycleSample:
        sample = self.measured(u, frame)
        shape = sample.data
        self.add_multipliers(sample, linear)
        # A step after which the mesh no longer fits counts as one that turned too far.
        sample.turn = (
            _TURNS_PER_ROUGHNESS * self.control.target_turn * max(0.0, shape.roughness / frame.roughness - STALE)
        )
        shape.stiffness = linear.data.stiffness
        return sample

    def add_multipliers(self, sample: CycleSample, linear: Linear) -> None:
        """Give a sample its multipliers, with their errors and their test functions."""
        logs, phases, sample.noise, sample.data.accuracy = multipliers(
            self.collocation, sample.u, sample.frame, linear.data, sample.frame.exacting
        )
        sample.spectrum, sample.tests, sample.parity = multiplier_signals(logs, phases)

    def advance(self, origin: CycleSample, step: float, tolerance: float | None = None) -> CycleSample | None:
        new = super().advance(origin, step, tolerance)
        if (
            new is not None
            and abs(step) > _TELLING_STEP
            and abs(new.u[-1] - origin.u[-1]) * new.weights[-1] < _VERTICAL
        ):
            # Where the parameter stands still, its rounding decides a multiplier near one; a turn there is no fold.
            new.noise = max(new.noise, _VERTICAL_NOISE)
        return new

    def converge(self, rough: CycleSample) -> CycleSample | None:
        sample = super().converge(rough)
        if sample is not None:
            sample.frame = replace(sample.frame, roughness=max(FINENESS, sample.data.roughness))
        return sample

    def record(self, sample: CycleSample) -> CycleRecord:
        mesh, summary, period = sample.frame, sample.data.summary, self.period(sample)
        states = mesh.to_states(self.profile(sample.u))
        stability = stability_entries(sample, self.free)
        stability["accuracy"] = sample.data.accuracy + _SENSITIVITY * sample.residual
        states = np.concatenate([states, states[:1] + mesh.drift])
        if angles := self.system.angles:
            shift = angles.wrapped(summary[MEAN]) - summary[MEAN]
            states, summary, rotates = states + shift, summary.copy(), mesh.drift != 0
            summary[[LEAST, GREATEST, MEAN]] += shift
            # A rotation covers the whole window, and its mean would depend on where it begins.
            for row, share in ((LEAST, 0.0), (MEAN, 0.5), (GREATEST, 1.0)):
                summary[row, rotates] = (angles.cuts + share * angles.turns)[rotates]
        return CycleRecord(
            state=states[0],
            **stability,
            period=period,
            minimum=summary[LEAST],
            maximum=summary[GREATEST],
            mean=summary[MEAN],
            spread=summary[SPREAD],
            logarithmic=mesh.logarithmic,
            times=mesh.closed_nodes * period,
            profile=states,
        )

    def unpack(self, solution: Solution) -> CycleSample:
        mesh, profile = cast(CycleRecord, solution.record).mesh()
        return self.measured(
            np.concatenate([profile.ravel(), [solution.record.period], self.free_values(solution)]), mesh
        )

    def expansion(self, sample: CycleSample) -> Expansion:
        mesh, u = sample.frame, sample.u
        states = mesh.to_states(self.profile(u))
        is_dear = sample.data.stiffness is not None and sample.data.stiffness.sum() * self.n > _DEAREST_EXPANSION
        if is_dear and (self.order > 2 or is_burst(states)):
            raise ValueError("the return map of a long, stiff cycle would take seconds")
        return return_map(self.collocation, mesh, states, u[-self.free - 1 :], sample.data.summary[UNIT])

    def variation(self, sample: CycleSample, direction: Array) -> CycleRecord:
        record, nodes, period = self.record(sample), self.profile(direction), direction[-self.free - 1]
        return replace(
            record,
            profile=np.vstack([nodes, nodes[:1]]) * np.where(record.logarithmic, record.profile, 1.0),
            times=record.times * (period / record.period),
            period=period,
            parameters=direction[-self.free :],
        )
