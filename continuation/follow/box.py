"""The box that a branch must stay in, and the local unit of length inside it."""

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System

# A state this many times larger than any that the search found is taken to be on its way to infinity.
_INFINITY = 1e6
# Near zero a parameter's unit shrinks to this many times its value, which resolves ranges that span decades.
_PARAMETER_GAIN = 8.0


class Box:
    """Bounds and units for the coordinates (states, then free parameters).

    The rows of `table` are the lower and upper bounds, then the floor, gain and cap of
    unit = min(cap, max(floor, gain |u|)). Walls 2j and 2j + 1 are the lower and upper bounds of coordinate j.
    """

    def __init__(self, system: System) -> None:
        self.n = system.n
        self.names = [*system.model.states, *system.vary]
        far = _INFINITY * np.maximum(system.largest, system.scale)
        self._open = np.isinf(np.column_stack([system.lower, system.upper])).ravel()
        lower = np.where(np.isinf(system.lower), np.minimum(system.upper, 0) - far, system.lower)
        upper = np.where(np.isinf(system.upper), np.maximum(system.lower, 0) + far, system.upper)
        low, high = system.ranges.T
        nearest = np.where(low * high > 0, np.minimum(np.abs(low), np.abs(high)), 0.02 * (high - low))
        self.table = np.hstack(
            [
                [lower, upper, system.scale, np.ones(self.n), system.width],
                [low, high, _PARAMETER_GAIN * nearest, np.full(len(low), _PARAMETER_GAIN), high - low],
            ]
        )
        self.count = 2 * self.table.shape[1]

    def units(self, point: Array) -> Array:
        """Return the unit of each coordinate at `point`."""
        return np.asarray(np.minimum(self.table[4], np.maximum(self.table[2], self.table[3] * np.abs(point))))

    def walls(self, least: Array, greatest: Array) -> Array:
        """Return the distances inward from each wall, for a solution that spans `least` to `greatest`."""
        walls = np.empty(self.count)
        walls[::2], walls[1::2] = (least - self.table[0]) / self.table[2], (self.table[1] - greatest) / self.table[2]
        return walls

    def is_range(self, wall: int) -> bool:
        """Tell whether `wall` is an end of a parameter's range."""
        return 2 * self.n <= wall < self.count

    def bound(self, wall: int) -> float:
        """Return the value of the coordinate at `wall`."""
        return float(self.table[wall % 2, wall // 2])

    def reason(self, wall: int) -> str:
        """Say what it means to end at `wall`."""
        name, bound = self.names[wall // 2], self.bound(wall)
        if self.is_range(wall):
            return f"reached the end of the range, {name} = {bound:g}"
        if self._open[wall]:
            return f"{name} grows without bound (passed {bound:.3g})"
        return f"reached the edge of the domain, {name} = {bound:g}"
