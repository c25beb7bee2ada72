"""Orbits of a plain map for the compiled corrector. A stride returns to Python for an event, or as halves merge."""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import OUTPUTS, Handle, evaluate
from continuation.compiled.jit import helper, kernel, method
from continuation.follower.blocks import fill
from continuation.follower.box import measure
from continuation.follower.compiled_corrector import (
    AFTER,
    BEND,
    LOOK,
    NOISE,
    PARITY,
    POINT,
    TANGENT,
    TESTS,
    WEIGHTS,
    normalise,
)
from continuation.problems.orbits.chain import chain_multipliers, solve_chain
from continuation.problems.periodic.problem import APPROACHING, signals


class _Map(NamedTuple):
    """What a compiled step needs: the map with its Jacobian, the `slot` of the free parameter, and scratch arrays."""

    handle: Handle
    inputs: Array
    slot: int
    box: Array
    turns: Array
    noise: float
    values: Array
    images: Array
    jacobians: Array
    units: Array
    walls: Array
    rows: Array
    solution: Array


@helper
def _measure(f: Any, u: Array, walls: Array) -> None:
    """Fill in the `units`, and the `walls` of the box."""
    n = f.turns.size
    for j in range(n):
        least, greatest = math.inf, -math.inf
        for k in range(j, u.size - 1, n):
            least, greatest = min(least, u[k]), max(greatest, u[k])
        weight = measure(f.box, j, least, walls)
        lower = walls[2 * j]
        f.units[j], walls[2 * j] = 1 / min(weight, measure(f.box, j, greatest, walls)), lower
    f.units[n] = 1 / measure(f.box, n, u[-1], walls)


@method(_Map, "solve")
def _solve(f: Any, origin: Array, new: Array, gap: float) -> tuple[float, float]:
    u, (count, n), f.inputs[f.slot] = new[POINT], f.images.shape, new[POINT, -1]
    for k in range(count):
        for j in range(n):
            f.inputs[j] = u[k * n + j]
        if not evaluate(f.handle, f.values, f.inputs):
            return 0.0, 0.0
        for r in range(n):
            f.images[k, r] = f.values[r]
            for c in range(n + 1):
                f.jacobians[k, r, c] = f.values[n + r * (n + 1) + c]
    _measure(f, u, f.walls)
    for j in range(u.size):
        f.rows[0, j] = origin[TANGENT, j] * origin[WEIGHTS, j] * origin[WEIGHTS, j]
    f.values[0] = gap
    result = solve_chain(u, f.images, f.jacobians, f.units, n, f.turns, f.rows, f.values, f.rows[:0], f.solution)
    for j in range(u.size):
        new[BEND, j], new[TANGENT, j] = f.solution[0, j], f.solution[1, j]
    return result


@helper
def _mismatch(f: Any, u: Array, weights: Array) -> float:
    """Return a multiple of the square of the distance between the two halves of an orbit."""
    half, total = (u.size - 1) // 2, 0.0
    for k in range(half):
        gap, turn = u[half + k] - u[k], f.turns[k % f.turns.size]
        total += ((gap - turn * np.rint(gap / turn) if turn else gap) * weights[k]) ** 2
    return total


@method(_Map, "observe")
def _observe(f: Any, origin: Array, step: float, new: Array, walls: Array, spectrum: Array, scalars: Array) -> float:
    u, weights, (count, n) = new[POINT], new[WEIGHTS], f.images.shape
    _measure(f, u, walls)
    for j in range(u.size):
        weights[j] = 1 / (f.units[j % n] * math.sqrt(count) if j < count * n else f.units[n])
    normalise(new)
    chain_multipliers(f.jacobians, weights, u[:n], new[TESTS, :n], spectrum)
    (scalars[PARITY], least), scalars[NOISE], is_near = signals(new[TESTS, :n], spectrum), f.noise, False
    for i in range(n if count % 2 == 0 else 0):
        is_near |= abs(spectrum[i] - 1) <= APPROACHING
    scalars[LOOK] = AFTER if is_near and _mismatch(f, u, weights) < _mismatch(f, origin[POINT], weights) else 0.0
    return least


@kernel
def map_steps(fixed: Any, frame: None, arrays: Any, pace: Array, tolerance: float) -> tuple[int, int]:
    """Do `blocks.fill`. `fixed` holds the first six fields of `_Map`."""
    (handle, inputs, slot, box, turns, noise), n, size = fixed, fixed[4].size, arrays[0].shape[2]
    count = (size - 1) // n
    problem = _Map(
        handle, inputs, slot, box, turns, noise, np.empty(handle[OUTPUTS]), np.empty((count, n)),
        np.empty((count, n, n + 1)), np.empty(n + 1), np.empty(2 * n + 2), np.empty((1, size)), np.empty((2, size)),
    )  # fmt: skip
    return fill(problem, arrays, n, 2 * n + 2, pace, tolerance)
