"""The rightmost roots of the characteristic equation of x'(t) = sum of A_k x(t - tau_k), with tau_0 = 0:

    det Delta(lambda) = 0,    Delta(lambda) = lambda I - sum of A_k exp(-lambda tau_k)

They are the eigenvalues of the generator d/dtheta on the pasts, which is collocated at Chebyshev's points (Breda, Maset
and Vermiglio's pseudospectral method), and are then refined on Delta by successive linear problems.

A root with Re lambda >= -depth has |lambda| <= rho(sum of |A_k| exp(depth tau_k)), by Perron and Frobenius. The degree
is chosen to resolve exp(lambda theta) up to that bound, so none of these roots is missed.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.budget import spend
from continuation.problems.delayed import chebyshev

# A polynomial resolves exp(i omega theta) on a length L from the degree omega L/2 on. These margins give nine digits.
_DEGREE_PER_RADIAN, _LEAST_DEGREE = 0.65, 10
# Roots are certain down to this many e-folds in the longest lag: enough for the step control to see one coming. The
# bound, and with it the degree, grows as its exponential.
_DEPTH = 0.35
# The size of the generator is limited, as the work grows with its cube.
_LARGEST = 700
#: Beyond this many unstable roots, further crossings are of no interest. They go on without end as the delay grows.
MANY_UNSTABLE = 24
# This degree resolves so many roots where they are the slowest, as is usual, and costs next to nothing.
_TRIAL_DEGREE = 70
# The interval is at least this many of the system's fastest times long, so that a vanishing delay is nothing special.
_LEAST_LENGTH = 0.1
# Above this many radians on the interval, the bound is sharpened, at so many frequencies.
_WORTH_SHARPENING, _FREQUENCIES = 30.0, 160
# Roots closer than this share of the fastest rate are not refined: each alone is ill-conditioned, but their sum is not.
CLUSTER = 1e-4
# An eigenvalue of the generator is a root if refining moves it by less than this share of its size. From there,
# so many steps reach rounding.
_CONFIRMED, _MOST_REFINEMENTS = 1e-3, 4
# A root's error is this share of the fastest rate: some thousands of roundings.
_NOISE = 1e-12
# Beyond those that are certain, as many roots as states and this many more are sought.
_FURTHER = 4
# The work of a call, and of the cube of the generator's size.
_CALL_WORK, _CUBIC_WORK = 400, 0.002


class Spectrum(NamedTuple):
    """Roots by falling real part, with their `noise`. If it is `complete`, none to the right of -`depth` is missing."""

    values: Array
    noise: float
    depth: float
    complete: bool


def _perron(matrix: Array) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(matrix)).max(axis=-1))


class Characteristic:
    """The linearisation at an equilibrium: `blocks` holds A_0, A_1, ..., for states of about unit size.

    Its `rate` is the fastest of the system, but no less than the `slowest` that is given.
    """

    def __init__(self, blocks: Array, lags: Array, slowest: float = 0.0) -> None:
        self.blocks, self.lags, self.n = blocks, np.append(0.0, np.maximum(lags, 0.0)), blocks.shape[-1]
        self.rate = max(float(_perron(np.abs(blocks).sum(axis=0))), slowest) or 1 / (self.lags.max() or 1.0)
        self.length = float(self.lags.max() + _LEAST_LENGTH / self.rate)
        #: The states whose past is read.
        self.read = np.flatnonzero(blocks[1:].any(axis=(0, 1)))

    def matrices(self, values: Array) -> tuple[Array, Array]:
        """Return Delta and its derivative at each of `values`."""
        factors, eye = np.exp(-values[:, None] * self.lags), np.eye(self.n)
        flat = self.blocks.reshape(len(self.lags), -1)
        return (
            values[:, None, None] * eye - (factors @ flat).reshape(-1, self.n, self.n),
            eye + ((factors * self.lags) @ flat).reshape(-1, self.n, self.n),
        )

    def generator(self, degree: int, read: Array, length: float) -> Array:
        """Return the collocated generator. A vector holds the state, then the states `read` at each earlier point."""
        n, r = self.n, len(read)
        at_lags, slopes = chebyshev.interpolation(degree, -self.lags / length), chebyshev.grid(degree)[2] / length
        matrix, top = np.zeros((n + degree * r,) * 2), np.einsum("kj,kab->ajb", at_lags, self.blocks)
        matrix[:n, :n], matrix[:n, n:] = top[:, 0], top[:, 1:, read].reshape(n, -1)
        below = (slopes[1:, None, :, None] * np.eye(r)[:, None]).reshape(degree * r, (degree + 1) * r)
        matrix[n:, read], matrix[n:, n:] = below[:, :r], below[:, r:]
        return matrix

    def _frequency(self, depth: float) -> float:
        """Bound the imaginary parts of the roots to the right of -`depth`.

        A fast decay makes Perron's bound far too large. But a root that is no eigenvalue of A_0 also needs
        rho(sum of |inv(lambda - A_0) A_k| exp(depth tau_k)) >= 1, and by the maximum principle it is enough to test
        that on the line Re lambda = -depth, and round the eigenvalues of A_0 to the right of it.
        """
        growth = np.exp(depth * self.lags)[:, None, None]
        bound = float(_perron((np.abs(self.blocks) * growth).sum(axis=0)))
        if bound * self.length < _WORTH_SHARPENING:
            return bound
        own = np.linalg.eigvals(self.blocks[0])
        trials = np.sort(np.append(np.geomspace(1 / self.length, bound, _FREQUENCIES), np.abs(own.imag)))
        shifted = (1j * trials - depth * (1 + CLUSTER))[:, None, None, None] * np.eye(self.n) - self.blocks[0]
        gains = _perron((np.abs(np.linalg.solve(shifted, self.blocks[None, 1:] + 0j)) * growth[1:]).sum(axis=1))
        last = np.flatnonzero((gains >= 1) | (trials <= np.abs(own.imag[own.real > -depth]).max(initial=0.0)))
        return float(trials[min(last.max(initial=0) + 1, len(trials) - 1)])

    @cached_property
    def spectrum(self) -> Spectrum:
        """The roots down to a depth, and a few more."""
        depth = _DEPTH / self.length
        wanted = math.ceil(_DEGREE_PER_RADIAN * self._frequency(depth) * self.length) + _LEAST_DEGREE
        if not len(self.read):
            wanted = _LEAST_DEGREE
        degree = min(wanted, max(_LEAST_DEGREE, (_LARGEST - self.n) // max(1, len(self.read))))
        if (
            degree > 2 * _TRIAL_DEGREE
            and ((found := self._roots(_TRIAL_DEGREE, depth)).real > 0).sum() >= MANY_UNSTABLE
        ):
            return Spectrum(found, _NOISE * self.rate, depth, complete=False)
        return Spectrum(self._roots(degree, depth), _NOISE * self.rate, depth, complete=wanted == degree)

    def _roots(self, degree: int, depth: float) -> Array:
        matrix = self.generator(degree, self.read, self.length)
        spend(_CALL_WORK + _CUBIC_WORK * len(matrix) ** 3)
        values = np.linalg.eigvals(matrix).astype(complex)
        values = values[np.argsort(-values.real, kind="stable")]
        gaps = np.partition(np.abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf)), 0, axis=1)[:, 0]
        chosen = (values.imag >= 0) & ((values.real > -2 * depth) | (np.arange(len(values)) < self.n + _FURTHER))
        found = self._refined(values[chosen], gaps[chosen] > CLUSTER * min(self.rate, depth))
        return np.asarray(-np.sort_complex(-np.append(found, found[found.imag > 0].conj())))

    def _refined(self, values: Array, alone: Array) -> Array:
        """Return those of the generator's eigenvalues that are roots."""
        reach, roots = _CONFIRMED * (np.abs(values) + 1 / self.length), values.copy()
        for _ in range(_MOST_REFINEMENTS):
            with np.errstate(all="ignore"):
                delta, slope = (np.nan_to_num(each) for each in self.matrices(roots))
                try:
                    shifts = np.linalg.eigvals(np.linalg.solve(slope + TINY * np.eye(self.n), delta))
                except np.linalg.LinAlgError:
                    break
            least = shifts[np.arange(len(roots)), np.abs(shifts).argmin(axis=1)]
            least = np.where(alone, np.where(values.imag != 0, least, least.real), 0.0)
            is_root = np.abs(least) < reach
            values, alone, reach, roots = values[is_root], alone[is_root], reach[is_root], (roots - least)[is_root]
            if not (np.abs(least[is_root]) > _NOISE**0.75 * np.abs(roots)).any():
                break
        return roots
