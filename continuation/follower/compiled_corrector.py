"""The step of `corrector.py` in compiled code, for a G that is small, dense and compiled itself."""

import math

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import Handle, evaluate
from continuation.compiled.dense import equilibrate, solve_augmented
from continuation.compiled.jit import allocating, helper
from continuation.follower.blocks import BEND, CORRECTION, ORIENTATION, POINT, TANGENT, TURN, WEIGHTS
from continuation.follower.corrector import ROUNDING_FLOOR, STALLED
from continuation.follower.residual import LEAST_SIZE, MOST_RESIDUAL

# These steps are converged to rounding, which takes a few iterations more than an ordinary tolerance does.
_MOST_ITERATIONS = 12


@helper
def _find_pinned(values: Array, tangent: Array, pinned: Array) -> bool:
    """Mark the unknowns whose equations hold exactly and involve no others: the branch lies in an invariant face."""
    m = pinned.size
    for i in range(m):
        pinned[i] = tangent[i] == 0.0 and values[i] == 0.0
    changed, some = True, False
    while changed:
        changed, some = False, False
        for i in range(m):
            for j in range(m + 1 if pinned[i] else 0):
                if values[m + i * (m + 1) + j] != 0.0 and (j == m or not pinned[j]):
                    pinned[i], changed = False, True
            some |= pinned[i]
    return some


@helper
def _bordered(matrix: Array, values: Array, tangent: Array, weights: Array, gap: float) -> None:
    """Fill `matrix` with the scaled system of `Corrector.advance`, and beside it the right side for the tangent."""
    m = weights.size - 1
    for j in range(m + 1):
        unit = 1.0 / weights[j]
        for i in range(m):
            matrix[i, j] = values[m + i * (m + 1) + j] * unit
        matrix[m, j] = tangent[j] * weights[j]
    for i in range(m):
        matrix[i, m + 1], matrix[i, m + 2] = -values[i], 0.0
    matrix[m, m + 1], matrix[m, m + 2] = gap, 1.0
    equilibrate(matrix, m + 1)


@helper
def _solves(values: Array, point: Array, weights: Array) -> bool:
    """Tell whether the scaled residual is small, as `residual.py` defines it."""
    m, largest = weights.size - 1, 1.0
    for j in range(m + 1):
        largest = max(largest, abs(point[j]))
    for i in range(m):
        terms = 0.0
        for j in range(m + 1):
            terms += abs(values[m + i * (m + 1) + j]) * (abs(point[j]) + LEAST_SIZE * min(1 / weights[j], largest))
        if abs(values[i]) > MOST_RESIDUAL * terms:
            return False
    return True


@allocating
def correct(
    handle: Handle, inputs: Array, slots: Array, origin: Array, step: float, tolerance: float, new: Array,
    values: Array, scalars: Array,
) -> float:  # fmt: skip
    """Do what `Corrector.advance` does, for a compiled function of `inputs[slots]` that gives G and its Jacobian.

    `origin`, `new` and `scalars` are rows of a `Block`, and `values` receives the function's output at the new point.
    Return the last correction, which is inf on failure.
    """
    m, start, tangent, weights = slots.size - 1, origin[POINT], origin[TANGENT], origin[WEIGHTS]
    matrix, pinned = np.empty((m + 1, m + 3)), np.empty(m, np.bool_)
    scalars[CORRECTION] = math.inf
    for j in range(m + 1):
        new[POINT, j] = start[j] + step * (tangent[j] + step * origin[BEND, j])
    previous, size, orientation, some = math.inf, math.inf, 0.0, False
    for iteration in range(_MOST_ITERATIONS + 1):
        gap = step
        for j in range(m + 1):
            inputs[slots[j]] = new[POINT, j]
            gap -= tangent[j] * weights[j] ** 2 * (new[POINT, j] - start[j])
        if iteration == _MOST_ITERATIONS or not evaluate(handle, values, inputs):
            return math.inf
        _bordered(matrix, values, tangent, weights, gap)
        some = _find_pinned(values, tangent, pinned)
        for i in range(m if some else 0):
            for j in range(m + 3 if pinned[i] else 0):
                matrix[i, j] = 0.0
            for j in range(m + 1 if pinned[i] else 0):
                matrix[j, i] = 1.0 if i == j else 0.0
        orientation = solve_augmented(matrix)
        size = 0.0
        for j in range(m + 1):
            size += matrix[j, m + 1] ** 2
        size = math.sqrt(size)
        is_converged = size <= tolerance or STALLED * previous < size < ROUNDING_FLOOR
        if is_converged and (tolerance == math.inf or _solves(values, new[POINT], weights)):
            break
        if not size < 1.0 or (iteration > 1 and size > previous):
            return math.inf
        for j in range(m + 1):
            new[POINT, j] += matrix[j, m + 1] / weights[j]
        previous = size
    stretch, drift = 0.0, 0.0
    for j in range(m + 1):
        new[TANGENT, j] = matrix[j, m + 2] / weights[j]
        stretch += matrix[j, m + 2] ** 2
        drift += ((new[POINT, j] - start[j] - step * tangent[j]) * weights[j]) ** 2
    for j in range(m + 1):
        new[BEND, j] = (new[TANGENT, j] / math.sqrt(stretch) - tangent[j]) / (2 * step) if step != 0.0 else 0.0
    if some:
        _bordered(matrix, values, tangent, weights, 0.0)
        orientation = solve_augmented(matrix)
    scalars[CORRECTION], scalars[ORIENTATION], scalars[TURN] = size, orientation, 0.0
    if step != 0.0:
        scalars[TURN] = max(math.acos(min(1.0, 1 / math.sqrt(stretch))), math.atan(2 * math.sqrt(drift) / abs(step)))
    return size


@helper
def normalise(rows: Array) -> None:
    """Bring the tangent of a `Block`'s row to unit length under its weights."""
    total = 0.0
    for j in range(rows.shape[1]):
        total += (rows[TANGENT, j] * rows[WEIGHTS, j]) ** 2
    for j in range(rows.shape[1]):
        rows[TANGENT, j] /= math.sqrt(total)
