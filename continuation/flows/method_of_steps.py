"""The initial-value problem of a delay equation, by the Runge-Kutta method of `stepper`.

Delayed states are read from the polynomials of earlier steps. Steps end on the breakpoints t0 + (sums of lags), where a
derivative of the solution jumps. A step that is longer than a lag reads its own polynomial: that is first extrapolated
from the step before, and then iterated to a fixed point (Bellen and Zennaro, Numerical Methods for Delay Differential
Equations).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import Handle
from continuation.compiled.jit import helper, kernel, method
from continuation.flows.runner import HUGE
from continuation.flows.stepper import DENSE, DENSE_TERMS, END_RATE, NEW, OLD, WORK_ROWS, begin, interpolant, step

# A step of less than this many lags is cut to one lag, which is cheaper than iterating.
_WORTH_ITERATING = 2.5
# An overlapping step is iterated at most this often before it is halved. It has converged when it changes by less than
# this share of the tolerance. It grows by at most this factor, since the first guess is an extrapolation.
_MOST_ITERATIONS, _CONVERGED, _OVERLAP_GROWTH = 12, 0.3, 2.0
# Times that differ by less than this share are equal but for rounding.
_SAME_TIME = 1e-13
# Rows of `window`, with a column for each lag: the first and the last piece that may be read, and the one last read.
_FIRST, _LAST, _CURSOR = range(3)


class _Past(NamedTuple):
    """A `Handle`, followed by the pieces of the solution so far. Piece k lies between `edges` k and k + 1."""

    address: int
    data: int
    own: int
    outputs: int
    lags: Array
    edges: Array
    pieces: Array
    window: Array


@method(_Past, "recall")
def _recall(past: Any, inputs: Array) -> None:
    """Fill the last entries of `inputs` with the states at each lag."""
    n, edges = past.outputs, past.edges
    for k in range(past.lags.size):
        s, first = inputs[n] - past.lags[k], inputs.size - (past.lags.size - k) * n
        i = min(max(past.window[_CURSOR, k], past.window[_FIRST, k]), past.window[_LAST, k])
        while i < past.window[_LAST, k] and s > edges[i + 1]:
            i += 1
        while i > past.window[_FIRST, k] and s < edges[i]:
            i -= 1
        past.window[_CURSOR, k], share = i, (s - edges[i]) / (edges[i + 1] - edges[i])
        for j in range(n):
            total = 0.0
            for power in range(DENSE_TERMS - 1, -1, -1):
                total = total * share + past.pieces[i, power, j]
            inputs[first + j] = total if past.lags[k] > 0.0 else inputs[j]


@helper
def _open(past: Any, t: float, given: int, count: int) -> None:
    """Let a step from t read either the `given` history or the solution, since the state may jump between the two."""
    for k in range(past.lags.size):
        is_later = t - past.lags[k] >= past.edges[given] - _SAME_TIME * (abs(t) + past.lags[k]) and count > given
        past.window[_FIRST, k], past.window[_LAST, k] = (given, count - 1) if is_later else (0, given - 1)


@helper
def _settled_step(
    past: Any, inputs: Array, work: Array, t: float, h: float, shortest: float, tolerance: float, floor: Array,
    given: int, count: int,
) -> tuple[float, float]:  # fmt: skip
    """Do `step`, and store it as piece `count`. Return the size taken, or zero, and the size to try next."""
    n, rounds = work.shape[1], 0
    _open(past, t, given, count)
    while True:
        taken, onward = step(past, inputs, work, t, h, tolerance, floor)
        if t + taken == t:
            return 0.0, 0.0
        interpolant(past, inputs, work, t, taken)
        change = 0.0 if rounds and taken == h else math.inf
        for j in range(n):
            earlier = 0.0
            for power in range(DENSE_TERMS):
                earlier += past.pieces[count, power, j]
                past.pieces[count, power, j] = work[DENSE + power, j]
            size = max(abs(work[OLD, j]), abs(work[NEW, j])) + floor[j]
            change = max(change, abs(work[NEW, j] - earlier) / size) if rounds else change
        past.edges[count + 1] = t + taken
        if taken <= shortest * (1 + _SAME_TIME):
            return taken, onward
        if change <= _CONVERGED * tolerance:
            return taken, min(onward, _OVERLAP_GROWTH * taken * min(1.0, 0.5 * _MOST_ITERATIONS / (rounds + 1)))
        for j in range(n):
            work[NEW, j], work[END_RATE, j] = work[OLD, j], work[0, j]
        h, rounds = (taken, rounds + 1) if rounds < _MOST_ITERATIONS else (taken / 2, 0)
        _open(past, t, given, count + (rounds > 0))


@kernel
def run(
    handle: Handle, inputs: Array, lags: Array, stops: Array, tolerance: float, floor: Array,
    edges: Array, pieces: Array, given: int, count: int,
) -> tuple[int, bool]:  # fmt: skip
    """Integrate `inputs` in place through each of the times `stops`, until the last or until `pieces` is full.

    There are `count` pieces already, of which the first are the `given` history. Return their new number, and whether
    the solution broke down.
    """
    n, shortest = handle[3], math.inf
    past = _Past(handle[0], handle[1], handle[2], n, lags, edges, pieces, np.zeros((3, lags.size), np.int64))
    work, t, h = np.empty((WORK_ROWS, n)), inputs[n], math.inf
    for k in range(lags.size):
        shortest = min(shortest, lags[k]) if lags[k] > 0.0 else shortest
    for j in range(n):
        work[NEW, j] = inputs[j]
    broken = False
    for stop in stops:
        if t < stop and count < pieces.shape[0] and not broken:
            _open(past, t, given, count)
            first = begin(past, inputs, work, t, floor)
            h, broken = first if h == math.inf else h, first == 0.0
        while t < stop and count < pieces.shape[0] and not broken:
            wanted = min(h, stop - t)
            wanted = shortest if shortest * (1 + _SAME_TIME) < wanted < _WORTH_ITERATING * shortest else wanted
            taken, onward = _settled_step(past, inputs, work, t, wanted, shortest, tolerance, floor, given, count)
            h, broken = max(h, onward) if taken == wanted < h else onward, taken == 0.0
            if not broken:
                edges[count + 1] = t = stop if stop - t - taken <= _SAME_TIME * abs(stop) else t + taken
                count += 1
            for j in range(n):
                broken |= abs(work[NEW, j]) > HUGE
    for j in range(n):
        inputs[j] = work[NEW, j]
    inputs[n] = t
    return count, broken
