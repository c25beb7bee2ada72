"""One adaptive step of the implicit Radau IIA method with seven stages, of order 13, for stiff equations.

The increments Z_i = u(t + c_i h) - y of the collocation polynomial u solve

    sum_j D_ij Z_j / h = f(y + Z_i, t + c_i h),    i = 1, ..., 7,

where D differentiates u at the nodes. The simplified Newton matrix D/h - J splits, in the eigenvectors of D, into one
real and three complex systems. The error is estimated by the defect of u at t, filtered through the real one.

y may hold variations after its n states. They obey the linearised equations, so the same n by n matrix J serves for
each block of n of them, and they cost no further factorisation. The work array is that of `stepper.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from continuation.arrays import EPS, TINY, Array
from continuation.compiled.calls import Handle, call
from continuation.compiled.jit import allocating, apart, helper, inlined
from continuation.compiled.lanes import LANES, add_scaled, transform
from continuation.flows.stepper import DENSE, END_RATE, NEW, OLD

STAGES = 7
# J is a one-sided difference with this relative step; Newton's method needs only a few of its digits.
_DIFFERENCE = 1e-7
# The estimate is of order seven, and overrates the error of the method and of its dense output by more than this.
_CAUTION = 10.0
# On a step, x^7 differs by this from the nearest polynomial of lower degree, which bounds the error between the nodes.
_TOP_TERM = 2.0 ** (1 - 2 * STAGES)
# Rates of the size |J y| carry their rounding into the slow directions. The tolerance allows for so many units of it
# over a step, up to a limit.
_ROUNDINGS, _LOOSEST = 4.0, 1e-8
# Newton's method has converged at this share of the tolerance, or fails after so many iterations. The variations lag
# behind the states, so the first few iterations need not contract.
_CONVERGED, _MOST_ITERATIONS, _FIRST_ITERATIONS = 0.03, 14, 3
# The next step is this share of the one that would just meet the tolerance, within these factors of the last.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 6.0


def _tables() -> tuple[Array, Array, Array, Array, Array, Array]:
    """Return c; the slopes of u at 0 and at c; D's eigenvalues with Im >= 0, the real one first, and its left and
    right eigenvectors; and the matrix from Z to the powers of u."""
    nodes = np.append(0.0, (np.polynomial.legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real + 1) / 2)
    nodes[-1] = 1.0
    gaps = nodes[:, None] - nodes + np.eye(STAGES + 1)
    weights = 1 / gaps.prod(axis=1)
    slopes = weights / weights[:, None] / gaps - np.eye(STAGES + 1)
    slopes = np.ascontiguousarray((slopes - np.diag(slopes.sum(axis=1)))[:, 1:])
    values, right = np.linalg.eig(slopes[1:])
    kept = np.argsort(values.imag, kind="stable")[STAGES // 2 :]
    # Each complex eigenvector stands for its conjugate too.
    doubled = right[:, kept] * np.where(values[kept].imag > 0, 2, 1)
    powers = np.array([np.poly(np.delete(nodes, j))[::-1] * weights[j] for j in range(1, STAGES + 1)]).T
    return nodes[1:], slopes, values[kept], np.linalg.inv(right)[kept], np.ascontiguousarray(doubled), powers.copy()


NODES, _SLOPES, _VALUES, _LEFT, _RIGHT, _POWERS = _tables()
_SYSTEMS, _INVERSE_VALUES = len(_VALUES), 1 / _VALUES


def _by_columns(matrix: Array) -> Array:
    """Return the columns of a matrix as vectors, whose lanes are its rows."""
    return np.ascontiguousarray(np.pad(matrix, [(0, LANES - size) for size in matrix.shape]).T)


# The stages of one quantity fill one vector. Transformed, its lanes are a real and an imaginary part for each system.
_DERIVATIVE = _by_columns(_SLOPES[1:])
_TO_SYSTEMS = _by_columns(np.stack([_LEFT.real, _LEFT.imag], axis=1).reshape(-1, STAGES))
_TO_STAGES = _by_columns(np.stack([_RIGHT.real, -_RIGHT.imag], axis=2).reshape(STAGES, -1))
# Rows of the work array, among the explicit method's stages: the first is f(y), then come Z and the rates at a probe.
INCREMENTS = 1
_PROBE = INCREMENTS + STAGES


class Implicit(NamedTuple):
    """The method's own arrays: J; the factors and pivots of each system; and, with a vector of lanes
    for each quantity, the increments, the residuals and their transforms.
    """

    jacobian: Array
    factors: Array
    pivots: Array
    increments: Array
    residuals: Array
    vectors: Array


@allocating
def implicit_arrays(n: int, m: int) -> Implicit:
    """Make the arrays for n states among m quantities."""
    return Implicit(
        np.empty((n, n)), np.empty((_SYSTEMS, n, n), np.complex128), np.empty((_SYSTEMS, n), np.int64),
        np.zeros((m, LANES)), np.zeros((m, LANES)), np.zeros((m, LANES)),
    )  # fmt: skip


@helper
def _differentiate(handle: Handle, inputs: Array, work: Array, t: float, floor: Array, jacobian: Array) -> float:
    """Fill in J at `work[OLD]`, and return a bound on its eigenvalues."""
    m, n, largest = work.shape[1], jacobian.shape[0], 0.0
    for i in range(m):
        inputs[i] = work[OLD, i]
    inputs[m] = t
    for j in range(n):
        inputs[j] += _DIFFERENCE * (abs(inputs[j]) + floor[j])
        call(handle, work[_PROBE], inputs)
        for i in range(n):
            slope = (work[_PROBE, i] - work[0, i]) / (inputs[j] - work[OLD, j])
            jacobian[i, j] = slope if abs(slope) < math.inf else 0.0
        inputs[j] = work[OLD, j]
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += math.sqrt(abs(jacobian[i, j] * jacobian[j, i]))
        largest = max(largest, total)
    return largest


@inlined
def _times(a: complex, b: complex) -> complex:
    """Multiply without the care for infinite parts that makes the operator slow."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@apart
