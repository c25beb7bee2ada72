"""The kernel that integrates a smooth flow y' = f(y, t): to a time, or from one return to the next.

y is the states, followed by any tangents. The local error of y_i is kept near tolerance (|y_i| + floor_i).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import OUTPUTS, Handle, evaluate
from continuation.compiled.jit import inlined, kernel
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
from continuation.flows.stepping import IS_STIFF, STEP_SIZE, take_step
from continuation.flows.stiff import Implicit, implicit_arrays
from continuation.flows.tangents import orthonormalise

#: Below this share of its typical size a state's error is absolute, so that passing through zero costs no steps.
FLOOR_SHARE = 1e-3
#: A population may recover from any depth, so its error stays relative almost down to underflow.
POPULATION_FLOOR = 1e-280


class Settings(NamedTuple):
    """What all runs of a call share. Without a `dense` Jacobian there are no stiff steps."""

    handle: Handle
    pacer: Handle
    tolerance: float
    way: float
    dense: bool
    is_autonomous: bool
    floor: Array
    scale: Array
    turns: Array


class _Work(NamedTuple):
    """Scratch arrays. `offsets` are the whole turns that have been taken off the angles."""

    stages: Array
    inputs: Array
    floor: Array
    implicit: Implicit
    weights: Array
    offsets: Array
    polynomial: Array


@inlined
def _refresh(settings: Settings, work: _Work, t: float) -> None:
    """After the states or the tangents were changed, evaluate their rates, and set the floors of the tangents."""
    n, m = settings.scale.size, work.floor.size
    for i in range(m):
        work.inputs[i] = work.stages[NEW, i]
    for i in range(n):
        is_rare = settings.floor[i] == POPULATION_FLOOR
        size = min(settings.scale[i], abs(work.inputs[i]) + POPULATION_FLOOR) if is_rare else settings.scale[i]
        for place in range(n + i, m, n):
            work.floor[place] = size
    work.inputs[m] = t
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
def _to_return(
    settings: Settings, work: _Work, t: float, section: Array, method: Array, most: float, duration: float,
    growth: Array, ranges: Array, tallies: Array, steps: Array,
) -> tuple[int, float]:  # fmt: skip
    """Step until the next return, or for at most `most` steps, or until ELAPSED is `duration`.

    Return the outcome and the time.
    """
    n, stages, column = settings.scale.size, work.stages, int(section[COLUMN])
    velocity = stages[END_RATE, : n if settings.is_autonomous else 0]
    for _ in range(int(most)):
        to_end, to_clock = duration - tallies[ELAPSED], section[TURN] - t if column == CLOCK else math.inf
        if not to_end > 0.0 or (method[IS_STIFF] and not settings.dense and steps.shape[0]):
            break
        left = settings.way * min(to_end, to_clock)
        taken, is_stiff = take_step(
            settings.handle, settings.pacer, work.inputs, stages, t, left, settings.tolerance, work.floor,
            work.implicit, work.floor.size // n, method,
        )  # fmt: skip
        if taken == 0.0:
            return BLOW_UP, t
        level = next_level(section, stages[OLD, column]) if column >= 0 else math.nan
        crosses = section[SIGN] * (stages[NEW, max(column, 0)] - level) >= 0.0
        if not is_stiff and (crosses or steps.shape[0]):
            interpolant(settings.handle, work.inputs, stages, t, taken)
        if crosses:
            taken *= _land(work, column, level)
            _refresh(settings, work, t + taken)
        t, tallies[ELAPSED] = t + taken, duration if abs(taken) == to_end else tallies[ELAPSED] + abs(taken)
        for k in range(steps.shape[1] if steps.shape[0] else 0):
            steps[int(tallies[STEPS]), k] = stages[DENSE + (k - 1) // n, (k - 1) % n] if k else t
        tallies[STEPS], tallies[STIFF_STEPS] = tallies[STEPS] + 1.0, tallies[STIFF_STEPS] + is_stiff
        largest = 0.0
        for i in range(n):
            widen(ranges, i, stages[NEW, i] + work.offsets[i], abs(taken))
            largest = max(largest, abs(stages[NEW, i]))
        if largest > HUGE:
            return BLOW_UP, t
        if growth.size:
            orthonormalise(stages[NEW], n, work.weights, velocity, growth)
            _refresh(settings, work, t)
        elif crosses:
            _onto_section(work, n, column)
        if crosses or abs(taken) == to_clock:
            return COMPLETED, 0.0
    return STEP_LIMIT, t


@kernel
def advance_flows(shared: Any, runs: Any, limits: Any, tangents: Array, returns: Any, steps: Array) -> None:
    """Do `Runner.advance`. The tuples hold the fields of `Settings`, `Runs`, `Limits` and `Returns`.

    If `steps` has rows, there is one run, and each row receives the end time of a step and its polynomial.
    """
    settings, (inputs, sections, methods), (between, most, durations) = Settings(*shared), runs, limits
    points, times, growth, ranges, tallies = returns
    n, m = settings.scale.size, settings.handle[OUTPUTS]
    work = _Work(
        np.zeros((WORK_ROWS, m)), np.zeros(m + inputs.shape[1] - n), np.zeros(m),
        implicit_arrays(n if settings.dense else 0, m), np.zeros(n), np.zeros(n), np.zeros(DENSE_TERMS),
    )  # fmt: skip
    for run in range(inputs.shape[0]):
        own, tally, t, outcome = inputs[run], tallies[run], inputs[run, n], COMPLETED
        for i in range(n):
            work.stages[NEW, i], work.weights[i], work.offsets[i] = own[i], 1.0 / settings.scale[i], 0.0
            work.floor[i] = max(settings.floor[i], 0.0 if own[i] else FLOOR_SHARE * settings.scale[i])
        for i in range(n, m):
            work.stages[NEW, i], work.floor[i] = tangents[run, i // n - 1, i % n], math.inf
        for j in range(n + 1, own.size):
            work.inputs[m + j - n] = own[j]
        first = begin(settings.handle, work.inputs, work.stages, t, work.floor)
        methods[run, STEP_SIZE] = methods[run, STEP_SIZE] or first
        for r in range(points.shape[1] if first else 0):
            _refresh(settings, work, t)
            outcome, t = _to_return(
                settings, work, t, sections[run], methods[run], min(between[run], most[run] - tally[STEPS]),
                durations[run], growth[run, r], ranges[run], tally, steps,
            )  # fmt: skip
            if outcome != COMPLETED:
                break
            times[run, r], tally[MADE] = tally[ELAPSED], r + 1
            for i in range(n):
                points[run, r, i] = work.stages[NEW, i]
                whole = settings.turns[i] * np.rint(points[run, r, i] / settings.turns[i]) if settings.turns[i] else 0.0
                work.stages[NEW, i], work.offsets[i] = points[run, r, i] - whole, work.offsets[i] + whole
        for i in range(n):
            own[i] = work.stages[NEW, i] + work.offsets[i]
        for i in range(n, m):
            tangents[run, i // n - 1, i % n] = work.stages[NEW, i]
        own[n], tally[OUTCOME] = t, outcome if first else BLOW_UP
