"""Keller's pseudo-arclength step, for any G whose bordered Jacobian can be solved with.

The predictor goes a distance ds from u0 along the tangent t0. The corrector is Newton's method in the plane normal
to t0, with W the weights of arclength:

    [ G'(u)   ]         [ -G(u)                  ]
    [ t0' W^2 ] delta = [ ds - t0' W^2 (u - u0)  ]

The same matrix, with the right side (0, 1), gives the new tangent.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.jit import portable
from continuation.follower.curve import PRECISE, Sample, StepControl
from continuation.follower.residual import MOST_RESIDUAL

# Newton's method doubles its digits in each iteration; if it needs more than this, a shorter step serves better.
_MOST_ITERATIONS = 9
# To converge to rounding takes a few more.
_FURTHER_ITERATIONS = 3
# A correction has stalled if it is above this share of the one before.
_STALLED = 0.5
# Below this, it has then met the rounding error of G.
_ROUNDING_FLOOR = 1e-8
# A short step is corrected to this share of its length, or its direction would be noise.
_SHARE_OF_STEP = 3e-3
# The test functions belong to the iterate before the last correction. Each must exceed that correction by this
# factor, to have a sure sign.
_CLEAR = 1e3
# Before a last correction of the size of the tolerance, the scaled residual may be this many times as large, since the
# correction is a mean over all unknowns.
_RESIDUAL_PER_TOLERANCE = 100
# The work of Python in one iteration. A problem adds that of its own kernels.
_ITERATION_WORK = 60


class Linear(NamedTuple):
    """The solution of [G'; rows] [delta, nulls] = [[-G, 0], [gaps, I]], with the sign of that determinant.

    `residual` is the scaled residual of G, as `residual.py` defines it.
    """

    delta: Array
    nulls: Array
    orientation: float
    residual: float
    data: Any = None


@portable
def step_tolerance(usual: float, step: float) -> float:
    """Return the tolerance for an ordinary step."""
    return min(usual, max(PRECISE, _SHARE_OF_STEP * abs(step))) if step else usual


@portable
def most_iterations(tolerance: float) -> int:
    """Return the limit of Newton's method."""
    return _MOST_ITERATIONS + _FURTHER_ITERATIONS * (tolerance < PRECISE)


@portable
def has_converged(size: float, previous: float, residual: float, tolerance: float) -> bool:
    """Tell whether a correction of this size is the last, unless the test functions need another."""
    is_small = size <= tolerance or _STALLED * previous < size < _ROUNDING_FLOOR
    return is_small and residual <= max(MOST_RESIDUAL, _RESIDUAL_PER_TOLERANCE * tolerance)


@portable
def is_applied(is_last: bool, tolerance: float) -> bool:
    """Tell whether to make a correction. One that is only rounding would just part the point from its spectrum."""
    return tolerance < math.inf and not (is_last and tolerance < PRECISE)


@portable
def has_sure_signs(least_test: float, size: float, previous: float, tolerance: float) -> bool:
    """Tell whether a further correction would leave the signs of the test functions as they are, or is of no use."""
    return (
        least_test > _CLEAR * size or size > _STALLED * previous or size <= PRECISE or not is_applied(True, tolerance)
    )


@portable
def is_hopeless(size: float, previous: float, iteration: int) -> bool:
    """Tell whether Newton's method diverges."""
    return size > 1.0 or (iteration > 1 and size > previous)


@portable
def turn_of(stretch: float, drift: float, step: float) -> float:
    """Return the turn of a step: the angle whose secant is `stretch`, or that of an arc with this `drift` aside."""
    return max(math.acos(min(1.0, 1 / stretch)), math.atan(2 * drift / abs(step))) if step else 0.0


class Corrector(ABC):
    """Gives `Curve.advance` to a class that can linearise G."""

    control = StepControl()

    @abstractmethod
    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        """Linearise at `u` and solve the bordered system; None where G is not defined.

        An arbitrary vector of the size `perturbation` is added to G, which makes the solve a step of inverse iteration.
        """

    @abstractmethod
    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        """Compute the weights, test functions, walls and spectrum at a solution."""

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        """Do `Curve.advance`."""
        tolerance = step_tolerance(self.control.tolerance, step) if tolerance is None else tolerance
        row = origin.tangent * origin.weights**2
        straight = origin.u + step * origin.tangent
        u = straight if origin.bend is None else straight + step * step * origin.bend
        previous = math.inf
        for iteration in range(most_iterations(tolerance)):
            spend(_ITERATION_WORK)
            linear = self.solve(u, origin.frame, row[None], np.array([step - row @ (u - origin.u)]))
            if linear is None or not (size := origin.length(linear.delta)) < math.inf:
                return None
            is_converged = has_converged(size, previous, linear.residual, tolerance)
            u = u + linear.delta if is_applied(is_converged, tolerance) else u
            if is_converged:
                sample = self.observe(u, origin.frame, linear)
                if has_sure_signs(_least(sample.tests), size, previous, tolerance):
                    return _complete(sample, origin, step, linear, size, origin.length(u - straight))
            elif is_hopeless(size, previous, iteration):
                return None
            previous = size
        return None


def _least(tests: Array) -> float:
    return min(map(abs, tests.tolist()), default=math.inf)


def _complete(sample: Sample, origin: Sample, step: float, linear: Linear, size: float, drift: float) -> Sample:
    """Fill in the tangent, the bend and the turn."""
    null = linear.nulls[0]
    sample.tangent, sample.residual = null / sample.length(null), size
    sample.orientation *= linear.orientation
    if step:
        stretch = origin.length(null)
        sample.turn = max(sample.turn, turn_of(stretch, drift, step))
        sample.bend = (null / stretch - origin.tangent) * (0.5 / step)
    return sample
