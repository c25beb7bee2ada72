"""The leading Floquet multipliers of a cycle of a delay equation.

The monodromy operator M takes a perturbation of the past to the one a period later. It is applied by solving the
collocated variational equation one interval after another, in linear time. M is compact, so Arnoldi's method finds its
leading eigenvalues in a number of steps that does not depend on the mesh. The cycle's own velocity v has M v = v; it is
projected out, and the defect in that equation tells the error.
"""

import math

import numpy as np

from continuation.arrays import TINY, Array
from continuation.budget import spend
from continuation.compiled.jit import helper, kernel
from continuation.problems.collocation.mesh import DEGREE
from continuation.problems.delayed.collocation import Linearised

# All multipliers beyond this modulus are sought, unless they are too many.
_SURE = 0.3
# Arnoldi's method begins with so many steps, and takes this many times more until it has converged, up to a limit.
_FIRST_STEPS, _MORE, _MOST_STEPS = 14, 1.5, 160
# A Ritz value has converged when its residual is below this share of its modulus, or of `_SURE`.
_CONVERGED = 1e-11
# The Krylov space is exhausted when a new vector is below this share of what it was before orthogonalising.
_EXHAUSTED = 1e-14
# The work of a call, and of an interval of one sweep for each entry of its blocks.
_CALL_WORK, _SWEEP_WORK = 300, 0.002


@helper
def _sweep(first: Array, basis: Array, blocks: Array, slopes: Array, inverses: Array, nodes: Array, rhs: Array) -> None:
    """Fill the last period of `nodes`, of shape (nodes, n), from those before it."""
    count, n = first.shape[0], nodes.shape[1]
    zero = nodes.shape[0] - 1 - DEGREE * count
    for i in range(count):
        own = zero + DEGREE * i
        for k in range(DEGREE * n):
            nodes[own + 1 + k // n, k % n] = 0.0
        for c in range(DEGREE):
            for a in range(n):
                rhs[c * n + a] = -slopes[c, 0] * nodes[own, a]
            for k in range(first.shape[2]):
                for b in range(n):
                    value = 0.0
                    for j in range(DEGREE + 1):
                        value += basis[i, c, k, j] * nodes[zero + first[i, c, k] + j, b]
                    for a in range(n):
                        rhs[c * n + a] -= blocks[i, c, k, a, b] * value
        for k in range(DEGREE * n):
            total = 0.0
            for j in range(DEGREE * n):
                total += inverses[i, k, j] * rhs[j]
            nodes[own + 1 + k // n, k % n] = total


@kernel
def _arnoldi(
    first: Array, basis: Array, blocks: Array, slopes: Array, inverses: Array,
    vectors: Array, hessenberg: Array, known: int, begin: int, end: int,
) -> int:  # fmt: skip
    """Apply M to the rows `begin` to `end` of `vectors`, and return the row at which the space is exhausted, or `end`.

    The first rows are `known` eigenvectors: their images are only measured against them.
    """
    n, size = blocks.shape[-1], vectors.shape[1]
    nodes, rhs, image = np.empty((size // n + DEGREE * first.shape[0], n)), np.empty(DEGREE * n), np.empty(size)
    for step in range(begin, end):
        for k in range(size):
            nodes[k // n, k % n] = vectors[step, k]
        _sweep(first, basis, blocks, slopes, inverses, nodes, rhs)
        before, after = 0.0, 0.0
        for k in range(size):
            image[k] = nodes[DEGREE * first.shape[0] + k // n, k % n]
            before += image[k] ** 2
        for row in range(2 * (step + 1)):  # Orthogonalising twice is enough.
            other, product = row % (step + 1), 0.0
            for k in range(size):
                product += vectors[other, k] * image[k]
            for k in range(size):
                image[k] -= product * vectors[other, k]
            hessenberg[other, step] += product
        for k in range(size):
            after += image[k] ** 2
        hessenberg[step + 1, step] = math.sqrt(after)
        if step >= known:
            if not after > _EXHAUSTED**2 * before:
                return step + 1
            for k in range(size):
                vectors[step + 1, k] = image[k] / math.sqrt(after)
    return end


def _inverses(linear: Linearised) -> Array:
    """Invert each interval's equations in its own nodes, which a short lag reads too."""
    count, n = len(linear.first), len(linear.units)
    own = linear.basis[..., 1:] * (linear.first == DEGREE * np.arange(count)[:, None, None])[..., None]
    local = np.einsum("ickj,ickab->icajb", own, linear.blocks) + linear.slopes[:, None, 1:, None] * np.eye(n)[:, None]
    return np.linalg.inv(local.reshape(count, DEGREE * n, DEGREE * n))


def leading_multipliers(linear: Linearised, velocity: Array | None, count: int) -> tuple[Array, float, float]:
    """Return about `count` multipliers by falling modulus, their error, and the modulus beyond which none is missing.

    `velocity` is that at the nodes, in the coordinates of the mesh; a forced cycle has none.
    """
    n, reach, known = len(linear.units), max(0, -int(linear.first.min())), int(velocity is not None)
    most = min(_MOST_STEPS, (reach + 1) * n)
    vectors, hessenberg = np.zeros((most + 2, (reach + 1) * n)), np.zeros((most + 2, most + 1))
    vectors[known] = np.random.default_rng(0).standard_normal(vectors.shape[1])
    if velocity is not None:
        vectors[0] = (velocity[np.arange(-reach, 1) % len(velocity)] / linear.units).ravel()
        vectors[0] /= np.linalg.norm(vectors[0]) + TINY
        vectors[1] -= (vectors[1] @ vectors[0]) * vectors[0]
    vectors[known] /= np.linalg.norm(vectors[known]) + TINY
    parts, done, wanted = (*linear[:4], _inverses(linear), vectors, hessenberg, known), 0, _FIRST_STEPS
    while True:
        end = _arnoldi(*parts, done, min(wanted, most))
        spend(_CALL_WORK + _SWEEP_WORK * (end - done) * (linear.blocks.size * DEGREE + end * vectors.shape[1]))
        if not np.isfinite(hessenberg).all():
            return np.zeros(0, complex), math.inf, math.inf
        values, ritz = np.linalg.eig(hessenberg[known:end, known:end])
        order = np.argsort(-np.abs(values), kind="stable")
        values, residuals = values[order].astype(complex), hessenberg[end, end - 1] * np.abs(ritz[-1:, order]).ravel()
        is_whole = end < min(wanted, most) or end == vectors.shape[1]
        floor = _CONVERGED * np.maximum(np.abs(values), _SURE) + _EXHAUSTED * np.abs(values[:1])
        converged = np.logical_and.accumulate(is_whole | (residuals <= floor))
        sure = float((np.abs(values[~converged]) + residuals[~converged]).max(initial=_SURE))
        if sure == _SURE or converged.sum() > count or end == most:
            defect = math.hypot(hessenberg[0, 0] - 1, hessenberg[1, 0]) if known else 0.0
            return values[converged], defect + _EXHAUSTED * float(np.abs(hessenberg).max()), sure
        done, wanted = end, math.ceil(_MORE * end)
