"""The kernels for a closed chain of links, which `problem.py` describes: its Newton step, and its multipliers."""

import math

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.cyclic import solve_cyclic
from continuation.compiled.jit import allocating, helper
from continuation.compiled.products import product_eigenvalues
from continuation.follower.residual import LEAST_SIZE

# A species is not brought in if its part of the null vectors is below this share of them: that is the solver's error.
_NOT_BROUGHT_IN = 1e-6
# A multiplier with a logarithm beyond this is nowhere near a branch point, and costs the solver half its digits.
_FAR_FROM_ONE = 18.0
# Stands in for an infinite derivative, so that the multipliers can still be computed.
_LARGEST_ENTRY = 1e100


@helper
def _scaled_links(
    u: Array, images: Array, jacobians: Array, units: Array, joined: int, turns: Array, links: Array
) -> None:
    """Fill in the `links` of `solve_cyclic`, which begin as zeros, for unknowns in their units."""
    count, b, width = jacobians.shape
    side = links.shape[2] - 1 - (width - b)
    for k in range(count):
        for r in range(b):
            for c in range(width):
                links[k, r, c if c < b else b + c] = jacobians[k, r, c] * units[c]
            gap = -images[k, r]
            if r < joined:
                links[k, r, b + r], gap = -units[r], gap + u[(k + 1) % count * b + r]
            links[k, r, side] = gap - turns[r] * np.rint(gap / turns[r]) if r < turns.size and turns[r] else gap


@helper
def _scaled_residual(u: Array, jacobians: Array, units: Array, joined: int, links: Array, sizes: Array) -> float:
    """Do what `residual.py` defines. `sizes` begin as zeros."""
    count, b, width = jacobians.shape
    largest, residual = 1.0, 0.0
    for j in range(u.size):
        c = j % b if j < count * b else j - (count - 1) * b
        sizes[c], largest = max(sizes[c], abs(u[j])), max(largest, abs(u[j]))
    for c in range(width):
        sizes[c] += LEAST_SIZE * min(units[c], largest)
    for k in range(count):
        for r in range(b):
            terms = TINY + (sizes[r] if r < joined else 0.0)
            for c in range(width):
                terms += abs(jacobians[k, r, c]) * sizes[c]
            residual = max(residual, abs(links[k, r, b + width]) / terms)
    return residual


@helper
def _is_absent(u: Array, links: Array, i: int, side: int) -> bool:
    is_absent = True
    for k in range(links.shape[0]):
        is_absent &= u[k * links.shape[1] + i] == 0.0 and links[k, i, side] == 0.0
    return is_absent


@helper
def _set_apart(links: Array, i: int) -> None:
    """Take an absent species out of the links' equations, if its multiplier is so far from one as to drown the rest.

    Its correction is zero whatever that multiplier is. One on the same side of one keeps the determinant's sign.
    """
    (count, b, width), growth, entries = links.shape, 0.0, 0
    for k in range(count):
        growth += math.log(abs(links[k, i, i] / links[k, i, b + i]) + TINY)
        for c in range(width):
            entries += links[k, i, c] != 0.0
    for k in range(count if abs(growth) > _FAR_FROM_ONE and entries == 2 * count else 0):
        own = math.copysign(links[k, i, b + i], links[k, i, i]) * math.exp(math.copysign(1 / count, growth))
        for r in range(b):
            links[k, r, i] = own if r == i else 0.0


@helper
def _keep_absent(rows: Array, solution: Array, i: int, b: int) -> None:
    """An absent species that neither a bordering row nor a parameter brings in stays absent exactly."""
    g, size = rows.shape
    own, largest, is_free = 0.0, 0.0, True
    for r in range(g):
        for j in range(size):
            largest = max(largest, abs(solution[1 + r, j]))
        for j in range(i, size - g, b):
            own, is_free = max(own, abs(solution[1 + r, j])), is_free and rows[r, j] == 0.0
    for r in range(g + 1 if is_free and own <= _NOT_BROUGHT_IN * largest else 0):
        for j in range(i, size - g, b):
            solution[r, j] = 0.0


