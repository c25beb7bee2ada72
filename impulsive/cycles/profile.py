"""From the integrator's polynomials to the record of a cycle, which has the form of one from collocation."""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from continuation.arrays import Array
from continuation.flows.stepper import DENSE_TERMS
from continuation.problems.base.course import Pieces
from continuation.problems.collocation.mesh import DEGREE

# A polynomial is sampled at these shares of its piece, and its best sample improved by so many Newton steps.
_SAMPLED, _NEWTON_STEPS = np.linspace(0, 1, 9), 3
# Gauss's rule with this many points integrates the square of the integrator's polynomials exactly.
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(DENSE_TERMS)
# A piece below this share of the period is only rounding, and would make an interval of no width.
_SLIVER = 1e-13


def maxima(powers: Array) -> Array:
    """Return the greatest value of each column of polynomials (pieces, powers, columns) on [0, 1]."""
    values = np.vander(_SAMPLED, powers.shape[1], increasing=True) @ powers
    terms = np.moveaxis(powers, 1, 0)
    slopes, shares = polyder(terms), _SAMPLED[np.argmax(values, axis=1)]
    bends = polyder(slopes)
    for _ in range(_NEWTON_STEPS):
        bend = polyval(shares, bends, tensor=False)
        shares = np.clip(shares - polyval(shares, slopes, tensor=False) / np.where(bend < 0, bend, -np.inf), 0, 1)
    return np.asarray(np.maximum(polyval(shares, terms, tensor=False), values.max(axis=1)).max(axis=0))


def moments(pieces: Pieces) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of each state."""
    values = np.vander((_PLACES + 1) / 2, DENSE_TERMS, increasing=True) @ pieces.powers[..., 0]
    weights = np.outer(pieces.widths[:, 0], _WEIGHTS)[..., None] / (2 * pieces.widths[:, 0].sum())
    mean = (weights * values).sum(axis=(0, 1))
    return mean, np.sqrt(np.abs((weights * (values - mean) ** 2).sum(axis=(0, 1))))


def nodes(pieces: Pieces, origin: float) -> tuple[Array, Array]:
    """Return the states and times, with their variations, at the nodes of a mesh of the pieces that begins at `origin`.

    The piece that holds `origin` is cut in two, and the times count from there.
    """
    begins, widths, period = pieces.begins[:, 0], pieces.widths[:, 0], pieces.widths.sum(axis=0)
    kept = np.flatnonzero(widths > _SLIVER * period[0])
    first = max(0, int(np.searchsorted(begins[kept], origin + _SLIVER * period[0])) - 1)
    cut = (origin - begins[kept[first]]) / widths[kept[first]]
    order, laps = np.append(kept[first:], kept[: first + 1]), np.arange(len(kept) + 1) >= len(kept) - first
    low, high = np.zeros(len(order)), np.ones(len(order))
    low[0] = high[-1] = min(max(cut, 0.0), 1.0)
    used = (high - low) * widths[order] > _SLIVER * period[0]
    order, laps, low, high = (each[used] for each in (order, laps, low, high))
    shares = low[:, None] + (high - low)[:, None] * np.arange(DEGREE) / DEGREE
    points = pieces.at(np.repeat(order, DEGREE), shares.ravel())
    times = points[:, -1] + np.repeat(laps, DEGREE)[:, None] * period
    times = np.vstack([times, times[0] + period])
    times[:, 0] -= times[0, 0]
    return np.concatenate([points[:, :-1], points[:1, :-1]]), times
