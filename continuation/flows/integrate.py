"""The kernel that integrates a smooth flow y' = f(y, t): to a time, or from one return to the next.

y is the states, followed by any tangents. The local error of y_i is kept near tolerance (|y_i| + floor_i).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import ADDRESS, OUTPUTS, Handle, evaluate
from continuation.compiled.jit import apart, helper, inlined, short_loops
from continuation.compiled.lanes import LANES
from continuation.flows.abreast import Tile, attempt, empty_seats, new_tile, take_rows
from continuation.flows.runner import (
    BLOW_UP,
    COMPLETED,
    ELAPSED,
    HUGE,
    MADE,
    OUTCOME,
    STEP_LIMIT,
    STEPS,
    STIFF_STEPS,
)
from continuation.flows.sections import CLOCK, COLUMN, SIGN, TURN, next_level, polynomial_root, widen
from continuation.flows.stepper import DENSE, DENSE_TERMS, END_RATE, NEW, OLD, WORK_ROWS, begin, interpolant
from continuation.flows.stepping import ABREAST, IS_STIFF, REJECTED, STEP_SIZE, STIFF, offer_step, take_step
from continuation.flows.stiff import Implicit, implicit_arrays
from continuation.flows.tangents import orthonormalise

#: Below this share of its typical size a state's error is absolute, so that passing through zero costs no steps.
FLOOR_SHARE = 1e-3
#: A population may recover from any depth, so its error stays relative almost down to underflow.
POPULATION_FLOOR = 1e-280
# In place of an outcome: the run goes on.
_GOING = -1
# Entries of a run's `clock`: the time, and the number of steps at its last return.
_TIME, _STEPS_BEFORE, _CLOCK_SIZE = range(3)


class Settings(NamedTuple):
    """What all runs of a call share. Without a `dense` Jacobian there are no stiff steps.

    `abreast` is the `handle` for a tile, or NO_HANDLE.
    """

    handle: Handle
    abreast: Handle
    pacer: Handle
    tolerance: float
    way: float
    dense: bool
    is_autonomous: bool
    floor: Array
    scale: Array
    turns: Array


class _Work(NamedTuple):
    """A run's scratch arrays. `offsets` are the whole turns that have been taken off the angles."""

    stages: Array
    inputs: Array
    floor: Array
    implicit: Implicit
    weights: Array
    offsets: Array
    polynomial: Array
    clock: Array


class _Run(NamedTuple):
    """One row of `Runs`, of `Limits`, of the tangents and of `Returns`."""

    inputs: Array
    section: Array
    method: Array
    between: float
    most: float
    duration: float
    tangents: Array
    points: Array
    times: Array
    growth: Array
    ranges: Array
    tallies: Array


@inlined
def _set_floors(settings: Settings, work: _Work) -> None:
    """The error of a tangent is absolute below its state's size; that of a population's, below its numbers."""
    n, m = settings.scale.size, work.floor.size
    for i in range(n if m > n else 0):
        is_rare = settings.floor[i] == POPULATION_FLOOR
        size = min(settings.scale[i], abs(work.stages[NEW, i]) + POPULATION_FLOOR) if is_rare else settings.scale[i]
        for place in range(n + i, m, n):
            work.floor[place] = size


@inlined
def _refresh(settings: Settings, work: _Work) -> None:
    """After the states or the tangents were changed, evaluate their rates, and set the floors of the tangents."""
    m = work.floor.size
    for i in range(m):
        work.inputs[i] = work.stages[NEW, i]
    _set_floors(settings, work)
    work.inputs[m] = work.clock[_TIME]
    evaluate(settings.handle, work.stages[END_RATE], work.inputs)


@inlined
def _land(work: _Work, column: int, level: float) -> float:
    """Move back along the dense output of the last step to where a state has `level`. Return that share of the step."""
    for power in range(DENSE_TERMS):
        work.polynomial[power] = work.stages[DENSE + power, column]
    share = polynomial_root(work.polynomial, level, 0.0, 1.0)
    for i in range(work.floor.size):
        total = 0.0
        for power in range(DENSE_TERMS - 1, -1, -1):
            total = total * share + work.stages[DENSE + power, i]
        work.stages[NEW, i] = total
    work.stages[NEW, column] = level
    return share