@allocating
def solve_chain(
    u: Array, images: Array, jacobians: Array, units: Array, joined: int, turns: Array, rows: Array, gaps: Array,
    noise: Array, solution: Array,
) -> tuple[float, float]:  # fmt: skip
    """Write Newton's correction and the null vectors to `solution`. Return the orientation and the scaled residual.

    The first `joined` entries of an image must meet the next block; `turns` has one for each state. `units` are those
    of a block and of the parameters, and `noise` is anything to add to the right sides.
    """
    (count, b, _), (g, size) = jacobians.shape, rows.shape
    links, border, absent = np.zeros((count, b, 2 * b + 2 * g + 1)), np.zeros((g, size + 1 + g)), np.zeros(turns.size)
    _scaled_links(u, images, jacobians, units, joined, turns, links)
    residual = _scaled_residual(u, jacobians, units, joined, links, np.zeros(b + g))
    for i in range(0 if noise.size else turns.size):
        if _is_absent(u, links, i, 2 * b + g):
            absent[i] = 1.0
    for i in range(turns.size):
        if absent[i]:
            _set_apart(links, i)
    for k in range(count):
        for r in range(b):
            largest = TINY
            for c in range(2 * b + g):
                largest = max(largest, abs(links[k, r, c]))
            for c in range(2 * b + g + 1):
                links[k, r, c] /= largest
            links[k, r, 2 * b + g] += noise[k, r] if noise.size else 0.0
    for r in range(g):
        for j in range(size):
            border[r, j] = rows[r, j] * units[j % b if j < count * b else j - (count - 1) * b]
        border[r, size], border[r, size + 1 + r] = gaps[r], 1.0
    sign = solve_cyclic(links, border, solution)
    for i in range(turns.size):
        if absent[i]:
            _keep_absent(rows, solution, i, b)
    for r in range(g + 1):
        for j in range(size):
            solution[r, j] *= units[j % b if j < count * b else j - (count - 1) * b]
    return sign, residual


@helper
def _stays_apart(factors: Array, j: int, d: int) -> bool:
    is_apart = True
    for k in range(factors.shape[0]):
        for c in range(d):
            is_apart &= c == j or factors[k, j, c] == 0.0
    return is_apart


@helper
def _entry(factors: Array, k: int, r: int, c: int, weights: Array) -> float:
    entry = factors[k, r, c] * weights[r] / weights[c]
    return 0.0 if math.isnan(entry) else math.copysign(_LARGEST_ENTRY, entry) if math.isinf(entry) else entry


@allocating
def chain_multipliers(factors: Array, weights: Array, states: Array, logs: Array, phases: Array) -> None:
    """Write the eigenvalues of the product of the leading blocks of `factors`, as `product_eigenvalues` does.

    The row of a species that is absent from the first `states` and stays so has only its diagonal entry. Its multiplier
    is taken from these alone, since it may dip so deeply on the way that the rounding of the other rows would drown it.
    """
    count, d = factors.shape[0], logs.size
    order, size = np.empty(d, np.int64), 0
    for j in range(d):
        is_apart = j < states.size and states[j] == 0.0 and _stays_apart(factors, j, d)
        order[d - 1 - (j - size) if is_apart else size], size = j, size + (not is_apart)
    rest = np.empty((count, size, size))
    for k in range(count):
        for r in range(size):
            for c in range(size):
                rest[k, r, c] = _entry(factors, k, order[r], order[c], weights)
    product_eigenvalues(rest, logs, phases)
    for last in range(size, d):
        log, sign, place = 0.0, 1.0, last
        for k in range(count):
            entry = _entry(factors, k, order[last], order[last], weights)
            log, sign = log + math.log(abs(entry) + TINY), -sign if entry < 0.0 else sign
        while place > 0 and logs[place - 1] < log:
            logs[place], phases[place] = logs[place - 1], phases[place - 1]
            place -= 1
        logs[place], phases[place] = log, sign
