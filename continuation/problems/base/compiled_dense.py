"""The linear solve of the compiled corrector, for a G that is small, dense and compiled itself."""

from typing import NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.calls import OUTPUTS, Handle, evaluate
from continuation.compiled.dense import equilibrate, solve_augmented
from continuation.compiled.jit import allocating, helper
from continuation.follower.compiled_corrector import BEND, POINT, TANGENT, WEIGHTS
from continuation.follower.residual import LEAST_SIZE


class Dense(NamedTuple):
    """A function of `inputs[slots]` that gives G and its Jacobian as `values`, and the arrays of the solve."""

    handle: Handle
    inputs: Array
    slots: Array
    values: Array
    matrix: Array
    pinned: Array


@allocating
def new_dense(handle: Handle, inputs: Array, slots: Array) -> Dense:
    """Make the arrays."""
    size = slots.size
    return Dense(handle, inputs, slots, np.empty(handle[OUTPUTS]), np.empty((size, size + 2)), np.empty(size, np.bool_))


@helper
def _find_pinned(values: Array, tangent: Array, pinned: Array) -> bool:
    """Mark the unknowns whose equations hold exactly and involve no others: the branch lies in an invariant face."""
    m = tangent.size - 1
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
def _scaled_residual(values: Array, point: Array, weights: Array, sizes: Array) -> float:
    """Do what `residual.py` defines. `sizes` is scratch."""
    m, largest, residual = weights.size - 1, 1.0, 0.0
    for j in range(m + 1):
        largest = max(largest, abs(point[j]))
    for j in range(m + 1):
        sizes[j] = abs(point[j]) + LEAST_SIZE * min(1 / weights[j], largest)
    for i in range(m):
        terms = TINY
        for j in range(m + 1):
            terms += abs(values[m + i * (m + 1) + j]) * sizes[j]
        residual = max(residual, abs(values[i]) / terms)
    return residual


@helper
def solve_dense(f: Dense, origin: Array, new: Array, gap: float) -> tuple[float, float]:
    """Do the `solve` of `compiled_corrector.py`."""
    m, matrix, tangent, weights = f.slots.size - 1, f.matrix, origin[TANGENT], origin[WEIGHTS]
    for j in range(m + 1):
        f.inputs[f.slots[j]] = new[POINT, j]
    if not evaluate(f.handle, f.values, f.inputs):
        return 0.0, 0.0
    residual, orientation = _scaled_residual(f.values, new[POINT], weights, matrix[0]), 0.0
    # The orientation is that of the whole system, but the pinned unknowns are then left out of it.
    for is_pinned in range(1 + _find_pinned(f.values, tangent, f.pinned)):
        _bordered(matrix, f.values, tangent, weights, gap)
        for i in range(m if is_pinned else 0):
            for j in range(m + 3 if f.pinned[i] else 0):
                matrix[i, j] = 0.0
            for j in range(m + 1 if f.pinned[i] else 0):
                matrix[j, i] = 1.0 if i == j else 0.0
        sign = solve_augmented(matrix)
        orientation = orientation if is_pinned else sign
    for j in range(m + 1):
        new[BEND, j], new[TANGENT, j] = matrix[j, m + 1] / weights[j], matrix[j, m + 2] / weights[j]
    return orientation, residual
