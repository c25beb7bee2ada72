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
from continuation.follower.blocks import Strider
from continuation.follower.corrector import Linear
from continuation.follower.curve import Sample, guess
from continuation.problems.base.problem import stability_entries
from continuation.problems.collocation.adaptation import extra_turn, logarithms
from continuation.problems.collocation.linearisation import Collocation
from continuation.problems.collocation.mesh import (
    FINENESS,
    GREATEST,
    LEAST,
    MEAN,
    SPREAD,
    SUMMARY_ROWS,
    UNIT,
    Mesh,
    Shape,
    survey_profile,
)
from continuation.problems.cycles.compiled import CycleStrider, least_noise
from continuation.problems.cycles.floquet import multipliers
from continuation.problems.cycles.loops import Looping
from continuation.problems.cycles.record import CycleRecord
from continuation.problems.cycles.return_map import return_map
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.periodic.problem import PeriodicProblem, multiplier_signals
from normal_forms.expansion import Expansion

# A species below this share of its size all along a simulated loop is dying out, and is absent from the cycle.
DYING_OUT = 1e-6
# The multipliers belong to the iterate before the last correction, and may err by this many times its length.
_SENSITIVITY = 100
# The coefficients of a normal form are sums of the return map's derivatives, in which much may cancel.
_EXPANSION_TOLERANCE = 1e-9
# For their signs, this is enough.
_ROUGH_TOLERANCE = 1e-6
# The return map takes seconds beyond this integral of |eigenvalue|, times the states.
_DEAREST_EXPANSION = 5e4
CycleSample = Sample[Mesh, Shape]


class Collocated(Looping):
    """The discrete equations on any given mesh. `intervals` fixes the size of the mesh, for benchmarks."""

    # A step is dear, so steps are longer and turn more than usual. The mesh leaves an error that rounding does not:
    # the resolution, the sameness and the tolerance are no finer than it supports, and it blurs branch points.
    control = PeriodicProblem.control._replace(
        max_step=0.1, target_turn=0.17, resolution=3e-4, sameness=2e-6, tolerance=1e-5, has_corners=False, blur=0.02
    )

    #: Whether the compiled corrector gives the samples that `solve` and `observe` do.
    is_compiled = True

    def __init__(self, system: System, order: int = 1, intervals: int | None = None) -> None:
        super().__init__(system, On.CYCLE, order)
        self.n, self.order, self.intervals = system.n, order, intervals
        self.forcing = None if system.is_autonomous else system.compiled.of([system.equations.forcing_period])
        self.collocation = Collocation(system, self.box, self.forcing, order)
        self._pacer = pacer_of(system.equations)
        #: The number of multipliers of a cycle that is not forced.
        self.count = system.n - 1 - system.held
        self._strider, count = None, system.n - system.is_autonomous
        if self.is_compiled and self.free == 1 and count and not (system.held or self._pacer):
            self._strider = CycleStrider(self.collocation, self.box.table, count, intervals or 0, self.control)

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
        mesh = replace(mesh, logarithmic=mesh.logarithmic | logarithms(self.system, mesh.logarithmic, least, greatest))
        return self.measured(np.concatenate([mesh.from_states(states).ravel(), [period], free]), mesh)

    def measured(self, u: Array, mesh: Mesh) -> CycleSample:
        """Return the unconverged sample with these unknowns."""
        summary, density = np.empty((SUMMARY_ROWS, self.n)), np.empty(len(mesh.widths))
        sample = guess(u, np.empty(len(u)), mesh)
        sample.walls = np.empty(self.box.count)
        measures = survey_profile(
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
        sample.turn = extra_turn(shape.roughness, frame.roughness, self.control.target_turn)
        shape.stiffness = linear.data.stiffness
        return sample

    def add_multipliers(self, sample: CycleSample, linear: Linear) -> None:
        """Give a sample its multipliers, with their errors and their test functions."""
        logs, phases, sample.noise, sample.data.accuracy, sample.data.needs_split = multipliers(
            self.collocation, sample.u, sample.frame, linear.data
        )
        sample.spectrum, sample.tests, sample.parity = multiplier_signals(logs, phases)

    def strider(self, origin: CycleSample) -> Strider | None:
        """Multipliers that need a finer mesh are left to Python."""
        return None if origin.frame.exacting or origin.data.needs_split else self._strider

    def advance(self, origin: CycleSample, step: float, tolerance: float | None = None) -> CycleSample | None:
        if (strider := self.strider(origin)) is not None:
            if self.collocation.scheme is None and (first := strider.advance(origin, step, math.inf)) is not None:
                self.collocation.choose_scheme(first.data.stiffness)
            if (new := strider.advance(origin, step, tolerance)) is None or not math.isnan(new.noise):
                return new
        if (new := super().advance(origin, step, tolerance)) is not None:
            new.noise = max(new.noise, least_noise((new.u[-1] - origin.u[-1]) * new.weights[-1], step))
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
        return self._expansion(sample, _EXPANSION_TOLERANCE)

    def rough_expansion(self, sample: CycleSample) -> Expansion:
        return self._expansion(sample, _ROUGH_TOLERANCE)

    def _expansion(self, sample: CycleSample, tolerance: float) -> Expansion:
        mesh, u = sample.frame, sample.u
        states = mesh.to_states(self.profile(u))
        is_dear = sample.data.stiffness is not None and sample.data.stiffness.sum() * self.n > _DEAREST_EXPANSION
        if is_dear and (self.order > 2 or is_burst(states)):
            raise ValueError("the return map of a long, stiff cycle would take seconds")
        return return_map(self.collocation, mesh, states, u[-self.free - 1 :], sample.data.summary[UNIT], tolerance)

    def variation(self, sample: CycleSample, direction: Array) -> CycleRecord:
        record, nodes, period = self.record(sample), self.profile(direction), direction[-self.free - 1]
        return replace(
            record,
            profile=np.vstack([nodes, nodes[:1]]) * np.where(record.logarithmic, record.profile, 1.0),
            times=record.times * (period / record.period),
            period=period,
            parameters=direction[-self.free :],
        )
