"""The Newton system of Gauss collocation, condensed interval by interval.

The unknowns u are the nodes of the profile, the period T, and the free parameters. At each Gauss point the
equation is x' = T f(x). The inner nodes of an interval meet no other interval, so they are eliminated at once; what
is left is a cyclic system in the mesh points. All is computed in units of `scale`, in which the period is one.

A profile that does not close has one more node, and one more link, which is left for its boundary conditions.
"""

import math

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.calls import Handle, evaluate
from continuation.compiled.dense import solve_augmented, triangularise
from continuation.compiled.jit import allocating, helper
from continuation.compiled.lanes import LANES, add_product, add_scaled, eliminate_lanes, gather, substitute_lanes
from continuation.follower.residual import LEAST_SIZE
from continuation.problems.collocation.mesh import DEGREE, PLACE, SLOPE, TO_POWERS, VALUE, WEIGHT

# Over one interval, the log of a multiplier errs by this times (h eigenvalue)^9. It is the error constant of the
# (4, 4) Pade approximant of the exponential, 4!^2/(8! 9!), which is the stability function of the scheme.
TRUNCATION = 4e-8
# Stiffness is estimated at one collocation point of each interval, which saves work; this one is beside the middle.
_MIDDLE_POINT = 1
# The rates multiply the error of the mesh by the stiffness. Above this, the profile's own slope shows the direction of
# the flow better than they do.
_VERY_STIFF = 300.0
# Rows of a tile's `times`: the width of each interval, the place of its collocation point in [0, 1], and ones.
_WIDTH, _PHASE, _ONE = range(3)


@helper
def _rates(handle: Handle, inputs: Array, values: Array, logarithmic: Array) -> bool:
    """Evaluate f and its Jacobian where `inputs` begins with a point of the profile, in the profile's coordinates."""
    n = logarithmic.size
    some = False
    for j in range(n):
        if logarithmic[j]:
            some = True
            inputs[j] = math.exp(inputs[j])
    if not evaluate(handle, values, inputs):
        return False
    if not some:
        return True
    stride = values.size // n - 1
    for j in range(n):
        if logarithmic[j]:
            for i in range(n):
                values[n + i * stride + j] *= inputs[j]
    for i in range(n):
        if logarithmic[i]:
            values[i] /= inputs[i]
            for j in range(stride):
                values[n + i * stride + j] /= inputs[i]
            values[n + i * stride + i] -= values[i]
    return True


@helper
def _rates_of_change(jacobian: Array, n: int, stride: int) -> tuple[float, float]:
    """Estimate the largest eigenvalue, and what the others add up to if the largest is one that decays."""
    fastest, trace, square = 0.0, 0.0, 0.0
    for r in range(n):
        bound, trace = 0.0, trace + jacobian[r * stride + r]
        for c in range(n):
            product = jacobian[r * stride + c] * jacobian[c * stride + r]
            bound, square = bound + math.sqrt(abs(product)), square + product
        fastest = max(fastest, bound)
    return fastest, min(fastest, abs(trace + math.sqrt(abs(square))))


@helper
def _measure_states(nodes: Array, logarithmic: Array, drift: Array, scale: Array, sizes: Array) -> None:
    """Do `residual.term_sizes` for the states of a profile, whose `nodes` follow each other."""
    n, largest = sizes.size, 1.0
    for j in range(n):
        sizes[j] = 1.0 if logarithmic[j] else abs(drift[j])
        for k in range(j, nodes.size, DEGREE * n):
            sizes[j] = max(sizes[j], abs(nodes[k]))
        largest = max(largest, sizes[j])
    for j in range(n):
        sizes[j] += LEAST_SIZE * min(scale[j], largest)


