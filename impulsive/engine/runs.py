"""Running a model forward: flights and instants by turns, as they come."""

import math
from typing import Any

from continuation.arrays import Array
from continuation.compiled.calls import all_finite, evaluate
from continuation.compiled.jit import helper, kernel
from continuation.flows.sections import HIGH, INTEGRAL, LOW, RANGE_ROWS
from continuation.flows.stepper import DENSE_TERMS
from impulsive.engine.flight import ALL, fly, launch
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
    COUNTED,
    CROSSED,
    EARLY,
    EARLY_VALUES,
    ENDLESS,
    ENDS,
    ENDS_ON,
    HARDEST,
    HEADING,
    LAST,
    LONGEST,
    MODES,
    NEEDS_REGIME,
    ON_TIME,
    PLAN_HEAD,
    QUEUED_TICK,
    RANDOM,
    RULE,
    SEEN,
    SLID,
    SLIDING,
    SORT,
    SPEED,
    STARTS_ON,
    STEP_LIMIT,
    TALLIES,
    TICK,
    TIMED,
    TRIGGER,
    UNSETTLED,
    WHICH,
    ZENO,
    Machine,
    Memory,
    Work,
    first_mode,
    regime_of,
    work_arrays,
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


@helper
def _next_flight(
    machine: Machine, work: Work, point: Array, memory: Memory, end: float, most: int, block: Array, plan: Array,
    total: Array, steps: Array, result: Array,
) -> int:  # fmt: skip
    """Fly to the next instant, and queue what it sets off. Return CROSSED if the run can go on."""
    n, count, marks = machine.loggable.size, memory.marks.shape[1], memory.marks
    regime, (due, timed) = regime_of(machine, marks[SLIDING]), next_time(machine, work, memory)
    _open_leg(machine, point, memory, block, plan)
    h = launch(machine, regime, work, point, marks[SLIDING], plan[PLAN_HEAD + STARTS_ON * count :])
    if not h > 0.0:
        return BROKEN
    target = max(min(due, end), point[n])
    why, duration, switch, bound, taken, stiff = fly(
        machine, regime, work, point, h, target - point[n], ALL, most, steps
    )
    result[USED], result[STIFF], block[n + 1] = result[USED] + taken, result[STIFF] | stiff, duration
    if why == ARRIVED:
        point[n] = target
        if steps.shape[0] and taken:
            steps[taken - 1, 0] = target
    plan[ENDS], plan[BOUND] = switch if why == CROSSED else AFTER_DURATION, bound
    if why == ARRIVED and timed >= 0 and due <= end:
        plan[ENDS], plan[RULE], plan[TICK] = ON_TIME, timed, memory.rules[SEEN, timed]
    if total.size and duration != 0.0:
        through_flight(machine, work, block, point, total)
        onto_section(machine, regime, work, point, plan, total)
    plan[RULE] = -1.0
    if why == BROKEN:
        return BROKEN
    speed = abs(work.local[SPEED * count + switch]) if why == CROSSED else 0.0
    wrapped = arrive(machine, work, point, marks, switch, bound, plan[PLAN_HEAD + ENDS_ON * count :])
    conditions = plan[PLAN_HEAD + CONDITIONS * count :]
    trouble = detect(machine, work, point, memory, ARRIVING, conditions)
    if count:
        wrapped |= classify(machine, work, point, marks, ON_SURFACE)
        trouble = max(trouble, detect(machine, work, point, memory, WRAPPING if wrapped else CHANGING, conditions))
    memory.tallies[UNSETTLED] = 1.0
    if _count_flight(machine, memory, duration, point[n], speed):
        return ZENO
    return trouble or (CROSSED if why == ARRIVED else why)


