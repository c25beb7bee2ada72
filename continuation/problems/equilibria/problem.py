"""Equilibria f(x, p) = 0 as a problem for the follower, with compiled steps.

The unknowns are u = (x, p). The test functions are the real parts of the eigenvalues of df/dx, in falling order.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.dense import arrange, eigenvalues
from continuation.compiled.jit import allocating, kernel, method
from continuation.compiled.system import System
from continuation.diagram.kinds import On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.blocks import Block, KernelStrider, Strider, columns, fill
from continuation.follower.box import measure
from continuation.follower.compiled_corrector import (
    AFTER,
    CORRECTION,
    DECLINE,
    LOOK,
    NOISE,
    POINT,
    TESTS,
    WEIGHTS,
    normalise,
)
from continuation.follower.corrector import Linear
from continuation.follower.curve import PRECISE, Ending, Event, Found, Sample, StepControl, guess
from continuation.problems.base.classification import classify
from continuation.problems.base.compiled_dense import Dense, new_dense, solve_dense
from continuation.problems.base.dense import Roots
from continuation.problems.base.expansion import expand_equations
from continuation.problems.base.problem import Problem
from continuation.problems.equilibria.record import EquilibriumRecord, equilibrium_record
from continuation.problems.equilibria.singular_faces import is_singular
from continuation.problems.equilibria.spectrum import GRADED, decisive, rated_spectrum
from normal_forms.expansion import Expansion

#: Rounding error of an eigenvalue, relative to the largest entry of the scaled Jacobian: some hundreds of roundings,
#: to allow for a matrix that is not normal.
EIGENVALUE_NOISE = 1e-13
# A compiled Newton iteration is cheap, so every step is converged to rounding.
_CONVERGED = 1e-14
# The corrector's last correction is the error left in the point. It adds this many times itself to the relative noise
# of the eigenvalues, provided that it is below the second number, as it is whenever the corrector converged.
_NOISE_PER_CORRECTION, _LARGEST_CORRECTION = 10, 1e-8
# Along a branch, eigenvalues get errors of their own only if the largest entry is this many times the least of them.
# Below that, the plain ones have four sure digits.
_STEEPLY_GRADED = 1e9
# A located point is tested for a finite Jacobian with its unknowns below this many units set to zero, since location
# stops just short of a singularity there.
_LOCATED_ZERO = 1e-9
# Unbounded growth is tested every so many samples, against the sample that far back, so that a trend can show.
_LOOK_BACK = 16
# The parameter must be within the first distance of an end of its range, and have been within the second then: a branch
# that simply crosses the end does not linger there.
_NEAR_END, _NEAR_END_EARLIER = 1e-7, 1e-4
# Meanwhile a state must have grown by this share of itself plus this share of its scale, which excludes a finite limit.
_GROWTH_RELATIVE, _GROWTH_OF_SCALE = 0.2, 0.1
# Other walls within this distance are met at the same point, but for rounding, and the end is put exactly on them too.
_ON_WALL = 1e-12
# A branch lies in an invariant face if a scaled state and its tangent are below these. The tangent is less accurate.
_FLAT_STATE, _FLAT_TANGENT = 1e-11, 1e-7


@allocating
def spectrum_of(values: Array, stride: int, weights: Array, n: int, laws: int, rate: float) -> tuple[Array, float]:
    """Return the eigenvalues of the leading block of a Jacobian stored by rows, and its largest scaled entry."""
    block, largest = np.empty((n, n)), 0.0
    for i in range(n):
        for j in range(n):
            block[i, j] = values[i * stride + j] * weights[i] / weights[j]
            largest = max(largest, abs(block[i, j]))
        largest = max(largest, abs(values[i * stride + stride - 1]) * weights[i] / weights[stride - 1])
    return arrange(eigenvalues(block), laws, -rate), largest


class _Compiled(NamedTuple):
    """What a compiled step needs. `noise` is that of the eigenvalues, relative to the largest entry."""

    dense: Dense
    box: Array
    laws: int
    rate: float
    noise: float
    is_corrected: bool


@method(_Compiled, "solve")
def _solve(f: Any, origin: Array, new: Array, gap: float) -> tuple[float, float]:
    return solve_dense(f.dense, origin, new, gap)


@method(_Compiled, "observe")
def _observe(f: Any, origin: Array, step: float, new: Array, walls: Array, spectrum: Array, scalars: Array) -> float:
    n, values, size = spectrum.size + f.laws, f.dense.values, scalars[CORRECTION]
    for j in range(n + 1):
        new[WEIGHTS, j] = measure(f.box, j, new[POINT, j], walls)
    normalise(new)
    found, largest = spectrum_of(values[n:], n + 1, new[WEIGHTS], n, f.laws, f.rate)
    least = math.inf
    for i in range(found.size):
        spectrum[i], new[TESTS, i], least = found[i], found[i].real, min(least, abs(found[i]))
    scalars[NOISE] = largest * (
        f.noise + _NOISE_PER_CORRECTION * size * (size < _LARGEST_CORRECTION and f.is_corrected)
    )
    near_end = min(walls[2 * n], walls[2 * n + 1]) < _NEAR_END_EARLIER
    scalars[LOOK] = DECLINE if largest > _STEEPLY_GRADED * least else AFTER if near_end else 0.0
    return math.inf


@kernel
def _steps(fixed: Any, frame: None, arrays: Any, pace: Array, tolerance: float) -> tuple[int, int]:
    handle, inputs, slots, box, laws, rate, noise = fixed
    problem = _Compiled(new_dense(handle, inputs, slots), box, laws, rate, noise, tolerance < math.inf)
    return fill(problem, arrays, slots.size - 1 - laws, 2 * slots.size, pace, tolerance)


class Equilibria(Problem):
    """What dense and sparse equilibria share: u is the state followed by the free parameter.

    The `data` of a sample are the errors of its eigenvalues, if its one `noise` does not serve for all.
    """

    control = StepControl(neutral=0.0)

    def __init__(self, system: System) -> None:
        super().__init__(system, On.EQUILIBRIUM)

    @abstractmethod
    def state_jacobian(self, u: Array) -> Any:
        """Return df/dx."""

    def expansion(self, sample: Sample) -> Expansion:
        u = sample.u
        return expand_equations(self.system, u[None, :-1], u[-1:], [self.state_jacobian(u)], self.box.units(u))

    def record(self, sample: Sample) -> EquilibriumRecord:
        state = self.system.angles.wrapped(sample.u[:-1])
        return equilibrium_record(state, sample.u[-1:], sample.spectrum, sample.noise, sample.data)

    def tabulate(self, samples: Sequence[Sample | Block]) -> EquilibriumRecord:
        u, spectrum, noise = columns(samples)
        rows = np.cumsum([len(each.scalars) if isinstance(each, Block) else 1 for each in samples]) - 1
        rated = {i: each.data for i, each in zip(rows, samples) if isinstance(each, Sample) and each.data is not None}
        errors = np.repeat(noise[:, None], spectrum.shape[1], axis=1) if rated else None
        if errors is not None:
            errors[list(rated)] = list(rated.values())
        return equilibrium_record(
            self.system.angles.wrapped(u[:, :-1].copy()), u[:, -1:].copy(), spectrum, noise, errors
        )

    def variation(self, sample: Sample, direction: Array) -> EquilibriumRecord:
        return replace(self.record(sample), state=direction[:-1], parameters=direction[-1:])

    def identify(self, event: Event) -> Found | Ending | None:
        """Beside a point where the model has no derivative, as x/(x + y) has none at zero, eigenvalues mean nothing."""
        at = event.sample.u
        zeroed = np.where(np.abs(at * event.sample.weights) < self.control.resolution, 0.0, at)[:-1]
        if not self.system.is_large and is_singular(self.system.whole, zeroed, at[-1:]):
            return Ending(f"runs into a singular point at {self.where(event.sample)}", event.sample)
        return super().identify(event)

    def classify(self, event: Event) -> SpecialPoint | None:
        at = event.sample.u
        zeroed = np.where(np.abs(at * event.sample.weights) < _LOCATED_ZERO, 0.0, at)
        if not np.isfinite(self.state_jacobian(zeroed).sum()):
            return None  # Only this shows that a Python function has no derivative here.
        kind, details = classify(self, event, PRECISE)
        return self.point(event.sample, kind, event.error, **details)

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        """End a branch that nears the end of the range without ever reaching it."""
        last, ends = samples[-1], slice(self.box.count - 2, self.box.count)
        if len(samples) % _LOOK_BACK == 0 and (gap := last.walls[ends].min()) < _NEAR_END:
            earlier, grown = samples[-_LOOK_BACK], np.abs(last.u[:-1]) - np.abs(samples[-_LOOK_BACK].u[:-1])
            if (
                gap < earlier.walls[ends].min() < _NEAR_END_EARLIER
                and (grown > _GROWTH_RELATIVE * np.abs(earlier.u[:-1]) + _GROWTH_OF_SCALE * self.system.scale).any()
            ):
                name, bound = self.box.names[-1], self.box.bound(self.box.count - 2 + int(np.argmin(last.walls[ends])))
                state = self.box.names[int(np.argmax(grown * last.weights[:-1]))]
                return Ending(f"{state} grows without bound as {name} nears {bound:g}")
        return last

    def with_margins(self, sample: Sample) -> Sample:
        """Add the walls that the domain puts on definitions. They come last."""
        if self.system.bounded:
            sample.walls = np.append(sample.walls, self.system.margins(sample.u[:-1], sample.u[-1:]))
        return sample

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        if wall >= self.box.count:
            name, edge, _ = self.system.bounded[wall - len(sample.walls)]
            return Ending(f"reached the edge of the domain, {name} = {edge:g}", sample)
        for each in {wall, *np.flatnonzero(np.abs(sample.walls[: self.box.count]) < _ON_WALL).tolist()}:
            sample.u[each // 2] = self.box.bound(each)
        return Ending(self.box.reason(wall), sample)

    def unpack(self, solution: Solution) -> Sample:
        return self.guess(np.concatenate([solution.record.state, self.free_values(solution)]))

    def guess(self, u: Array) -> Sample:
        """Return the unconverged sample at `u`."""
        return guess(u, 1 / self.box.units(u))

    def prepared(self, sample: Sample) -> Sample:
        """Put a branch that runs in an invariant face exactly into it."""
        flat = (np.abs(sample.u * sample.weights) < _FLAT_STATE) & (
            np.abs(sample.tangent * sample.weights) < _FLAT_TANGENT
        )
        flat[-1] = False
        return self.flattened(sample, flat)


class DenseEquilibria(Equilibria, Roots):
    """Equilibria of a small system, with all eigenvalues."""

    control = Equilibria.control._replace(tolerance=_CONVERGED)

    def __init__(self, system: System) -> None:
        super().__init__(system)
        n, laws = system.n, system.held
        slots = np.array([*range(n), *system.slots])
        self._noise = EIGENVALUE_NOISE + system.field.accuracy
        fixed = (
            system.linear.handle,
            system.inputs.copy(),
            slots,
            self.box.table,
            laws,
            system.restoring_rate,
            self._noise,
        )
        self._strider = KernelStrider(partial(_steps, fixed), self.box.count, n - laws, n - laws, _CONVERGED)

    def strider(self, origin: Sample) -> Strider | None:
        """A subclass with its own `advance`, or a definition with a bound, adds to each sample in Python."""
        is_plain = type(self).advance is DenseEquilibria.advance and not self.system.bounded
        return self._strider if is_plain and origin.data is None else None

    def state_jacobian(self, u: Array) -> Array:
        return self.jacobian(u)[:, :-1]

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample = self.advance(self.guess(u).aimed(linear.nulls[0]), 0.0, math.inf)
        if sample is None:
            raise FloatingPointError("the equations are not finite at a converged point")
        return sample

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if (sample := self._strider.advance(origin, step, math.inf if tolerance == math.inf else None)) is None:
            return None
        # An ordinary step needs only signs. Beside a special point one eigenvalue is small anyway, so the steps that
        # locate it are rated if their origin would be.
        judged = origin if step and tolerance is not None and len(origin.spectrum) else sample
        grading = _STEEPLY_GRADED if step and tolerance is None else GRADED
        least = min(map(abs, judged.spectrum.tolist()), default=math.inf)
        sample.data = None
        if judged.data is not None or judged.noise > grading * self._noise * least:
            size, inputs = sample.residual, self.system.place(sample.u[:-1], sample.u[-1:])
            error = _NOISE_PER_CORRECTION * size if size < _LARGEST_CORRECTION and tolerance != math.inf else 0.0
            spectrum, errors = rated_spectrum(self.system, inputs, error)
            sample.spectrum, sample.data = spectrum, errors
            sample.tests, sample.noise = spectrum.real.copy(), decisive(spectrum, errors)
        return self.with_margins(sample)
