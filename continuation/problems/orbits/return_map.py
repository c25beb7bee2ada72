"""The returns of a runner as a map on points, which is what the search for periodic orbits works with."""

from abc import ABC, abstractmethod

import numpy as np

from continuation.arrays import Array
from continuation.flows.runner import MADE, Limits, Runner
from continuation.follower.curve import Sample
from continuation.problems.orbits.problem import Orbits

# Iteration approaches a face only geometrically; below this share of its size, a species is taken to be on it.
_EXTINCT = 1e-5
# A flight of more steps than this is taken never to return.
_LONGEST_FLIGHT = 1500.0


class ReturnMap(ABC):
    """A map on points of `d` coordinates: the n states, then perhaps the time."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self.system, self.d = runner, runner.system, runner.d

    def _images(self, points: Array, free: Array, count: int, tangents: Array | None = None) -> Array:
        inputs, limits = self.system.place(points[:, : self.system.n], free), Limits.of(len(points), np.inf)
        inputs[:, : self.d], limits.between[:] = points, _LONGEST_FLIGHT
        returns = self.runner.advance(self.runner.resumed(inputs), count, limits, tangents, orthonormal=False)
        returns.points[np.arange(count) >= returns.tallies[:, [MADE]]] = np.nan
        return returns.points

    def iterate(self, points: Array, free: Array, count: int) -> Array:
        """Return each row of `points` and its next `count` images, (runs, count + 1, d); NaN once a run has failed."""
        return np.concatenate([points[:, None], self._images(points, free, count)], axis=1)

    def linearised(self, points: Array, free: Array, count: int) -> tuple[Array, Array]:
        """Return the next `count` images of each row of `points`, and the derivative of the last, in units."""
        units = self.units(free)
        tangents = units[:, :, None] * np.eye(self.d)
        return self._images(points, free, count, tangents), tangents.swapaxes(1, 2) / units[:, :, None]

    @abstractmethod
    def rough_orbit(self, point: Array, free: Array, order: int) -> tuple[Orbits, Sample] | None:
        """Return the problem and the guess for an orbit through `point`."""

    def orbit_near(self, point: Array, free: Array, order: int) -> tuple[Orbits, Sample] | None:
        """Converge the orbit that passes close to `point`, and return it at its least order."""
        if (rough := self.rough_orbit(point, free, order)) is None or (sample := rough[0].converge(rough[1])) is None:
            return None
        problem, least = rough[0].least_order(sample)
        return None if least is None else (problem, least)

    def snapped(self, point: Array) -> Array:
        """Put the species that have all but died out at `point` onto their invariant faces."""
        n = self.system.n
        absent = self.system.faces & (np.abs(point[:n]) < _EXTINCT * self.system.scale)
        return np.concatenate([np.where(absent, 0.0, point[:n]), point[n:]])

    def line(self, free: Array) -> int | None:
        """If the map is one-dimensional, return the state that serves as its coordinate."""
        return 0 if self.system.n == 1 else None

    def lift(self, coordinate: int, values: Array, free: Array) -> Array:
        """Return the points of a one-dimensional map at which `coordinate` has these `values`."""
        return self.starts(values[:, None])

    def starts(self, states: Array, free: Array | None = None) -> Array:
        """Turn states into points, on the level of the conserved totals."""
        held = self.system.laws.projected(states) if free is None else self.system.levelled(states, free)
        return np.column_stack([held, np.zeros((len(states), self.d - self.system.n))])

    def gap(self, later: Array, earlier: Array, free: Array) -> Array:
        """Return the difference of points, in units."""
        return np.asarray(self.system.angles.shortest(later - earlier) / self.units(free))

    def units(self, free: Array) -> Array:
        """Return the unit of each coordinate, for each row of `free`."""
        return np.broadcast_to(self.system.scale, (*free.shape[:-1], self.d))
