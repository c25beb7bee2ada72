"""Newton's steps for many runs, and the test of approach, which equilibria and periodic orbits share."""

import numpy as np

from continuation.arrays import TINY, Array

#: Newton's method has converged when its step is below this relative size. The error left is about its square.
CONVERGED = 1e-5
#: From beside a solution it needs three or four iterations, and some more next to a bifurcation.
MOST_ITERATIONS = 8
# A state that is dying away is measured against this share of its peak, since it has no size of its own.
_PEAK_SHARE = 1e-2
# A run that has just arrived, from further away than this many times the reach, has not shown how it approaches.
_ARRIVAL = 5.0


def sizes(states: Array, peaks: Array) -> Array:
    """Return the units in which distances from `states` are relative."""
    return np.asarray(np.maximum(np.abs(states), _PEAK_SHARE * peaks) + TINY)


def solved(matrices: Array, sides: Array) -> Array:
    """Solve a stack of linear systems. The solution of a singular one is NaN."""
    is_regular = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    is_regular[is_regular] = np.linalg.slogdet(matrices[is_regular])[0] != 0
    solutions = np.full(sides.shape, np.nan)
    solutions[is_regular] = np.linalg.solve(matrices[is_regular], sides[is_regular, :, None])[..., 0]
    return solutions


def eigenvalues(matrices: Array) -> Array:
    """Return the eigenvalues of a stack of matrices; NaN for one that is not finite."""
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    values = np.full(matrices.shape[:2], np.nan, complex)
    values[is_finite] = np.linalg.eigvals(matrices[is_finite])
    return values


def approaches(earlier: Array, now: Array, predicted: Array, reach: float) -> Array:
    """Tell which runs close in on a stable solution as its linearisation says they should.

    Their distances from it have gone from `earlier` to `now`, while the log of the `predicted` factor is negative. Half
    of that rate is enough. A run that is outside a small unstable cycle, or bound for another attractor, falls short.
    """
    return np.asarray(
        (predicted < 0) & (now < reach) & (earlier < _ARRIVAL * reach) & (now <= earlier * np.exp(predicted / 2))
    )