def _factorise(own: Implicit, h: float) -> None:
    """Factor value/h - J for each eigenvalue of D, by Gaussian elimination with row pivoting."""
    n = own.jacobian.shape[0]
    for s in range(_SYSTEMS):
        a = own.factors[s]
        for i in range(n):
            for j in range(n):
                a[i, j] = -own.jacobian[i, j]
            a[i, i] += _times(_VALUES[s], complex(1 / h))
        for k in range(n):
            best = k
            for i in range(k + 1, n):
                if abs(a[i, k].real) + abs(a[i, k].imag) > abs(a[best, k].real) + abs(a[best, k].imag):
                    best = i
            own.pivots[s, k] = best
            for j in range(k, n):
                a[k, j], a[best, j] = a[best, j], a[k, j]
            unit = 1 / (abs(a[k, k].real) + abs(a[k, k].imag) + TINY)
            real, imaginary = a[k, k].real * unit, a[k, k].imag * unit
            unit /= real * real + imaginary * imaginary + TINY
            a[k, k] = complex(real * unit, -imaginary * unit)
            for i in range(k + 1, n):
                a[i, k] = factor = _times(a[i, k], a[k, k])
                for j in range(k + 1, n if factor != 0 else 0):
                    a[i, j] -= _times(factor, a[k, j])


@inlined
def _entry(vectors: Array, i: int, s: int) -> complex:
    return complex(vectors[i, 2 * s], vectors[i, 2 * s + 1])


@inlined
def _store(vectors: Array, i: int, s: int, value: complex) -> None:
    vectors[i, 2 * s], vectors[i, 2 * s + 1] = value.real, value.imag


@inlined
def _solve(own: Implicit, systems: int, h: float, blocks: int) -> None:
    """Solve the first `systems` for `own.vectors` in place: with J in so many `blocks` of n rows, and zero after."""
    a, n, vectors = own.factors, own.jacobian.shape[0], own.vectors
    for first in range(0, blocks * n, n):
        for k in range(n):
            for s in range(systems):
                other = first + own.pivots[s, k]
                pivot = _entry(vectors, other, s)
                _store(vectors, other, s, _entry(vectors, first + k, s))
                _store(vectors, first + k, s, pivot)
                for i in range(k + 1, n):
                    _store(vectors, first + i, s, _entry(vectors, first + i, s) - _times(a[s, i, k], pivot))
        for i in range(n - 1, -1, -1):
            for s in range(systems):
                total = _entry(vectors, first + i, s)
                for j in range(i + 1, n):
                    total -= _times(a[s, i, j], _entry(vectors, first + j, s))
                _store(vectors, first + i, s, _times(total, a[s, i, i]))
    for i in range(blocks * n, vectors.shape[0]):
        for s in range(systems):
            _store(vectors, i, s, _times(_entry(vectors, i, s), _times(_INVERSE_VALUES[s], complex(h))))


