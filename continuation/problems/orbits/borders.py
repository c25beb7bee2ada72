"""Curves of the orbits of a piecewise-smooth map. A border collision has one point x_j on a border h = 0:

    G(u) = 0,    h(x_j, p) = 0

The point is held just inside its own side, so that Newton's method sees one smooth piece even where the map jumps.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import symengine as se
from symengine.lib.symengine_wrapper import Relational

from continuation.arrays import TINY, Array
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.corrector import Linear
from continuation.follower.curve import Ending, Halt, Obstacle, Sample
from continuation.problems.orbits.problem import Orbits
from continuation.problems.periodic.curves import CriticalPeriodic, critical_problem

# The distance, in units of the states, at which a point is held beside its border; and within which it is on one,
# which allows for the differences of the defining function.
_INSIDE, _ON_BORDER = 1e-11, 1e-5


class Borders:
    """The switching functions of a map: the two sides of each comparison, and the argument of each floor."""

    def __init__(self, base: Orbits) -> None:
        self._base, system = base, base.system
        atoms = sorted({atom for rate in system.equations.rates for atom in rate.atoms(Relational, se.floor)}, key=str)
        states = set(system.equations.inputs[: system.n])
        stepped = {a.args[0] - sum(a.args[1:]): isinstance(a, se.floor) for a in atoms if a.free_symbols & states}
        self._field, self._stepped = system.compiled.of(stepped), np.array(list(stepped.values()), bool)

    def __len__(self) -> int:
        return len(self._stepped)

    def distances(self, u: Array) -> tuple[Array, Array]:
        """Return the distance of each point from each border, in units of the states, and its gradient in (x, p)."""
        system, count = self._base.system, len(self)
        both = self._field.linear((*range(system.n), *system.slots))(system.place(self._base.blocks(u), u[-2:]))
        values, gradients = both[:, :count], both[:, count:].reshape(len(both), count, -1)
        lengths = np.linalg.norm(gradients[..., :-2] * system.scale, axis=2) + TINY
        distances = (values - np.round(values) * self._stepped) / lengths
        return distances.ravel(), (gradients / lengths[..., None]).reshape(values.size, -1)

    def are_met(self, u: Array) -> bool:
        """Tell whether a point of an orbit is on a border."""
        return bool(np.abs(self.distances(u)[0]).min() < _ON_BORDER)


class PiecewiseCurve(CriticalPeriodic):
    """A curve that ends where a point of its orbit meets a border, since the multipliers jump there."""

    base: Orbits

    def __init__(self, base: Orbits, condition: str, anchors: Sequence[SpecialPoint]) -> None:
        super().__init__(base, condition, anchors)
        self.borders = Borders(base)

    def explain(self, halt: Halt) -> Ending | None:
        if halt.obstacle is Obstacle.UNKNOWN and self._is_blocked(halt.samples[-1]):
            return Ending(f"a point of the orbit meets a border at {self.where(halt.samples[-1])}")
        return super().explain(halt)

    def _is_blocked(self, sample: Sample) -> bool:
        return self.borders.are_met(sample.u)


class BorderCollisions(PiecewiseCurve):
    """The orbits that touch the border which `solution` touches, from the same side."""

    def __init__(self, base: Orbits, solution: Solution, anchors: Sequence[SpecialPoint]) -> None:
        super().__init__(base, Kind.GRAZING, anchors)
        distances = self.borders.distances(base.unpack(solution).u)[0]
        self._own = int(np.argmin(np.abs(distances)))
        self._side = -1.0 if distances[self._own] < 0 else 1.0

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        (distances, gradients), row, own = self.borders.distances(u), np.zeros(len(u)), self._own
        self.base.blocks(row)[own // len(self.borders)], row[-2:] = gradients[own, :-2], gradients[own, -2:]
        # A predicted point may have strayed over its border, and is put back before the map is evaluated.
        normal = np.append(row[:-2] * np.tile(self.system.scale, self.base.count) ** 2, [0.0, 0.0])
        back = normal * (self._side * _INSIDE - distances[own])
        linear = self.base.solve(u + back, frame, np.vstack([rows, row]), np.append(gaps - rows @ back, 0.0))
        if linear is None:
            return None
        sample = self.base.observe(u + back, frame, linear)
        return Linear(back + linear.delta, linear.nulls[:1], 1.0, linear.residual, (sample, linear.orientation, np.inf))

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample = super().observe(u, frame, linear)
        return replace(sample, limit=min(sample.limit, max(self._clearance(u), _ON_BORDER)))

    def _clearance(self, u: Array) -> float:
        """Return the distance of the next point from a border. Two comparisons may describe one border."""
        sizes = np.abs(self.borders.distances(u)[0])
        return float(sizes[np.abs(sizes - sizes[self._own]) > _INSIDE / 100].min(initial=np.inf))

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        if self._is_blocked(last := samples[-1]) and self._clearance(last.u) < self._clearance(samples[-2].u):
            return Ending(f"a second point of the orbit meets a border at {self.where(last)}")
        return last

    def _is_blocked(self, sample: Sample) -> bool:
        return self._clearance(sample.u) < _ON_BORDER


def map_curve(
    base: Orbits, solution: Solution, condition: str, anchors: Sequence[SpecialPoint]
) -> CriticalPeriodic | None:
    """Return the problem of the curve through a special point of a map."""
    if not len(borders := Borders(base)):
        return critical_problem(base, solution, condition, anchors)
    if condition != Kind.GRAZING:
        return PiecewiseCurve(base, condition, anchors)
    return BorderCollisions(base, solution, anchors) if borders.are_met(base.unpack(solution).u) else None
