"""Running a model forward: flights and instants by turns, as they come."""

import math
from typing import NamedTuple

from continuation.arrays import Array
from continuation.compiled.calls import all_finite, evaluate
from continuation.compiled.jit import apart, helper, inlined
from continuation.flows.sections import HIGH, INTEGRAL, LOW
from continuation.flows.stepper import DENSE_TERMS
from impulsive.engine.flight import ALL, launch, take_off
from impulsive.engine.layout import (
    AFTER_DURATION,
    ARRIVED,
    AT_ONCE,
    BEYOND,
    BOUND,
    BRIEF_FLIGHTS,
    BRIEF_JUMPS,
    BROKEN,
    CHAIN,
    CONDITIONS,
    COUNT,
    COUNTED,
    CROSSED,
    EARLY,
    EARLY_VALUES,
    ELAPSED,
    ENDLESS,
    ENDS,
    ENDS_ON,
    FLYING,
    HARDEST,
    HAS_FLOWN,
    HEADING,
    LAST,
    LONGEST,
    MODES,
    ON_TIME,
    PLAN_HEAD,
    QUEUED_TICK,
    RANDOM,
    REGIME,
    RULE,
    SEEN,
    SIDE,
    SLID,
    SLIDING,
    SORT,
    SPEED,
    STARTS_ON,
    STEP_LIMIT,
    STEPS_LEFT,
    SWITCH_MET,
    TALLIES,
    TICK,
    TIMED,
    TRIGGER,
    UNSETTLED,
    WAS_STIFF,
    WHICH,
    ZENO,
    Machine,
    Memory,
    Work,
    first_mode,
    regime_of,
)
from impulsive.engine.modes import ON_SURFACE, arrive, classify, settle, starting_bounds
from impulsive.engine.rules import (
    ARRIVING,
    CHANGING,
    SETTLING,
    WRAPPING,
    dequeue,
    detect,
    is_astray,
    next_entry,
    next_time,
    remember,
)
from impulsive.engine.saltation import onto_section, reset, through_flight, through_jump

# This many jumps at one instant are taken for an endless chain. Finite ones in the SBML Test Suite have a few hundred.
_LONGEST_CHAIN = 2000
# Impulses accumulate if this many in a row, and one more for each rule, follow flights below this share of the longest.
_BRIEF_JUMPS, _BRIEF = 8, 1e-5
# The speed of such impulses has faded if it is below this share of the greatest.
_FADING = 1e-3
# Crossings without a jump may be far closer, as at the edges of a short pulse, so more and shorter flights are allowed.
_BRIEF_FLIGHTS, _NEGLIGIBLE = 200, 1e-9
# A flight below this share of the time itself is lost in its rounding.
_UNRESOLVED = 1e-13
# Columns of the result of a run: its outcome; its numbers of images, of steps and of legs; whether any step was stiff.
OUTCOME, MADE, USED, LEGS, STIFF, RESULT_WIDTH = range(6)
# Columns of an image, after the states and the time: its last rule, and its number of jumps. The state before follows.
LAST_RULE, JUMPS, BEFORE = 1, 2, 3


class Run(NamedTuple):
    """One row of each of the arrays that `run_forward` describes, with the legs of its lane and the limits."""

    point: Array
    images: Array
    jacobians: Array
    result: Array
    blocks: Array
    plans: Array
    steps: Array
    end: float
    most: int
    whole: bool


@helper
def _start(machine: Machine, work: Work, point: Array, memory: Memory, opening: bool) -> int:
    for k in range(memory.marks.shape[1]):
        memory.marks[LAST, k] = math.nan
    for i in range(TALLIES):
        memory.tallies[i] = 0.0
    memory.tallies[UNSETTLED], memory.tallies[RANDOM] = 1.0, 20201.0
    classify(machine, work, point, memory.marks, machine.slack)
    regime = 0 if opening else settle(machine, work, point, memory.marks)
    return max(remember(machine, work, point, memory, opening), -regime)


