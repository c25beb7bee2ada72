"""Curves of folds, branch points and Hopf points of a delay equation's equilibria.

A zero root does not depend on the delays, so folds and branch points keep the defining systems of flows. At a Hopf
point Delta(i omega) q = 0. With q = y + i omega v and kappa = omega^2, that is

    C y + kappa S v = 0,    S y - C v = 0,    along . y = 1,    along . v = 0

where C = sum of A_k cos(omega tau_k) and S = I + sum of A_k sin(omega tau_k)/omega. Both are entire in kappa, so the
system is regular at a Bogdanov-Takens point. As for flows, states are in units and time is scaled by a rate.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.delays import DelayedField
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import SpecialPoint
from continuation.follower.corrector import Linear
from continuation.follower.curve import Ending, Sample, guess
from continuation.problems.delayed import equilibria
from continuation.problems.delayed.characteristic import CLUSTER, Spectrum
from continuation.problems.delayed.expansion import DelayedExpansion, linearised_at
from continuation.problems.equilibria.curves.problem import CriticalEquilibria
from continuation.problems.equilibria.curves.test_functions import ALONG, EIGENVALUES, SCALARS, UNITS
from continuation.problems.equilibria.record import EquilibriumRecord
from normal_forms.oscillatory import first_lyapunov

# The step of central differences, in units: eps^(1/3), which balances truncation against rounding.
_DIFFERENCE_STEP = 6e-6
# Below this kappa the resolvents in l1 are singular to rounding, and its test function is set to zero.
_LEAST_KAPPA = 1e-7
# A frame is renewed when q has grown this long, or when a unit or the frequency has changed by more than this factor.
_LONGEST_VECTOR, _MOST_CHANGE = 1.5, 2.0
# A test function that tells l1 is zero below this: the rounding of the collocated generator.
_CANCELLED = 1e-9


class _DelayedCurve(CriticalEquilibria):
    """The spectrum of a sample holds the other roots, then the critical ones."""

    def __init__(self, system: System, condition: str, anchors: Sequence[SpecialPoint] = ()) -> None:
        super().__init__(system, condition, anchors)
        self.delayed = DelayedField(system)

    def _inputs(self, u: Array) -> Array:
        return self.system.place(u[..., : self.n], u[..., -2:])

    def _roots(self, u: Array) -> Spectrum:
        return equilibria.roots_at(self.delayed, self._inputs(u), self.units(u)[: self.n])

    def _watch(self, sample: Sample, critical: list[complex]) -> None:
        """Add a test function for each root but the `critical` ones."""
        spectrum = self._roots(sample.u)
        values, rate = spectrum.values, sample.frame[SCALARS, 0]
        for value in critical:
            gaps = np.abs(values - value)
            if len(near := np.flatnonzero(gaps < CLUSTER * spectrum.depth)) == 2 and not value:
                # Of two roots that nearly meet, only the sum is accurate.
                values, gaps[near] = np.where(gaps == gaps[near[1]], values[near].sum().real, values), (0.0, np.inf)
            values = np.delete(values, np.argsort(gaps)[:1])
        others, tests = equilibria.padded(spectrum._replace(values=-np.sort_complex(-values)))
        sample.spectrum, sample.tests = np.append(others, critical), np.append(sample.tests[:EIGENVALUES], tests / rate)
        sample.limit = math.inf if spectrum.complete else 0.0

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        if samples[-1].limit:
            return super().review(samples)
        cause = "the delay is too long for all unstable roots to be found"
        return Ending(f"stopped at {self.where(samples[-1])}, where {cause}; narrow the ranges", complete=False)

    def expansion(self, sample: Sample) -> DelayedExpansion:
        scale = self.units(sample.u)[[*range(self.n), -1]]
        return equilibria.expansion_at(self.delayed, self._inputs(sample.u), scale, sample.spectrum)

    def tabulate(self, samples: Sequence[Any]) -> EquilibriumRecord:
        return equilibria.delayed_record(super().tabulate(samples))


class DelayedZeros(_DelayedCurve):
    """Folds or branch points. Their quadratic coefficient vanishes where that of the flow without delays does."""

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if (sample := super().advance(equilibria.bare(origin), step, tolerance)) is not None:
            self._watch(sample, [0j])
        return sample


class DelayedHopfs(_DelayedCurve):
    """The auxiliary unknowns are y, v and kappa."""

    def prepare(self) -> None:
        """Nothing is compiled for this defining system."""

    def strider(self, origin: Sample) -> None:
        return None

    def residual(self, u: Array, frame: Any = None) -> Array:
        """Return G, also for rows of unknowns."""
        n, inputs, units, rate = self.n, self._inputs(u), frame[UNITS, : self.n], frame[SCALARS, 0]
        f, blocks, _ = self.delayed.linearised(self.delayed.resting(inputs))
        blocks, y, v, kappa = (
            blocks * units / (units[:, None] * rate),
            u[..., n : 2 * n],
            u[..., 2 * n : 3 * n],
            u[..., -3:-2],
        )
        lags = rate * np.concatenate([0 * kappa, self.delayed.lags(inputs)[0]], axis=-1)
        angles = np.sqrt(kappa + 0j) * lags
        cosines, sines = np.cos(angles).real, lags * np.sinc(angles / np.pi).real

        def times(weights: Array, vector: Array) -> Array:
            return np.asarray(np.einsum("...k,...kab,...b->...a", weights, blocks, vector))

        real, imaginary = times(cosines, y) + kappa * (v + times(sines, v)), y + times(sines, y) - times(cosines, v)
        along = frame[ALONG, :n, None]
        return np.concatenate([f, real, imaginary, y @ along - 1, v @ along], axis=-1)

    def jacobian(self, u: Array, frame: Any = None) -> Array:
        steps = _DIFFERENCE_STEP * np.minimum(self.units(u), np.maximum(np.abs(u), self.units(u) / 100))
        ahead, behind = self.residual(u + np.array([np.diag(steps), -np.diag(steps)]), frame)
        return np.asarray((ahead - behind).T / (2 * steps))

    def guess(self, state: Array, free: Array, omega: float = 0.0, previous: Array | None = None) -> Sample:
        n, units = self.n, self.box.units(np.concatenate([state, free]))[: self.n]
        linear = linearised_at(self.delayed, self.system.place(state, free), units)
        rate = max(omega, min(linear.rate, 1 / linear.length))
        # At a Bogdanov-Takens point, v is the limit as the frequency vanishes.
        least = max(omega, rate * _LEAST_KAPPA**0.5)
        q = np.linalg.svd(linear.matrices(np.array([1j * least]))[0][0])[2][-1].conj()
        along = np.linalg.svd(np.array([q.real, q.imag]))[2][0]
        q, frame = q / (along @ q), np.zeros((4, max(n, 3)))
        frame[UNITS, :n], frame[ALONG, :n], frame[SCALARS, 0] = units, along, rate
        u = np.concatenate([state, q.real, q.imag * rate / least, [(omega / rate) ** 2], free])
        return guess(u, 1 / self.units(u), frame)

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        n, kappa, rate = self.n, u[-3], frame[SCALARS, 0]
        sample, point, omega = (
            guess(u, 1 / self.units(u), frame),
            np.append(u[:n], u[-2:]),
            rate * math.sqrt(abs(kappa)),
        )
        sample.walls, sample.noise = np.append(self.box.walls(point, point), kappa), self._noise
        sample.tests = np.array([(u[-1] - self.system.inputs[self.system.slots[1]]) * sample.weights[-1], 0.0])
        self._watch(sample, [1j * omega, -1j * omega] if kappa > 0 else [complex(omega), complex(-omega)])
        if kappa > _LEAST_KAPPA:
            sample.tests[-1 - equilibria.ROOTS] = self._onset(sample, omega, min(1.0, kappa))
        changes = np.append(frame[UNITS, :n] * sample.weights[:n], max(1.0, omega / rate))
        length = np.linalg.norm(u[n : 2 * n] + 1j * omega / rate * u[2 * n : 3 * n])
        sample.data = bool(length > _LONGEST_VECTOR or np.abs(np.log(changes)).max() > math.log(_MOST_CHANGE))
        return sample

    def _onset(self, sample: Sample, omega: float, kappa: float) -> float:
        """Return a multiple of l1 that has a limit at a Bogdanov-Takens point."""
        scale = 1 / sample.weights[[*range(self.n), -1]]
        try:
            mode = (f := DelayedExpansion(self.delayed, self._inputs(sample.u), scale, omega)).mode(1j * omega)
            value = first_lyapunov(f, mode) / np.linalg.norm(mode.q[: self.n] / scale[:-1]) ** 2 * kappa**1.5
        except np.linalg.LinAlgError:
            return 0.0
        return float(value) if _CANCELLED < abs(value) < math.inf else 0.0


def critical_equilibria(system: System, condition: str, anchors: Sequence[SpecialPoint] = ()) -> CriticalEquilibria:
    """Return the problem of a curve."""
    return (DelayedHopfs if condition == Kind.HOPF else DelayedZeros)(system, condition, anchors)
