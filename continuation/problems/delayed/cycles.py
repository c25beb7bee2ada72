"""Cycles of a delay equation, as a problem for the follower."""

from dataclasses import replace

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.system import System
from continuation.diagram.record import Record
from continuation.diagram.solution import SpecialPoint
from continuation.follower.corrector import Linear
from continuation.follower.curve import Event, Sample
from continuation.problems.base.classification import undetermined
from continuation.problems.cycles.folds import CycleFolds
from continuation.problems.cycles.problem import Cycles
from continuation.problems.cycles.record import CycleRecord
from continuation.problems.delayed.collocation import DelayedCollocation
from continuation.problems.delayed.curves import DelayedHopfs
from continuation.problems.delayed.equilibria import DelayedEquilibria, roots_at, uncounted_notes
from continuation.problems.delayed.monodromy import leading_multipliers
from continuation.problems.delayed.return_map import return_map
from continuation.problems.periodic.problem import multiplier_signals
from normal_forms.expansion import Expansion
from normal_forms.result import Criticality

# So many multipliers are kept. Zeros stand for those that are too small to have been found.
_MULTIPLIERS = 24
# The error of a multiplier is so many times the defect of the trivial one, and its noise is at least the second number.
_SAFETY, _LEAST_NOISE = 10, 1e-11
# Without a trivial multiplier, the error is taken to be that of the mesh.
_MESH_ERROR = 1e-6


class DelayedCycles(Cycles):
    """The test functions are cut off at the modulus beyond which all multipliers are known."""

    collocation: DelayedCollocation
    is_compiled = False

    def __init__(self, system: System, order: int = 1, intervals: int | None = None) -> None:
        super().__init__(system, order, intervals)
        self.collocation, self.count = DelayedCollocation(system, self.box, self.forcing, order), _MULTIPLIERS

    def equilibria(self, sample: Sample) -> DelayedEquilibria:
        return DelayedEquilibria(self.system)

    def saddle_spectrum(self, sample: Sample, state: Array) -> Array:
        return roots_at(self.collocation.delayed, self.system.place(state, sample.u[-1:]), self.system.scale).values

    def add_multipliers(self, sample: Sample, linear: Linear) -> None:
        equations, u, mesh, variational = self.collocation, sample.u, sample.frame, linear.data
        if (variational.first > variational.first[..., :1]).any():
            variational = equations.linearised(u, mesh, causal=True)[0]
        velocity = equations.motion(u, mesh, mesh.nodes).rates if self.system.is_autonomous else None
        values, defect, sure = leading_multipliers(variational, velocity, self.count)
        values = np.append(values, np.zeros(self.count + 1))
        sure = max(sure, abs(values[self.count]))
        # The last that is kept must not lose its conjugate.
        values = values[: self.count] * (np.abs(values[: self.count]) > np.abs(values[self.count]))
        moduli = np.abs(values) + TINY
        _, tests, sample.parity = multiplier_signals(np.log(moduli), values / moduli)
        sample.spectrum, sample.tests = values, np.maximum(tests, sure - 1)
        noise = max(defect, _LEAST_NOISE)
        sample.noise = noise if sure < 1 - noise else np.inf
        sample.data.accuracy = _SAFETY * noise + _MESH_ERROR * (velocity is None)

    def record(self, sample: Sample) -> CycleRecord:
        """Where the unstable multipliers cannot be counted, one of them is enough to tell the stability."""
        record = super().record(sample)
        is_unstable = sample.noise == np.inf and np.log(np.abs(sample.spectrum[0]) + TINY) > record.accuracy
        return replace(record, unstable=1) if is_unstable else record

    def notes(self, records: Record) -> list[str]:
        return uncounted_notes(records, self.count, "cycles", "multipliers")

    def classify(self, event: Event) -> SpecialPoint | None:
        """Differences cannot show that a coefficient vanishes."""
        point = super().classify(event)
        if point is not None and point.criticality == Criticality.DEGENERATE:
            return undetermined(point)
        return point

    def _expansion(self, sample: Sample, tolerance: float) -> Expansion:
        if self.free > 1:
            raise ValueError("along a curve, the return map would cost too much")
        return return_map(self.system, sample.frame, self.profile(sample.u), sample.u[-self.free - 1 :], self.order)


class DelayedFolds(CycleFolds):
    """Folds of these cycles."""

    hopfs = DelayedHopfs
