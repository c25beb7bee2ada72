"""Equilibria of large systems: sparse factorisations, and a few rightmost eigenvalues.

The corrector's bordered system for f(x, p) = 0,

    [ f_x  f_p ] [ dx ]   [ -f  ]
    [ r'   s   ] [ dp ] = [ gap ],

is solved by block elimination, with one sparse LU of f_x and the Schur complement s - r' inv(f_x) f_p.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from continuation.arrays import Array, generic
from continuation.budget import spend
from continuation.compiled.field import SparseLinear
from continuation.compiled.system import System
from continuation.diagram.kinds import On
from continuation.diagram.solution import Family, Solution
from continuation.follower.corrector import Linear
from continuation.follower.curve import Sample, guess
from continuation.follower.residual import MOST_RESIDUAL, scaled_residual, term_sizes
from continuation.problems.base.slices import slices
from continuation.problems.base.start import Doubt, Start
from continuation.problems.equilibria.problem import Equilibria
from continuation.problems.equilibria.record import EquilibriumRecord, equilibrium_record
from continuation.problems.equilibria.rightmost import MOST, Rightmost
from continuation.problems.equilibria.spectrum import decisive

# Parameter values at which starts are sought; few, because every Newton step is a sparse factorisation.
_SLICES = 3
# Steps are longer, and special points resolved less finely, than usual, because each sample costs an eigenvalue solve.
_MAX_STEP, _RESOLUTION = 0.06, 1e-4
# Solutions are the same within this times sqrt(n), since the errors of n states add up in their distance.
_SAMENESS = 1e-7
# Passes of block elimination. Beside a fold one alone loses digits; iterative refinement brings them back (Govaerts and
# Pryce).
_PASSES = 3
# Test functions are cut off at the median |real part| of this many rightmost eigenvalues, which are always among those
# computed; plus so many times the noise, so that the cut-off value has a sure sign.
_DEPTH_EIGENVALUES, _DEPTH_NOISES = 4, 1e3
# The model's own parameter value is clipped to 1% inside the range, so that a branch has room in both directions.
_INNER_RANGE = ((0.99, 0.01), (0.01, 0.99))
# It is then moved this share of the way to the first slice, since a round value may be exactly a special point.
_OFF_OWN_VALUE = 1e-3
# The guesses, as (multiple of the model's own, whether to relax in time). Zero and a larger state reach the trivial and
# the upper branch; relaxation is slow, so it is the last resort.
_GUESSES = ((1.0, False), (0.0, False), (3.0, False), (1.0, True))
# Newton's method stops at this scaled correction; the error left is about its square.
_CONVERGED = 1e-7
# Roots that differ by more than this, in scaled states, are distinct: well above the error of either.
_DISTINCT = 1e-5
# Limits of iterations. Relaxation needs more, since its time steps begin short.
_MOST_NEWTON, _MOST_RELAXED = 25, 120
# The shift 1/dt of implicit Euler falls by this factor in each step: slowly enough to follow the flow at first.
_SHIFT_DECAY = 0.7
# At a scaled step below this the flow has settled, and Newton's method finishes faster.
_RELAXED = 1e-4
# A state below this share of its unit is set to zero, so that a root in an invariant face lies exactly in it.
_ROUNDED_ZERO = 1e-12
# An eigenvalue this near to -restoring_rate, relatively, is a law's and not the model's.
_RESTORING_MATCH = 1e-5
# An exactly singular matrix is shifted by this share of its largest entry: a few roundings, enough to factorise it.
_SINGULAR_SHIFT = 1e-15


class SparseEquilibria(Equilibria):
    """Only df/dx is factorised; the border is eliminated by blocks, since a full row would fill the factors."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.n = system.n
        self.control = Equilibria.control._replace(
            max_step=_MAX_STEP, resolution=_RESOLUTION, sameness=_SAMENESS * math.sqrt(system.n)
        )
        self._linear, self.rightmost = system.field.sparse(system.columns), Rightmost()
        self._depth: float | None = None

    def state_jacobian(self, u: Array) -> Any:
        return self._linear(self.system.place(u[:-1], u[-1:]))[1][:, :-1]

    def sides(self, points: Array) -> Array:
        return self.pole_sides(points[:, :-1], points[:, -1:])

    def guess(self, u: Array) -> Sample:
        # The states count together, by their root mean square, as much as the parameter.
        units = self.box.units(u)
        return guess(u, 1 / np.append(np.maximum(units[:-1], units[:-1].mean()) * math.sqrt(self.n), units[-1]))

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        f, whole = self._linear(self.system.place(u[:-1], u[-1:]))
        jacobian, column, row = whole[:, :-1], whole[:, -1:].toarray(), rows[0]
        factors = factorise(jacobian) if np.isfinite(f).all() and np.isfinite(whole.data).all() else None
        if factors is None:
            return None
        rhs = np.zeros((self.n + 1, 2))
        rhs[:-1, 0], rhs[-1] = -f + perturbation * generic(self.n), (gaps[0], 1.0)
        velocity = factors.solve(column)
        pivot = row[-1] - row[:-1] @ velocity[:, 0]
        solution, left = np.zeros_like(rhs), rhs
        for _ in range(_PASSES):
            part = factors.solve(left[:-1])
            last = (left[-1] - row[:-1] @ part) / pivot
            solution += np.vstack([part - velocity * last, last])
            left = rhs - np.vstack([whole @ solution, row @ solution])
        residual = scaled_residual(f, abs(whole) @ term_sizes(np.abs(u), self.box.units(u)))
        return Linear(solution[:, 0], solution[:, 1:].T, float(np.sign(pivot)), residual, (jacobian, factors))

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample, (jacobian, factors) = self.guess(u), linear.data
        sample.walls, sample.orientation = self.box.walls(u, u), _determinant_sign(factors)
        sample.spectrum, sample.tests = np.full(MOST, -np.inf, complex), np.zeros(MOST)
        try:
            values, errors = leading_spectrum(self.system, self.rightmost, jacobian)
        except RuntimeError:
            sample.noise = math.inf
            return sample
        noise, sample.data = decisive(values, errors), np.append(errors, np.zeros(MOST - len(errors)))
        # Eigenvalues enter and leave the computed set at its left edge. To stay continuous, the test functions are
        # cut off at a fixed depth below zero.
        self._depth = self._depth or float(np.median(np.abs(values[:_DEPTH_EIGENVALUES].real))) + _DEPTH_NOISES * noise
        sample.spectrum[: len(values)], sample.noise = values, noise
        sample.tests = np.maximum(sample.spectrum.real, -self._depth)
        return sample

    def tabulate(self, samples: Sequence[Any]) -> EquilibriumRecord:
        records = super().tabulate(samples)
        used = np.isfinite(records.spectrum).any(axis=0)
        errors = None if records.errors is None else records.errors[:, used]
        return _hedged(replace(records, spectrum=records.spectrum[:, used], errors=errors), self.rightmost)

    def record(self, sample: Sample) -> EquilibriumRecord:
        return _hedged(super().record(sample), self.rightmost)


