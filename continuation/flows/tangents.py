"""Keeping tangent vectors orthonormal, and recording their growth: the QR method for Lyapunov exponents.

The method is that of Benettin, Galgani, Giorgilli and Strelcyn (1980). The exponents are the mean rates of the
logarithms of the lengths that Gram and Schmidt's process divides out. In an autonomous flow the velocity is a tangent
with the exponent zero. It is taken as the first vector, so that the others give the remaining exponents.
"""

import math

from continuation.arrays import TINY, Array
from continuation.compiled.jit import inlined, kernel

# A vector that keeps less than this share of its length when the earlier ones are taken out of it is only rounding.
_DEPENDENT = 1e-14


@inlined
def _product(a: Array, first: int, b: Array, second: int, weights: Array) -> float:
    total = 0.0
    for i in range(weights.size):
        total += (a[first + i] * weights[i]) * (b[second + i] * weights[i])
    return total


@inlined
def _take_out(vectors: Array, target: int, others: Array, source: int, share: float, d: int) -> float:
    for i in range(d):
        vectors[target + i] -= share * others[source + i]
    return share * share


@inlined
def orthonormalise(vectors: Array, first: int, weights: Array, velocity: Array, growth: Array) -> None:
    """Orthonormalise the tangents that lie end to end from `vectors[first]`, and add their log lengths to `growth`.

    The inner product has these `weights`. The tangents are also made normal to `velocity`, unless that is empty. One
    that has collapsed, as under a jump to a fixed value, has the growth -inf and is replaced.
    """
    d = weights.size
    speed = _product(velocity, 0, velocity, 0, weights) if velocity.size else 0.0
    for c in range(growth.size):
        own, square = first + c * d, 0.0
        for attempt in range(2):
            removed = 0.0
            if speed > 0.0:
                share = _product(vectors, own, velocity, 0, weights) / speed
                removed = speed * _take_out(vectors, own, velocity, 0, share, d)
            for other in range(first, own, d):
                removed += _take_out(vectors, own, vectors, other, _product(vectors, own, vectors, other, weights), d)
            square = _product(vectors, own, vectors, own, weights)
            if attempt or square > _DEPENDENT**2 * removed + TINY:
                break
            growth[c] = -math.inf
            for i in range(d):
                vectors[own + i] = math.cos((1.0 + c * d + i) ** 2) / weights[i]
        growth[c] += 0.5 * math.log(square)
        factor = 1.0 / math.sqrt(square)
        for i in range(d):
            vectors[own + i] *= factor


@kernel
def carry(jacobians: Array, counts: Array, weights: Array, tangents: Array, growth: Array) -> None:
    """Multiply each run's `tangents`, (runs, k d), by its first `counts` Jacobians, (runs, returns, d, d), in turn.

    Unless `growth`, (runs, returns, k), has no columns, the tangents are orthonormalised after each.
    """
    d = weights.shape[1]
    product = weights[0].copy()
    for run in range(counts.size):
        own = tangents[run]
        for r in range(counts[run]):
            for first in range(0, own.size, d):
                for i in range(d):
                    product[i] = 0.0
                    for j in range(d):
                        product[i] += jacobians[run, r, i, j] * own[first + j]
                for i in range(d):
                    own[first + i] = product[i]
            orthonormalise(own, 0, weights[run], product[:0], growth[run, r])
