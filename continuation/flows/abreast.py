"""The explicit steps of several runs at once, one in each lane of a vector register.

Each run keeps its own time, step size and work array, and does not depend on which others are beside it. It `offer`s
its next step to a tile. The tile makes one `attempt` at all of them, by the formulas of `stepper.py`, and then each run
takes what it needs. Arrays here have a last axis of `LANES`, and offsets into them count whole vectors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from continuation.arrays import Array
from continuation.compiled.calls import ADDRESS, Handle, call
from continuation.compiled.jit import allocating, helper, inlined
from continuation.compiled.lanes import LANES, Entries, emitting, vector_of
from continuation.flows.stepper import (
    ALL_STAGES,
    DENSE,
    DENSE_WEIGHTS,
    END_RATE,
    FIFTH_ORDER,
    NEW,
    NODES,
    OLD,
    STAGE_WEIGHTS,
    THIRD_ORDER,
    WORK_ROWS,
    step_error,
    step_factor,
)

#: Rows of a tile's `steps`: the time; the size, which is zero in an idle lane; the error, in tolerances; the factor for
#: the next size; and the two sums of squares that give these. The error is NaN unless all the rates were finite.
_TIME, SIZE, ERROR, FACTOR, _FIFTH, _THIRD, _STEP_ROWS = range(7)
# A tile takes as long as two or three single steps,
_FEWEST_RUNS = 3
# and compiling a function for it as long as some hundreds of returns, which further calls are likely to share.
_FEWEST_RETURNS = 64
_FUSED = ("contract",)


class Tile(NamedTuple):
    """The arrays of `stepper.step` for each lane, with a function from `vectorised.py`; its address may be zero."""

    handle: Handle
    stages: Array
    inputs: Array
    floor: Array
    steps: Array


def is_worth_a_tile(runs: int, returns: int) -> bool:
    """Tell whether so many runs, of so many returns each, should step abreast."""
    return runs >= _FEWEST_RUNS and runs * returns >= _FEWEST_RETURNS


@allocating
def new_tile(handle: Handle, m: int, width: int) -> Tile:
    """Make a tile for m quantities, among `width` inputs."""
    m, width = (m, width) if handle[ADDRESS] else (0, 0)
    return Tile(
        handle, _aligned(WORK_ROWS * m).reshape(WORK_ROWS, m, LANES), _aligned(width).reshape(width, LANES),
        _aligned(m).reshape(m, LANES), _aligned(_STEP_ROWS).reshape(_STEP_ROWS, LANES),
    )  # fmt: skip


@allocating
def empty_seats(lanes: int) -> Array:
    """Return for each lane the index of the run that it serves: -1, for none."""
    seats = np.empty(lanes, np.int64)
    for lane in range(lanes):
        seats[lane] = -1
    return seats


@allocating
def _aligned(vectors: int) -> Array:
    """Return zeros, none of whose vectors straddles two lines of the cache."""
    numbers = np.zeros((vectors + 1) * LANES)
    first = -np.int64(numbers.ctypes.data) // numbers.itemsize % LANES
    return numbers[first : first + vectors * LANES]


def _weighted(b: Any, stage: Callable[[int], Any], weights: Array) -> Any:
    """Emit a weighted sum of stages. The latest comes last, so that the rest of the sum need not wait for it."""
    total = None
    for k in np.flatnonzero(weights).tolist():
        term = b.fmul(vector_of(weights[k]), stage(k), flags=_FUSED)
        total = term if total is None else b.fadd(total, term, flags=_FUSED)
    return total


def _column(b: Any, stages: Entries, m: Any, i: Any) -> Callable[[int], Any]:
    return lambda row: stages[b.add(b.mul(m.type(row), m), i)]


def _define_inputs(typing_context: Any, s: Any, stages: Any, inputs: Any, steps: Any, m: Any) -> Any:
    """Write the states and the time at which stage s is evaluated."""

    def emit(b: Any, s: Any, stages: Entries, inputs: Entries, steps: Entries, m: Any) -> None:
        t, h, end = steps[m.type(_TIME)], steps[m.type(SIZE)], b.append_basic_block()
        cases = b.switch(s, end)
        for stage in range(1, ALL_STAGES):
            cases.add_case(s.type(stage), block := b.append_basic_block())
            b.position_at_end(block)
            with cgutils.for_range(b, m) as i:
                rows = _column(b, stages, m, i.index)
                rise = b.fmul(h, _weighted(b, rows, STAGE_WEIGHTS[stage]), flags=_FUSED)
                inputs[i.index] = b.fadd(rows(OLD), rise, flags=_FUSED)
            inputs[m] = b.fadd(t, b.fmul(vector_of(NODES[stage]), h))
            b.branch(end)
        b.position_at_end(end)

    return emitting(emit, s, stages, inputs, steps, m)


def _define_errors(typing_context: Any, stages: Any, inputs: Any, floor: Any, steps: Any, m: Any, i: Any) -> Any:
    """Keep the new value of quantity i, which is among the `inputs`, and add the squares of its relative errors."""

    def emit(b: Any, stages: Entries, inputs: Entries, floor: Entries, steps: Entries, m: Any, i: Any) -> None:
        def greater(x: Any, y: Any) -> Any:
            return b.select(b.fcmp_ordered(">", x, y), x, y)

        rows, new = _column(b, stages, m, i), inputs[i]
        size = greater(*(greater(each, b.fneg(each)) for each in (rows(OLD), new)))
        unit, stages[b.add(b.mul(m.type(NEW), m), i)] = b.fdiv(vector_of(1.0), b.fadd(size, floor[i])), new
        poison = b.fmul(vector_of(0.0), rows(END_RATE))  # It is NaN unless that rate, which has no weight, is finite.
        for row, weights in ((_FIFTH, FIFTH_ORDER), (_THIRD, THIRD_ORDER)):
            error = b.fmul(b.fadd(_weighted(b, rows, weights), poison), unit)
            steps[m.type(row)] = b.fadd(steps[m.type(row)], b.fmul(error, error))

    return emitting(emit, stages, inputs, floor, steps, m, i)


def _define_dense(typing_context: Any, stages: Any, steps: Any, m: Any, i: Any) -> Any:
    """Write the dense output of quantity i."""

    def emit(b: Any, stages: Entries, steps: Entries, m: Any, i: Any) -> None:
        rows, h = _column(b, stages, m, i), steps[m.type(SIZE)]
        changes = [b.fsub(rows(k), rows(0)) for k in range(ALL_STAGES)]
        sums = [_weighted(b, changes.__getitem__, weights) for weights in DENSE_WEIGHTS]
        terms = [rows(OLD), *(b.fmul(h, each) for each in (b.fadd(sums[0], rows(0)), *sums[1:]))]
        for power, term in enumerate(terms):
            stages[b.add(b.mul(m.type(DENSE + power), m), i)] = term

    return emitting(emit, stages, steps, m, i)


_stage_inputs: Any = intrinsic(_define_inputs)
_add_errors: Any = intrinsic(_define_errors)
_dense_output: Any = intrinsic(_define_dense)


@inlined
def offer(tile: Tile, lane: int, inputs: Array, work: Array, floor: Array, t: float, h: float) -> None:
    """Put the step of size h from `work[NEW]` into a lane."""
    m = floor.size
    for i in range(m):
        tile.stages[OLD, i, lane], tile.stages[0, i, lane] = work[NEW, i], work[END_RATE, i]
        tile.floor[i, lane] = floor[i]
    for j in range(m + 1, inputs.size):
        tile.inputs[j, lane] = inputs[j]
    tile.steps[_TIME, lane], tile.steps[SIZE, lane] = t, h


@helper
def attempt(tile: Tile, tolerance: float, with_dense: bool) -> None:
    """Compute the stages of the steps on offer, their errors, and perhaps their dense output."""
    m, is_needed = tile.floor.shape[0], False
    for lane in range(LANES):
        tile.steps[_FIFTH, lane] = tile.steps[_THIRD, lane] = 0.0
        is_needed |= tile.steps[SIZE, lane] != 0.0
    if not is_needed:
        return
    for s in range(1, ALL_STAGES if with_dense else END_RATE + 1):
        _stage_inputs(s, tile.stages, tile.inputs, tile.steps, m)
        call(tile.handle, tile.stages[s], tile.inputs)
        for i in range(m if s == END_RATE else 0):
            _add_errors(tile.stages, tile.inputs, tile.floor, tile.steps, m, i)
    steps, weight = tile.steps, 1.0 / (tolerance * tolerance)
    for lane in range(LANES):
        error = step_error(steps[SIZE, lane], weight * steps[_FIFTH, lane], weight * steps[_THIRD, lane], m)
        steps[ERROR, lane], steps[FACTOR, lane] = error + 0.0 * error, step_factor(error)
    for i in range(m if with_dense else 0):
        _dense_output(tile.stages, tile.steps, m, i)


@inlined
def take_ends(tile: Tile, lane: int, work: Array) -> None:
    """Accept a lane's attempt: copy the states and the rates at both its ends to a run's `work`."""
    for i in range(work.shape[1]):
        work[OLD, i], work[0, i] = work[NEW, i], work[END_RATE, i]
        work[NEW, i], work[END_RATE, i] = tile.stages[NEW, i, lane], tile.stages[END_RATE, i, lane]


@inlined
def take_rows(tile: Tile, lane: int, work: Array, first: int, last: int, column: int) -> None:
    """Copy further rows of a lane, from `first` up to `last`, for the quantities from `column` on."""
    for i in range(column, work.shape[1]):
        for row in range(first, last):
            work[row, i] = tile.stages[row, i, lane]
