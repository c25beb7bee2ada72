"""Curves of folds, branch points and Hopf points of equilibria.

Each is a curve of solutions of a system in `defining`, with the unknowns u = (state, auxiliary unknowns, parameters).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import symengine as se

from continuation.arrays import TINY, Array
from continuation.compiled.field import SymbolicField
from continuation.compiled.jit import kernel, method
from continuation.compiled.routine import Routine
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind, On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.blocks import Block, KernelStrider, Strider, columns, fill
from continuation.follower.compiled_corrector import AFTER, BEND, LOOK, NOISE, ORIENTATION, TANGENT, TESTS
from continuation.follower.corrector import Linear
from continuation.follower.curve import PRECISE, Ending, Event, Found, Sample, StepControl, guess
from continuation.problems.base.anchors import anchor_at
from continuation.problems.base.compiled_dense import Dense, new_dense, solve_dense
from continuation.problems.base.dense import DenseProblem
from continuation.problems.base.expansion import expand_equations
from continuation.problems.equilibria.curves import codimension_two, defining
from continuation.problems.equilibria.curves.test_functions import (
    COEFFICIENT,
    EIGENVALUES,
    SCALARS,
    SLICE,
    UNITS,
    monitor,
)
from continuation.problems.equilibria.record import EquilibriumRecord, equilibrium_record
from normal_forms.expansion import Expansion

# With more states than this, the defining system takes longer to compile than to solve from Python.
_LARGEST_COMPILED = 12
# The first step is longer than usual, since a curve often starts at a degenerate point, near which it is ill-defined.
_FIRST_STEP = 1e-3
# The rounding error of the scaled test functions. It exceeds that of a plain eigenvalue, as they use higher derivatives
# and the critical vectors.
_TEST_NOISE = 1e-11
# The unit of an auxiliary unknown: the reciprocal of its weight in `test_functions`.
_AUXILIARY_UNIT = 10.0
# In choosing the critical eigenvalue, a real one is handicapped by this share of the largest, so that a pair wins where
# both are critical.
_REAL_HANDICAP = 1e-9
# A compiled Newton iteration is cheap, so every step is converged to the rounding error of the defining system.
_CONVERGED = 1e-13
# The frame is renewed when the cosine between mu and the curve's normal falls below this; at zero the system for branch
# points is singular.
_LEAST_COSINE = 0.5
# A state below this share of its scale is reported as zero: it is the corrector's error on an invariant face.
_ROUNDED_ZERO = 1e-13


class _Defining(NamedTuple):
    """What a compiled step needs: the defining system, with its frame among its `inputs`, and what `monitor` takes."""

    dense: Dense
    frame: Array
    noise: float
    watched: Any


@method(_Defining, "solve")
def _solve(f: Any, origin: Array, new: Array, gap: float) -> tuple[float, float]:
    """Without a defining system, the origin is only observed."""
    if f.dense.slots.size:
        return solve_dense(f.dense, origin, new, gap)
    for j in range(new.shape[1]):
        new[TANGENT, j], new[BEND, j] = origin[TANGENT, j], 0.0
    return 1.0, 0.0


@method(_Defining, "observe")
def _observe(f: Any, origin: Array, step: float, new: Array, walls: Array, spectrum: Array, scalars: Array) -> float:
    stale = monitor(f.watched, f.frame, new, walls, spectrum)
    scalars[NOISE], scalars[ORIENTATION], scalars[LOOK] = f.noise, 1.0, AFTER if stale else 0.0
    return math.inf


@kernel
def _steps(
    fixed: Any, noise: float, watched: Any, tests: int, frame: Array, arrays: Any, pace: Array, tolerance: float
) -> tuple[int, int]:
    handle, inputs, slots = fixed
    for k in range(frame.size if slots.size else 0):
        inputs[inputs.size - frame.size + k] = frame[k // frame.shape[1], k % frame.shape[1]]
    problem = _Defining(new_dense(handle, inputs, slots), frame, noise, watched)
    return fill(problem, arrays, tests, arrays[1].shape[1] - 1, pace, tolerance)


class CriticalEquilibria(DenseProblem):
    """Equilibria that meet a `condition`. `anchors` are the special points of the slice that the curve may cross."""

    def __init__(self, system: System, condition: str, anchors: Sequence[SpecialPoint] = ()) -> None:
        super().__init__(system, On.EQUILIBRIUM, condition=condition)
        self.n, self.condition, self.anchors = system.n, condition, anchors
        # The defining system has a branch point of its own where a fold curve meets a curve of branch points, where two
        # of those meet, and wherever a second eigenvalue is critical. Those zeros are located as singular points.
        singular = EIGENVALUES if condition == Kind.HOPF else COEFFICIENT
        self.control = StepControl(
            tolerance=PRECISE, first_step=_FIRST_STEP, tests_are_stability=False, singular_tests=singular
        )
        self.vectors = 1 + (condition == Kind.HOPF)
        self.size = self.n + defining.auxiliary_count(condition, self.n) + 2
        self._noise = _TEST_NOISE + system.field.accuracy**0.5
        self._strider: Strider | None = None
        self.prepare()

    def prepare(self) -> None:
        """Compile the defining system and the test functions."""
        system, condition, self._count = self.system, self.condition, self.n - self.system.held
        self._watched = (
            system.linear.handle, system.field.directional(2).handle, system.field.directional(3).handle,
            np.append(system.inputs, 0 * system.inputs),
            np.array([*range(self.n), *system.slots]), self.box.table, self.n - self._count, system.restoring_rate,
            system.inputs[system.slots[1]], self.vectors, condition == Kind.BRANCH_POINT,
        )  # fmt: skip
        self._fixed = (system.linear.handle, system.inputs, np.zeros(0, int))
        self._observer = self._strider_of(self._fixed)
        self._routine = (
            self._compile() if isinstance(system.field, SymbolicField) and self.n <= _LARGEST_COMPILED else None
        )

    def _compile(self) -> Routine:
        system, field, n = self.system, self.system.field, self.n
        assert isinstance(field, SymbolicField)
        auxiliary = [se.Symbol(f"auxiliary_{i}") for i in range(self.size - n - 2)]
        frame = [se.Symbol(f"frame_{i}") for i in range(4 * max(n, 3))]
        parts = (field.outputs, field.derivatives(system.columns), auxiliary, np.reshape(frame, (4, -1)))
        outputs = defining.equations(self.condition, *(np.array(part, object) for part in parts))
        unknowns = (*range(n), *range(field.width, field.width + len(auxiliary)), *system.slots)
        routine = SymbolicField(list(outputs), field.inputs + auxiliary + frame).linear(unknowns)
        self._fixed = (
            routine.handle,
            np.append(system.inputs, np.zeros(len(auxiliary) + len(frame))),
            np.array(unknowns),
        )
        self._strider = self._strider_of(self._fixed)
        return routine

    def _strider_of(self, fixed: Any) -> Strider:
        tests, noise, watched = EIGENVALUES + self._count - self.vectors, self._noise, self._watched
        return KernelStrider(
            partial(_steps, fixed, noise, watched, tests), self.box.count + 1, self._count, tests, _CONVERGED
        )

    def strider(self, origin: Sample) -> Strider | None:
        """The frame of a curve of branch points is reviewed after each step."""
        is_plain = type(self).advance is CriticalEquilibria.advance and self.condition != Kind.BRANCH_POINT
        return self._strider if is_plain else None

    def linearised(self, u: Array) -> tuple[Array, Array]:
        """Return f and its Jacobian in the states and both parameters."""
        values = self.system.linear(self.system.place(u[: self.n], u[-2:]))
        return values[: self.n], values[self.n :].reshape(self.n, -1)

    def residual(self, u: Array, frame: Any = None) -> Array:
        return defining.equations(self.condition, *self.linearised(u), u[self.n : -2], frame)

    def units(self, u: Array) -> Array:
        own = self.box.units(np.concatenate([u[: self.n], u[-2:]]))
        return np.concatenate([own[:-2], np.full(len(u) - len(own), _AUXILIARY_UNIT), own[-2:]])

    def expansion(self, sample: Sample) -> Expansion:
        u = sample.u
        scale = self.units(u)[[*range(self.n), -1]]
        return expand_equations(self.system, u[None, : self.n], u[-2:], [self.linearised(u)[1][:, : self.n]], scale)

    def guess(self, state: Array, free: Array, omega: float = 0.0, previous: Array | None = None) -> Sample:
        """Return the unconverged sample at a critical equilibrium."""
        point = np.concatenate([state, free])
        frame, auxiliary = defining.framed(
            self.condition, self.linearised(point)[1], self.box.units(point), omega, previous
        )
        u = np.concatenate([state, auxiliary, free])
        return guess(u, 1 / self.units(u), frame)

    def unpack(self, solution: Solution) -> Sample:
        spectrum = solution.record.spectrum[np.isfinite(solution.record.spectrum)]
        omega = abs(
            spectrum[
                np.argmin(np.abs(spectrum.real) + _REAL_HANDICAP * np.abs(spectrum).max() * (spectrum.imag == 0))
            ].imag
        )
        return self.guess(solution.record.state, self.free_values(solution), omega)

    def converge(self, rough: Sample) -> Sample | None:
        """Converge a guess to the nearest point of the curve."""
        scaled = self.jacobian(rough.u, rough.frame) / rough.weights
        if not np.isfinite(scaled).all():
            return None
        direction = np.linalg.svd(scaled / (np.abs(scaled).max(axis=1, keepdims=True) + TINY))[2][-1]
        return self.advance(rough.aimed(direction / rough.weights), 0.0)

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if self._strider is None:
            return super().advance(origin, step, tolerance)
        return self._strider.advance(origin, step, math.inf if tolerance == math.inf else None)

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample = self._observer.advance(replace(guess(u, u, frame), tangent=linear.nulls[0]), 0.0, math.inf)
        assert sample is not None
        return sample

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        last, n = samples[-1], self.n
        frame = last.frame
        if self.condition == Kind.BRANCH_POINT:
            normal = (last.tangent * last.weights)[:-3:-1] * [1, -1]
            normal /= np.linalg.norm(normal) + TINY
            last.data = last.data or abs(normal @ (frame[SCALARS, 1:3] * last.weights[-2:])) < _LEAST_COSINE
        if not last.data:
            return last
        previous = last.u[n : 2 * n] * frame[UNITS, :n] ** (-1 if self.condition == Kind.BRANCH_POINT else 1)
        previous = previous * last.weights[:n] ** (-1 if self.condition == Kind.BRANCH_POINT else 1)
        rough = self.guess(last.u[:n], last.u[-2:], abs(last.spectrum[-1].imag), previous)
        if self.condition == Kind.BRANCH_POINT:
            rough.frame[SCALARS, 1:3] = normal / last.weights[-2:]
        direction = last.tangent.copy()
        direction[n:-2] = 0.0
        return self.advance(rough.aimed(direction), 0.0) or last

    def record(self, sample: Sample) -> EquilibriumRecord:
        return self.tabulate([sample]).row(0)

    def tabulate(self, samples: Sequence[Sample | Block]) -> EquilibriumRecord:
        u, spectrum, _ = columns(samples)
        counts = [len(each.scalars) if isinstance(each, Block) else 1 for each in samples]
        noise = self._noise * np.repeat([each.frame[SCALARS, 0] for each in samples], counts)
        state = np.where(np.abs(u[:, : self.n]) < _ROUNDED_ZERO * self.system.scale, 0.0, u[:, : self.n])
        tests = [
            each.vectors[:, TESTS, COEFFICIENT] if isinstance(each, Block) else each.tests[[COEFFICIENT]]
            for each in samples
        ]
        record = equilibrium_record(
            self.system.angles.wrapped(state), u[:, -2:].copy(), -np.sort_complex(-spectrum), noise
        )
        onset = np.concatenate(tests) * (np.abs(np.concatenate(tests)) > self._noise)
        return replace(record, onset=onset) if self.condition == Kind.HOPF else record

    def classify(self, event: Event) -> SpecialPoint | None:
        index, sample = event.indices[0], event.sample
        if index == SLICE:
            return anchor_at(self, sample, self.anchors)
        second = None if index == COEFFICIENT else complex(sample.spectrum[index - EIGENVALUES])
        kind, details = codimension_two.classify(self, event, second)
        return None if kind is None else self.point(sample, kind, event.error, **details)

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        if wall < self.box.count:
            return super().at_wall(sample, wall, error)
        if self.condition == Kind.BRANCH_POINT:
            return Ending("the branch point does not persist: the second parameter separates its two branches", sample)
        kind, details = codimension_two.double_zero(self, sample)
        found = Found(self.point(sample, kind, error, **details), self, sample)
        return Ending("the frequency falls to zero", sample, found)
