"""Flying legs whose modes and ends are planned beforehand, for Newton's method.

A leg begins at a block (x, t, d). Its image is the state after its flight and its jump, the time, and the residual of
the equation that ends it: h - bound for a switch, t - offset - tick period for a timed rule, or d - d0. Nothing stops
the flight, so the image is smooth in the block even where the plan has ceased to be the true one; the margins that are
reported tell when that is so.
"""

import math
from typing import Any, NamedTuple

from continuation.arrays import Array
from continuation.compiled.calls import evaluate
from continuation.compiled.jit import apart, helper, short_loops
from continuation.flows.abreast import Tile, attempt, empty_seats
from continuation.flows.stepper import END_RATE, NEW, begin
from impulsive.engine.flight import NONE, launch, offer_next, step_on, take_off
from impulsive.engine.layout import (
    AFTER_DURATION,
    ARRIVAL,
    ARRIVED,
    BOUND,
    BROKEN,
    CLEAR,
    CLEARANCE,
    COUNT,
    CROSSED,
    DEFLATED,
    DEPARTURE,
    ELAPSED,
    ENDS,
    ENDS_ON,
    EXTENT,
    FASTEST,
    FLOW,
    FLYING,
    GRADIENT,
    HIGH,
    LOCATED,
    LOW,
    MARGIN,
    NEAR_HIGH,
    NEAR_LOW,
    ON_TIME,
    PLAN_HEAD,
    REGIME,
    RULE,
    SLID,
    STARTED,
    STARTS_ON,
    STATUS_WIDTH,
    STEP_LIMIT,
    TICK,
    TOP_SPEED,
    TREND,
    WATCHED,
    WIDEST,
    Machine,
    Work,
    first_mode,
    function_of,
    regime_of,
    work_arrays,
    work_of,
)
from impulsive.engine.saltation import ending, onto_section, reset, through_flight, through_jump

# A leg that ends at a located crossing may take this many times its last duration to find it.
_PATIENCE = 3.0


@helper
def _report(work: Work, plan: Array, report: Array) -> None:
    """Write each switch's clearance from its bounds, and its speed out to the one that it ends on."""
    count, watch, stages = work.watch.shape[1], work.watch, work.stages
    for k in range(count):
        column, ends_on = stages.shape[1] - count + k, plan[PLAN_HEAD + ENDS_ON * count + k]
        value, clear = stages[NEW, column], watch[CLEARANCE, k]
        for side in (1.0, -1.0):
            near = watch[NEAR_HIGH if side > 0.0 else NEAR_LOW, k]
            if side * ends_on <= 0.0:
                clear = min(
                    clear,
                    near
                    if watch[STARTED, k] == side
                    else min(near, side * (watch[HIGH if side > 0.0 else LOW, k] - value)),
                )
            elif watch[TREND, k] == side:
                clear = min(clear, near)  # Otherwise that turn is the end itself, just past its tangency.
        report[k, CLEAR] = math.inf if watch[LOW, k] == watch[HIGH, k] else clear
        report[k, ARRIVAL] = ends_on * stages[END_RATE, column]
        report[k, TOP_SPEED], report[k, EXTENT] = watch[FASTEST, k], watch[WIDEST, k]


@helper
def _close(
    machine: Machine, regime: int, work: Work, point: Array, block: Array, plan: Array, duration: float, total: Array
) -> float:
    """Return the residual of the equation that ends a leg, and put its derivative into the last row of `total`."""
    n, count, ends = machine.loggable.size, machine.switches.shape[0], int(plan[ENDS])
    through_flight(machine, work, block, point, total)
    if plan[LOCATED]:
        onto_section(machine, regime, work, point, plan, total)
        for c in range(total.shape[1]):
            total[n + 1, c] = (1.0 if n <= c <= n + 1 else 0.0) - total[n, c]
        return float(block[n + 1] - duration)
    ending(machine, regime, work, point, plan, total)
    if ends >= 0:
        return float(work.local[WATCHED * count + ends] - work.watch[HIGH if plan[BOUND] > 0.0 else LOW, ends])
    if ends == ON_TIME:
        timing = work.jumps[int(plan[RULE]) * (n + 2) + n :]
        return float(point[n] - timing[0] - plan[TICK] * timing[1])
    return duration - (plan[BOUND] if ends == AFTER_DURATION else 0.0)


@helper
def _deflate(
    machine: Machine, regime: int, work: Work, point: Array, plan: Array, d: float, residual: float, total: Array
) -> float:
    """Replace h(end) = 0 by (h(end) - h(start))/d^k = 0, for a leg that returns to the surface that it left.

    That removes the false root d = 0, which the true one meets at a tangency. `point` is the start of the leg.
    """
    n, count, ends, power = machine.loggable.size, machine.switches.shape[0], int(plan[ENDS]), int(plan[DEFLATED])
    stride, row = total.shape[1] - 1, total[n + 1]
    evaluate(function_of(machine, regime, GRADIENT), work.gradient, point)
    residual = (residual + work.watch[HIGH if plan[BOUND] > 0.0 else LOW, ends] - work.gradient[ends]) / d**power
    for c in range(row.size):
        own = 0.0 if c == n + 1 else work.gradient[count + ends * stride + (c if c <= n else c - 1)]
        row[c] = (row[c] - own) / d**power - (power * residual / d if c == n + 1 else 0.0)
    return residual


class _Legs(NamedTuple):
    """The arguments of `shoot` that have an entry for each leg, or none."""

    blocks: Array
    plans: Array
    images: Array
    befores: Array
    jacobians: Array
    reports: Array
    gains: Array
    margins: Array
    counts: Array
    loads: Array