@helper
def _run(
    machine: Machine, work: Work, point: Array, memory: Memory, end: float, most: int, whole: bool, images: Array,
    jacobians: Array, blocks: Array, plans: Array, steps: Array, result: Array,
) -> int:  # fmt: skip
    n, count, tallies, keeps = machine.loggable.size, memory.marks.shape[1], memory.tallies, blocks.shape[0] > 1
    leg, budget, flown, scratch = 0, most, False, plans[plans.shape[0] - 1, PLAN_HEAD:]
    while result[MADE] < images.shape[0]:
        image, total = images[result[MADE]], jacobians[min(result[MADE], jacobians.shape[0] - 1)]
        entry, trouble = next_entry(machine, work, memory, point[n]), ARRIVED
        if (steps.shape[0] and result[USED] >= steps.shape[0]) or (keeps and result[LEGS] >= blocks.shape[0] - 1):
            return STEP_LIMIT
        if entry >= 0:
            if not flown:
                leg, result[LEGS] = result[LEGS] * keeps, result[LEGS] + 1
                _open_leg(machine, point, memory, blocks[leg], plans[leg])
            r, flown = int(memory.queue[entry, WHICH]), False
            plans[leg, RULE], plans[leg, TICK] = r, memory.queue[entry, QUEUED_TICK]
            if machine.rules[r, SORT] == TIMED:
                plans[leg, ENDS] = ON_TIME
            _jump(machine, work, point, memory, entry, image, total)
            for k in range(DENSE_TERMS * n + 1 if steps.shape[0] else 0):
                # The jump is a straight step of no length.
                before = image[n + BEFORE + (k - 1) % n]
                steps[result[USED], k] = (
                    point[n] if k == 0 else before if k <= n else point[k - n - 1] - before if k <= 2 * n else 0.0
                )
            result[USED] += steps.shape[0] > 0
            classify(machine, work, point, memory.marks, ON_SURFACE)
            trouble = detect(machine, work, point, memory, CHANGING, scratch)
            tallies[UNSETTLED], tallies[CHAIN] = 1.0, tallies[CHAIN] + 1.0
            trouble = ENDLESS if tallies[CHAIN] > _LONGEST_CHAIN else trouble if all_finite(point) else BROKEN
        elif tallies[UNSETTLED]:
            tallies[UNSETTLED] = 0.0
            if count:
                trouble = max(ARRIVED, -settle(machine, work, point, memory.marks))
                trouble = trouble or detect(machine, work, point, memory, SETTLING, scratch)
            if not trouble:
                continue
        elif is_astray(machine, point, memory) and not (image[n + JUMPS] and whole):
            return BEYOND
        elif not image[n + JUMPS]:
            if point[n] >= end or budget <= 0:
                return ARRIVED if point[n] >= end else STEP_LIMIT
            leg, used = result[LEGS] * keeps, result[USED]
            room = min(budget, steps.shape[0] - used) if steps.shape[0] else budget
            why = _next_flight(
                machine, work, point, memory, end, room, blocks[leg], plans[leg], total, steps[used:], result
            )
            if why != CROSSED:
                result[LEGS] += 1
                return why
            # A flight that only tells which way the state leaves a surface is no leg.
            flown, budget = blocks[leg, n + 1] != 0.0, budget - max(1, result[USED] - used)
            result[LEGS] += flown
            continue
        if trouble:
            return trouble
        if entry < 0 or not whole:
            for j in range(n + 1):
                image[j] = point[j]
            result[MADE], budget = result[MADE] + 1, most
    return COUNTED


@kernel
def run_forward(
    parts: Any, memories: Any, points: Array, fresh: bool, opening: bool, end: float, most: int, whole: bool,
    images: Array, jacobians: Array, blocks: Array, plans: Array, steps: Array, results: Array, ranges: Array,
) -> None:  # fmt: skip
    """Run from each row of `points`, and move it along, until its `images` are full or the time is `end`.

    `parts` and `memories` are the fields of a `Machine` and of a `Memory`. A run that is not `fresh` goes on from that
    memory. An image is taken after each jump or, if `whole`, after each instant that has one; at most `most` steps lie
    between two. `jacobians` receives the derivative of each image in the one before, unless its matrices are empty.
    `blocks` and `plans` receive the legs, if they have more than one row; and `steps` the steps, if it has any.
    `ranges` receives those of each run's states.
    """
    machine, memory = Machine(*parts), Memory(*memories)
    work, n = work_arrays(machine, points.shape[1]), machine.loggable.size
    for run in range(points.shape[0]):
        point, result = points[run], results[run]
        for i in range(n):
            work.ranges[LOW, i], work.ranges[HIGH, i], work.ranges[INTEGRAL, i] = point[i], point[i], 0.0
        for i in range(jacobians.shape[1]):
            reset(jacobians[run, i], n)
        result[OUTCOME] = _start(machine, work, point, memory, opening) if fresh else ARRIVED
        evaluate(machine.status, work.status, point)
        if not all_finite(point):
            result[OUTCOME] = BROKEN
        elif result[OUTCOME] == ARRIVED:
            result[OUTCOME] = _run(
                machine,
                work,
                point,
                memory,
                end,
                most,
                whole,
                images[run],
                jacobians[run],
                blocks,
                plans,
                steps,
                result,
            )
        for i in range(RANGE_ROWS * n):
            ranges[run, i // n, i % n] = work.ranges[i // n, i % n]
        if result[OUTCOME] == NEEDS_REGIME:
            return
