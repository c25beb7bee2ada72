"""Curves of folds, branch points and Hopf points of large systems, by the defining systems of `bordered.py`."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.budget import spend
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind, On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.corrector import Linear
from continuation.follower.curve import Ending, Event, Sample, StepControl, guess
from continuation.follower.follower import nearest_point
from continuation.follower.residual import MOST_RESIDUAL, scaled_residual, term_sizes
from continuation.problems.base.anchors import anchor_at
from continuation.problems.base.expansion import expand_equations
from continuation.problems.base.plugin import Curves
from continuation.problems.base.problem import Problem
from continuation.problems.equilibria.curves.bordered import Borders, Step, newton_step
from continuation.problems.equilibria.curves.codimension_two import generalized_hopf
from continuation.problems.equilibria.curves.test_functions import COEFFICIENT, EIGENVALUES, SLICE
from continuation.problems.equilibria.record import EquilibriumRecord, equilibrium_record
from continuation.problems.equilibria.rightmost import MOST, Rightmost
from continuation.problems.equilibria.sparse import leading_spectrum
from normal_forms import codimension_two, oscillatory, real
from normal_forms.expansion import Expansion, Mode

# The test functions have no sign below this. They are scaled to about one, and eigenvalues err by the fine grid's norm.
_NOISE = 1e-8
# A border is moved when its entry of the null vector is below this share of the largest, before M turns singular.
_LEAST_ENTRY = 0.4
# Mu is turned when its cosine with the curve's normal falls below this. At zero the system is singular.
_LEAST_COSINE = 0.5
# The first mu, in the parameters' units. It is oblique, so that it serves for a curve along either axis.
_FIRST_MU = np.array([0.8, 0.6])
# A curve of Hopf points ends at this share of its greatest frequency, since at zero it meets the curve of folds.
_LEAST_FREQUENCY = 0.03
# The steps each way in the search for the Bogdanov-Takens point there: few, since one further off would be another.
_SEARCH_STEPS = 14
# The work of one of Newton's iterations, for each state.
_STATE_WORK = 5


class _Observed(NamedTuple):
    """What a sample keeps: the last `Step`, the errors of its eigenvalues, and the first Lyapunov coefficient."""

    step: Step
    errors: Array
    onset: float


class SparseCritical(Problem):
    """Equilibria that meet a `condition`. The frame of a sample is its `Borders`."""

    def __init__(self, system: System, condition: str, anchors: Sequence[SpecialPoint] = ()) -> None:
        super().__init__(system, On.EQUILIBRIUM, condition=condition)
        self.n, self.condition, self.anchors = system.n, condition, anchors
        # Steps are long, since each costs an eigenvalue solve.
        self.control = StepControl(
            max_step=0.06, resolution=1e-4, first_step=1e-3, sameness=1e-7 * math.sqrt(system.n), bracket=1e-11,
            has_corners=False, tests_are_stability=False, singular_tests=EIGENVALUES,
        )  # fmt: skip
        self._linear, self._rightmost, self._depth = system.field.sparse(system.columns), Rightmost(), 0.0

    def _linearised(self, point: Array) -> tuple[Array, Any]:
        return self._linear(self.system.place(point[:-2], point[-2:]))

    def _units(self, u: Array) -> Array:
        return self.box.units(np.concatenate([u[: self.n], u[-2:]]))

    def _guess(self, u: Array, frame: Borders) -> Sample:
        """The states count together, by their root mean square, as much as a parameter. So does the frequency."""
        units, n = self._units(u), self.n
        states = np.maximum(units[:n], units[:n].mean()) * math.sqrt(n)
        return guess(u, 1 / np.concatenate([states, np.abs(u[n:-2]), units[n:]]), frame)

    def at(self, state: Array, free: Array, omega: float) -> Sample:
        """Return the unconverged sample at a critical equilibrium."""
        u = np.concatenate([state, [omega] * (self.condition == Kind.HOPF), free])
        jacobian = self._linearised(np.append(state, free))[1][:, : self.n]
        mode = self._expansion(u, jacobian).mode(1j * omega)
        row, column = (int(np.abs(vector).argmax()) for vector in (mode.p, mode.q))
        return self._guess(u, Borders(row, column, abs(jacobian[[row]]).max() or 1.0, _FIRST_MU * self._units(u)[-2:]))

    def unpack(self, solution: Solution) -> Sample:
        values = solution.record.spectrum[np.isfinite(solution.record.spectrum)]
        values = values[values.imag > 0] if self.condition == Kind.HOPF else np.zeros(1)
        return self.at(solution.record.state, self.free_values(solution), values[np.abs(values.real).argmin()].imag)

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        spend(_STATE_WORK * self.n)
        if (step := newton_step(self._linearised, self.condition, u, self._units(u), frame, rows[0], gaps[0])) is None:
            return None
        return Linear(step.solution[:, 0], step.solution[:, 1:].T, 1.0, self._residual(u, step, step.imbalance), step)

    def _residual(self, u: Array, step: Step, f: Array) -> float:
        sizes = term_sizes(np.abs(np.concatenate([u[: self.n], u[-2:]])), self._units(u))
        return float(scaled_residual(f, abs(step.jacobian) @ sizes))

    def _expansion(self, u: Array, jacobian: Any) -> Expansion:
        return expand_equations(self.system, u[None, : self.n], u[-2:], [jacobian], np.delete(self._units(u), -2))

    def expansion(self, sample: Sample) -> Expansion:
        return self._expansion(sample.u, sample.data.step.jacobian[:, : self.n])

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample, step, point = self._guess(u, frame), linear.data, np.concatenate([u[: self.n], u[-2:]])
        critical = 1j * u[self.n] * np.array([1, -1]) if self.condition == Kind.HOPF else np.zeros(1, complex)
        try:
            others, errors = leading_spectrum(self.system, self._rightmost, step.jacobian[:, : self.n])
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        for value in critical:
            others, errors = (np.delete(each, np.abs(others - value).argmin()) for each in (others, errors))
        # Eigenvalues enter and leave the computed set at its left edge, so the tests are cut off at a fixed depth.
        self._depth = self._depth or float(np.median(np.abs(others[:4].real))) + TINY
        sample.spectrum = np.concatenate([critical, others, np.full(MOST, -np.inf)])[:MOST]
        coefficient = self._coefficient(u, step)
        level = (u[-1] - self.system.inputs[self.system.slots[1]]) * sample.weights[-1]
        sample.tests = np.append(
            [level, coefficient], np.maximum(sample.spectrum[len(critical) :].real / self._depth, -1)
        )
        sample.noise, errors = _NOISE, np.concatenate([0 * critical.real, errors, np.zeros(MOST)])[:MOST]
        excess = self._residual(u, step, step.f - step.imbalance)
        sample.walls = np.append(
            self.box.walls(point, point), 1.0 if excess < MOST_RESIDUAL else MOST_RESIDUAL - excess
        )
        sample.data = _Observed(step, errors, coefficient * (abs(coefficient) > _NOISE))
        return sample

    def _coefficient(self, u: Array, step: Step) -> float:
        """Return a bounded multiple of l1, or of a fold's quadratic coefficient that has no pole where w'v vanishes."""
        if self.condition == Kind.BRANCH_POINT:
            return 0.0
        f, units = self._expansion(u, step.jacobian[:, : self.n]), self._units(u)[: self.n]
        q = step.right / np.abs(step.right / units).max()
        if self.condition == Kind.HOPF:
            return math.tanh(oscillatory.first_lyapunov(f, Mode(1j * u[self.n], q, step.left / (step.left @ q))))
        return math.tanh(real.quadratic(f, Mode(0j, q, step.left / (np.abs(step.left) @ np.abs(q)))) / self._depth)

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        last, n = samples[-1], self.n
        if self.condition == Kind.HOPF and last.u[n] < _LEAST_FREQUENCY * max(each.u[n] for each in samples):
            folds = SparseCritical(self.system, Kind.FOLD, self.anchors)
            start = folds.converge(folds.at(last.u[:n], last.u[-2:], 0.0))
            return Ending(
                "the frequency falls to zero", None, nearest_point(folds, start, [Kind.BOGDANOV_TAKENS], _SEARCH_STEPS)
            )
        old, left, right = last.frame, np.abs(last.data.step.left), np.abs(last.data.step.right)
        normal = (last.tangent * last.weights)[:-3:-1] * [1, -1]
        normal /= np.linalg.norm(normal) + TINY
        is_turned = self.condition == Kind.BRANCH_POINT and abs(normal @ (old.mu * last.weights[-2:])) < _LEAST_COSINE
        if min(left[old.row] / left.max(), right[old.column] / right.max()) > _LEAST_ENTRY and not is_turned:
            return last
        frame = Borders(int(left.argmax()), int(right.argmax()), old.size, normal / last.weights[-2:])
        return self.advance(replace(last, frame=frame), 0.0) or last

    def record(self, sample: Sample) -> EquilibriumRecord:
        order = np.lexsort((-sample.spectrum.imag, -sample.spectrum.real))
        errors = sample.data.errors[order]
        record = equilibrium_record(sample.u[: self.n], sample.u[-2:], sample.spectrum[order], errors.max(), errors)
        return replace(record, onset=sample.data.onset) if self.condition == Kind.HOPF else record

    def classify(self, event: Event) -> SpecialPoint | None:
        sample, index, is_hopf = event.sample, event.indices[0], self.condition == Kind.HOPF
        if index == SLICE:
            return anchor_at(self, sample, self.anchors)
        omega = float(sample.u[self.n]) if is_hopf else 0.0
        if index == COEFFICIENT and is_hopf:
            kind, details = generalized_hopf(self, event, omega)
            return self.point(sample, kind, event.error, **details)
        other = 0.0 if index == COEFFICIENT else abs(sample.spectrum[index - EIGENVALUES + 1 + is_hopf].imag)
        f, rates = self.expansion(sample), sorted((omega, other * (other > _NOISE**0.5 * self._depth)), reverse=True)
        kind, coefficients = Kind.BOGDANOV_TAKENS if self.condition == Kind.FOLD else Kind.DOUBLE_ZERO, {}
        with contextlib.suppress(np.linalg.LinAlgError):
            if index == COEFFICIENT:
                kind = Kind.CUSP
                coefficients = {"c": real.cubic(f, f.mode(0j))}
            elif rates[1]:
                kind = Kind.DOUBLE_HOPF
                coefficients = codimension_two.double_hopf(f, *(f.mode(1j * rate) for rate in rates))
            elif rates[0]:
                kind = Kind.ZERO_HOPF
                coefficients = codimension_two.zero_hopf(f, f.mode(0j), f.mode(1j * rates[0]))
        return self.point(sample, kind, event.error, coefficients=coefficients)

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        if wall < self.box.count:
            return super().at_wall(sample, wall, error)
        return Ending("the branch point does not persist: the second parameter separates its two branches")


class SparseCurves(Curves):
    """The curves of equilibria of one large system."""

    def __init__(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> None:
        super().__init__(system, anchors)
        self._critical = cache(lambda condition: SparseCritical(system, condition, anchors))

    def problem(self, solution: Solution, condition: str) -> Problem | None:
        return None if condition == Kind.GRAZING else self._critical(condition)
