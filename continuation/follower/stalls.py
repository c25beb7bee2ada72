"""Why no step along a curve succeeds, and what the user can do about it."""

import math

import numpy as np

from continuation.follower.corners import MIN_STEP
from continuation.follower.curve import Curve, Sample
from continuation.follower.strides import MOST_TURN

# The cause is sought with a step of this length, which is surely past whatever stopped the shortest ones.
_PROBE = 1e3 * MIN_STEP
# A multiplier beyond this amplifies the error of a flight or a mesh to the size of the solution.
_HUGE_MULTIPLIER = 1e12
_END_BEFORE = "end the range before that value"


def why_stalled(curve: Curve, origin: Sample) -> tuple[str, str]:
    """Return the cause for which the curve cannot be followed from `origin`, and a remedy."""
    if curve.advance(origin, _PROBE, math.inf) is None:
        return "the equations have no finite value beyond the solution", f"{_END_BEFORE}, or bound the [domain]"
    if (new := curve.advance(origin, _PROBE)) is not None and new.turn <= MOST_TURN * curve.control.target_turn:
        return "the changes of stability are too close together to be told apart", "explore a narrow range round it"
    largest = float(np.abs(origin.spectrum).max(initial=0.0))
    if curve.control.neutral == 1 and largest > _HUGE_MULTIPLIER:
        return f"the solution, with a multiplier of {largest:.0e}, is too unstable to be followed", _END_BEFORE
    if new is None:
        return "Newton's method does not converge, as the linearised equations are nearly singular", _END_BEFORE
    return "the direction of the branch changes abruptly, or is lost in rounding", _END_BEFORE
