"""The test functions along curves of equilibria, compiled, since they are needed at every step.

Only their zeros matter, so each is a multiple of a coefficient that stays smooth where the coefficient has a pole. All
is in scaled form: the Jacobian is inv(D) A D/rate, with D and the rate from the frame.
"""

import math
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import OUTPUTS, evaluate
from continuation.compiled.dense import arrange, eigenvalues, solve_augmented, triangularise
from continuation.compiled.jit import allocating
from continuation.follower.box import measure
from continuation.follower.compiled_corrector import POINT, TESTS, WEIGHTS, normalise
from continuation.problems.equilibria.curves.forms import Forms, add_derivative, solve_shifted
from normal_forms import oscillatory

# Rows of a frame: the units D; two rows that fix the critical vector; then the rate, and a direction in the parameters.
UNITS, ALONG, ACROSS, SCALARS = range(4)
# The test functions: the distance from the slice, the leading coefficient, then one for each other eigenvalue.
SLICE, COEFFICIENT, EIGENVALUES = range(3)
# The critical vectors count for this little in arclength, so that the states and the parameters set the step.
_AUXILIARY_WEIGHT = 0.1
# Re c1 is zero, as all along the Hopf curve of a conservative system, below this share of the terms that make it up.
_CANCELLED = 1e-13
# A frame is renewed before the defining system grows ill-conditioned: when a state's unit has changed by a factor
# outside these limits,
_LEAST_UNIT_RATIO, _MOST_UNIT_RATIO = 0.5, 2.0
# or when v is this long, which with along . v = 1 means that it has turned by 30 degrees,
_LONGEST_VECTOR = 1.15
# or when the part of y normal to v, which is one in a new frame, leaves these limits.
_LEAST_NORMAL_PART, _MOST_NORMAL_PART = 0.4, 2.5
# A curve of branch points ends when the unfolding unknown b exceeds this, which is well above the corrector's error.
_MOST_UNFOLDING = 1e-6
# Below this kappa = omega^2, the resolvents in the Hopf test function are singular to rounding, and it is set to zero.
_LEAST_KAPPA = 1e-12
_resonant_term: Any = allocating(oscillatory.resonant_term)


@allocating
def _hopf_test(f: Forms, v: Array, y: Array, kappa: float) -> float:
    """Return kappa Re c1 for q = y + i omega v, which has a limit at a Bogdanov-Takens point."""
    omega, q, size = math.sqrt(kappa), np.empty(v.size, np.complex128), 0.0
    for i in range(v.size):
        q[i] = complex(y[i], omega * v[i])
    term = _resonant_term(f, q, 0j, 2j * omega)
    for i in range(v.size):
        size += abs(term[i].real) + abs(term[i].imag)
    value = solve_shifted(f.jacobian, omega, term, q)[-1].real
    return float(kappa * value / 2) if abs(value) > _CANCELLED * size else 0.0


@allocating
def _quadratic_test(f: Forms, basis: Array, reduced: Array, transposed: bool) -> float:
    """Return a multiple of <p, B(q,q)> that stays smooth where a second eigenvalue passes zero."""
    n = basis.shape[0]
    system, other, term = np.empty((n - 1, n)), np.empty(n), np.zeros(n, np.complex128)
    for r in range(n - 1):
        for c in range(n):
            system[r, c] = reduced[1 + c, 1 + r] if c < n - 1 else -reduced[0, 1 + r]
    sign, length, value = solve_augmented(system), 0.0, 0.0
    for i in range(n):
        other[i] = basis[0, i]
        for r in range(n - 1):
            other[i] += system[r, n - 1] * basis[1 + r, i]
        length += other[i] ** 2
    add_derivative(f, 2, other, 1.0 if transposed else 0.0, basis[0], 0.0 if transposed else 1.0, 1 + 0j, term)
    for i in range(n):
        value += term[i].real * (basis[0, i] / length if transposed else sign * other[i] / math.sqrt(length))
    return value


@allocating
def monitor(watched: Any, frame: Array, new: Array, walls: Array, spectrum: Array) -> bool:
    """Observe `new[POINT]`, which has one or two critical `vectors` after the state, left ones if `transposed`.

    Fill in the weights and the test functions of `new`: the distance from the slice at `level`, the normal form's
    leading coefficient, and the real parts of the other eigenvalues. Return whether the frame needs renewing.
    """
    linear, second, third, inputs, slots, box, laws, held, level, vectors, transposed = watched
    u, n, rate = new[POINT], slots.size - 2, frame[SCALARS, 0]
    stale = False
    for j in range(u.size):
        new[WEIGHTS, j] = _AUXILIARY_WEIGHT
    for j in range(n + 2):
        k = j if j < n else u.size - n - 2 + j
        inputs[slots[j]], new[WEIGHTS, k] = u[k], measure(box, j, u[k], walls)
        stale |= j < n and not _LEAST_UNIT_RATIO < new[WEIGHTS, k] * frame[UNITS, j] < _MOST_UNIT_RATIO
    normalise(new)
    values, a, turned = np.empty(linear[OUTPUTS]), np.empty((n, n)), np.zeros((n, vectors + n))
    evaluate(linear, values, inputs)
    for i in range(n):
        turned[i, vectors + i] = 1.0
        for j in range(n):
            a[j if transposed else i, i if transposed else j] = (
                values[n + i * (n + 2) + j] * frame[UNITS, j] / (frame[UNITS, i] * rate)
            )
        for k in range(vectors):
            turned[i, k] = u[(1 + k) * n + i]
    triangularise(turned, vectors, n)
    stale |= abs(turned[0, 0]) > _LONGEST_VECTOR or (
        vectors == 2 and not _LEAST_NORMAL_PART < abs(turned[1, 1]) < _MOST_NORMAL_PART
    )
    basis, reduced, rest = np.empty((n, n)), np.zeros((n, n)), np.empty((n - vectors, n - vectors))
    for k in range(n * n):
        basis[k // n, k % n] = turned[k // n, vectors + k % n] * math.copysign(1.0, turned[0, 0])
    for r in range(n):
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += basis[r, j] * a[j, i]
            for c in range(n):
                reduced[r, c] += total * basis[c, i]
        for c in range(vectors, n if r >= vectors else 0):
            rest[r - vectors, c - vectors] = reduced[r, c]
    others = arrange(eigenvalues(rest), laws, -held / rate)
    for i in range(others.size):
        spectrum[i], new[TESTS, EIGENVALUES + i] = others[i] * rate, others[i].real
    new[TESTS, SLICE] = (u[-1] - level) * new[WEIGHTS, -1]
    f = Forms(second, third, inputs, np.empty(third[OUTPUTS]), frame[UNITS], rate, a, np.empty((4, n)), np.empty(4))
    if vectors == 1:
        new[TESTS, COEFFICIENT], spectrum[-1] = _quadratic_test(f, basis, reduced, transposed), 0.0
        walls[-1] = _MOST_UNFOLDING - abs(u[-3]) if transposed and abs(u[-3]) > _MOST_UNFOLDING else 1.0
    else:
        walls[-1] = kappa = u[-3]
        spectrum[-2], spectrum[-1] = 1j * rate * math.sqrt(abs(kappa)), -1j * rate * math.sqrt(abs(kappa))
        new[TESTS, COEFFICIENT] = _hopf_test(f, u[n : 2 * n], u[2 * n : 3 * n], kappa) if kappa > _LEAST_KAPPA else 0.0
    return stale
