"""The method of steps with switches and timed impulses.

The modes of the switches are held fixed during a step, which is cut back to where a switching function leaves its
side. There the motion crosses, or slides by Filippov's rule, and the tangents get their saltation. An impulse is a
piece of no length. Each event is a breakpoint, whose echoes the later steps end on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.calls import OUTPUTS, Handle, call
from continuation.compiled.jit import helper, kernel
from continuation.flows.method_of_steps import SAME_TIME, next_piece, open_windows, reader_of
from continuation.flows.runner import BLOW_UP, CHATTER, COMPLETED, OUTCOMES
from continuation.flows.stepper import DENSE_TERMS, END_RATE, NEW, WORK_ROWS, begin
from continuation.flows.trajectory import Outcome

#: Blocks of the watch, each with one entry for each switch: its function h; what is watched, which while sliding is
#: Filippov's weight; the size of the terms of h; and the rate of h along the motion, if it can slide.
VALUE, WATCHED, SIZE, SPEED, BLOCKS = range(5)
#: The mode of a comparison on whose surface the motion slides.
SLIDES = 0.0

_AMBIGUOUS = OUTCOMES.index(Outcome.AMBIGUOUS_SLIDING)
# A function may stray over its bound by this share of its terms, through rounding.
_SLACK = 1e-11
# A step is searched for a crossing at so many places, as many as its polynomial could have zeros.
_SAMPLES = DENSE_TERMS
# So many bisections bring a crossing down to the rounding of its step.
_BISECTIONS = 48
# The rate of a switching function is a difference over this share of the step.
_DIFFERENCE = 1e-6
# So many crossings in a row that each take below the next share of their step accumulate in finite time.
_MOST_INSTANT_CROSSINGS = 50
_INSTANT = 1e-9


class Events(NamedTuple):
    """The functions and tables of a model's events. All functions take the inputs of its rates.

    Attributes:
        watch: the blocks VALUE to SPEED, and after them their derivatives along each tangent.
        jump: the states and the tangents after the rule whose number follows the modes among the inputs.
        stepped: which switches are floors.
        timing: the offset and the period of each rule.
        states: the number of states.
    """

    watch: Handle
    jump: Handle
    stepped: Array
    timing: Array
    states: int


class _Run(NamedTuple):
    """`modes` are a view of those among the `inputs`. `seen` receives the watch, and `before` is scratch."""

    past: Any
    events: Events
    inputs: Array
    modes: Array
    work: Array
    floor: Array
    seen: Array
    before: Array


@helper
def _watch(run: _Run, piece: int, share: float) -> None:
    """Evaluate the watch at a share of a piece; or, for a `piece` of -1, at `work[NEW]` and the time `share`."""
    past, m = run.past, run.floor.size
    for j in range(m):
        total = run.work[NEW, j] if piece < 0 else 0.0
        for power in range(DENSE_TERMS - 1 if piece >= 0 else -1, -1, -1):
            total = total * share + past.pieces[piece, power, j]
        run.inputs[j] = total
    run.inputs[m] = share if piece < 0 else past.edges[piece] + share * (past.edges[piece + 1] - past.edges[piece])
    past.recall(run.inputs)
    call(run.events.watch, run.seen, run.inputs)


@helper
def _way_out(run: _Run, k: int) -> float:
    """Return -1 or 1 if the watch shows switch k below or above the bounds of its mode, and otherwise zero."""
    count, mode = run.events.stepped.size, run.modes[k]
    value, slack = run.seen[WATCHED * count + k], _SLACK * run.seen[SIZE * count + k]
    if run.events.stepped[k]:
        low, high = mode, mode + 1.0
    elif mode == SLIDES:
        low, high, slack = 0.0, 1.0, _SLACK
    else:
        low, high = -math.inf if mode < 0.0 else 0.0, math.inf if mode > 0.0 else 0.0
    return -1.0 if value < low - slack else 1.0 if value > high + slack else 0.0


@helper
def _first_out(run: _Run) -> int:
    for k in range(run.events.stepped.size):
        if _way_out(run, k):
            return k
    return -1


@helper
def _settle_modes(run: _Run, t: float) -> None:
    """Give each switch the mode that holds at `work[NEW]`, after a jump. Each round settles one level of nesting."""
    count = run.events.stepped.size
    for _ in range(2 * count):
        _watch(run, -1, t)
        for k in range(count):
            value, way = run.seen[VALUE * count + k], _way_out(run, k)
            is_off = run.modes[k] == SLIDES and abs(value) > math.sqrt(_SLACK) * run.seen[SIZE * count + k]
            if run.events.stepped[k]:
                run.modes[k] = math.floor(value) if way else run.modes[k]
            elif way or is_off:
                run.modes[k] = np.sign(value) if is_off else way


@helper
def _first_crossing(run: _Run, piece: int) -> float:
    """Return the share of a piece just past its first crossing, or inf."""
    for sample in range(1, _SAMPLES + 1 if run.events.stepped.size else 0):
        high = sample / _SAMPLES
        _watch(run, piece, high)
        if _first_out(run) >= 0:
            low = high - 1 / _SAMPLES
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                _watch(run, piece, middle)
                low, high = (low, middle) if _first_out(run) >= 0 else (middle, high)
            return high
    return math.inf


@helper
def _cross(run: _Run, piece: int, share: float) -> bool:
    """Cut a piece back to its crossing at a `share`, and change the mode. Return whether the motion is defined."""
    past, work, count, n, m = run.past, run.work, run.events.stepped.size, run.events.states, run.floor.size
    length = past.edges[piece + 1] - past.edges[piece]
    _watch(run, piece, share)
    k = _first_out(run)
    way, old = _way_out(run, k), run.modes[k]
    _watch(run, piece, share + _DIFFERENCE)
    speed = run.seen[VALUE * count + k]
    _watch(run, piece, share - _DIFFERENCE)
    speed = (speed - run.seen[VALUE * count + k]) / (2 * _DIFFERENCE * length)
    _watch(run, piece, share)
    t = run.inputs[m]
    for j in range(m):
        work[NEW, j] = run.inputs[j]
    begin(past, run.inputs, work, t, run.floor)
    for j in range(n):
        run.before[j] = work[END_RATE, j]
    was_sliding = old == SLIDES and not run.events.stepped[k]
    run.modes[k] = old + way if run.events.stepped[k] else way
    _watch(run, -1, t)
    if not (was_sliding or run.events.stepped[k]) and way * run.seen[SPEED * count + k] < 0.0:
        for other in range(count):
            if run.modes[other] == SLIDES and not run.events.stepped[other]:
                return False
        run.modes[k] = SLIDES
    _settle_modes(run, t)
    begin(past, run.inputs, work, t, run.floor)
    for c in range(1, 1 if was_sliding else m // n):
        delay = -run.seen[(c * BLOCKS + VALUE) * count + k] / (speed + TINY)
        for j in range(n):
            work[NEW, c * n + j] += delay * (run.before[j] - work[END_RATE, j])
    for power in range(1, DENSE_TERMS):
        for j in range(m):
            past.pieces[piece, power, j] *= share**power
    past.edges[piece + 1] = max(t, np.nextafter(past.edges[piece], math.inf))
    past.echoes[piece + 1] = past.depth
    return True


@helper
def _next_impulse(run: _Run, ticks: Array) -> tuple[float, int]:
    """Return the time and the rule of the next impulse. Rules of one instant fire in the order of the model."""
    due, rule = math.inf, -1
    for r in range(ticks.size):
        time = run.events.timing[r, 0] + ticks[r] * run.events.timing[r, 1]
        if time + SAME_TIME * (abs(time) + run.events.timing[r, 1]) < due:
            due, rule = time, r
    return due, rule


@helper
def _jump(run: _Run, piece: int, rule: int) -> None:
    """Make a piece of no length from the impulse of a rule."""
    past, m = run.past, run.floor.size
    for j in range(m):
        run.inputs[j] = run.work[NEW, j]
    run.inputs[m], run.modes[-1] = past.edges[piece], rule
    call(run.events.jump, run.work[NEW], run.inputs)
    for j in range(m):
        for power in range(DENSE_TERMS):
            past.pieces[piece, power, j] = 0.0
        past.pieces[piece, 0, j], past.pieces[piece, 1, j] = run.inputs[j], run.work[NEW, j] - run.inputs[j]
    past.edges[piece + 1] = past.edges[piece]
    past.echoes[piece] = past.echoes[piece + 1] = past.depth


@kernel
def run_with_events(
    handle: Handle, pacer: Handle, inputs: Array, end: float, tolerance: float, floor: Array, record: Any, count: int,
    tables: Any, ticks: Array,
) -> tuple[int, int]:  # fmt: skip
    """Do `method_of_steps.run`, for the fields of `Events`. `ticks` number the next impulse of each rule."""
    past, events, m = reader_of(handle, record), Events(*tables), floor.size
    last = inputs.size - past.lags.size * m
    run = _Run(
        past, events, inputs, inputs[last - events.stepped.size - 1 : last], np.empty((WORK_ROWS, m)), floor,
        np.empty(events.watch[OUTPUTS]), np.empty(m),
    )  # fmt: skip
    for j in range(m):
        run.work[NEW, j] = inputs[j]
    h, instants = math.inf, 0
    while count < past.pieces.shape[0]:
        t = past.edges[count]
        due, rule = _next_impulse(run, ticks)
        if rule >= 0 and due <= t + SAME_TIME * (abs(t) + events.timing[rule, 1]):
            _jump(run, count, rule)
            ticks[rule], count = ticks[rule] + 1, count + 1
            continue
        if t >= end:
            break
        if past.echoes[count] >= past.depth - 1:
            open_windows(past, t, count)
            _settle_modes(run, t)
        h = next_piece(past, pacer, inputs, run.work, h, min(due, end), tolerance, floor, count)
        if h == 0.0:
            return count, BLOW_UP
        share = _first_crossing(run, count)
        if share <= 1.0 and count + 1 == past.pieces.shape[0] and m > events.states:
            break  # No piece would be left to keep the tangents after their saltation.
        instants = instants + 1 if share < _INSTANT else 0
        if share <= 1.0 and not _cross(run, count, share):
            return count, _AMBIGUOUS
        if instants > _MOST_INSTANT_CROSSINGS:
            return count, CHATTER
        count += 1
    return count, COMPLETED
