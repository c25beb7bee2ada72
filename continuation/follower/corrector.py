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
from continuation.follower.curve import PRECISE, Sample, StepControl
from continuation.follower.residual import MOST_RESIDUAL

# Newton's method doubles its digits in each iteration; if it needs more than this, a shorter step serves better.
_MOST_ITERATIONS = 9
#: A correction that shrinks by less than `STALLED`, below `ROUNDING_FLOOR`, has met the rounding error of G.
STALLED, ROUNDING_FLOOR = 0.5, 1e-8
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
        if tolerance is None:
            usual = self.control.tolerance
            tolerance = max(PRECISE, min(usual, _SHARE_OF_STEP * abs(step))) if step else usual
        row = origin.tangent * origin.weights**2
        straight = origin.u + step * origin.tangent
        u = straight if origin.bend is None else straight + step * step * origin.bend
        previous, most_residual = math.inf, max(MOST_RESIDUAL, _RESIDUAL_PER_TOLERANCE * tolerance)
        for iteration in range(_MOST_ITERATIONS):
            spend(_ITERATION_WORK)
            linear = self.solve(u, origin.frame, row[None], np.array([step - row @ (u - origin.u)]))
            if linear is None or not (size := origin.length(linear.delta)) < math.inf:
                return None
            stalled = size > STALLED * previous
            u = u if tolerance == math.inf else u + linear.delta
            if (size <= tolerance or (stalled and size < ROUNDING_FLOOR)) and linear.residual <= most_residual:
                sample = self.observe(u, origin.frame, linear)
                if stalled or size <= PRECISE or tolerance == math.inf or _least(sample.tests) > _CLEAR * size:
                    return _complete(sample, origin, step, linear, size, origin.length(u - straight))
            elif size > 1.0 or (iteration > 1 and size > previous):
                return None
            previous = size
        return None


def _least(tests: Array) -> float:
    return min(map(abs, tests.tolist()), default=math.inf)


def _complete(sample: Sample, origin: Sample, step: float, linear: Linear, size: float, drift: float) -> Sample:
    """Fill in the tangent, and the turn: the angle between the tangents, or that of an arc with this `drift`."""
    null = linear.nulls[0]
    sample.tangent, sample.residual = null / sample.length(null), size
    sample.orientation *= linear.orientation
    if step:
        stretch = origin.length(null)
        sample.turn = max(sample.turn, math.acos(min(1.0, 1 / stretch)), math.atan(2 * drift / abs(step)))
        sample.bend = (null / stretch - origin.tangent) * (0.5 / step)
    return sample
