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


def largest(rows: Array) -> Array:
    """Return the largest modulus in each row. NumPy is many times slower at reducing short rows than columns."""
    return np.asarray(np.abs(rows.T, order="C").max(axis=0))


def solved(matrices: Array, sides: Array) -> Array:
    """Solve a stack of linear systems. The solution of a singular one is NaN."""
    if sides.shape[1] == 1:
        return np.asarray(sides / np.where(matrices[:, 0] == 0, np.nan, matrices[:, 0]))
    if sides.shape[1] == 2:
        # LAPACK's overhead for each matrix is many times the work of Cramer's rule.
        (a, b), (c, d), (e, f) = *matrices.transpose(1, 2, 0), sides.T
        return np.asarray(
            (np.array([e * d - b * f, a * f - e * c]) / np.where(a * d == b * c, np.nan, a * d - b * c)).T
        )
    is_regular = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    is_regular[is_regular] = np.linalg.slogdet(matrices[is_regular])[0] != 0
    solutions = np.full(sides.shape, np.nan)
    solutions[is_regular] = np.linalg.solve(matrices[is_regular], sides[is_regular, :, None])[..., 0]
    return solutions


def eigenvalues(matrices: Array) -> Array:
    """Return the eigenvalues of a stack of matrices; NaN for one that is not finite."""
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    values = np.full(matrices.shape[:2], np.nan, complex)
    if matrices.shape[1] == 2:
        (a, b), (c, d) = matrices[is_finite].transpose(1, 2, 0)
        larger = (a + d) / 2 + np.copysign(1, a + d) * np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        values[is_finite] = np.column_stack([larger, (a * d - b * c) / np.where(larger == 0, 1, larger)])
    else:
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
