"""Whether a singular equilibrium attracts the starts near it.

In two states it is blown up to a circle, with x = point + r d(a). On that circle the direction a moves as d x f, and
comes to rest where that changes sign from plus to minus. A start ends along one of these directions, and there the
radius falls if d . f < 0. The circle is sampled in the logarithm of the slope, which also resolves the directions
that hug an axis, as y = x^2 does.

A cascade needs none of that. If the terms without a derivative only lead from one group of states to a later one, the
point is stable when each group is (Vidyasagar, IEEE Trans. Automat. Control 25, 1980).
"""

import numpy as np
import scipy.sparse.csgraph

from continuation.arrays import Array, generic
from continuation.compiled.system import System
from continuation.flows.smooth import flow_path
from continuation.problems.equilibria.singular_faces import limit_of_jacobian

# The radius in typical sizes; that beside a state which is not zero, where less would be lost in rounding.
_RADIUS, _LEAST_RADIUS = 1e-12, 1e-7
# The logarithms of the slopes in each quadrant: close together among ordinary slopes, and far out towards the axes.
_SLOPES = np.sinh(np.linspace(-4.8, 4.8, 481))
# An eigenvalue is surely negative below minus this share of the largest entry.
_HYPERBOLIC = 1e-9
# In more states, runs of so many steps begin at the first distance, and have escaped at the second.
_STEPS, _NEAR, _ESCAPED, _TOLERANCE = 150, 1e-7, 1e-4, 1e-6


def attraction(system: System, state: Array, free: Array) -> str:
    """Return one of `record.SHARES`: which of the nearby starts in the domain tend to the point."""
    if _is_stable_cascade(limit_of_jacobian(system, state, free)):
        return "all"
    if system.n > 2 or len(system.laws.totals):
        return "not all" if _escapes(system, state, free) else "undetermined"
    directions = _circle() if system.n == 2 else np.array([[1.0], [-1.0]])
    points = state + (_LEAST_RADIUS if state.any() else _RADIUS) * system.scale * directions
    rates = system.field.linear()(system.place(points, free)) / system.scale
    usable = system.contains(points, 0.0, free) & np.isfinite(rates).all(axis=1)
    radial, ends = (directions * rates).sum(axis=1), usable
    if system.n == 2:
        turning = directions[:, 0] * rates[:, 1] - directions[:, 1] * rates[:, 0]
        # A direction is final if it moves on towards one that moves back, or towards the domain's edge.
        following, previous = (np.roll(np.where(usable, turning, np.nan), shift) for shift in (-1, 1))
        ends = usable & (((turning >= 0) & ~(following > 0)) | ((turning <= 0) & ~(previous < 0)))
        if usable.all() and not ends.any():
            arcs = np.linalg.norm(np.roll(directions, -1, axis=0) - directions, axis=1)
            radial, ends = np.array([(arcs * radial / np.abs(turning)).sum()]), np.array([True])
    inward, outward = (radial[ends] < 0).any(), (radial[ends] > 0).any()
    return "some" if inward and outward else "all" if inward else "none" if outward else "undetermined"


def _is_stable_cascade(jacobian: Array) -> bool:
    """Tell whether the irreducible blocks of a Jacobian have limits, and only stable eigenvalues."""
    groups = scipy.sparse.csgraph.connected_components(jacobian != 0, connection="strong")[1]
    blocks = np.where(groups == groups[:, None], jacobian, 0.0)
    if not np.isfinite(blocks).all():
        return False
    return bool(np.linalg.eigvals(blocks).real.max() < -_HYPERBOLIC * np.abs(blocks).max())


def _circle() -> Array:
    first = 1 / np.sqrt(1 + np.exp(2 * np.outer(_SLOPES, [1.0, -1.0])))
    second = first[:, ::-1] * [-1.0, 1.0]
    return np.vstack([first, second, -first, -second])


def _escapes(system: System, state: Array, free: Array) -> bool:
    n = system.n
    for ray in (*(np.eye(n) + _NEAR), 1 + generic(n) / 2):
        start = system.levelled(state + _NEAR * system.scale * ray, free)
        path = flow_path(system, system.place(start, free), np.inf, _TOLERANCE, _STEPS)
        if (np.abs(path.states - state) > _ESCAPED * system.scale).any():
            return True
    return False
