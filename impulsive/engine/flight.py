"""A flight: the smooth motion with all modes fixed, up to a given time or to the first crossing of a switch.

The integrated vector is the states, perhaps their variations by columns, and the watched function of each switch. A
population may be held as its logarithm. The explicit method hands over to the stiff one where that pays.
"""

import math

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.calls import Handle, call, evaluate
from continuation.compiled.jit import apart, helper, inlined
from continuation.flows.abreast import Tile, take_rows
from continuation.flows.runner import HUGE
from continuation.flows.sections import widen
from continuation.flows.stepper import DENSE, DENSE_TERMS, END_RATE, NEW, OLD, WORK_ROWS, begin, interpolant
from continuation.flows.stepping import ABREAST, METHOD_SIZE, REJECTED, STEP_SIZE, STIFF, offer_step, take_step
from continuation.flows.stiff import INCREMENTS, NODES, STAGES, conclude
from impulsive.engine.crossings import extrema, follow_pieces
from impulsive.engine.layout import (
    ARRIVED,
    BROKEN,
    CLEARANCE,
    COUNT,
    CROSSED,
    DRIFT,
    DURATION,
    ELAPSED,
    FASTEST,
    FIRST,
    FLOW,
    FLYING,
    HIGH,
    LOCAL,
    LOG_SIZE,
    LOW,
    MOST,
    NEAR_HIGH,
    NEAR_LOW,
    QUIET,
    REGIME,
    RESTED,
    SIDE,
    SIZE,
    SLACK,
    SPEED,
    STARTED,
    STEP_LIMIT,
    STEPPED,
    STOP,
    SWITCH_MET,
    TREND,
    WAS_STIFF,
    WATCHED,
    WIDEST,
    Machine,
    Work,
    first_mode,
    function_of,
)

#: Which crossings stop a flight: all, none, or those of one switch, given by its index.
ALL, NONE = -1, -2
#: The error of a population is relative down to this size, a little above underflow.
SMALLEST = 1e-280
# A state that starts at zero has no size of its own, so its error is judged against this share of its typical one.
_FROM_ZERO = 1e-3
# A function that starts on its bound may stray over it by this share of its terms, through rounding.
_SLACK = 1e-12
# A rate whose least value in the stages is above this share of its greatest does not vanish between them.
_ONE_SIGN = 0.05
# A crossing on the dense output is moved onto the true surface if that is within this share of the step.
_POLISH = 1e-3
# A run without an end has come to rest after so many steps that each move it by less than so many tolerances; or when
# its steps have grown so long as to pass this time.
_QUIET_STEPS, _QUIET_TOLERANCES, _NEVER = 20, 1e2, 1e30