@helper
def _open_leg(machine: Machine, point: Array, memory: Memory, block: Array, plan: Array) -> None:
    """Describe a leg of no duration at `point`."""
    count, modes = memory.marks.shape[1], first_mode(machine, point)
    for j in range(block.size):
        block[j] = point[j] if j < block.size - 1 else 0.0
    for c in range(plan.size):
        plan[c] = 0.0
    plan[ENDS], plan[RULE] = AT_ONCE, -1.0
    starting_bounds(machine, point, memory.marks, plan[PLAN_HEAD + STARTS_ON * count :])
    for k in range(count):
        plan[PLAN_HEAD + MODES * count + k] = point[modes + k]
        plan[PLAN_HEAD + SLID * count + k] = memory.marks[SLIDING, k]


@helper
def _jump(machine: Machine, work: Work, point: Array, memory: Memory, entry: int, image: Array, total: Array) -> None:
    """Make the jump of an entry of the queue."""
    n, r = machine.loggable.size, int(memory.queue[entry, WHICH])
    evaluate(machine.jumps, work.jumps, point)
    if total.size:
        through_jump(work, r, total, n)
    for i in range(n):
        image[n + BEFORE + i] = point[i]
        if machine.rules[r, EARLY]:
            point[i] = memory.queue[entry, EARLY_VALUES + i] if machine.assigned[r, i] else point[i]
        else:
            point[i] = work.jumps[r * (n + 2) + i]
    image[n + LAST_RULE], image[n + JUMPS] = r, image[n + JUMPS] + 1.0
    dequeue(memory, entry)
    for k in range(memory.marks.shape[1]):
        memory.marks[HEADING, k] = 0.0


@helper
def _count_flight(machine: Machine, memory: Memory, duration: float, t: float, speed: float) -> bool:
    """Tally a flight that ends at this `speed` across a switch, and tell whether the flights are shrinking to nothing.

    By SBML's rules, events that accumulate end when their trigger stays true, and the run goes on. That is allowed
    unless the speed fades too, as that of a bouncing ball does, which would then fall through its floor.
    """
    tallies = memory.tallies
    tallies[HARDEST] = max(tallies[HARDEST], speed)
    passes = speed > _FADING * tallies[HARDEST]
    for r in range(machine.rules.shape[0]):
        passes &= machine.rules[r, SORT] == TRIGGER
    tallies[LONGEST] = max(tallies[LONGEST], duration)
    brief, negligible = _BRIEF * tallies[LONGEST], _NEGLIGIBLE * tallies[LONGEST]
    tallies[BRIEF_JUMPS] = (
        tallies[BRIEF_JUMPS] + (tallies[CHAIN] > 0 and not passes) if duration <= brief + _UNRESOLVED * abs(t) else 0
    )
    tallies[BRIEF_FLIGHTS] = tallies[BRIEF_FLIGHTS] + 1 if duration <= negligible + _UNRESOLVED * abs(t) else 0
    tallies[CHAIN] = 0.0
    return bool(tallies[BRIEF_JUMPS] > _BRIEF_JUMPS + machine.rules.shape[0] or tallies[BRIEF_FLIGHTS] > _BRIEF_FLIGHTS)


@inlined
def _next_derivative(run: Run) -> int:
    """Return the row of the next image's derivative. If those are not wanted, one empty row serves for all."""
    return int(min(run.result[MADE], run.jacobians.shape[0] - 1))


@inlined
def _next_leg(run: Run) -> int:
    """Return the row of the next leg. If legs are not kept, one row serves for all."""
    return int(run.result[LEGS]) if run.blocks.shape[0] > 1 else 0