def _hedged(record: EquilibriumRecord, rightmost: Rightmost) -> EquilibriumRecord:
    """If an unstable eigenvalue may have been missed, that counts as one whose side is unknown."""
    return record if rightmost.certain else replace(record, critical=record.critical + 1)


def starts(system: System, reached: Array) -> Iterator[Start | Doubt]:
    """Yield starts from rows (state, parameter) that runs have `reached`, and from multiples of the model's guess."""
    values = slices(system, _SLICES)[:_SLICES]
    own = np.clip(system.inputs[system.slots[0]], *(system.ranges[0] @ _INNER_RANGE))
    seeds = list(reached) + [
        np.append(x, value)
        for value in (own + _OFF_OWN_VALUE * (values[0] - own), *values)
        for x in roots(system, np.array([value]))
    ]
    if not seeds:
        return
    system.calibrate(np.array(seeds)[:, :-1])
    problem = SparseEquilibria(system)
    for seed in seeds:
        if (sample := problem.converge(problem.guess(seed))) is not None:
            yield Start.through(problem, sample)
    if not problem.rightmost.certain:
        yield Doubt(
            "stability rests on the eigenvalues nearest zero; an unstable pair of high frequency is not ruled out"
        )


def census(system: System) -> list[Solution]:
    """Return the equilibria that a few guesses lead to, at fixed parameters."""
    solutions, linear = [], system.field.sparse(system.columns)
    for state in roots(system, np.zeros(0)):
        rightmost = Rightmost()
        try:
            values, errors = leading_spectrum(system, rightmost, linear(system.place(state))[1])
        except RuntimeError:
            values, errors, rightmost.certain = np.zeros(0, complex), np.zeros(0), False
        record = _hedged(equilibrium_record(state, np.zeros(0), values, decisive(values, errors), errors), rightmost)
        if not rightmost.certain and not record.unstable:
            record = replace(record, type="undetermined, as not every eigenvalue that could be unstable was found")
        solutions.append(Solution(Family(On.EQUILIBRIUM, system.model, (), ()), record))
    return solutions


