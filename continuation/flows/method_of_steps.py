"""The initial-value problem of a delay equation, by the Runge-Kutta method of `stepper`.

Delayed states are read from the polynomials of earlier steps. A jump in some derivative of the solution comes back
one lag later in the next derivative, and steps end on these breakpoints. A step that is longer than a lag reads its own
polynomial: that is first extrapolated from the step before, and then iterated to a fixed point (Bellen and Zennaro,
Numerical Methods for Delay Differential Equations).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import ADDRESS, DATA, OUTPUTS, OWN_INPUTS, Handle
from continuation.compiled.jit import allocating, helper, kernel, method
from continuation.compiled.pacing import longest_step
from continuation.flows.runner import BLOW_UP, COMPLETED, HUGE
from continuation.flows.stepper import DENSE, DENSE_TERMS, END_RATE, NEW, OLD, WORK_ROWS, begin, interpolant, step

#: Times that differ by less than this share are equal but for rounding.
SAME_TIME = 1e-13
# A step of less than this many lags is cut to one lag, which is cheaper than iterating.
_WORTH_ITERATING = 2.5
# An overlapping step is iterated at most this often before it is halved.
_MOST_ITERATIONS = 12
# It has converged when it changes by less than this share of the tolerance.
_CONVERGED = 0.3
# It grows by at most this factor, since the first guess is an extrapolation.
_OVERLAP_GROWTH = 2.0
# Rows of `window`, with a column for each lag: the first and the last piece that may be read, the one last read, and
# the next edge that is a breakpoint.
_FIRST, _LAST, _CURSOR, _AHEAD = range(4)


class Record(NamedTuple):
    """The solution so far. Piece k lies between `edges` k and k + 1.

    `echoes` tells for each edge how many more times its jump comes back before it no longer matters; zero if there is
    no jump, and `depth` if the state itself may jump there.
    """

    lags: Array
    edges: Array
    pieces: Array
    echoes: Array
    depth: int


class Reader(NamedTuple):
    """A `Handle`, followed by what lets it read the past: the fields of a `Record`, and a window for each lag."""

    address: int
    data: int
    own: int
    outputs: int
    lags: Array
    edges: Array
    pieces: Array
    echoes: Array
    depth: int
    window: Array


@allocating
def reader_of(handle: Handle, record: Any) -> Any:
    """Return the reader of a function, for the fields of a `Record`."""
    lags, edges, pieces, echoes, depth = record
    window = np.zeros((_AHEAD + 1, lags.size), np.int64)
    return Reader(
        handle[ADDRESS], handle[DATA], handle[OWN_INPUTS], handle[OUTPUTS], lags, edges, pieces, echoes, depth, window
    )


@method(Reader, "recall")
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
def open_windows(past: Any, t: float, count: int) -> float:
    """Let a step from t read only between two breakpoints, of the first `count` pieces. Return when it meets one."""
    stop = math.inf
    for k in range(past.lags.size):
        passed, i = t - past.lags[k] + SAME_TIME * (abs(t) + past.lags[k]), past.window[_AHEAD, k]
        while i < count and (past.edges[i] <= passed or not past.echoes[i]):
            past.window[_FIRST, k] = i if past.echoes[i] else past.window[_FIRST, k]
            i += 1
        past.window[_AHEAD, k], past.window[_LAST, k] = i, i - 1
        if past.echoes[i] and past.edges[i] > passed:
            stop = min(stop, past.edges[i] + past.lags[k])
    return stop


@helper
def _mark_echo(past: Any, count: int) -> None:
    """Make the last edge a breakpoint, if it lies one lag after one."""
    t = past.edges[count]
    for k in range(past.lags.size):
        i = past.window[_AHEAD, k]
        if past.lags[k] > 0.0 and past.edges[i] + past.lags[k] <= t + SAME_TIME * (abs(t) + past.lags[k]):
            past.echoes[count] = max(past.echoes[count], past.echoes[i] - 1)


@helper
def _settled_step(
    past: Any, inputs: Array, work: Array, t: float, h: float, shortest: float, tolerance: float, floor: Array,
    count: int,
) -> tuple[float, float]:  # fmt: skip
    """Do `step`, and store it as piece `count`. Return the size taken, or zero, and the size to try next."""
    n, rounds = work.shape[1], 0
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
        if taken <= shortest * (1 + SAME_TIME):
            return taken, onward
        if change <= _CONVERGED * tolerance:
            return taken, min(onward, _OVERLAP_GROWTH * taken * min(1.0, 0.5 * _MOST_ITERATIONS / (rounds + 1)))
        for j in range(n):
            work[NEW, j], work[END_RATE, j] = work[OLD, j], work[0, j]
        h, rounds = (taken, rounds + 1) if rounds < _MOST_ITERATIONS else (taken / 2, 0)
        for k in range(past.lags.size):
            if past.window[_AHEAD, k] == count and not past.echoes[count]:
                past.window[_LAST, k] = count - (rounds == 0)


@helper
def next_piece(
    past: Any, pacer: Handle, inputs: Array, work: Array, h: float, end: float, tolerance: float, floor: Array,
    count: int,
) -> float:  # fmt: skip
    """Add piece `count` by one step of about h from `work[NEW]`, which stops at the time `end` or at a breakpoint.

    Return the size to try next, or zero if the solution has broken down. At first h is infinite.
    """
    t, n, shortest = past.edges[count], past.outputs, math.inf
    stop = open_windows(past, t, count)
    stop = end if stop >= end - SAME_TIME * abs(end) else stop
    if h == math.inf or past.echoes[count] >= past.depth - 1:
        first = begin(past, inputs, work, t, floor)
        if first == 0.0:
            return 0.0
        h = first if h == math.inf else h
    for k in range(past.lags.size):
        shortest = min(shortest, past.lags[k]) if past.lags[k] > 0.0 else shortest
    wanted = min(min(h, stop - t), longest_step(pacer, inputs[n:], t, work[DENSE]))
    wanted = shortest if shortest * (1 + SAME_TIME) < wanted < _WORTH_ITERATING * shortest else wanted
    taken, onward = _settled_step(past, inputs, work, t, wanted, shortest, tolerance, floor, count)
    past.edges[count + 1], past.echoes[count + 1] = stop if stop - t - taken <= SAME_TIME * abs(stop) else t + taken, 0
    _mark_echo(past, count + 1)
    for j in range(n):
        if not abs(work[NEW, j]) <= HUGE:
            return 0.0
    return max(h, onward) if taken == wanted < h else onward


@kernel
def run(
    handle: Handle, pacer: Handle, inputs: Array, end: float, tolerance: float, floor: Array, record: Any, count: int
) -> tuple[int, int]:  # fmt: skip
    """Integrate from `inputs` until the time `end`, or until the pieces of the `Record` are full.

    There are `count` pieces already. Return their new number, and the outcome.
    """
    past = reader_of(handle, record)
    work, h = np.empty((WORK_ROWS, past.outputs)), math.inf
    for j in range(past.outputs):
        work[NEW, j] = inputs[j]
    while past.edges[count] < end and count < past.pieces.shape[0]:
        h = next_piece(past, pacer, inputs, work, h, end, tolerance, floor, count)
        if h == 0.0:
            return count, BLOW_UP
        count += 1
    return count, COMPLETED
