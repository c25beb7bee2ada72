"""The Taylor expansion of a vector field or a map at a point, as linear solves and multilinear forms."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import NDArray

Array = NDArray[Any]

# A chain with more unknowns than this is solved faster as a sparse matrix.
_LARGEST_DENSE_CHAIN = 120
# Entries of an eigenvector, relative to its largest: one that is surely not zero, and one that is only rounding.
_SIZEABLE, _ROUNDING = 1e-8, 1e-14
# Inverse iteration is shifted this far off the eigenvalue, so that the factorisation exists. Each sweep then gains
# about as many digits, and three suffice even for a close neighbour.
_SHIFT, _SWEEPS = 1.2345e-13, 3


class Mode(NamedTuple):
    """An eigenvalue with its vectors: A q = value M q, |q| = 1, and `p @ M q` = 1 (p is stored conjugated)."""

    value: complex
    q: Array
    p: Array

    def conjugate(self) -> "Mode":
        """Return the mode of the conjugate eigenvalue."""
        return Mode(self.value.conjugate(), self.q.conj(), self.p.conj())


class Expansion:
    """f(x + v, mu + m) near a point, with one parameter mu.

    A map may be given as a closed chain of k links, f = f_k o ... o f_1, which is never multiplied out. A vector then
    holds one block for each link, and `A - value M` is the operator h -> (A_i h_i - h_{i+1}) with h_{k+1} = value h_1.
    All formulas for maps hold unchanged, and q is normalised in its first block. With one link, M is the identity.

    Args:
        jacobians: one (n, n) matrix for each link, dense or sparse.
        derivative: `derivative(order, v)` for real v of shape (batch, k, n + 1), the parameter last, returns the
            derivatives of that order of f_i(x_i + s v_i) at s = 0, of shape (batch, k, n).
        scale: typical sizes of the n states and of the parameter. Results do not depend on it; their rounding does.
    """

    def __init__(self, jacobians: Any, derivative: Callable[[int, Array], Array], scale: Array) -> None:
        self.links, self.n = len(jacobians), len(scale) - 1
        self._derivative, self.scale = derivative, scale
        self._units = np.tile(scale[:-1], self.links)
        size = self.links * self.n
        self._sparse = scipy.sparse.issparse(jacobians[0]) or (self.links > 1 and size > _LARGEST_DENSE_CHAIN)
        if scipy.sparse.issparse(jacobians[0]):
            blocks = scipy.sparse.diags_array(1 / self._units) @ jacobians[0] @ scipy.sparse.diags_array(self._units)
        else:
            scaled, each = np.asarray(jacobians) * scale[:-1] / scale[:-1, None], np.arange(self.links + 1)
            blocks = scipy.sparse.bsr_array((scaled, each[:-1], each)) if self.links > 1 else scaled[0]
        eye: Any = scipy.sparse.eye_array if self._sparse else np.eye
        self._a, self._m = blocks - eye(size, k=self.n) if self.links > 1 else blocks, eye(size, k=self.n - size)
        self._a = self._a if self._sparse else np.asarray(self._a)

    def mass(self, v: Array) -> Array:
        """Return M v."""
        return np.asarray(self._m @ v)

    def mode(self, value: complex, like: Mode | None = None) -> Mode:
        """Return the mode of the simple eigenvalue nearest to `value`. The first sizeable entry of q is positive.

        With `like`, q takes its size and phase from that mode of a nearby point instead.
        """
        real = value.imag == 0
        if self._sparse or self.links > 1:
            q, p = self._inverse_iteration(value.real if real else value)
        else:
            values, left, right = scipy.linalg.eig(self._a, left=True, check_finite=False)
            nearest = np.argmin(np.abs(values - value))
            q, p = right[:, nearest], left[:, nearest].conj()
        lead = q[np.argmax(np.abs(q[: self.n]) > _SIZEABLE * np.abs(q[: self.n]).max())]
        # Rounding in a state with a huge unit must not decide the length of q.
        q = (
            np.where(np.abs(q) > _ROUNDING * np.abs(q).reshape(self.links, -1).max(axis=1).repeat(self.n), q, 0)
            * self._units
        )
        if like is None:
            q = q * (abs(lead) / lead) / np.linalg.norm(q[: self.n])
        else:
            dual = (like.q / self._units**2).conj()[: self.n]
            q = q * (dual @ like.q[: self.n]) / (dual @ q[: self.n])
        p = p / self._units
        p = p / (p @ self.mass(q))
        return Mode(value, q.real, p.real) if real else Mode(value, q, p)

    def eigenspace(self, value: complex, count: int) -> tuple[Array, Array]:
        """At an eigenvalue with `count` vectors, return an orthonormal basis of these as columns, and the dual rows."""
        shifted = self._a - value * self._m
        left, _, right = scipy.linalg.svd(shifted.toarray() if self._sparse else shifted)
        basis = np.linalg.qr(right[-count:].conj().T * self._units[:, None])[0]
        dual = left[:, -count:].conj().T / self._units
        return basis, np.linalg.solve(dual @ basis, dual)

    def jordan_chain(self, value: float = 0.0) -> tuple[Array, Array]:
        """At a double eigenvalue with one eigenvector, return the rows q0, q1 and p0, p1.

        With N = A - value M: N q0 = 0, N q1 = M q0, |q0| = 1, <q0, q1> = 0, and <p_i, M q_j> is one for i = j and zero
        otherwise.
        """
        shifted, mass = (x.toarray() if self._sparse else x for x in (self._a - value * self._m, self._m))
        left, sizes, right = np.linalg.svd(shifted)
        inverse, first = right[:-1].T / sizes[:-1] @ left[:, :-1].T, slice(self.n)
        q = np.array([right[-1], inverse @ mass @ right[-1]]) * self._units
        q /= np.linalg.norm(q[0, first]) * np.sign(q[0, np.argmax(np.abs(right[-1]) > _SIZEABLE)])
        q[1] -= (q[0, first] @ q[1, first]) * q[0]
        p = np.array([left[:, -1] @ mass @ inverse, left[:, -1]]) / self._units
        return q, np.linalg.solve(p @ mass @ q.T, p)

    def _inverse_iteration(self, value: complex) -> tuple[Array, Array]:
        nudge = _SHIFT * (abs(self._a).max() if self.links == 1 else 1.0)
        factors = _factorised(self._a - (value + nudge) * self._m)
        q = p = np.random.default_rng(0).standard_normal(len(self._units)).astype(np.result_type(value, float))
        for _ in range(_SWEEPS):
            q, p = factors.solve(self._m @ q), factors.solve(self._m.T @ p, "T")
            q, p = q / np.abs(q).max(), p / np.abs(p).max()
        return q, p

    def resolve(self, value: complex, rhs: Array, resonant: Mode | None = None) -> Array:
        """Solve (value M - A) h = rhs.

        If `value` is the eigenvalue of the mode `resonant`, the part of rhs along that mode is removed, and p M h = 0.
        """
        matrix, scaled = value * self._m - self._a, rhs / self._units
        if resonant is not None:
            column, row = self.mass(resonant.q / self._units)[:, None], (self._m.T @ (resonant.p * self._units))[None]
            blocks = [[matrix, column / np.abs(column).max()], [row / np.abs(row).max(), np.zeros((1, 1))]]
            matrix = scipy.sparse.block_array(blocks) if self._sparse else np.block(blocks)
            scaled = np.append(scaled, 0.0)
        if self._sparse:
            solution = _factorised(matrix.astype(np.result_type(matrix.dtype, scaled))).solve(scaled)
        else:
            solution = np.linalg.solve(matrix, scaled)
        return np.asarray(solution[: len(rhs)] * self._units)

    def form(self, *vectors: Array) -> Array:
        """Return the multilinear form in the states: B(u, v), C(u, v, w), and so on. Vectors may be complex."""
        return self._polarise([self._extend(v, 0.0) for v in vectors])

    def resonant_form(self, q: Array) -> Array:
        """Return C(q, q, q*)."""
        return self.form(q, q, q.conj())

    def sensitivity(self) -> Array:
        """Return the derivative of f in the parameter."""
        return self._polarise([self._extend(np.zeros(len(self._units)), 1.0)])

    def drift(self, q: Array, velocity: Array) -> Array:
        """Return the derivative of A q in the parameter, as the point moves with it at `velocity`."""
        return self._polarise([self._extend(q, 0.0), self._extend(velocity, 1.0)])

    def acceleration(self, velocity: Array) -> Array:
        """Return the second derivative of f in the parameter, as the point moves with it at `velocity`."""
        return self._polarise([self._extend(velocity, 1.0)] * 2)

    def _extend(self, vector: Array, parameter: float) -> Array:
        extended = np.full((self.links, self.n + 1), parameter, dtype=vector.dtype)
        extended[:, :-1] = vector.reshape(self.links, self.n)
        return extended

    def _polarise(self, vectors: list[Array]) -> Array:
        """Recover a symmetric form from its diagonal, after bringing the vectors to one size in each link."""
        stacked = np.array(vectors)
        sizes = np.abs(stacked / self.scale).max(axis=2, keepdims=True)
        stacked = stacked / np.where(sizes > 0, sizes, 1.0)
        mixtures, weights = _polarisation(tuple(np.iscomplexobj(v) for v in vectors))
        parts = np.concatenate([stacked.real, stacked.imag]).reshape(2 * len(vectors), -1)
        directions = mixtures @ parts
        if self.links > 1 and (needed := directions.any(axis=1)).any():
            directions, weights = _merged(directions[needed], weights[needed], len(vectors))
        values = self._derivative(len(vectors), directions.reshape(-1, self.links, self.n + 1))
        total = (weights @ values.reshape(len(weights), -1)).reshape(self.links, self.n)
        return np.asarray(total * sizes.prod(axis=0)).ravel()


def _factorised(matrix: Any) -> scipy.sparse.linalg.SuperLU:
    """Return the sparse LU factors of a matrix. A singular one raises `LinAlgError`, as with dense solvers."""
    try:
        return scipy.sparse.linalg.splu(scipy.sparse.csc_array(matrix))
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


def _merged(directions: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """Join the directions that are equal but for their sign, as many are in C(q, q, q*). Each costs an integration."""
    signs = np.sign(directions[np.arange(len(directions)), np.argmax(np.abs(directions), axis=1)])
    totals: dict[bytes, complex] = {}
    for direction, weight in zip(directions * signs[:, None] + 0.0, (weights * signs**order).tolist()):
        key = direction.tobytes()
        totals[key] = totals.get(key, 0) + weight
    kept = {key: total for key, total in totals.items() if total} or totals
    return np.array([np.frombuffer(key) for key in kept]), np.array(list(kept.values()))


@functools.cache
def _polarisation(is_complex: tuple[bool, ...]) -> tuple[Array, Array]:
    """Return the mixtures of real and imaginary parts on which to evaluate, and the weights of the results.

    F(v1, ..., vk) = sum over signs s, with s1 = 1, of s2...sk F(sum s_i v_i) / (2^(k-1) k!).
    """
    k = len(is_complex)
    mixtures, weights = [], []
    for imaginary in itertools.product(*((0, 1) if flag else (0,) for flag in is_complex)):
        for signs in itertools.product((1,), *[(1, -1)] * (k - 1)):
            mixture = np.zeros(2 * k)
            mixture[np.arange(k) + k * np.array(imaginary)] = signs
            mixtures.append(mixture)
            weights.append(1j ** sum(imaginary) * math.prod(signs) / (2 ** (k - 1) * math.factorial(k)))
    return np.array(mixtures), np.array(weights) if any(is_complex) else np.real(weights)