def roots(system: System, free: Array) -> list[Array]:
    """Return the distinct equilibria in the domain that Newton's method reaches from a few guesses."""
    found: list[Array] = []
    linear = system.field.sparse(system.columns)
    for factor, relax in _GUESSES:
        state = (
            None
            if relax and found
            else _newton(system, linear, np.clip(factor * system.guess, system.lower, system.upper), free, relax)
        )
        if (
            state is not None
            and system.contains(state)
            and all(np.abs((state - x) / system.scale).max() > _DISTINCT for x in found)
        ):
            found.append(state)
    return found


def _newton(system: System, linear: SparseLinear, state: Array, free: Array, relax: bool) -> Array | None:
    """Take bounded Newton steps. With `relax`, begin with implicit Euler steps that lengthen geometrically."""
    n, shift = system.n, None
    for _ in range(_MOST_RELAXED if relax else _MOST_NEWTON):
        spend()
        f, jacobian = linear(system.place(state, free))
        units = np.maximum(np.abs(state), system.scale)
        shift = relax * (np.abs(f / units).max() if shift is None else _SHIFT_DECAY * shift)
        matrix = jacobian[:, :n] - shift * scipy.sparse.eye_array(n) if relax else jacobian[:, :n]
        factors = factorise(matrix) if np.isfinite(f).all() else None
        if factors is None:
            return None
        step = factors.solve(-f)
        size = np.abs(step / units).max()
        state = state + step / max(1.0, size)
        terms = abs(jacobian[:, :n]) @ term_sizes(np.abs(state), units)
        if size < _CONVERGED and not relax and scaled_residual(f, terms) < MOST_RESIDUAL:
            return np.where(np.abs(state) < _ROUNDED_ZERO * units, 0.0, state)
        relax = relax and size > _RELAXED
    return None


def leading_spectrum(system: System, rightmost: Rightmost, jacobian: Any) -> tuple[Array, Array]:
    """Return the rightmost eigenvalues, without those of conservation laws, and their errors."""
    values, errors = rightmost(jacobian)
    nearest = np.argsort(distances := np.abs(values + system.restoring_rate))[: system.held]
    kept = np.delete(np.arange(len(values)), nearest[distances[nearest] < _RESTORING_MATCH * system.restoring_rate])
    # The cut must not part a pair.
    kept = kept[: MOST - (len(kept) > MOST and values[kept[MOST - 1]].imag > 0)]
    return values[kept], errors[kept] + system.field.accuracy * float(np.abs(values[kept]).max(initial=0.0))


def factorise(matrix: Any) -> Any:
    """Return SuperLU's factors of a matrix, which is shifted a little if it is singular; None if that fails too."""
    for nudge in (0.0, _SINGULAR_SHIFT):
        try:
            shifted = matrix - nudge * abs(matrix).max() * scipy.sparse.eye_array(matrix.shape[0]) if nudge else matrix
            return scipy.sparse.linalg.splu(shifted.tocsc())
        except RuntimeError:
            continue
    return None


def _determinant_sign(factors: Any) -> float:
    n = len(factors.perm_r)
    permutation = scipy.sparse.csr_array((np.ones(n), (factors.perm_r, factors.perm_c)))
    cycles = scipy.sparse.csgraph.connected_components(permutation, return_labels=False)
    return float((-1) ** (n - cycles + int((factors.U.diagonal() < 0).sum())))
