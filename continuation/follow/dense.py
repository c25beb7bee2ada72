"""Problems with a small dense Jacobian: the compiled corrector, and a base class that needs only the residual."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import Handle, evaluate
from continuation.compiled.dense import equilibrate, solve_augmented
from continuation.compiled.jit import allocating, helper
from continuation.follow.problem import Linear, Problem, Sample


class DenseProblem(Problem):
    """A problem given by its residual."""

    @abstractmethod
    def residual(self, u: Array, frame: Any = None) -> Array:
        """Return G(u)."""

    def jacobian(self, u: Array, frame: Any = None) -> Array:
        """Return G'(u); by central differences, unless a subclass knows better."""
        steps = np.diag(6e-6 * np.maximum(np.abs(u), 1e-2 * self.units(u)))
        return np.column_stack(
            [(self.residual(u + h, frame) - self.residual(u - h, frame)) / (2 * h.sum()) for h in steps]
        )

    def units(self, u: Array) -> Array:
        """Return the unit of each unknown."""
        return self.box.units(u)

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, shake: float = 0.0) -> Linear | None:
        jacobian, m = self.jacobian(u, frame), len(u) - len(rows)
        matrix, rhs = np.vstack([jacobian, rows]), np.eye(len(u))[:, m - 1 :]
        rhs[:m, 0], rhs[m:, 0] = -self.residual(u, frame) + shake * np.cos(np.arange(m) ** 2), gaps
        if not (np.isfinite(matrix).all() and np.isfinite(rhs).all()):
            return None
        sign = np.linalg.slogdet(matrix)[0]
        solved = np.linalg.solve(matrix, rhs) if sign else np.linalg.lstsq(matrix, rhs, rcond=None)[0]
        return Linear(solved[:, 0], solved[:, 1:].T, float(sign), jacobian)

    def kernel(self, sample: Sample) -> list[Array]:
        """At a multiple point the branches leave along special directions, so several are returned to try."""
        scaled = self.jacobian(sample.u) / sample.weights
        if not np.isfinite(scaled).all():
            return []
        sizes = np.abs(scaled).max(axis=1, keepdims=True)
        # A row that vanishes at the point must not be blown up.
        scaled = scaled / np.maximum(sizes, 1e-5 * sizes.max() + 1e-300)
        _, values, vectors = np.linalg.svd(np.vstack([scaled, sample.tangent * sample.weights]))
        count = max(
            1, int((np.abs(sample.spectrum) <= max(100 * sample.noise, 2 * np.abs(sample.spectrum).min())).sum())
        )
        basis = vectors[len(values) - count :]
        directions = basis if count == 1 else _special_directions(basis)
        return [np.where(np.abs(d) > 1e-8 * np.abs(d).max(), d, 0.0) / sample.weights for d in directions]


def _special_directions(basis: Array) -> Array:
    """Project the axes and their sums and differences into a null space; symmetry puts most branches there."""
    axes = (basis.T @ basis)[np.argsort(-np.linalg.norm(basis, axis=0), kind="stable")[:8]]
    pairs = [a + sign * b for i, a in enumerate(axes) for b in axes[:i] for sign in (1, -1)]
    scattered = np.random.default_rng(0).standard_normal((8 * len(basis), len(basis))) @ basis
    kept: list[Array] = []
    for direction in (*axes, *pairs, axes.sum(axis=0), *scattered):
        size = np.linalg.norm(direction)
        if size > 1e-6 and all(abs(direction @ other) < 0.999 * size for other in kept):
            kept.append(direction / size)
    return np.array(kept)


@helper
def _find_pinned(values: Array, tangent: Array, pinned: Array) -> bool:
    """Mark the unknowns whose equations hold exactly and involve no others: the branch lies in an invariant face."""
    m = pinned.size
    for i in range(m):
        pinned[i] = tangent[i] == 0.0 and values[i] == 0.0
    changed, some = True, False
    while changed:
        changed, some = False, False
        for i in range(m):
            for j in range(m + 1 if pinned[i] else 0):
                if values[m + i * (m + 1) + j] != 0.0 and (j == m or not pinned[j]):
                    pinned[i], changed = False, True
            some |= pinned[i]
    return some