@helper
def launch(machine: Machine, regime: int, work: Work, point: Array, sliding: Array, starts_on: Array) -> float:
    """Load a point, with the unit matrix as its variations, and set the watch. Return a first step, or zero.

    `starts_on` gives the bound that each switch starts on, or zero.
    """
    n, count, stages, floor, watch = machine.loggable.size, sliding.size, work.stages, work.floor, work.watch
    m, modes = stages.shape[1], first_mode(machine, point)
    for i in range(n):
        logged = machine.loggable[i] and point[i] > 0.0
        point[modes + count + i] = 1.0 if logged else 0.0
        stages[NEW, i] = math.log(point[i]) if logged else point[i]
        floor[i] = 1.0 if logged else point[modes + count + n + i]
        if point[i] == 0.0:
            floor[i] = max(floor[i], _FROM_ZERO * machine.units[i])
        work.gains[0, i] = work.gains[1, i] = 0.0
    for c in range((m - count) // n - 1):
        unit = 1.0 if c < n and point[modes + count + c] else machine.units[c]
        for i in range(n):
            stages[NEW, n + c * n + i] = 1.0 if i == c else 0.0
            floor[n + c * n + i] = (1.0 if point[modes + count + i] else machine.units[i]) / unit
        if c < n and point[modes + count + n + c] == SMALLEST and point[c] == 0.0:
            floor[n + c * n + c] = SMALLEST  # The growth of an absent species decides whether it can invade.
    for j in range(n + 1, point.size):
        work.inputs[m + j - n] = point[j]
    evaluate(function_of(machine, regime, LOCAL), work.local, point)
    for k in range(count):
        mode, value, size = point[modes + k], work.local[WATCHED * count + k], work.local[SIZE * count + k]
        if sliding[k]:
            low, high, size = 0.0, 1.0, 1.0
        elif machine.switches[k, STEPPED]:
            low, high = mode, mode + 1.0
        else:
            low, high = -math.inf if mode < 0.0 else 0.0, math.inf if mode > 0.0 else 0.0
        bound = high if starts_on[k] > 0.0 else low
        watch[LOW, k], watch[HIGH, k], watch[STARTED, k] = low, high, np.sign(starts_on[k])
        watch[DRIFT, k] = value - bound if starts_on[k] else 0.0
        watch[SLACK, k] = _SLACK * size if starts_on[k] else 0.0
        watch[CLEARANCE, k] = math.inf if starts_on[k] else min(value - low, high - value)
        watch[NEAR_HIGH, k] = watch[NEAR_LOW, k] = math.inf
        watch[TREND, k], watch[FASTEST, k], watch[WIDEST, k] = 0.0, 0.0, size
        # At t = 0 a function of the time alone has no size yet, so it is judged against its rate.
        least = _FROM_ZERO * abs(work.local[SPEED * count + k]) if size == 0.0 else size
        stages[NEW, m - count + k], floor[m - count + k] = bound if starts_on[k] else value, least + TINY
    return begin(function_of(machine, regime, FLOW), work.inputs, stages, point[n], floor)


@inlined
def _unload(machine: Machine, regime: int, work: Work, point: Array, t: float) -> None:
    """Write the integrated state to `point`, and evaluate the local quantities there."""
    n = machine.loggable.size
    for i in range(n):
        point[i] = math.exp(work.stages[NEW, i]) if point[point.size - 2 * n + i] else work.stages[NEW, i]
    point[n] = t
    call(function_of(machine, regime, LOCAL), work.local, point)


@apart
def _interpolate_watched(machine: Machine, regime: int, work: Work, point: Array, t: float, h: float) -> None:
    """After a stiff step, pass the watched functions' polynomials through their true values.

    Such a step can be so long that the rounding error of their rates would add up to a crossing.
    """
    stages, count = work.stages, work.watch.shape[1]
    first = stages.shape[1] - count
    for s in range(STAGES):
        for i in range(machine.loggable.size):
            stages[NEW, i] = stages[OLD, i] + stages[INCREMENTS + s, i]
        _unload(machine, regime, work, point, t + NODES[s] * h)
        for k in range(count):
            value = work.local[WATCHED * count + k] - work.watch[DRIFT, k]
            stages[INCREMENTS + s, first + k] = value - stages[OLD, first + k]
    for k in range(count):
        conclude(stages, first + k)


@inlined
def _inspect(
    flow: Handle, work: Work, t: float, h: float, dense: bool, stiff: bool, stop: int
) -> tuple[float, int, float]:
    """Update the watch after a step. Return the share of the step, the switch and the bound of its first crossing."""
    stages, watch, table = work.stages, work.watch, work.table
    count, places = watch.shape[1], table[DENSE_TERMS - 1]
    share, switch, bound = math.inf, -1, 0.0
    for k in range(count):
        column, least, most = stages.shape[1] - count + k, math.inf, -math.inf
        for s in range(0, END_RATE + 1, END_RATE if stiff else 1):
            least, most = min(least, stages[s, column]), max(most, stages[s, column])
        watch[FASTEST, k] = max(watch[FASTEST, k], max(most, -least))
        monotone = not stiff and (least >= _ONE_SIGN * most or most <= _ONE_SIGN * least)
        last, stops = stages[NEW, column], (stop == ALL) | (stop == k)
        pieces, places[0] = 1, 1.0
        for power in range(DENSE_TERMS):
            table[0, power] = 0.0 if power else stages[OLD, column]
        if not monotone or (stops and not watch[LOW, k] <= last <= watch[HIGH, k]):
            if not dense:
                interpolant(flow, work.inputs, stages, t, h)
                dense = True
            for power in range(DENSE_TERMS):
                table[0, power] = stages[DENSE + power, column]
            pieces = 1 if monotone else extrema(table, places)
        x, passed = follow_pieces(watch, k, table[0], places, pieces, last)
        if stops and x < share:
            share, switch, bound = x, k, passed
    return share, switch, bound


@apart
def _land(
    machine: Machine, regime: int, work: Work, point: Array, t: float, h: float, share: float, switch: int, bound: float
) -> float:
    """Move back to a crossing at a `share` of the last step, and return that share as the true function has it."""
    stages, count = work.stages, work.watch.shape[1]
    m = stages.shape[1]
    for i in range(m):
        total = 0.0
        for power in range(DENSE_TERMS - 1, -1, -1):
            total = total * share + stages[DENSE + power, i]
        stages[NEW, i] = work.inputs[i] = total
    work.inputs[m] = t + share * h
    call(function_of(machine, regime, FLOW), stages[END_RATE], work.inputs)
    _unload(machine, regime, work, point, t + share * h)
    level = work.watch[HIGH if bound > 0.0 else LOW, switch]
    delay = (level - work.local[WATCHED * count + switch]) / stages[END_RATE, m - count + switch]
    if work.watch[STARTED, switch] != bound and abs(delay) < _POLISH * abs(h):
        for i in range(m):
            stages[NEW, i] += delay * stages[END_RATE, i]
        _unload(machine, regime, work, point, point[machine.loggable.size] + delay)
        share += delay / h
    return share


@inlined
def _after_step(machine: Machine, work: Work, point: Array) -> int:
    """Put the watched functions back on their true values, and note the growth of populations.

    Return BROKEN if a state is huge, RESTED if none has moved, and otherwise ARRIVED.
    """
    n, count, stages, outcome = machine.loggable.size, work.watch.shape[1], work.stages, RESTED
    m = stages.shape[1]
    for k in range(count):
        stages[NEW, m - count + k] = work.local[WATCHED * count + k] - work.watch[DRIFT, k]
        work.watch[WIDEST, k] = max(work.watch[WIDEST, k], work.local[SIZE * count + k])
        work.floor[m - count + k] = min(work.floor[m - count + k], work.local[SIZE * count + k] + TINY)
    for i in range(n):
        if not abs(point[i]) < HUGE:
            return BROKEN
        moved = abs(stages[NEW, i] - stages[OLD, i])
        if moved > _QUIET_TOLERANCES * machine.tolerance * (abs(stages[NEW, i]) + work.floor[i]) and point[i] != 0.0:
            outcome = ARRIVED
        if machine.loggable[i] and m > n + count and point[i] >= 0.0:
            logged = point[point.size - 2 * n + i]
            gain = stages[NEW, i] - work.product[i] if logged else math.log(abs(stages[NEW, n + i * n + i]) + TINY)
            work.gains[0, i], work.gains[1, i] = min(work.gains[0, i], gain), max(work.gains[1, i], gain)
    return outcome


@helper
def take_off(work: Work, regime: int, t: float, h: float, duration: float, stop: int, most: int) -> int:
    """Begin the log of what `launch` loaded, which may last for the `duration`. Return FLYING, or why it cannot."""
    log = work.log
    for entry in range(LOG_SIZE):
        log[entry] = 0.0
    log[REGIME], log[FIRST], log[DURATION], log[STOP], log[MOST], log[SWITCH_MET] = regime, t, duration, stop, most, -1
    for entry in range(METHOD_SIZE):
        work.method[entry] = h if entry == STEP_SIZE else 0.0
    for i in range(work.gains.shape[1]):
        work.product[i] = work.stages[NEW, i]
    return _progress(log)


@inlined
def _progress(log: Array) -> int:
    return ARRIVED if log[ELAPSED] == log[DURATION] else FLYING if log[COUNT] < log[MOST] else STEP_LIMIT


@inlined
def offer_next(machine: Machine, work: Work, tile: Tile, lane: int) -> None:
    """Offer a flight's next step to the tile, unless it slides."""
    log = work.log
    if log[REGIME] == 0.0:
        t, left = log[FIRST] + log[ELAPSED], log[DURATION] - log[ELAPSED]
        offer_step(tile, lane, machine.pacer, work.inputs, work.stages, t, left, work.floor, True, work.method)


@inlined
def step_on(machine: Machine, work: Work, point: Array, tile: Tile, lane: int, steps: Array) -> int:
    """Take a flight's next step, up to any crossing that is to stop it, and move `point`. Return FLYING, or why not.

    If `steps` is not empty, each row receives a step's end time and its polynomial in the leading quantities. A tile
    must have made its dense output, if there are switches or such rows.
    """
    n, stages, log = machine.loggable.size, work.stages, work.log
    regime, count, watched = int(log[REGIME]), int(log[COUNT]), stages.shape[1] - work.watch.shape[1]
    flow, t, left = function_of(machine, regime, FLOW), log[FIRST] + log[ELAPSED], log[DURATION] - log[ELAPSED]
    taken, how = take_step(
        flow, machine.pacer, work.inputs, stages, t, left, machine.tolerance, work.floor, work.implicit, watched // n,
        work.method, tile, lane,
    )  # fmt: skip
    if how == REJECTED or taken == 0.0:
        return FLYING if how == REJECTED else BROKEN
    if how == ABREAST:
        take_rows(tile, lane, stages, 1, END_RATE, watched)
        take_rows(tile, lane, stages, DENSE, WORK_ROWS, 0 if steps.shape[0] else watched)
    elif how == STIFF:
        _interpolate_watched(machine, regime, work, point, t, taken)
    elif steps.shape[0]:
        interpolant(flow, work.inputs, stages, t, taken)
    has_dense = how in (ABREAST, STIFF) or steps.shape[0] > 0
    share, switch, log[SIDE] = _inspect(flow, work, t, taken, has_dense, how == STIFF, int(log[STOP]))
    if switch >= 0:
        take_rows(tile, lane, stages, DENSE, WORK_ROWS if how == ABREAST else 0, 0)
        share = _land(machine, regime, work, point, t, taken, share, switch, log[SIDE])
        log[ELAPSED] += share * taken
    else:
        share, log[ELAPSED] = 1.0, log[DURATION] if taken == left else log[ELAPSED] + taken
        _unload(machine, regime, work, point, log[FIRST] + log[ELAPSED])
    if steps.shape[0]:
        steps[count, 0] = point[n]
        kept = steps.shape[1] // DENSE_TERMS
        for k in range(DENSE_TERMS * kept):
            steps[count, 1 + k] = stages[DENSE + k // kept, k % kept] * share ** (k // kept)
    for i in range(n):
        widen(work.ranges, i, point[i], share * taken)
    outcome = _after_step(machine, work, point)
    log[COUNT], log[SWITCH_MET], log[WAS_STIFF] = count + 1, switch, log[WAS_STIFF] != 0.0 or how == STIFF
    log[QUIET] = log[QUIET] + 1 if outcome == RESTED else 0
    if switch >= 0 or outcome == BROKEN:
        return CROSSED if switch >= 0 else BROKEN
    if log[DURATION] == math.inf and (log[QUIET] > _QUIET_STEPS or log[ELAPSED] > _NEVER):
        return RESTED
    return _progress(log)
