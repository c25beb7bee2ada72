"""One adaptive step of Dormand and Prince's explicit Runge-Kutta method of order eight, with its dense output.

It solves y' = f(y, t, constants), where f is a compiled function. A step of size h is

    k_s = f(y + h sum_{j < s} A_sj k_j, t + C_s h),    y_new = y + h sum_s B_s k_s

and embedded formulas of orders five and three estimate its error. The method is that of Hairer, Norsett and Wanner,
Solving Ordinary Differential Equations I, section II.10; its coefficients come from SciPy.
"""

import math
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import overload_method

from continuation.arrays import TINY, Array
from continuation.compiled.calls import Handle, call, evaluate
from continuation.compiled.jit import apart, helper, inlined
from continuation.flows.tableau import DOP853

# Rows of a stepper's work array: sixteen stages, the state before the step and after it, and the dense output.
OLD, NEW, DENSE, WORK_ROWS = 16, 17, 18, 26
# The last stage of a step is the rate at its end, and so the first stage of the next. Three more give the dense output.
END_RATE = 12
# The number of stages of a step, and with those of the dense output.
_STEP_STAGES, ALL_STAGES = 13, 16
# The stage before `END_RATE`. It too is evaluated at t + h, but at a slightly different state.
_BEFORE_END = 11
# The dense output is a polynomial of this degree, with one more coefficient.
_DENSE_DEGREE, DENSE_TERMS = 7, 8

# The first step changes no state by more than this share of its size; error control takes over from there.
_FIRST_CHANGE = 0.1
# That size includes this many times the state's floor, lest a state that starts at zero force a minute step.
_FIRST_FLOORS = 1e2
# At an equilibrium the rates set no time scale, so the first step needs a bound.
_LONGEST_FIRST = 1e12
# The next step is this share of the one that would just meet the tolerance, so that few are rejected.
_SAFETY = 0.85
# Limits on the factor by which a step changes, since the error estimate holds only for steps of a similar size.
_LEAST_FACTOR, _MOST_FACTOR = 0.2, 6.0
# The weight of the third-order estimate in the method's combined estimate of the error.
_THIRD_WEIGHT = 0.01
# A step has underflowed when this share of it changes neither t nor a state: its stages could not be told apart.
_RESOLVED_SHARE = 0.1
# Near t = 0 that test comes very late. This many rejections can shrink a step by over 250 decades.
_MOST_REJECTIONS = 400
STAGE_WEIGHTS = np.zeros((ALL_STAGES, ALL_STAGES))
STAGE_WEIGHTS[:END_RATE, :END_RATE], STAGE_WEIGHTS[END_RATE, :END_RATE] = DOP853.A, DOP853.B
STAGE_WEIGHTS[_STEP_STAGES:] = DOP853.A_EXTRA
NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
FIFTH_ORDER, THIRD_ORDER = np.array(DOP853.E5), np.array(DOP853.E3)