@helper
def _point_residual(values: Array, rise: Array, duration: float, sizes: Array, largest: float) -> float:
    """Return the scaled residual at a point where f and its Jacobian are `values`, or `largest` if that is more."""
    n = sizes.size
    for r in range(n):
        gap = abs(rise[r] - duration * values[r])
        if gap > largest * sizes[r]:
            terms, first = sizes[r], n + r * (values.size // n - 1)
            for c in range(n):
                terms += duration * abs(values[first + c]) * sizes[c]
            largest = max(largest, gap / terms)
    return largest


@helper
def _column(node: int, n: int) -> int:
    """The first column of a node in an interval's matrix: the inner nodes come first, then its two ends."""
    return (DEGREE - 1 if node == 0 else DEGREE if node == DEGREE else node - 1) * n


@helper
def _load_nodes(vector: Array, first: int, size: int, flat: Array, nodes: Array) -> None:
    """Put the nodes of a tile, whose first interval is given, side by side. Beyond the last interval, they repeat."""
    n = nodes.shape[1]
    begin = DEGREE * n * first
    for k in range(flat.size):
        flat[k] = vector[begin + k if begin + k < size else (begin + k - size) % n]
    for k in range((DEGREE + 1) * n):
        gather(nodes, k, flat, k, DEGREE * n)


@helper
def _place_point(nodes: Array, rule: Array, drift: Array, times: Array, point: Array) -> None:
    """From the first node and the others' offsets from it, find the value and the rise at one collocation point."""
    n = drift.size
    for j in range(n):
        add_product(point, j, 0.0, times, _PHASE, times, _ONE, drift[j])
        add_product(point, n + j, 0.0, times, _WIDTH, times, _ONE, drift[j])
        for node in range(1, DEGREE + 1):
            add_scaled(point, j, nodes, node * n + j, rule[VALUE + node], 0.0)
            add_scaled(point, n + j, nodes, node * n + j, rule[SLOPE + node], 0.0)
        add_scaled(point, j, nodes, j, 1.0, 0.0)


@helper
def _point_rows(
    local: Array, g: int, rule: Array, field: Array, point: Array, times: Array, scale: Array, scratch: Array
) -> None:
    """Write the equations of collocation point g into a tile's matrices, and its share of the phase condition."""
    n, columns = point.shape[1], local.shape[1]
    free, stride, period = scale.size - n - 1, field.shape[0] // n - 1, scale[n]
    for r in range(n):
        row, jacobian, factor = (g * n + r) * columns, n + r * stride, period / scale[r]
        for c in range(n):
            add_product(scratch, 0, 0.0, field, jacobian + c, times, _WIDTH, -factor * scale[c])
            for node in range(DEGREE + 1):
                slope = rule[SLOPE + node] if c == r else 0.0
                add_scaled(local, row + _column(node, n) + c, scratch, 0, rule[VALUE + node], slope)
        tail = row + (DEGREE + 1) * n
        add_product(local, tail, 0.0, field, r, times, _WIDTH, -factor)
        for c in range(free):
            add_product(
                local, tail + 1 + c, 0.0, field, jacobian + stride - free + c, times, _WIDTH, -factor * scale[n + 1 + c]
            )
        add_product(local, tail + 1 + free, 0.0, field, r, times, _WIDTH, factor)
        add_scaled(local, tail + 1 + free, point, n + r, -1 / scale[r], 0.0)
        if stride > n + free:
            add_product(scratch, 0, 0.0, field, jacobian + n, times, _PHASE, period)
            add_product(local, tail, 1.0, scratch, 0, times, _WIDTH, -factor)
        for node in range(DEGREE + 1 if stride == n + free else 0):
            share = rule[WEIGHT] * rule[VALUE + node] / scale[r]
            add_scaled(local, DEGREE * n * columns + _column(node, n) + r, point, n + r, share, 0.0)


@helper
def _collect(local: Array, lane: int, i: int, links: Array, border: Array) -> None:
    """Move what is left of interval i, once its inner nodes are eliminated, to `links` and `border`."""
    count, n, width = links.shape
    inner, following = (DEGREE - 1) * n, (i + 1) * n if i + 1 < count else 0
    for r in range(n):
        for c in range(width):
            links[i, r, c] = local[inner + r, inner + c, lane]
    for r in range(border.shape[0]):
        for c in range(width):
            column = i * n + c if c < n else following + c - n if c < 2 * n else (count - 2) * n + c
            border[r, column] += local[DEGREE * n + r, inner + c, lane]


@allocating
def condense(
    handle: Handle, inputs: Array, u: Array, edges: Array, logarithmic: Array, drift: Array, scale: Array,
    rows: Array, scheme: Array, blocks: Array, links: Array, border: Array, stiffness: Array,
) -> tuple[float, float, float, float]:  # fmt: skip
    """Reduce the Newton system to `links` and `border` for `solve_cyclic`, keeping the intervals' matrices in `blocks`.

    Those are held side by side, in tiles of `LANES`, and begin as zeros. `rows` are the bordering rows in u; without
    forcing, the first gets the phase condition, the integral of x' . delta = 0. `stiffness` receives each interval's
    length times a bound on the Jacobian's eigenvalues. Return the sign of the eliminated part (zero if f is not
    finite), the integral of the Jacobian's trace, the error to expect in the logs of all multipliers but the smallest,
    and the scaled residual.
    """
    count, n, g = edges.size - 1, logarithmic.size, rows.shape[0]
    size, period = u.size - g, u[u.size - g]
    values, field, flat = np.zeros((LANES, handle[3])), np.empty((handle[3], LANES)), np.empty((DEGREE * LANES + 1) * n)
    nodes, point, times = np.empty((DEGREE + 1, n, LANES)), np.zeros((2, n, LANES)), np.ones((_ONE + 1, LANES))
    scratch, stride, sign, trace, lesser = np.zeros((1, 1, LANES)), handle[3] // n - 1, 1.0, 0.0, 0.0
    sizes, residual = np.empty(n), 0.0
    _measure_states(u[:size], logarithmic, drift, scale, sizes)
    for first in range(0, count, LANES):
        local, used = blocks[first // LANES], min(LANES, count - first)
        for r in range(g):
            _load_nodes(rows[r], first, size, flat, nodes)
            for node in range(DEGREE):
                for c in range(n):
                    add_scaled(
                        local,
                        (DEGREE * n + r) * local.shape[1] + _column(node, n) + c,
                        nodes,
                        node * n + c,
                        scale[c],
                        0.0,
                    )
        _load_nodes(u, first, size, flat, nodes)
        for k in range(n, (DEGREE + 1) * n):
            add_scaled(nodes, k, nodes, k % n, -1.0, 0.0)
        for k in range(DEGREE):
            rule = scheme[k]
            for lane in range(used):
                times[_WIDTH, lane] = edges[first + lane + 1] - edges[first + lane]
                times[_PHASE, lane] = edges[first + lane] + times[_WIDTH, lane] * rule[PLACE]
            _place_point(nodes, rule, drift, times, point)
            for lane in range(used):
                for j in range(n):
                    inputs[j] = point[0, j, lane]
                inputs[n], own, duration = times[_PHASE, lane] * period, values[lane], times[_WIDTH, lane] * period
                if not _rates(handle, inputs, own, logarithmic):
                    return 0.0, 0.0, 0.0, 0.0
                for r in range(n):
                    trace += rule[WEIGHT] * duration * own[n + r * stride + r]
                residual = _point_residual(own, point[1, :, lane], duration, sizes, residual)
                if k == _MIDDLE_POINT:
                    fastest, rest = _rates_of_change(own[n:], n, stride)
                    stiffness[first + lane], rest = fastest * duration, rest * duration
                    lesser += min(rest, TRUNCATION * rest**9)
            for j in range(handle[3]):
                gather(field, j, values, j, handle[3])
            _point_rows(local, k, rule, field, point, times, scale, scratch)
        sign *= eliminate_lanes(local, (DEGREE - 1) * n, DEGREE * n, used, scratch)
        for lane in range(used):
            _collect(local, lane, first + lane, links, border)
    for r in range(g):
        for c in range(g):
            border[r, links.shape[0] * n + c] += rows[r, size + c] * scale[n + c]
    return sign, trace, lesser, residual


@allocating
def expand(blocks: Array, reduced: Array, scale: Array, solution: Array) -> None:
    """Recover the inner nodes from the rows of `reduced`, and write whole vectors, in the units of u, to `solution`."""
    g = reduced.shape[0]
    n = scale.size - g
    size, points = solution.shape[1] - g, (reduced.shape[1] - g) // n
    count, inner, known = size // (DEGREE * n), (DEGREE - 1) * n, np.zeros(((DEGREE + 1) * n + g, LANES))
    for k in range(g):
        for c in range(g):
            solution[k, size + c] = reduced[k, points * n + c] * scale[n + c]
            for lane in range(LANES):
                known[inner + 2 * n + c, lane] = reduced[k, points * n + c]
        for c in range(n * (points - count)):
            solution[k, size - n + c] = reduced[k, count * n + c] * scale[c]
        for first in range(0, count, LANES):
            last = min(first + LANES, count)
            for i in range(first, last):
                following = (i + 1) * n if i + 1 < points else 0
                for c in range(n):
                    known[inner + c, i - first] = reduced[k, i * n + c]
                    known[inner + n + c, i - first] = reduced[k, following + c]
            substitute_lanes(blocks[first // LANES], known, inner, known.shape[0] + k)
            for node in range(DEGREE):
                for c in range(n):
                    for i in range(first, last):
                        solution[k, (DEGREE * i + node) * n + c] = known[_column(node, n) + c, i - first] * scale[c]


@allocating
def transfer_matrices(
    handle: Handle, inputs: Array, u: Array, edges: Array, logarithmic: Array, drift: Array, scale: Array,
    stiffness: Array, links: Array, factors: Array,
) -> tuple[float, float]:  # fmt: skip
    """Write the matrix that carries a perturbation across each interval to `factors`.

    If these are smaller than n by one, the direction of the flow is split off, which removes the trivial multiplier.
    Return the log of that multiplier, and how far the matrices fail to carry the flow into itself: both should be zero.
    """
    count, n = links.shape[0], logarithmic.size
    skip = n - factors.shape[1]
    bases, pair, values = np.zeros((count, n, n + 1)), np.empty((n, 2 * n)), np.empty(handle[3])
    for i in range(count):
        for j in range(n):
            inputs[j], bases[i, j, 1 + j] = u[DEGREE * n * i + j] + drift[j] * edges[i], 1.0
        if skip and _rates(handle, inputs, values, logarithmic):
            for j in range(n):
                if stiffness[i] > _VERY_STIFF:
                    values[j] = drift[j] * (edges[i + 1] - edges[i])
                    for node in range(1, DEGREE + 1):
                        later = (DEGREE * i + node) % (DEGREE * count)
                        values[j] += TO_POWERS[1, node] * (u[later * n + j] - u[DEGREE * n * i + j])
                bases[i, j, 0] = values[j] / scale[j]
            triangularise(bases[i], skip, n)
    trivial, defect = 0.0, 0.0
    for i in range(count):
        here, there = bases[i], bases[(i + 1) % count]
        for r in range(n):
            for c in range(n):
                pair[r, c] = pair[r, n + c] = 0.0
                for k in range(n):
                    pair[r, c] += links[i, r, n + k] * there[c, 1 + k]
                    pair[r, n + c] -= links[i, r, k] * here[c, 1 + k]
        solve_augmented(pair)
        for r in range(skip, n):
            defect = max(defect, skip * abs(pair[r, n] / pair[0, n]))
            for c in range(skip, n):
                factors[i, r - skip, c - skip] = pair[r, n + c]
                trivial += 0.0 * pair[r, n + c]  # NaN unless the entry is finite
        trivial += math.log(abs(pair[0, n]) + TINY) if skip else 0.0
    return trivial, defect
