"""The scaled residual, which decides whether a point solves its equations.

A small Newton correction is no proof of that: the linear solver may have failed, or the units of arclength may be far
too large. So each equation G_i(u) = 0 is measured against the size of its own terms, which is the componentwise
backward error of Oettli and Prager (Numer. Math. 6, 1964):

    max over i of |G_i(u)| / sum over j of |dG_i/du_j| size_j
"""

import numpy as np

from continuation.arrays import TINY, Array

#: A converged point has a smaller scaled residual than this. Rounding and the error of a flight leave far less.
MOST_RESIDUAL = 1e-6
#: An unknown counts as at least this share of its unit, or one that is zero but for rounding could never pass.
LEAST_SIZE = 1e-6


def term_sizes(magnitudes: Array, units: Array) -> Array:
    """Return the sizes of unknowns with these `magnitudes`. A unit that dwarfs the whole point is not believed."""
    return np.asarray(magnitudes + LEAST_SIZE * np.minimum(units, max(1.0, magnitudes.max())))


def scaled_residual(residuals: Array, terms: Array) -> float:
    """Return the largest of the `residuals`, each as a share of the sum of its equation's `terms`."""
    return float((np.abs(residuals) / (terms + TINY)).max())
