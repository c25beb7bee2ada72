"""Equilibria that are not isolated, where no conserved total tells which of them the start comes to.

The branch is the graph of x = rest(p): the state in which the run from the start ends. So the corrector is a
simulation, the tangent is a secant, and no special point is sought.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import Effort, Fate
from continuation.attractors.engine import ends_of
from continuation.compiled.system import System
from continuation.flows.smooth import FlowRunner
from continuation.follower.corrector import Linear
from continuation.follower.curve import Ending, Halt, Obstacle, Sample, guess
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.equilibria.record import OWN_START, SHARES, EquilibriumRecord

# A run has at most this many steps.
_MOST_STEPS = 12_000
# No step is shorter, since the error of the runs would decide its direction. The first secant has this length too.
_LEAST_STEP = 1e-4
# A state's unit is at least this share of its peak, which its error is relative to.
_LEAST_UNIT = 1e-3
# An eigenvalue is neutral below this share of the largest.
_NEUTRAL = 1e-6


class ReachedEquilibria(DenseEquilibria):
    """The branch of the state in which the start comes to rest."""

    control = DenseEquilibria.control._replace(
        max_step=0.08, target_turn=0.2, resolution=10 * _LEAST_STEP, sameness=_LEAST_STEP, tests_are_stability=False
    )

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._rest = cache(self._run)

    def _run(self, value: float) -> Sample | None:
        system, free = self.system, np.array([value])
        inputs, n = system.place(system.start_at(free), free), system.n
        runner = FlowRunner(system)
        end = ends_of(runner, runner.start(inputs), Effort(system.effort(_MOST_STEPS)))
        if end.fates[0] != Fate.RESTS:
            return None
        inputs, peaks = end.runs.inputs[0], end.peaks[0]
        slack = _LEAST_STEP * peaks
        state = np.clip(np.clip(inputs[:n], system.lower, system.upper), inputs[:n] - slack, inputs[:n] + slack)
        u = np.append(state, value)
        sample = guess(u, 1 / np.maximum(self.box.units(u), np.append(_LEAST_UNIT * peaks, 0.0)))
        slopes = system.compiled.field.linear(tuple(range(n)))(inputs)[n:].reshape(n, n)
        rates = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0.0, neginf=0.0)).astype(complex)
        sample.spectrum, sample.noise = np.sort(rates)[::-1], _NEUTRAL * float(np.abs(rates).max())
        # A run that rests has not grown without bound, however large it is.
        sample.walls = self.box.walls(u, u)
        sample.walls[: 2 * n][np.isinf(np.column_stack([system.lower, system.upper])).ravel()] = 1.0
        return sample

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if tolerance is None and 0 < abs(step) < _LEAST_STEP:
            return None
        value = float(origin.u[-1] + step * origin.tangent[-1])
        new, other = self._rest(value), origin
        if abs(step) < _LEAST_STEP:
            behind = math.copysign(_LEAST_STEP, origin.tangent[-1] * (step or 1.0)) / origin.weights[-1]
            other = self._rest(value - behind) or origin
        if new is None or new.u[-1] == other.u[-1]:
            return None
        new = new.aimed(math.copysign(1.0, step or 1.0) * (new.u - other.u))
        new.turn = new.length(new.tangent - origin.tangent / new.length(origin.tangent)) if step else 0.0
        return new

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        return None

    def converge(self, rough: Sample) -> Sample | None:
        return self.advance(rough.aimed(np.eye(len(rough.u))[-1]), 0.0)

    def explain(self, halt: Halt) -> Ending | None:
        if halt.obstacle is Obstacle.UNKNOWN:
            return Ending(f"beyond {self.where(halt.samples[-1])} the start does not come to rest near by")
        return super().explain(halt)

    def record(self, sample: Sample) -> EquilibriumRecord:
        return replace(super().record(sample), critical=0, singular=SHARES.index(OWN_START))

    def tabulate(self, samples: Sequence[Any]) -> EquilibriumRecord:
        return EquilibriumRecord.stacked([self.record(sample) for sample in samples])
