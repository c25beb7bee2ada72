"""Watching the switching functions during one step.

Each is integrated as one more state, so the step control resolves it and the dense output gives it as a polynomial.
Where its rate may change sign within the step, all extrema of that polynomial are found. Between them it is monotone,
so a crossing that enters and leaves within one step cannot be missed.
"""

import math

from continuation.arrays import Array
from continuation.compiled.jit import helper
from continuation.flows.sections import polynomial_at, polynomial_root
from continuation.flows.stepper import DENSE_TERMS
from impulsive.engine.layout import CLEARANCE, DRIFT, HIGH, LOW, NEAR_HIGH, NEAR_LOW, SLACK, STARTED, TREND

_DEGREE = DENSE_TERMS - 1
# A function has left the bound that it started on when it is this many slacks inside.
_DEPARTED = 1e3


@helper
def extrema(table: Array, places: Array) -> int:
    """Put the extrema in (0, 1) of the polynomial `table[0]` into `places`, then 1. Return how many entries that makes.

    The zeros of each derivative separate those of the one before it.
    """
    for level in range(1, _DEGREE):
        for k in range(DENSE_TERMS):
            table[level, k] = (k + 1) * table[level - 1, k + 1] if k < _DEGREE else 0.0
    count, places[0] = 1, 1.0
    for level in range(_DEGREE - 1, 0, -1):
        low, found = 0.0, 0
        for k in range(count):
            high = places[k]
            if polynomial_at(table[level], low)[0] * polynomial_at(table[level], high)[0] < 0.0:
                places[found], found = polynomial_root(table[level], 0.0, low, high), found + 1
            low = high
        count, places[found] = found + 1, 1.0
    return count


@helper
def follow_pieces(
    watch: Array, k: int, polynomial: Array, places: Array, count: int, last: float
) -> tuple[float, float]:
    """Walk switch k through the `count` monotone pieces of a step, which ends at the value `last`.

    Return the share of the step at which it first passes a bound, or inf; and that bound, as +1 or -1.
    """
    before, share, passed = polynomial[0], math.inf, 0.0
    for piece in range(count):
        value = last if piece == count - 1 else polynomial_at(polynomial, places[piece])[0]
        trend, earlier = 1.0 if value > before else -1.0 if value < before else watch[TREND, k], watch[TREND, k]
        if trend == -earlier != 0.0 and watch[STARTED, k] != earlier:
            near = NEAR_HIGH if earlier > 0.0 else NEAR_LOW
            watch[CLEARANCE, k] = min(watch[CLEARANCE, k], watch[near, k])
            watch[near, k] = earlier * (watch[HIGH if earlier > 0.0 else LOW, k] - before)
        watch[TREND, k] = trend
        level = watch[HIGH if trend > 0.0 else LOW, k]
        if passed == 0.0 and trend * (value - level) > watch[SLACK, k]:
            first = places[piece - 1] if piece else 0.0
            share = (
                polynomial_root(polynomial, level, first, places[piece]) if trend * (before - level) < 0.0 else first
            )
            passed = trend
        started = watch[STARTED, k]
        if started * (watch[HIGH if started > 0.0 else LOW, k] - value) > _DEPARTED * watch[SLACK, k]:
            watch[STARTED, k] = watch[SLACK, k] = watch[DRIFT, k] = 0.0
        before = value
    return share, passed