@inlined
def _begin_flight(machine: Machine, work: Work, memory: Memory, run: Run) -> int:
    """Launch the flight to the next instant. Return FLYING, or how it has ended."""
    n, count, marks, point = machine.loggable.size, memory.marks.shape[1], memory.marks, run.point
    regime, plan, most = regime_of(machine, marks[SLIDING]), run.plans[_next_leg(run)], int(memory.tallies[STEPS_LEFT])
    _open_leg(machine, point, memory, run.blocks[_next_leg(run)], plan)
    h = launch(machine, regime, work, point, marks[SLIDING], plan[PLAN_HEAD + STARTS_ON * count :])
    room = min(most, run.steps.shape[0] - run.result[USED]) if run.steps.shape[0] else most
    duration = max(min(next_time(machine, work, memory)[0], run.end), point[n]) - point[n]
    why = take_off(work, regime, point[n], h, duration, ALL, room)
    return why if h > 0.0 else BROKEN


@inlined
def _end_flight(machine: Machine, work: Work, memory: Memory, run: Run, why: int) -> int:
    """Close the leg of a flight that has ended, and queue what it sets off. Return CROSSED if the run can go on."""
    n, count, marks, point, log = machine.loggable.size, memory.marks.shape[1], memory.marks, run.point, work.log
    block, plan = run.blocks[_next_leg(run)], run.plans[_next_leg(run)]
    total, result = run.jacobians[_next_derivative(run)], run.result
    due, timed = next_time(machine, work, memory)
    duration, switch, taken = log[ELAPSED], int(log[SWITCH_MET]), int(log[COUNT])
    result[USED], result[STIFF], block[n + 1] = result[USED] + taken, result[STIFF] | int(log[WAS_STIFF]), duration
    memory.tallies[STEPS_LEFT] -= max(1, taken)
    if why == ARRIVED:
        point[n] = max(min(due, run.end), block[n])
        if run.steps.shape[0] and taken:
            run.steps[result[USED] - 1, 0] = point[n]
    plan[ENDS], plan[BOUND] = switch if why == CROSSED else AFTER_DURATION, log[SIDE]
    if why == ARRIVED and timed >= 0 and due <= run.end:
        plan[ENDS], plan[RULE], plan[TICK] = ON_TIME, timed, memory.rules[SEEN, timed]
    if total.size and duration != 0.0:
        through_flight(machine, work, block, point, total)
        onto_section(machine, int(log[REGIME]), work, point, plan, total)
    plan[RULE] = -1.0
    if why == BROKEN:
        return BROKEN
    speed = abs(work.local[SPEED * count + switch]) if why == CROSSED else 0.0
    wrapped = arrive(machine, work, point, marks, switch, log[SIDE], plan[PLAN_HEAD + ENDS_ON * count :])
    conditions = plan[PLAN_HEAD + CONDITIONS * count :]
    trouble = detect(machine, work, point, memory, ARRIVING, conditions)
    if count:
        wrapped |= classify(machine, work, point, marks, ON_SURFACE)
        trouble = max(trouble, detect(machine, work, point, memory, WRAPPING if wrapped else CHANGING, conditions))
    memory.tallies[UNSETTLED] = 1.0
    if _count_flight(machine, memory, duration, point[n], speed):
        return ZENO
    return trouble or (CROSSED if why == ARRIVED else why)


