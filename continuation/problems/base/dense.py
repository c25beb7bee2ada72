"""Problems with a small dense Jacobian, which need to give only their residual G(u).

The corrector's bordered system [G'; rows] [delta, nulls] = [[-G, 0], [gaps, I]] is solved by LU factorisation, or by
least squares where it is exactly singular.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from continuation.arrays import TINY, Array, generic
from continuation.follower.corrector import Linear
from continuation.follower.curve import Sample
from continuation.follower.residual import scaled_residual, term_sizes
from continuation.problems.base.problem import Problem

# The relative step of central differences: eps^(1/3), which balances truncation against rounding.
_DIFFERENCE_STEP = 6e-6
# Near zero an unknown is stepped as if it had this share of its unit, or rounding would swamp the difference.
_LEAST_SIZE = 1e-2
# A row is scaled as if it were at least this share of the largest, so that one that vanishes is not blown up.
_LEAST_ROW = 1e-5
# Eigenvalues within so many times the noise, or so many times the least of them, count towards the null space. The
# second allows for a multiple point that was located inexactly.
_NULL_NOISES, _NULL_SPREAD = 100, 2
# Entries of a direction below this share of the largest are set to zero, so that a branch stays in its invariant face.
_ROUNDED_ZERO = 1e-8
# Only so many axes are combined, since the number of pairs grows as the square.
_MOST_AXES = 8
# Random directions for each dimension of the null space, for branches that no symmetry singles out.
_RANDOM_DIRECTIONS = 8
# A shorter projection than this is only rounding, and has no direction.
_LEAST_PROJECTION = 1e-6
# Directions whose cosine is above this would lead to the same branch, so only one is tried.
_PARALLEL = 0.999


class DenseProblem(Problem):
    """A problem given by its residual."""

    @abstractmethod
    def residual(self, u: Array, frame: Any = None) -> Array:
        """Return G(u)."""

    def jacobian(self, u: Array, frame: Any = None) -> Array:
        """Return G'(u); by central differences, unless a subclass knows better."""
        steps = np.diag(_DIFFERENCE_STEP * np.maximum(np.abs(u), _LEAST_SIZE * self.units(u)))
        return np.column_stack(
            [(self.residual(u + h, frame) - self.residual(u - h, frame)) / (2 * h.sum()) for h in steps]
        )

    def units(self, u: Array) -> Array:
        """Return the unit of each unknown."""
        return self.box.units(u)

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        jacobian, m = self.jacobian(u, frame), len(u) - len(rows)
        matrix, rhs = np.vstack([jacobian, rows]), np.eye(len(u))[:, m - 1 :]
        values = self.residual(u, frame)
        rhs[:m, 0], rhs[m:, 0] = -values + perturbation * generic(m), gaps
        if not (np.isfinite(matrix).all() and np.isfinite(rhs).all()):
            return None
        sign = np.linalg.slogdet(matrix)[0]
        solved = np.linalg.solve(matrix, rhs) if sign else np.linalg.lstsq(matrix, rhs, rcond=None)[0]
        residual = scaled_residual(values, np.abs(jacobian) @ term_sizes(np.abs(u), self.units(u)))
        return Linear(solved[:, 0], solved[:, 1:].T, float(sign), residual, jacobian)

    def null_directions(self, sample: Sample) -> list[Array]:
        """At a multiple point the branches leave along special directions, so several are returned to try."""
        scaled = self.jacobian(sample.u) / sample.weights
        if not np.isfinite(scaled).all():
            return []
        sizes = np.abs(scaled).max(axis=1, keepdims=True)
        scaled = scaled / np.maximum(sizes, _LEAST_ROW * sizes.max() + TINY)
        _, values, vectors = np.linalg.svd(np.vstack([scaled, sample.tangent * sample.weights]))
        count = max(
            1,
            int(
                (
                    np.abs(sample.spectrum)
                    <= max(_NULL_NOISES * sample.noise, _NULL_SPREAD * np.abs(sample.spectrum).min())
                ).sum()
            ),
        )
        basis = vectors[len(values) - count :]
        directions = basis if count == 1 else _special_directions(basis)
        return [np.where(np.abs(d) > _ROUNDED_ZERO * np.abs(d).max(), d, 0.0) / sample.weights for d in directions]


def _special_directions(basis: Array) -> Array:
    """Project the axes and their sums and differences into a null space; symmetry puts most branches there."""
    axes = (basis.T @ basis)[np.argsort(-np.linalg.norm(basis, axis=0), kind="stable")[:_MOST_AXES]]
    pairs = [a + sign * b for i, a in enumerate(axes) for b in axes[:i] for sign in (1, -1)]
    scattered = np.random.default_rng(0).standard_normal((_RANDOM_DIRECTIONS * len(basis), len(basis))) @ basis
    kept: list[Array] = []
    for direction in (*axes, *pairs, axes.sum(axis=0), *scattered):
        size = np.linalg.norm(direction)
        if size > _LEAST_PROJECTION and all(abs(direction @ other) < _PARALLEL * size for other in kept):
            kept.append(direction / size)
    return np.array(kept)


class Roots(DenseProblem):
    """The zeros of the model's own equations: u is the state followed by the free parameter."""

    def sides(self, points: Array) -> Array:
        return self.pole_sides(points[:, :-1], points[:, -1:])

    def _linearised(self, u: Array) -> Array:
        return self.system.linear(self.system.place(u[:-1], u[-1:]))

    def residual(self, u: Array, frame: Any = None) -> Array:
        return self._linearised(u)[: len(u) - 1]

    def jacobian(self, u: Array, frame: Any = None) -> Array:
        return self._linearised(u)[len(u) - 1 :].reshape(-1, len(u))
