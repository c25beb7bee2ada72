"""The returns of a delay equation, read from the polynomials of its steps.

A tangent is a whole history. Its length is that of its values at a few evenly spaced times in the longest lag, as in
Farmer, Chaotic attractors of an infinite-dimensional dynamical system (1982).
"""

import math
from typing import Any

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.jit import helper, kernel
from continuation.flows.runner import MADE
from continuation.flows.sections import CLOCK, COLUMN, SIGN, next_level, polynomial_at, polynomial_root, widen
from continuation.flows.stepper import DENSE_TERMS

# A history is sampled at this many times for each tangent, and once more for the velocity, to tell them all apart.
_SAMPLES_PER_TANGENT = 4


@helper
def _sample(edges: Array, pieces: Array, t: float, values: Array, polynomial: Array) -> None:
    """Write the states and the tangents at the time t into `values`, and after them the rates of the states."""
    i, m = min(max(int(np.searchsorted(edges, t)) - 1, 0), pieces.shape[0] - 1), pieces.shape[2]
    length = edges[i + 1] - edges[i] + TINY
    for j in range(m):
        for power in range(DENSE_TERMS):
            polynomial[power] = pieces[i, power, j]
        values[j], slope = polynomial_at(polynomial, (t - edges[i]) / length)
        if m + j < values.size:
            values[m + j] = slope / length


@helper
def _product(samples: Array, first: int, second: int, weights: Array) -> float:
    total = 0.0
    for s in range(samples.shape[0]):
        for i in range(weights.size):
            total += samples[s, first + i] * samples[s, second + i] * weights[i] ** 2
    return total / samples.shape[0]


@helper
def _combine(edges: Array, pieces: Array, samples: Array, n: int, own: int, other: int, factor: float) -> None:
    """Add `factor` times the tangent at the column `other`, or beyond the last the velocity, to the one at `own`."""
    for j in range(n):
        for s in range(samples.shape[0]):
            samples[s, own + j] += factor * samples[s, other + j]
        for i in range(pieces.shape[0]):
            for power in range(DENSE_TERMS):
                if other < pieces.shape[2]:
                    pieces[i, power, own + j] += factor * pieces[i, power, other + j]
                elif power + 1 < DENSE_TERMS:
                    pieces[i, power, own + j] += (
                        factor * (power + 1) * pieces[i, power + 1, j] / (edges[i + 1] - edges[i])
                    )


@helper
def _orthonormalise(
    edges: Array, pieces: Array, samples: Array, weights: Array, is_autonomous: bool, growth: Array
) -> None:
    """Do `tangents.orthonormalise` for histories with these `samples`. What has been computed beyond them follows."""
    n, m = weights.size, pieces.shape[2]
    for c in range(growth.size):
        own = n * (1 + c)
        if is_autonomous:
            share = _product(samples, own, m, weights) / (_product(samples, m, m, weights) + TINY)
            _combine(edges, pieces, samples, n, own, m, -share)
        for other in range(n, own, n):
            _combine(edges, pieces, samples, n, own, other, -_product(samples, own, other, weights))
        length = math.sqrt(_product(samples, own, own, weights)) + TINY
        growth[c] = math.log(length)
        for j in range(own, own + n):
            for i in range(pieces.shape[0]):
                for power in range(DENSE_TERMS):
                    pieces[i, power, j] /= length
            for s in range(samples.shape[0]):
                samples[s, j] /= length


@kernel
def find_returns(
    edges: Array, pieces: Array, first: int, section: Array, lag: float, weights: Array, origin: float, returns: Any
) -> int:
    """Add the returns in the steps from `first` on to one run's `Returns`, whose times count from `origin`.

    A point is the states, then their distances from those one `lag` earlier. Return the step of the last return, or -1.
    """
    points, times, growth, ranges, tallies = returns
    n, m, column, latest = weights.size, pieces.shape[2], int(section[COLUMN]), -1
    samples, polynomial = np.empty((_SAMPLES_PER_TANGENT * m // n, m + n)), np.empty(DENSE_TERMS)
    for i in range(first, pieces.shape[0]):
        length, share = edges[i + 1] - edges[i], 0.0
        for j in range(n):
            widen(ranges, j, pieces[i, 0, j], length)
        while tallies[MADE] < times.size and column >= CLOCK:
            for power in range(DENSE_TERMS):
                polynomial[power] = 0.0 if column == CLOCK else pieces[i, power, column]
            if column == CLOCK:
                polynomial[0], polynomial[1] = edges[i], length
            level = next_level(section, polynomial_at(polynomial, share)[0])
            if not section[SIGN] * (polynomial_at(polynomial, 1.0)[0] - level) >= 0.0:
                break
            earlier, share = share, polynomial_root(polynomial, level, share, 1.0)
            if share == earlier:
                break
            r, t, last = int(tallies[MADE]), edges[i] + share * length, samples.shape[0] - 1
            for s in range(samples.shape[0]):
                _sample(edges, pieces, t - lag * s / last, samples[s], polynomial)
            for j in range(n):
                points[r, j], points[r, n + j] = samples[0, j], samples[last, j] - samples[0, j]
            _orthonormalise(edges, pieces, samples, weights, column != CLOCK, growth[r])
            times[r], tallies[MADE], latest = t - origin, r + 1, i
    return latest
