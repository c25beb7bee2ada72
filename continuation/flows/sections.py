"""The Poincare section of a run, and the range that a run covers, as the kernels of all sorts of model keep them."""

import math

from continuation.arrays import Array
from continuation.compiled.jit import helper, inlined
from continuation.flows.stepper import DENSE_TERMS

#: Entries of a section. A run returns when its state COLUMN passes LEVEL, or any multiple of TURN beyond it, in the
#: direction SIGN. One that starts within SLACK of the level is on it.
COLUMN, LEVEL, SIGN, TURN, SLACK, SECTION_SIZE = range(6)
#: In place of a column: returns are whole periods of the forcing, which is TURN; they are iterations or impulses; or no
#: section has been chosen yet.
CLOCK, JUMPS, UNCHOSEN = -1, -2, -3
#: Rows of a range: the least and the greatest value of each state, and its integral over time.
LOW, HIGH, INTEGRAL, RANGE_ROWS = range(4)

# Bisection alone would reach the rounding of a root in about this many iterations; Newton's steps need a few.
_MOST_ITERATIONS = 60
_CONVERGED = 1e-15


@helper
def next_level(section: Array, value: float) -> float:
    """Return the first level of a section that lies ahead of `value`; NaN if there is none."""
    height = section[SIGN] * (value - section[LEVEL]) + section[SLACK]
    if section[TURN]:
        return float(section[LEVEL] + section[SIGN] * section[TURN] * (math.floor(height / section[TURN]) + 1.0))
    return section[LEVEL] if height < 0.0 else math.nan


@helper
def polynomial_at(coefficients: Array, x: float) -> tuple[float, float]:
    """Return the value and the slope of the polynomial of one step."""
    value, slope = 0.0, 0.0
    for k in range(DENSE_TERMS - 1, -1, -1):
        value, slope = value * x + coefficients[k], slope * x + value
    return value, slope


@helper
def polynomial_root(coefficients: Array, level: float, low: float, high: float) -> float:
    """Return where the polynomial of one step passes `level` between `low` and `high`, by safeguarded Newton steps."""
    rising, x = polynomial_at(coefficients, low)[0] < polynomial_at(coefficients, high)[0], 0.5 * (low + high)
    for _ in range(_MOST_ITERATIONS):
        value, slope = polynomial_at(coefficients, x)
        low, high = (x, high) if (value < level) == rising else (low, x)
        following = x - (value - level) / slope
        if abs(following - x) <= _CONVERGED * x:
            return x
        x = following if low < following < high else 0.5 * (low + high)
    return x


@inlined
def widen(ranges: Array, i: int, value: float, duration: float) -> None:
    """Add to a range the value of state i at the end of a step."""
    ranges[LOW, i], ranges[HIGH, i] = min(ranges[LOW, i], value), max(ranges[HIGH, i], value)
    ranges[INTEGRAL, i] += duration * value