@inlined
def _fire(machine: Machine, work: Work, memory: Memory, run: Run, entry: int) -> int:
    """Fire an entry of the queue, at the end of the last flight's leg or of a new one. Return ARRIVED, or why not."""
    n, tallies, point, result, steps = machine.loggable.size, memory.tallies, run.point, run.result, run.steps
    image, r = run.images[result[MADE]], int(memory.queue[entry, WHICH])
    if not tallies[HAS_FLOWN]:
        _open_leg(machine, point, memory, run.blocks[_next_leg(run)], run.plans[_next_leg(run)])
        result[LEGS] += 1
    plan, tallies[HAS_FLOWN] = run.plans[max(0, _next_leg(run) - 1)], 0.0
    plan[RULE], plan[TICK] = r, memory.queue[entry, QUEUED_TICK]
    if machine.rules[r, SORT] == TIMED:
        plan[ENDS] = ON_TIME
    _jump(machine, work, point, memory, entry, image, run.jacobians[_next_derivative(run)])
    for k in range(DENSE_TERMS * n + 1 if steps.shape[0] else 0):
        # The jump is a straight step of no length.
        before = image[n + BEFORE + (k - 1) % n]
        steps[result[USED], k] = (
            point[n] if k == 0 else before if k <= n else point[k - n - 1] - before if k <= 2 * n else 0.0
        )
    result[USED] += steps.shape[0] > 0
    classify(machine, work, point, memory.marks, ON_SURFACE)
    trouble = detect(machine, work, point, memory, CHANGING, run.plans[run.plans.shape[0] - 1, PLAN_HEAD:])
    tallies[UNSETTLED], tallies[CHAIN] = 1.0, tallies[CHAIN] + 1.0
    return ENDLESS if tallies[CHAIN] > _LONGEST_CHAIN else trouble if all_finite(point) else BROKEN


@apart
def between_flights(machine: Machine, work: Work, memory: Memory, run: Run, why: int) -> int:
    """Take a run from its start (FLYING), or the end of a flight, into the next. Return FLYING, or its outcome."""
    n, tallies, point, result, steps = machine.loggable.size, memory.tallies, run.point, run.result, run.steps
    while result[MADE] < run.images.shape[0]:
        if why != FLYING:
            why, tallies[HAS_FLOWN] = _end_flight(machine, work, memory, run, why), work.log[ELAPSED] != 0.0
            # A flight that only tells which way the state leaves a surface is no leg.
            result[LEGS] += why != CROSSED or tallies[HAS_FLOWN] != 0.0
            if why != CROSSED:
                return why
        image, entry = run.images[result[MADE]], next_entry(machine, work, memory, point[n])
        why, trouble, room = FLYING, ARRIVED, run.blocks.shape[0] - 1
        if (steps.shape[0] and result[USED] >= steps.shape[0]) or (room > 0 and result[LEGS] >= room):
            return STEP_LIMIT
        if entry >= 0:
            trouble = _fire(machine, work, memory, run, entry)
        elif tallies[UNSETTLED]:
            tallies[UNSETTLED], scratch = 0.0, run.plans[run.plans.shape[0] - 1, PLAN_HEAD:]
            if memory.marks.shape[1]:
                trouble = max(ARRIVED, -settle(machine, work, point, memory.marks))
                trouble = trouble or detect(machine, work, point, memory, SETTLING, scratch)
            if not trouble:
                continue
        elif is_astray(machine, point, memory) and not (image[n + JUMPS] and run.whole):
            return BEYOND
        elif not image[n + JUMPS]:
            if point[n] >= run.end or tallies[STEPS_LEFT] <= 0:
                return ARRIVED if point[n] >= run.end else STEP_LIMIT
            why = _begin_flight(machine, work, memory, run)
            if why == FLYING:
                return FLYING
            continue
        if trouble:
            return trouble
        if entry < 0 or not run.whole:
            for j in range(n + 1):
                image[j] = point[j]
            result[MADE], tallies[STEPS_LEFT] = result[MADE] + 1, run.most
    return COUNTED


@apart
def open_run(machine: Machine, work: Work, memory: Memory, run: Run, fresh: bool, opening: bool) -> int:
    """Make ready to run. Return FLYING, or why that is impossible."""
    n, point = machine.loggable.size, run.point
    for i in range(n):
        work.ranges[LOW, i], work.ranges[HIGH, i], work.ranges[INTEGRAL, i] = point[i], point[i], 0.0
    for i in range(run.jacobians.shape[0]):
        reset(run.jacobians[i], n)
    trouble = _start(machine, work, point, memory, opening) if fresh else ARRIVED
    memory.tallies[STEPS_LEFT], memory.tallies[HAS_FLOWN] = run.most, 0.0
    evaluate(machine.status, work.status, point)
    return (trouble or FLYING) if all_finite(point) else BROKEN
