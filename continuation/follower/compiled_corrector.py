"""The step of `corrector.py` in compiled code, for any compiled problem.

That is a named tuple with two methods, whose arguments `origin`, `new`, `walls`, `spectrum` and `scalars` are rows of a
`Block`:

    solve(origin, new, gap)  linearises at new[POINT]. It writes Newton's correction to new[BEND], and the direction
                             of the curve to new[TANGENT]. It returns the orientation, which is zero on failure, and the
                             scaled residual.
    observe(origin, step, new, walls, spectrum, scalars)
                             fills in the rest of the row, at the point of the last `solve`, and calls `normalise`. It
                             returns the least magnitude of a test function.
"""

import math
from typing import Any

from continuation.arrays import Array
from continuation.compiled.jit import helper, portable
from continuation.follower.corrector import (
    has_converged,
    has_sure_signs,
    is_applied,
    is_hopeless,
    most_iterations,
    turn_of,
)

#: The vectors of one sample.
POINT, TANGENT, WEIGHTS, TESTS, BEND, VECTORS = range(6)
#: Its scalars. LOOK is zero, or asks Python to look AFTER this step, or to take it. A problem's own entries follow.
NOISE, ORIENTATION, PARITY, TURN, CORRECTION, LOOK, OWN = range(7)
AFTER, DECLINE = 1.0, 2.0


@helper
def _length(vector: Array, weights: Array) -> float:
    total = 0.0
    for j in range(vector.size):
        total += (vector[j] * weights[j]) * (vector[j] * weights[j])
    return math.sqrt(total)


@helper
def _complete(origin: Array, step: float, new: Array) -> float:
    """Fill in the bend, and return the turn."""
    stretch, drift = _length(new[TANGENT], origin[WEIGHTS]), 0.0
    for j in range(new.shape[1]):
        aside = (new[POINT, j] - origin[POINT, j] - step * origin[TANGENT, j]) * origin[WEIGHTS, j]
        drift += aside * aside
        new[BEND, j] = (new[TANGENT, j] * (1 / stretch) - origin[TANGENT, j]) * (0.5 / step) if step != 0.0 else 0.0
    return turn_of(stretch, math.sqrt(drift), step)


@portable
def correct(
    problem: Any, origin: Array, step: float, tolerance: float, new: Array, walls: Array, spectrum: Array,
    scalars: Array,
) -> bool:  # fmt: skip
    """Do `Corrector.advance`. Return whether it succeeded."""
    previous, weights = math.inf, origin[WEIGHTS]
    for j in range(weights.size):
        new[POINT, j] = origin[POINT, j] + step * (origin[TANGENT, j] + step * origin[BEND, j])
    for iteration in range(most_iterations(tolerance)):
        gap = step
        for j in range(weights.size):
            gap -= origin[TANGENT, j] * weights[j] * weights[j] * (new[POINT, j] - origin[POINT, j])
        orientation, residual = problem.solve(origin, new, gap)
        size = _length(new[BEND], weights)
        if orientation == 0.0 or not size < math.inf:
            return False
        is_converged = has_converged(size, previous, residual, tolerance)
        for j in range(weights.size if is_applied(is_converged, tolerance) else 0):
            new[POINT, j] += new[BEND, j]
        if is_converged:
            scalars[CORRECTION], scalars[ORIENTATION], scalars[PARITY], scalars[LOOK] = size, orientation, 1.0, 0.0
            scalars[TURN] = _complete(origin, step, new)
            least = problem.observe(origin, step, new, walls, spectrum, scalars)
            if has_sure_signs(least, size, previous, tolerance):
                return True
        elif is_hopeless(size, previous, iteration):
            return False
        previous = size
    return False


@helper
def normalise(new: Array) -> None:
    """Bring the tangent of a row to unit length under its weights."""
    factor = 1 / _length(new[TANGENT], new[WEIGHTS])
    for j in range(new.shape[1]):
        new[TANGENT, j] *= factor
