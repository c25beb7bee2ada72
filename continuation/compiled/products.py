"""Eigenvalues of a long product of matrices, each to its own relative accuracy.

Multiplying the factors out would drown every eigenvalue below 1e-16 of the largest. Instead an orthogonal basis is
carried round the product until it splits into groups of similar modulus (a periodic Schur form), and only the
diagonal blocks of those groups are multiplied. With F_i Q_i = Q_{i+1} R_i, and each R_i triangular,

    Q_0' (F_{k-1} ... F_0) Q_0 = (Q_0' Q_k) R_{k-1} ... R_0,

and each sweep starts from the Q_k of the one before, which drives Q_0' Q_k to block diagonal form.
"""

import math

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.dense import eigenvalues, triangularise
from continuation.compiled.jit import allocating, helper

# Sweeps of orthogonal iteration, at most. Each shrinks the coupling of two eigenvalues by the ratio of their moduli, so
# a few part those that are far apart, and the others need no parting.
_SWEEPS = 6
# Within one group, moduli may differ by this many powers of e without losing digits that matter.
_GROUP_SPREAD = 9.0
# An entry of the orthogonal matrix Q_0' Q_k below this is rounding, and does not join two groups.
_DEFLATED = 1e-13
# A partial product is rescaled when its largest entry leaves this range, long before it could underflow or overflow.
_RESCALE_BELOW, _RESCALE_ABOVE = 1e-20, 1e20


@helper
def _sweep(factors: Array, triangles: Array, basis: Array, work: Array, growth: Array) -> None:
    """Factor F_i Q_i = Q_{i+1} R_i once round. `basis` holds Q transposed; `growth` gets the log of the diagonal."""
    d = basis.shape[0]
    for r in range(d):
        growth[r] = 0.0
    for i in range(factors.shape[0]):
        for r in range(d):
            for c in range(d):
                total = 0.0
                for k in range(d):
                    total += factors[i, r, k] * basis[c, k]
                work[r, c], work[r, d + c] = total, 1.0 if r == c else 0.0
        triangularise(work, d, d)
        for r in range(d):
            growth[r] += math.log(abs(work[r, r]) + TINY)
            for c in range(d):
                triangles[i, r, c], basis[r, c] = work[r, c], work[r, d + c]


@helper
def _group_end(twist: Array, first: int) -> int:
    """Return where the diagonal block of `twist` = Q_0' Q_k that begins at `first` ends."""
    end, column = first + 1, first
    while column < end:
        for r in range(end, twist.shape[0]):
            if abs(twist[r, column]) > _DEFLATED:
                end = r + 1
        column += 1
    return end


@helper
def _multiply(factors: Array, first: int, product: Array, column: Array) -> float:
    """Multiply `product` from the left by one diagonal block of each factor. Return the log of a scale taken out."""
    size, scale = product.shape[0], 0.0
    for i in range(factors.shape[0]):
        largest = TINY
        for c in range(size):
            for r in range(size):
                column[r] = product[r, c]
            for r in range(size):
                total = 0.0
                for k in range(size):
                    total += factors[i, first + r, first + k] * column[k]
                product[r, c], largest = total, max(largest, abs(total))
        if not _RESCALE_BELOW < largest < _RESCALE_ABOVE:
            scale += math.log(largest)
            for r in range(size):
                for c in range(size):
                    product[r, c] /= largest
    return scale


@allocating
def product_eigenvalues(factors: Array, logs: Array, phases: Array) -> None:
    """Write the eigenvalues of factors[-1] ... factors[0], by falling modulus, as exp(`logs`) times `phases`."""
    count, d, _ = factors.shape
    triangles, work = np.empty((count + 1, d, d)), np.empty((d, 2 * d))
    basis, before, twist = np.zeros((d, d)), np.zeros((d, d)), triangles[count]
    for r in range(d):
        basis[r, r] = 1.0
    for _ in range(_SWEEPS):
        for r in range(d * d):
            before[r // d, r % d], twist[r // d, r % d] = basis[r // d, r % d], 0.0
        _sweep(factors, triangles, basis, work, logs)
        for r in range(d * d):
            for k in range(d):
                twist[r // d, r % d] += before[r // d, k] * basis[r % d, k]
        first, spread = 0, 0.0
        while first < d:
            end = _group_end(twist, first)
            for r in range(first, end):
                spread = max(spread, abs(logs[r] - logs[first]))
            first = end
        if spread < _GROUP_SPREAD:
            break
    first = 0
    while first < d:
        size = _group_end(twist, first) - first
        product = np.zeros((size, size))
        for r in range(size):
            product[r, r] = 1.0
        scale = _multiply(triangles, first, product, work[0])
        for value in eigenvalues(product):
            modulus, place = abs(value), first
            log, phase = scale + math.log(modulus + TINY), value / modulus if modulus > 0 else 1.0 + 0j
            while place > 0 and logs[place - 1] < log:
                logs[place], phases[place] = logs[place - 1], phases[place - 1]
                place -= 1
            logs[place], phases[place] = log, phase
            first += 1
