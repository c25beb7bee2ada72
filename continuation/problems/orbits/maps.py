"""Plain maps, x -> f(x, p): their periodic orbits.

An orbit of order k solves f(x_i, p) - x_{i+1} = 0 for i = 0, ..., k - 1, with x_k = x_0.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.system import System
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution
from continuation.follower.blocks import Block, KernelStrider, Strider, columns
from continuation.follower.curve import Ending, Halt, Obstacle, Sample
from continuation.problems.base.expansion import expand_equations
from continuation.problems.orbits.compiled import map_steps
from continuation.problems.orbits.problem import Links, Orbits
from continuation.problems.orbits.record import OrbitRecord
from continuation.problems.orbits.return_map import ReturnMap
from normal_forms.expansion import Expansion

# An orbit that stalls this near to a shift of itself has collapsed; that is some hundreds of the shortest steps.
_COLLAPSED = 1e-8
# The work of a compiled step that Python asks for,
_CALL_WORK = 40
# and for each of its unknowns.
_UNKNOWN_WORK = 2


class MapOrbits(Orbits):
    """Periodic orbits of a map."""

    def __init__(self, system: System, order: int) -> None:
        super().__init__(system, order, system.n, system.n)
        self._strider, n = None, system.n
        if self.free == 1 and not len(system.laws.totals):
            fixed = (system.linear.handle, system.inputs.copy(), system.slots[0], self.box.table, system.angles.turns)
            steps = partial(map_steps, (*fixed, self.noise))
            self._strider = KernelStrider(steps, self.box.count, n, n, self.control.tolerance)

    def strider(self, origin: Sample) -> Strider | None:
        return self._strider

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if self._strider is None:
            return super().advance(origin, step, tolerance)
        spend(_CALL_WORK + _UNKNOWN_WORK * len(origin.u))
        return self._strider.advance(origin, step, tolerance)

    def tabulate(self, samples: Sequence[Sample | Block]) -> Record:
        u, spectrum, noise = columns(samples)
        states, mean, spread = self.moments(u[:, : -self.free].reshape(len(u), self.order, self.n))
        tests = np.abs(spectrum) - 1
        return OrbitRecord(
            parameters=u[:, -self.free :].copy(), state=states[:, 0].copy(), spectrum=spectrum,
            unstable=(tests > noise[:, None]).sum(axis=1), critical=(~(np.abs(tests) > noise[:, None])).sum(axis=1),
            accuracy=noise, minimum=states.min(axis=1), maximum=states.max(axis=1), mean=mean, spread=spread,
            times=[np.arange(float(self.order))] * len(u), profile=list(states),
        )  # fmt: skip

    def links(self, blocks: Array, free: Array) -> Links | None:
        n, values = self.n, self.system.linear(self.system.place(blocks, free))
        jacobians = values[:, n:].reshape(self.order, n, -1)
        return Links(values[:, :n], jacobians, jacobians[:, :, :n], np.zeros(0)) if np.isfinite(values).all() else None

    def sides(self, points: Array) -> Array:
        states = points[:, : -self.free].reshape(len(points), self.order, self.n)
        return self.pole_sides(states, points[:, None, -self.free :])

    def variation(self, sample: Sample, direction: Array) -> Record:
        moves = self.blocks(direction)
        record = super().variation(sample, direction)
        return replace(record, state=moves[0], profile=moves, times=np.zeros(self.order))

    def expansion(self, sample: Sample) -> Expansion:
        blocks, free = self.blocks(sample.u), sample.u[-self.free :]
        if (links := self.links(blocks, free)) is None:
            raise FloatingPointError("the map is not finite")
        return expand_equations(
            self.system, blocks, free, links.factors, self.units(blocks, free)[[*range(self.n), -1]]
        )

    def repeated(self, sample: Sample, order: int) -> tuple[Orbits, Sample]:
        problem, free = MapOrbits(self.system, order), slice(-self.free, None)
        blocks, tangent = (np.resize(self.blocks(vector), (order, self.n)) for vector in (sample.u, sample.tangent))
        return problem, problem.guess(blocks, sample.u[free]).aimed(np.append(tangent, sample.tangent[free]))

    def explain(self, halt: Halt) -> Ending | None:
        """An orbit that was born in a border collision shrinks to a shorter one there, at a corner of its branch."""
        last, shorter = halt.samples[-1], (k for k in range(1, self.order) if self.order % k == 0)
        if halt.obstacle is Obstacle.UNKNOWN and any(self.shift_distance(last, k) < _COLLAPSED for k in shorter):
            return Ending(f"shrinks to a shorter orbit in a border collision at {self.where(last)}")
        return super().explain(halt)

    def unpack(self, solution: Solution) -> Sample:
        return self.guess(solution.record.profile, self.free_values(solution))


class PlainMap(ReturnMap):
    """A model that is a map."""

    def rough_orbit(self, point: Array, free: Array, order: int) -> tuple[Orbits, Sample] | None:
        problem = MapOrbits(self.system, order)
        return problem, problem.guess(self.iterate(point[None], free[None], order)[0, :-1], free)