def _dense_matrix() -> Array:
    """Return the matrix from the stages to the coefficients of x^1 ... x^7 in (y(t + x h) - y(t))/h."""
    first, last = np.eye(ALL_STAGES)[0], np.eye(ALL_STAGES)[END_RATE]
    whole = STAGE_WEIGHTS[END_RATE]
    nested = np.vstack([whole, first - whole, 2 * whole - first - last, DOP853.D])
    x = np.polynomial.Polynomial([0.0, 1.0])
    bases = [(x ** (k // 2 + 1) * (1 - x) ** ((k + 1) // 2)).coef for k in range(_DENSE_DEGREE)]
    return np.array([np.pad(basis, (0, DENSE_TERMS - len(basis)))[1:] for basis in bases]).T @ nested


DENSE_WEIGHTS = _dense_matrix()


@cast(Any, overload_method)(types.UniTuple, "recall", inline="always")
def _no_past(handle: Any, inputs: Any) -> Any:
    """The handle of a delay equation fills in the delayed states before each call. A plain one has none."""

    def nothing(handle: Any, inputs: Any) -> Any:
        pass

    return nothing


@helper
def _stage(handle: Any, inputs: Array, work: Array, s: int, t: float, h: float, careful: bool) -> None:
    m = work.shape[1]
    for i in range(m):
        total = 0.0
        for k in range(s):
            total += STAGE_WEIGHTS[s, k] * work[k, i]
        inputs[i] = work[OLD, i] + h * total
    inputs[m] = t + NODES[s] * h
    handle.recall(inputs)
    if careful:
        evaluate(handle, work[s], inputs)
    else:
        call(handle, work[s], inputs)


@helper
def begin(handle: Any, inputs: Array, work: Array, t: float, floor: Array) -> float:
    """Prepare to step from `work[NEW]`. Return a first step size, or zero if the rates are not finite there."""
    m, fastest = work.shape[1], TINY
    for i in range(m):
        inputs[i] = work[NEW, i]
    inputs[m] = t
    handle.recall(inputs)
    if not evaluate(handle, work[END_RATE], inputs):
        return 0.0
    for i in range(m):
        fastest = max(fastest, abs(work[END_RATE, i]) / (abs(work[NEW, i]) + _FIRST_FLOORS * floor[i]))
    return min(_FIRST_CHANGE / fastest, _LONGEST_FIRST)


@helper
def is_negligible(work: Array, t: float, h: float) -> bool:
    """Tell whether a step changes nothing. At the top of a spike it may be too short for t, yet move the states."""
    negligible = t + h == t
    for i in range(work.shape[1] if negligible else 0):
        negligible &= work[OLD, i] + h * work[0, i] == work[OLD, i]
    return negligible


@inlined
def step_error(h: float, fifth: float, third: float, m: int) -> float:
    """Combine the sums of the squares of m quantities' two estimates, in tolerances, into the error of a step."""
    return abs(h) * fifth / math.sqrt((fifth + _THIRD_WEIGHT * third) * m + TINY)


@inlined
def step_factor(error: float) -> float:
    """Return the factor by which to change a step that had this error."""
    factor = _SAFETY / math.sqrt(math.sqrt(math.sqrt(error + TINY)))
    return min(factor, _MOST_FACTOR) if factor > _LEAST_FACTOR else _LEAST_FACTOR


@helper
def step(
    handle: Handle, inputs: Array, work: Array, t: float, h: float, tolerance: float, floor: Array
) -> tuple[float, float]:
    """Step from `work[NEW]`, by at most h, keeping the error of y_i below `tolerance` (|y_i| + `floor[i]`).

    Return the size taken, which is zero if no step succeeds, and the size to try next.
    """
    m, careful = work.shape[1], False
    for i in range(m):
        work[OLD, i], work[0, i] = work[NEW, i], work[END_RATE, i]
    for rejections in range(_MOST_REJECTIONS):
        for s in range(1, _STEP_STAGES):
            _stage(handle, inputs, work, s, t, h, careful)
        fifth, third = 0.0, 0.0
        for i in range(m):
            high, low = 0.0, 0.0
            for k in range(_STEP_STAGES):
                high, low = high + FIFTH_ORDER[k] * work[k, i], low + THIRD_ORDER[k] * work[k, i]
            unit = 1.0 / (tolerance * (max(abs(work[OLD, i]), abs(inputs[i])) + floor[i]))
            fifth, third = fifth + (high * unit) ** 2, third + (low * unit) ** 2
        error = step_error(h, fifth, third, m)
        if error <= 1.0:
            for i in range(m):
                work[NEW, i] = inputs[i]
            return h, h * min(step_factor(error), 1.0 if rejections else math.inf)
        h, careful = h * step_factor(error), careful or not error < math.inf
        if is_negligible(work, t, _RESOLVED_SHARE * h):
            break
    return 0.0, 0.0


@apart
def interpolant(handle: Handle, inputs: Array, work: Array, t: float, h: float) -> None:
    """Fill `work[DENSE + k]` with the coefficient of x^k in y(t + x h), for the step just taken."""
    for s in range(_STEP_STAGES, ALL_STAGES):
        _stage(handle, inputs, work, s, t, h, h != 0.0)
    for i in range(work.shape[1]):
        work[DENSE, i] = work[OLD, i]
        for power in range(_DENSE_DEGREE):
            total = 0.0
            for k in range(ALL_STAGES):
                total += DENSE_WEIGHTS[power, k] * (work[k, i] - work[0, i])
            work[DENSE + 1 + power, i] = h * (total + (work[0, i] if power == 0 else 0.0))


@helper
def stiffness(work: Array, floor: Array) -> float:
    """Estimate h times the largest eigenvalue, from the last two stages, which are both at the end of the step."""
    rates, states = 0.0, 0.0
    for i in range(work.shape[1]):
        gap = 0.0
        for k in range(END_RATE):
            gap += (STAGE_WEIGHTS[END_RATE, k] - STAGE_WEIGHTS[_BEFORE_END, k]) * work[k, i]
        unit = abs(work[NEW, i]) + floor[i]
        rates, states = rates + ((work[END_RATE, i] - work[_BEFORE_END, i]) / unit) ** 2, states + (gap / unit) ** 2
    return math.sqrt(rates / states) if states > 0.0 else 0.0
