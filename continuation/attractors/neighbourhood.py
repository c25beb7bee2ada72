"""Telling whether runs have ended on an attractor of which a sample is known."""

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.system import System

# A converged point is met to this share of the states' sizes, which is well above the error of the engine's points.
_AT_POINT = 1e-4
# A curve is resampled at this share of its extent, and is met within twice that.
_SPACING = 1e-3
# A state's unit is at least this share of the widest relative swing, lest a nearly constant state decide the distance.
_LEAST_SWING = 0.03
# The radius of an irregular attractor's sample is that within which this share of a second sample's points
_QUANTILE = 0.9
# find so many of its points,
_NEIGHBOUR = 4
# times this margin,
_MARGIN = 1.5
# but at least this share of its extent.
_LEAST_RADIUS = 0.01


class Neighbourhood:
    """The states within a `radius` of some points, with angles taken on their circles."""

    def __init__(self, system: System, points: Array, units: Array, radius: float) -> None:
        from scipy.spatial import KDTree

        self._turns, self._units, self.radius = system.angles.turns, units, radius
        self._tree = KDTree(self._placed(points))

    @classmethod
    def of_points(cls, system: System, points: Array) -> "Neighbourhood":
        """Return that of an equilibrium or of a periodic orbit's returns."""
        return cls(system, points, np.maximum(np.abs(points).max(axis=0), system.scale), _AT_POINT)

    @classmethod
    def of_curve(cls, system: System, points: Array) -> "Neighbourhood":
        """Return that of a cycle, whose `points` are so close that the chords between them follow it."""
        units = _swings(system, points)
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points / units, axis=0), axis=1)))
        even = np.arange(0, along[-1] + _SPACING, _SPACING)
        return cls(system, np.column_stack([np.interp(even, along, x) for x in points.T]), units, 2 * _SPACING)

    @classmethod
    def of_cloud(cls, system: System, points: Array) -> "Neighbourhood":
        """Return that of an irregular attractor. The last tenth of its `points` shows how densely the rest cover it."""
        known, later = np.split(points, [len(points) * 9 // 10])
        near = cls(system, known, _swings(system, points), 0.0)
        # The points of a circle come in clusters, so the nearest alone would not show the gaps between them.
        distances = near.distances(later[:: 1 + len(later) // 200], min(_NEIGHBOUR, len(known)))
        near.radius = max(_MARGIN * float(np.quantile(distances, _QUANTILE)), _LEAST_RADIUS)
        return near

    def _placed(self, states: Array) -> Array:
        is_angle = self._turns > 0
        angles = 2 * np.pi * states[:, is_angle] / self._turns[is_angle]
        radii = self._turns[is_angle] / (2 * np.pi * self._units[is_angle])
        return np.hstack([(states / self._units)[:, ~is_angle], radii * np.cos(angles), radii * np.sin(angles)])

    def distances(self, states: Array, rank: int = 1) -> Array:
        """Return the distance of each of `states` (..., n) from the nearest point, or that of another `rank`."""
        placed = np.nan_to_num(self._placed(states.reshape(-1, states.shape[-1])), nan=1e100).clip(-1e100, 1e100)
        return np.asarray(self._tree.query(placed, [rank])[0].reshape(states.shape[:-1]))

    def holds(self, states: Array) -> Array:
        """Tell for each run whether most of its `states`, (runs, points, n), are near."""
        return np.asarray(np.median(self.distances(states), axis=1) < self.radius)


def _swings(system: System, points: Array) -> Array:
    extent = np.minimum(np.ptp(points, axis=0), np.where(system.angles.mask, system.scale, np.inf))
    return np.asarray(np.maximum(extent, _LEAST_SWING * (extent / system.scale).max() * system.scale) + TINY)
