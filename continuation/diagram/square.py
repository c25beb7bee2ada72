"""The unit square that stands for a plane of two parameters, with linear or logarithmic axes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.errors import InputError
from continuation.models.entries import Interval

# A range whose ends are this many times apart is logarithmic. On a linear axis its lowest decade would be a thin strip.
_DECADES = 100.0
# A straight line in logarithms is bent on linear axes, so it gets a vertex at least this often.
_LONGEST_CHORD = 0.01


class Square(NamedTuple):
    """For each parameter its name, whether it is logarithmic, and the ends of its range."""

    names: tuple[str, ...]
    are_log: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, vary: Mapping[str, Interval], are_log: Sequence[bool] | None = None) -> "Square":
        """Return the square of two ranges. By default, those that span decades are logarithmic."""
        low, high = np.array(list(vary.values()), float).T
        chosen = (low > 0) & (high >= _DECADES * low) if are_log is None else np.array(are_log)
        for name in np.array(list(vary))[chosen & (low <= 0)]:
            raise InputError(f"log: a logarithmic axis needs positive limits, and those of {name} are not")
        return cls(tuple(vary), chosen, low, high)

    def _even(self, values: Array) -> Array:
        return np.where(self.are_log, np.log(np.maximum(values, TINY)), values)

    def shares(self, values: Array) -> Array:
        """Return the places in the square of rows of both parameters."""
        low, high = self._even(self.low), self._even(self.high)
        return np.asarray((self._even(values) - low) / (high - low))

    def values(self, shares: Array) -> Array:
        """Do the inverse of `shares`."""
        even = self._even(self.low) * (1 - shares) + self._even(self.high) * shares
        return np.where(self.are_log, np.exp(even * self.are_log), even)

    def line(self, path: Any) -> Array:
        """Return the vertices of one of Shapely's lines in the square, in the parameters' own units."""
        return self.values(np.array((path.segmentize(_LONGEST_CHORD) if self.are_log.any() else path).coords))