@inlined
def _onto_section(work: _Work, n: int, column: int) -> None:
    """Move each tangent along the velocity until it lies in the section, as the change of the return time does."""
    for first in range(n, work.floor.size, n):
        delay = work.stages[NEW, first + column] / work.stages[END_RATE, column]
        for i in range(n):
            work.stages[NEW, first + i] -= delay * work.stages[END_RATE, i]
        work.stages[NEW, first + column] = 0.0


@inlined
def _time_left(run: _Run, work: _Work) -> tuple[float, float]:
    """Return the time to the end of the run's duration, and to the end of the period of its forcing."""
    to_clock = run.section[TURN] - work.clock[_TIME] if run.section[COLUMN] == CLOCK else math.inf
    return run.duration - run.tallies[ELAPSED], to_clock


@inlined
def _step(settings: Settings, run: _Run, work: _Work, tile: Tile, lane: int, steps: Array) -> int:
    """Take one step, and land on the section if it is crossed. Return the outcome of the run, or _GOING."""
    n, stages, column, tallies = settings.scale.size, work.stages, int(run.section[COLUMN]), run.tallies
    t, (to_end, to_clock) = work.clock[_TIME], _time_left(run, work)
    taken, how = take_step(
        settings.handle, settings.pacer, work.inputs, stages, t, settings.way * min(to_end, to_clock),
        settings.tolerance, work.floor, work.implicit, work.floor.size // n, run.method, tile, lane,
    )  # fmt: skip
    if how == REJECTED or taken == 0.0:
        return _GOING if how == REJECTED else BLOW_UP
    level = next_level(run.section, stages[OLD, column]) if column >= 0 else math.nan
    crosses = run.section[SIGN] * (stages[NEW, max(column, 0)] - level) >= 0.0
    if how != STIFF and (crosses or steps.shape[0]):
        take_rows(tile, lane, stages, 1, END_RATE if how == ABREAST else 0, 0)
        interpolant(settings.handle, work.inputs, stages, t, taken)
    if crosses:
        taken *= _land(work, column, level)
    work.clock[_TIME] = t + taken
    tallies[ELAPSED] = run.duration if abs(taken) == to_end else tallies[ELAPSED] + abs(taken)
    for k in range(steps.shape[1] if steps.shape[0] else 0):
        steps[int(tallies[STEPS]), k] = stages[DENSE + (k - 1) // n, (k - 1) % n] if k else t + taken
    tallies[STEPS], tallies[STIFF_STEPS] = tallies[STEPS] + 1.0, tallies[STIFF_STEPS] + (how == STIFF)
    largest = 0.0
    for i in range(n):
        widen(run.ranges, i, stages[NEW, i] + work.offsets[i], abs(taken))
        largest = max(largest, abs(stages[NEW, i]))
    if largest > HUGE:
        return BLOW_UP
    returns = crosses or abs(taken) == to_clock
    if crosses:
        _refresh(settings, work)
    if run.growth.size:
        velocity = stages[END_RATE, : n if settings.is_autonomous else 0]
        orthonormalise(stages[NEW], n, work.weights, velocity, run.growth[int(tallies[MADE])])
    elif crosses:
        _onto_section(work, n, column)
    if returns:
        _note_return(settings, run, work)
    if returns or run.growth.size:
        _refresh(settings, work)
    else:
        _set_floors(settings, work)
    return _outcome(settings, run, work, steps)


@inlined
def _note_return(settings: Settings, run: _Run, work: _Work) -> None:
    r = int(run.tallies[MADE])
    run.times[r], run.tallies[MADE] = run.tallies[ELAPSED], r + 1
    work.clock[_TIME], work.clock[_STEPS_BEFORE] = 0.0, run.tallies[STEPS]
    for i in range(settings.scale.size):
        run.points[r, i] = work.stages[NEW, i]
        whole = settings.turns[i] * np.rint(run.points[r, i] / settings.turns[i]) if settings.turns[i] else 0.0
        work.stages[NEW, i], work.offsets[i] = run.points[r, i] - whole, work.offsets[i] + whole


@inlined
def _outcome(settings: Settings, run: _Run, work: _Work, steps: Array) -> int:
    """Return why a run must stop where it is, or _GOING."""
    tallies = run.tallies
    if tallies[MADE] == run.times.size:
        return COMPLETED
    has_steps = tallies[STEPS] + 1.0 <= min(run.most, work.clock[_STEPS_BEFORE] + run.between)
    needs_stiff = run.method[IS_STIFF] and not settings.dense and steps.shape[0]
    return _GOING if has_steps and tallies[ELAPSED] < run.duration and not needs_stiff else STEP_LIMIT


@apart
def _open(settings: Settings, run: _Run, work: _Work, steps: Array) -> int:
    """Load a run. Return its outcome, or _GOING."""
    n, m, own = settings.scale.size, work.floor.size, run.inputs
    for i in range(n):
        work.stages[NEW, i], work.offsets[i] = own[i], 0.0
        work.floor[i] = max(settings.floor[i], 0.0 if own[i] else FLOOR_SHARE * settings.scale[i])
    for i in range(n, m):
        work.stages[NEW, i], work.floor[i] = run.tangents[i // n - 1, i % n], math.inf
    for j in range(n + 1, own.size):
        work.inputs[m + j - n] = own[j]
    work.clock[_TIME], work.clock[_STEPS_BEFORE] = own[n], 0.0
    first = begin(settings.handle, work.inputs, work.stages, own[n], work.floor)
    run.method[STEP_SIZE] = run.method[STEP_SIZE] or first
    _refresh(settings, work)
    return _outcome(settings, run, work, steps) if first else BLOW_UP


@inlined
def _close(run: _Run, work: _Work, outcome: int) -> None:
    n = work.offsets.size
    for i in range(n):
        run.inputs[i] = work.stages[NEW, i] + work.offsets[i]
    for i in range(n, work.floor.size):
        run.tangents[i // n - 1, i % n] = work.stages[NEW, i]
    run.inputs[n], run.tallies[OUTCOME] = work.clock[_TIME], outcome


@inlined
def _row(runs: Any, limits: Any, tangents: Array, returns: Any, i: int) -> _Run:
    (inputs, sections, methods), (between, most, durations) = runs, limits
    points, times, growth, ranges, tallies = returns
    return _Run(
        inputs[i], sections[i], methods[i], between[i], most[i], durations[i], tangents[i], points[i], times[i],
        growth[i], ranges[i], tallies[i],
    )  # fmt: skip


@helper
def _advance(
    settings: Settings, runs: Any, limits: Any, tangents: Array, returns: Any, steps: Array, works: Any, tile: Tile,
    seats: Array,
) -> None:  # fmt: skip
    """Give each lane a run, whose index is among the `seats`, and the next one when that has ended."""
    stages, inputs, floors, implicit, weights, offsets, polynomial, clocks = works
    following, busy, size = 0, 1, tangents.shape[0]
    while busy or following < size:
        attempt(tile, settings.tolerance, False)
        busy = 0
        for lane in range(seats.size):
            is_new = seats[lane] < 0
            if is_new and following == size:
                continue
            seats[lane], following = following if is_new else seats[lane], following + is_new
            run = _row(runs, limits, tangents, returns, seats[lane])
            work = _Work(
                stages[lane], inputs[lane], floors[lane], implicit, weights, offsets[lane], polynomial, clocks[lane]
            )
            outcome = _open(settings, run, work, steps) if is_new else _step(settings, run, work, tile, lane, steps)
            if outcome == _GOING:
                left, busy = settings.way * min(_time_left(run, work)), busy + 1
                offer_step(
                    tile, lane, settings.pacer, work.inputs, work.stages, work.clock[_TIME], left, work.floor,
                    settings.dense, run.method,
                )  # fmt: skip
            else:
                _close(run, work, outcome)
                seats[lane] = -1


@short_loops
def advance_flows(shared: Any, runs: Any, limits: Any, tangents: Array, returns: Any, steps: Array) -> None:
    """Do `Runner.advance`. The tuples hold the fields of `Settings`, `Runs`, `Limits` and `Returns`.

    If `steps` has rows, there is one run, and each row receives the end time of a step and its polynomial.
    """
    settings = Settings(*shared)
    n, m, lanes = settings.scale.size, settings.handle[OUTPUTS], LANES if settings.abreast[ADDRESS] else 1
    width, weights, seats = m + runs[0].shape[1] - n, np.empty(n), empty_seats(lanes)
    for i in range(n):
        weights[i] = 1.0 / settings.scale[i]
    works = (
        np.zeros((lanes, WORK_ROWS, m)), np.zeros((lanes, width)), np.zeros((lanes, m)),
        implicit_arrays(n if settings.dense else 0, m), weights, np.zeros((lanes, n)), np.zeros(DENSE_TERMS),
        np.zeros((lanes, _CLOCK_SIZE)),
    )  # fmt: skip
    _advance(settings, runs, limits, tangents, returns, steps, works, new_tile(settings.abreast, m, width), seats)