@apart
def _collocate(
    handle: Handle, inputs: Array, work: Array, t: float, h: float, tolerance: float, floor: Array, own: Implicit,
    blocks: int,
) -> bool:  # fmt: skip
    """Solve for Z by the simplified Newton method, from zero. Return whether it converged."""
    m, previous, increments, residuals = work.shape[1], math.inf, own.increments, own.residuals
    for k in range(increments.size):
        increments.flat[k] = 0.0
    for iteration in range(_MOST_ITERATIONS):
        for s in range(STAGES):
            for i in range(m):
                inputs[i] = work[OLD, i] + increments[i, s]
            inputs[m] = t + NODES[s] * h
            call(handle, work[_PROBE], inputs)
            for i in range(m):
                residuals[i, s] = work[_PROBE, i]
        for i in range(m):
            transform(own.vectors, _DERIVATIVE, increments, i)
            add_scaled(residuals, i, own.vectors, i, -1 / h, 0.0)
            transform(own.vectors, _TO_SYSTEMS, residuals, i)
        _solve(own, _SYSTEMS, h, blocks)
        size = 0.0
        for i in range(m):
            transform(residuals, _TO_STAGES, own.vectors, i)
            add_scaled(increments, i, residuals, i, 1.0, 0.0)
            largest = 0.0
            for s in range(STAGES):
                work[INCREMENTS + s, i], largest = increments[i, s], max(largest, abs(increments[i, s]))
            unit = 1 / (abs(work[OLD, i]) + largest + floor[i])
            for s in range(STAGES):
                size += (residuals[i, s] * unit) * (residuals[i, s] * unit)
        size = math.sqrt(size / (STAGES * m)) / tolerance
        # If the iteration contracts at the rate size/previous, the error left is the rest of that geometric series.
        left = size * size / (previous - size) if iteration >= _FIRST_ITERATIONS - 1 and size < previous else size
        if min(size, left) < _CONVERGED or (previous < 2 * size < 2.0):
            return True
        if not size < (previous if iteration >= _FIRST_ITERATIONS else math.inf):
            break
        previous = size
    return False


@helper
def conclude(work: Array, i: int) -> None:
    """From the increments of quantity i, write its new value and its polynomial."""
    work[NEW, i], work[DENSE, i] = work[OLD, i] + work[INCREMENTS + STAGES - 1, i], work[OLD, i]
    for power in range(1, STAGES + 1):
        work[DENSE + power, i] = 0.0
        for j in range(STAGES):
            work[DENSE + power, i] += _POWERS[power, j] * work[INCREMENTS + j, i]


@apart
def stiff_step(
    handle: Handle, inputs: Array, work: Array, t: float, h: float, tolerance: float, floor: Array, own: Implicit,
    blocks: int, attempts: int,
) -> tuple[float, float, float]:  # fmt: skip
    """Do what `stepper.step` and `stepper.interpolant` do, in at most so many `attempts`.

    Return the size taken, which is zero on failure; the size to try next; and a bound on the eigenvalues of J.
    """
    m, most = work.shape[1], _MOST_FACTOR
    for i in range(m):
        work[OLD, i], work[0, i] = work[NEW, i], work[END_RATE, i]
    fastest = _differentiate(handle, inputs, work, t, floor, own.jacobian)
    for _ in range(attempts):
        allowed = tolerance + min(_ROUNDINGS * EPS * fastest * abs(h), _LOOSEST)
        _factorise(own, h)
        error = math.inf
        if _collocate(handle, inputs, work, t, h, allowed, floor, own, blocks):
            for i in range(m):
                slope = 0.0
                for j in range(STAGES):
                    slope += _SLOPES[0, j] * work[INCREMENTS + j, i]
                _store(own.vectors, i, 0, complex(work[0, i] - slope / h))
            _solve(own, 1, h, blocks)
            error = 0.0
            for i in range(m):
                inputs[i] = work[OLD, i] + work[INCREMENTS + STAGES - 1, i]
                # The filter hides a step that ends well but is too long to be interpolated; its top term shows that.
                top = 0.0
                for j in range(STAGES):
                    top += _POWERS[STAGES, j] * work[INCREMENTS + j, i]
                own_error = max(abs(own.vectors[i, 0]), _TOP_TERM * abs(top))
                error += (own_error / (max(abs(work[OLD, i]), abs(inputs[i])) + floor[i])) ** 2
            error = math.sqrt(error / m) / (_CAUTION * allowed)
        factor = _SAFETY / math.sqrt(math.sqrt(math.sqrt(error + TINY)))
        if error <= 1.0:
            inputs[m] = t + h
            call(handle, work[END_RATE], inputs)
            for i in range(m):
                conclude(work, i)
            return h, h * min(most, factor), fastest
        h, most = h * (factor if factor > _LEAST_FACTOR else _LEAST_FACTOR), 1.0
    return 0.0, 0.0, fastest