@apart
def _depart(machine: Machine, work: Work, point: Array, legs: _Legs, leg: int, most: int) -> int:
    """Load a leg. Return FLYING, or how its flight has ended."""
    n, count, m = machine.loggable.size, machine.switches.shape[0], work.stages.shape[1]
    block, plan, modes = legs.blocks[leg], legs.plans[leg], first_mode(machine, point)
    sliding = plan[PLAN_HEAD + SLID * count : PLAN_HEAD + (SLID + 1) * count]
    regime, work.log[COUNT] = regime_of(machine, sliding), 0
    if regime < 0:
        return -regime
    for j in range(n + 1 + count):
        point[j if j <= n else modes + j - n - 1] = block[j] if j <= n else plan[PLAN_HEAD + j - n - 1]
    h = launch(machine, regime, work, point, sliding, plan[PLAN_HEAD + STARTS_ON * count :])
    if legs.loads.size:
        for i in range(n, m - count):
            work.stages[NEW, i], work.floor[i] = legs.loads[leg, 0, i - n], legs.loads[leg, 1, i - n]
        h = begin(function_of(machine, regime, FLOW), work.inputs, work.stages, point[n], work.floor)
    for k in range(count):
        inward = -plan[PLAN_HEAD + STARTS_ON * count + k]
        legs.reports[leg, k, DEPARTURE] = inward * work.stages[END_RATE, m - count + k]
    stop, span = (int(plan[ENDS]), _PATIENCE * block[n + 1]) if plan[LOCATED] else (NONE, block[n + 1])
    why = take_off(work, regime, point[n], h, span, stop, most)
    return why if h > 0.0 or why == ARRIVED else BROKEN


@apart
def _arrive(machine: Machine, work: Work, point: Array, legs: _Legs, leg: int) -> None:
    """Write the results of a leg whose flight has ended as planned."""
    n, block, plan, image = machine.loggable.size, legs.blocks[leg], legs.plans[leg], legs.images[leg]
    regime, duration, jacobians = int(work.log[REGIME]), work.log[ELAPSED], legs.jacobians
    for i in range(legs.loads.shape[2]):
        legs.loads[leg, 0, i] = work.stages[NEW, n + i]
    for j in range(n + 1):
        image[j] = legs.befores[leg, j] = point[j]
    if jacobians.size:
        _report(work, plan, legs.reports[leg])
        for i in range(n):
            legs.gains[leg, 0, i], legs.gains[leg, 1, i] = work.gains[0, i], work.gains[1, i]
        reset(jacobians[leg], n)
        image[n + 1] = _close(machine, regime, work, point, block, plan, duration, jacobians[leg])
        evaluate(machine.status, work.status, point)
        for r in range(legs.margins.shape[1]):
            legs.margins[leg, r] = work.status[r * STATUS_WIDTH + MARGIN]
    if plan[RULE] >= 0:
        evaluate(machine.jumps, work.jumps, point)
        for i in range(n):
            image[i] = work.jumps[int(plan[RULE]) * (n + 2) + i]
        if jacobians.size:
            through_jump(work, int(plan[RULE]), jacobians[leg], n)
    if jacobians.size and plan[DEFLATED]:
        for j in range(n + 1):
            point[j] = block[j]
        image[n + 1] = _deflate(machine, regime, work, point, plan, duration, image[n + 1], jacobians[leg])


@helper
def _shoot(
    machine: Machine, works: Work, tile: Tile, seats: Array, points: Array, legs: _Legs, most: int, steps: Array
) -> int:
    """Give each lane a leg, whose index is among the `seats`, and the next one when that has ended."""
    following, busy, used, size = 0, 0, 0, legs.blocks.shape[0]
    while busy or following < size:
        attempt(tile, machine.tolerance, machine.switches.shape[0] > 0)
        busy = 0
        for lane in range(seats.size):
            work, point, leg = work_of(works, lane), points[lane], seats[lane]
            if leg >= 0:
                why = step_on(machine, work, point, tile, lane, steps[used:])
            elif following < size:
                leg, following = following, following + 1
                why = _depart(machine, work, point, legs, leg, min(most, steps.shape[0] - used) if steps.size else most)
            else:
                continue
            legs.counts[leg], seats[lane] = work.log[COUNT], leg if why == FLYING else -1
            if why == FLYING:
                offer_next(machine, work, tile, lane)
                busy += 1
            elif why == (CROSSED if legs.plans[leg, LOCATED] else ARRIVED):
                _arrive(machine, work, point, legs, leg)
                used += legs.counts[leg]
            else:
                return STEP_LIMIT if why == STEP_LIMIT else BROKEN
    return ARRIVED


@short_loops
def shoot(parts: Any, points: Array, arrays: Any, most: int, steps: Array) -> int:
    """Fly each leg, with the parameters of `points`, one row for each lane. Return ARRIVED, or why a leg failed.

    Among the `arrays`, which are the fields of `_Legs`, `counts` receives the number of steps, and `befores` the state
    before each jump. If `jacobians` is not empty, it receives the derivative of each image in its block and the free
    parameters, `reports` those of `_report`, `gains` the least and greatest log of each population's growth, and
    `margins` those of the side conditions. If `loads` is not empty, it holds for each leg the quantities to integrate
    in place of the variations, and their floors; and it receives their final values. `steps` need a single lane.
    """
    machine = Machine(*parts)
    works, tile = work_arrays(machine, points.shape[1])
    return _shoot(machine, works, tile, empty_seats(works.log.shape[0]), points, _Legs(*arrays), most, steps)
