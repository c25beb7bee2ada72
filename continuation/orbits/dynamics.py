"""What the search for orbits needs of a map or of a return map: to iterate many points at once."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.follow.problem import Sample
from continuation.orbits.problem import Orbits


class Iterates(NamedTuple):
    """Runs of the map.

    Attributes:
        points: shape (runs, count + 1, d), the start first, and NaN once a run has failed.
        jacobians: of each step in the point and the free parameters, (runs, count, d, d + free), if asked for.
        data: what `Dynamics.rough_orbit` needs besides.
    """

    points: Array
    jacobians: Array | None
    data: Any = None


class Dynamics(ABC):
    """A map on points of `d` coordinates: the n states, then perhaps the time."""

    def __init__(self, system: System, d: int) -> None:
        self.system, self.d = system, d

    @abstractmethod
    def iterate(self, points: Array, free: Array, count: int, *, derivative: bool = False) -> Iterates:
        """Apply the map `count` times to each row of `points`, with the parameters in the same row of `free`."""

    @abstractmethod
    def rough_orbit(self, point: Array, free: Array, order: int) -> tuple[Orbits, Sample] | None:
        """Return the problem and the guess for an orbit through `point`."""

    def line(self, free: Array) -> int | None:
        """If the map is one-dimensional, return the state that serves as its coordinate."""
        return 0 if self.system.n == 1 else None

    def lift(self, coordinate: int, values: Array, free: Array) -> Array:
        """Return the points of a one-dimensional map at which `coordinate` has these `values`."""
        return self.starts(values[:, None])

    def starts(self, states: Array) -> Array:
        """Turn states into points, on the level of the conserved totals."""
        laws, held = self.system.laws, states.copy()
        held[:, laws.pivots] -= states @ laws.weights.T - laws.totals
        return np.column_stack([held, np.zeros((len(states), self.d - self.system.n))])

    def gap(self, later: Array, earlier: Array, free: Array) -> Array:
        """Return the difference of points, in units."""
        return np.asarray((later - earlier) / self.units(free))

    def units(self, free: Array) -> Array:
        """Return the unit of each coordinate, for each row of `free`."""
        return np.broadcast_to(self.system.scale, (*free.shape[:-1], self.d))
