"""The test functions along curves of equilibria, compiled, since they are needed at every step.

Only their zeros matter. The coefficients that are reported come from `normal_forms`.
All is in scaled form: the Jacobian is inv(D) A D/rate, with D and the rate from the frame.
"""

import math

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import Handle, evaluate
from continuation.compiled.dense import arrange, eigenvalues, solve_augmented, triangularise
from continuation.compiled.jit import allocating, helper, kernel
from continuation.follow.dense import measure, normalise

# Rows of a frame: the units D; two rows that fix the critical vector; then the rate, and a direction in the parameters.
UNITS, ALONG, ACROSS, SCALARS = range(4)
_AUXILIARY_WEIGHT = 0.1


@helper
def _derivative(
    higher: Handle, inputs: Array, values: Array, frame: Array, direction: Array, order: int, share: float, total: Array
) -> None:
    """Add `share` times a directional derivative of the scaled field to `total`."""
    n = direction.size
    for i in range(n):
        inputs[higher[2] + i] = direction[i] * frame[UNITS, i]
    evaluate(higher, values, inputs)
    for i in range(n):
        total[i] += share * values[(order - 1) * n + i] / (frame[UNITS, i] * frame[SCALARS, 0])


@helper
def _resolve(a: Array, omega: float, q: Array, bordered: bool, vector: Array, system: Array) -> float:
    """Solve (i omega - a) h + s q = `vector` in place, in real and imaginary rows.

    Return Re s, which is <p, vector>.
    """
    n = a.shape[0]
    for r in range(2 * n + 2):
        for c in range(2 * n + 3):
            system[r, c] = 1.0 if r == c >= 2 * n and not bordered else 0.0
    for part in range(2):
        sign = 1.0 if part else -1.0
        for i in range(n):
            r = part * n + i
            for j in range(n):
                system[r, part * n + j] = -a[i, j]
            system[r, (1 - part) * n + i], system[r, 2 * n + 2] = sign * omega, vector[part, i]
            if bordered:
                system[r, 2 * n + part] = system[2 * n + part, r] = q[0, i]
                system[r, 2 * n + 1 - part] = system[2 * n + 1 - part, r] = sign * q[1, i]
    solve_augmented(system)
    for r in range(2 * n):
        vector[r // n, r % n] = system[r, 2 * n + 2]
    return float(system[2 * n, 2 * n + 2])


@allocating
def _hopf_test(higher: Handle, inputs: Array, frame: Array, a: Array, v: Array, y: Array, kappa: float) -> float:
    """Return a positive multiple of Re c1, from the harmonics of f along the ellipse Re(q exp(i theta)), q = y + i
    omega v.
    """
    n, omega = v.size, math.sqrt(kappa)
    values, system, rows = np.empty(higher[3]), np.empty((2 * n + 2, 2 * n + 3)), np.zeros((12, n))
    q, mean, double, cubic, x, h, term = rows[0:2], rows[2:4], rows[4:6], rows[6:8], rows[8], rows[9], rows[10]
    for i in range(n):
        q[0, i], q[1, i] = y[i], omega * v[i]
    size = 0.0
    for stage in range(6):
        c, s = math.cos(stage * math.pi / 3), math.sin(stage * math.pi / 3)
        if stage == 3:
            _resolve(a, 0.0, q, False, mean, system)
            _resolve(a, 2 * omega, q, False, double, system)
        for i in range(n):
            x[i], term[i] = c * q[0, i] - s * q[1, i], 0.0
        _derivative(higher, inputs, values, frame, x, 2 if stage < 3 else 3, 0.5 if stage < 3 else 1 / 6, term)
        for side in range(-1, 2 if stage >= 3 else -1, 2):
            for i in range(n):
                h[i] = x[i] + side * kappa * (mean[0, i] + (c * c - s * s) * double[0, i] - 2 * c * s * double[1, i])
            _derivative(higher, inputs, values, frame, h, 2, 0.25 * side / kappa, term)
        for i in range(n):
            if stage < 3:
                mean[0, i] += term[i] / 3
                double[0, i] += term[i] * (c * c - s * s) * 2 / 3
                double[1, i] -= term[i] * 2 * c * s * 2 / 3
            else:
                cubic[0, i], cubic[1, i], size = (
                    cubic[0, i] + c * term[i],
                    cubic[1, i] - s * term[i],
                    size + abs(term[i]),
                )
    value = _resolve(a, omega, q, True, cubic, system)
    return kappa * value if abs(value) > 1e-13 * size else 0.0


@allocating
def _quadratic_test(
    higher: Handle, inputs: Array, frame: Array, basis: Array, reduced: Array, transposed: bool
) -> float:
    """Return a multiple of <p, B(q,q)> that stays smooth where a second eigenvalue passes zero."""
    n = basis.shape[0]
    system, other, term = np.empty((n - 1, n)), np.empty(n), np.zeros(n)
    for r in range(n - 1):
        for c in range(n):
            system[r, c] = reduced[1 + c, 1 + r] if c < n - 1 else -reduced[0, 1 + r]
    sign, length, value = solve_augmented(system), 0.0, 0.0
    for i in range(n):
        other[i] = basis[0, i]
        for r in range(n - 1):
            other[i] += system[r, n - 1] * basis[1 + r, i]
        length += other[i] ** 2
    _derivative(higher, inputs, np.empty(higher[3]), frame, other if transposed else basis[0], 2, 1.0, term)
    for i in range(n):
        value += term[i] * (basis[0, i] / length if transposed else sign * other[i] / math.sqrt(length))
    return value


@kernel
def monitor(
    linear: Handle, higher: Handle, inputs: Array, slots: Array, box: Array, laws: int, held: float, level: float,
    vectors: int, transposed: bool, frame: Array, new: Array, walls: Array, spectrum: Array,
) -> bool:  # fmt: skip
    """Observe the point `new[0]`, which has one or two critical `vectors` after the state, left ones if `transposed`.

    `new[2]` receives the weights, and `new[3]` the margins: the distance from the slice at `level`, the normal form's
    leading coefficient, and the real parts of the other eigenvalues. Return whether the frame has gone stale.
    """
    u, n, rate = new[0], slots.size - 2, frame[SCALARS, 0]
    stale = False
    for j in range(u.size):
        new[2, j] = _AUXILIARY_WEIGHT
    for j in range(n + 2):
        k = j if j < n else u.size - n - 2 + j
        inputs[slots[j]], new[2, k] = u[k], measure(box, j, u[k], walls)
        stale |= j < n and not 0.5 < new[2, k] * frame[UNITS, j] < 2.0
    normalise(new)
    values, a, turned = np.empty(linear[3]), np.empty((n, n)), np.zeros((n, vectors + n))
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
    stale |= abs(turned[0, 0]) > 1.15 or (vectors == 2 and not 0.4 < abs(turned[1, 1]) < 2.5)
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
        spectrum[i], new[3, 2 + i] = others[i] * rate, others[i].real
    new[3, 0] = (u[-1] - level) * new[2, -1]
    if vectors == 1:
        new[3, 1], spectrum[-1] = _quadratic_test(higher, inputs, frame, basis, reduced, transposed), 0.0
        walls[-1] = 1e-6 - abs(u[-3]) if transposed and abs(u[-3]) > 1e-6 else 1.0
    else:
        walls[-1] = kappa = u[-3]
        spectrum[-2], spectrum[-1] = 1j * rate * math.sqrt(abs(kappa)), -1j * rate * math.sqrt(abs(kappa))
        new[3, 1] = (
            _hopf_test(higher, inputs, frame, a, u[n : 2 * n], u[2 * n : 3 * n], kappa) if kappa > 1e-12 else 0.0
        )
    return stale