@helper
def _bordered(matrix: Array, values: Array, tangent: Array, weights: Array, gap: float) -> None:
    """Fill `matrix` with the scaled system of `Problem.advance`, and beside it the right side for the tangent."""
    m = weights.size - 1
    for j in range(m + 1):
        unit = 1.0 / weights[j]
        for i in range(m):
            matrix[i, j] = values[m + i * (m + 1) + j] * unit
        matrix[m, j] = tangent[j] * weights[j]
    for i in range(m):
        matrix[i, m + 1], matrix[i, m + 2] = -values[i], 0.0
    matrix[m, m + 1], matrix[m, m + 2] = gap, 1.0
    equilibrate(matrix, m + 1)


@allocating
def correct(
    handle: Handle, inputs: Array, slots: Array, start: Array, tangent: Array, weights: Array,
    step: float, tolerance: float, new: Array, values: Array,
) -> tuple[float, float, float]:  # fmt: skip
    """Do what `Problem.advance` does, for a compiled function of `inputs[slots]` that gives G and its Jacobian.

    The first two rows of `new` receive u and the tangent, and `values` the function's output there. Return the last
    correction (inf on failure), the orientation and the turn.
    """
    m = slots.size - 1
    matrix, pinned = np.empty((m + 1, m + 3)), np.empty(m, np.bool_)
    for j in range(m + 1):
        new[0, j] = start[j] + step * tangent[j]
    previous, size, orientation, some = math.inf, math.inf, 0.0, False
    for iteration in range(13):
        gap = step
        for j in range(m + 1):
            inputs[slots[j]] = new[0, j]
            gap -= tangent[j] * weights[j] ** 2 * (new[0, j] - start[j])
        if iteration == 12 or not evaluate(handle, values, inputs):
            return math.inf, 0.0, 0.0
        _bordered(matrix, values, tangent, weights, gap)
        some = _find_pinned(values, tangent, pinned)
        for i in range(m if some else 0):
            for j in range(m + 3 if pinned[i] else 0):
                matrix[i, j] = 0.0
            for j in range(m + 1 if pinned[i] else 0):
                matrix[j, i] = 1.0 if i == j else 0.0
        orientation = solve_augmented(matrix)
        size = 0.0
        for j in range(m + 1):
            size += matrix[j, m + 1] ** 2
        size = math.sqrt(size)
        if size <= tolerance or 0.5 * previous < size < 1e-8:
            break
        if not size < 1.0 or (iteration > 1 and size > previous):
            return math.inf, 0.0, 0.0
        for j in range(m + 1):
            new[0, j] += matrix[j, m + 1] / weights[j]
        previous = size
    stretch, drift = 0.0, 0.0
    for j in range(m + 1):
        new[1, j] = matrix[j, m + 2] / weights[j]
        stretch += matrix[j, m + 2] ** 2
        drift += ((new[0, j] - start[j] - step * tangent[j]) * weights[j]) ** 2
    if some:
        _bordered(matrix, values, tangent, weights, 0.0)
        orientation = solve_augmented(matrix)
    if step == 0.0:
        return size, orientation, 0.0
    return size, orientation, max(math.acos(min(1.0, stretch**-0.5)), math.atan(2 * math.sqrt(drift) / abs(step)))


@helper
def measure(box: Array, j: int, value: float, walls: Array) -> float:
    """Fill in the walls of coordinate j of a `Box.table`, and return its weight."""
    walls[2 * j], walls[2 * j + 1] = (value - box[0, j]) / box[2, j], (box[1, j] - value) / box[2, j]
    return float(1.0 / min(box[4, j], max(box[2, j], box[3, j] * abs(value))))


@helper
def normalise(rows: Array) -> None:
    """Bring the tangent, `rows[1]`, to unit length under the weights, `rows[2]`."""
    total = 0.0
    for j in range(rows.shape[1]):
        total += (rows[1, j] * rows[2, j]) ** 2
    for j in range(rows.shape[1]):
        rows[1, j] /= math.sqrt(total)
