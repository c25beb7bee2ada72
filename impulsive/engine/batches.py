"""The kernel that runs a batch of points forward, several at once in the lanes of a tile."""

from typing import Any

from continuation.arrays import Array
from continuation.compiled.jit import helper, short_loops
from continuation.flows.abreast import Tile, attempt, empty_seats
from continuation.flows.sections import RANGE_ROWS
from impulsive.engine.flight import offer_next, step_on
from impulsive.engine.layout import FLYING, NEEDS_REGIME, Machine, Memory, Work, work_arrays, work_of
from impulsive.engine.runs import OUTCOME, USED, Run, between_flights, open_run


@helper
def _run_all(
    machine: Machine, works: Work, tile: Tile, seats: Array, memories: Any, arrays: Any, fresh: bool, opening: bool,
    end: float, whole: bool, legs: Any, steps: Array,
) -> int:  # fmt: skip
    """Give each lane a run, whose index is among the `seats`, and the next one when that has ended."""
    points, mosts, images, jacobians, results, ranges = arrays
    (marks, rules, queues, tallies), (blocks, plans) = memories, legs
    following, busy, n = 0, 0, machine.loggable.size
    while busy or following < points.shape[0]:
        attempt(tile, machine.tolerance, machine.switches.shape[0] > 0)
        busy = 0
        for lane in range(seats.size):
            work, i, is_new, why = work_of(works, lane), seats[lane], seats[lane] < 0, FLYING
            if is_new and following == points.shape[0]:
                continue
            if is_new:
                i, following = following, following + 1
            else:
                why = step_on(machine, work, points[i], tile, lane, steps[results[i, USED] :])
            if is_new or why != FLYING:
                memory = Memory(marks[lane], rules[lane], queues[lane], tallies[lane])
                run = Run(
                    points[i], images[i], jacobians[i], results[i], blocks[lane], plans[lane], steps, end, mosts[i],
                    whole,
                )  # fmt: skip
                trouble = open_run(machine, work, memory, run, fresh, opening) if is_new else FLYING
                why = between_flights(machine, work, memory, run, why) if trouble == FLYING else trouble
            seats[lane] = i if why == FLYING else -1
            if why == FLYING:
                offer_next(machine, work, tile, lane)
                busy += 1
                continue
            results[i, OUTCOME] = why
            for k in range(RANGE_ROWS * n):
                ranges[i, k // n, k % n] = work.ranges[k // n, k % n]
            if why == NEEDS_REGIME:
                return lane
    return -1


@short_loops
def run_forward(
    parts: Any, memories: Any, arrays: Any, fresh: bool, opening: bool, end: float, whole: bool, legs: Any, steps: Array
) -> int:
    """Run from each of some points, and move it along, until its images are full or the time is `end`.

    `parts` and `memories` are the fields of a `Machine` and of a `Memory`. A run that is not `fresh` goes on from that
    memory. An image is taken after each jump or, if `whole`, after each instant that has one. The `arrays` hold for
    each run: its point; the most steps between two images; the images; the derivative of each in the one before, unless
    those matrices are empty; its result; and the ranges of its states. `legs` receive the blocks and the plans of a
    single run, if they have more than one row; and `steps` its steps, if it has any.

    The memories and the legs have a first axis for the lanes. Return the lane that needs a regime, or -1.
    """
    machine = Machine(*parts)
    works, tile = work_arrays(machine, arrays[0].shape[1])
    seats = empty_seats(works.log.shape[0])
    return _run_all(machine, works, tile, seats, memories, arrays, fresh, opening, end, whole, legs, steps)
