"""The arrays that the engine's kernels share, and the names of their rows and columns.

With n states and K switches, a *point* is the vector

    x (n), t, the parameters, the modes (K), whether each state is held as its logarithm (n), the states' floors (n).

A *flight* is the smooth motion between two instants, with all modes fixed. A *leg* is a flight and at most one jump;
further jumps at the same instant are legs of no duration. A *regime* is a set of switches on which the motion slides.
"""

from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import ADDRESS, OUTPUTS, Handle
from continuation.compiled.jit import allocating, helper, inlined
from continuation.compiled.lanes import LANES
from continuation.flows.abreast import Tile, new_tile
from continuation.flows.sections import RANGE_ROWS
from continuation.flows.stepper import DENSE_TERMS, WORK_ROWS
from continuation.flows.stepping import METHOD_SIZE
from continuation.flows.stiff import Implicit, implicit_arrays

# Why a flight or a run ended.
(ARRIVED, CROSSED, BROKEN, STEP_LIMIT, RESTED, COUNTED, BEYOND, ZENO, ENDLESS, AMBIGUOUS, NEEDS_REGIME, BAD_DELAY) = (
    range(12)
)
#: In place of such a reason: the flight goes on.
FLYING = -1

# Entries of the log of a flight. It is in a REGIME, begins at the time FIRST, may last for the DURATION, and takes at
# MOST so many steps; crossings STOP it as `flight.ALL` describes. So far a time has ELAPSED, in a COUNT of steps, of
# which the last were QUIET and any WAS_STIFF. At its end there is the SWITCH_MET, or -1, at the bound on this SIDE.
REGIME, FIRST, DURATION, MOST, STOP, ELAPSED, COUNT, QUIET, WAS_STIFF, SWITCH_MET, SIDE, LOG_SIZE = range(12)

# A regime's compiled functions: the rates of all that is integrated; the local quantities below; and the derivatives of
# the watched functions.
FLOW, LOCAL, GRADIENT, FUNCTIONS_OF_REGIME = range(4)
# Blocks of K local quantities, which the rates f follow. VALUE is the switching function h, SPEED its rate, and SIZE
# that of its terms. WATCHED is h too but, while sliding, Filippov's weight, which must stay between zero and one.
VALUE, WATCHED, SPEED, SIZE, RATES = range(5)

# Columns of the table of switches: whether it is a floor, and whether the motion can slide on it.
STEPPED, SLIDES = range(2)

# Columns of the table of rules. RESETS: its jump sets a state of its own guard. WRAPS: its guard holds a floor.
SORT, SWITCH, DIRECTION, RESETS, WRAPS, AT_START, PERSISTENT, EARLY, RANKED, CONDITIONAL = range(10)
GUARD, FLAG, TIMED, TRIGGER = range(4)
# What is computed of each rule at an instant. HOLDS is its trigger or its side condition, and MARGIN says by how much.
HOLDS, MARGIN, PERIOD, OFFSET, DELAY, PRIORITY, STATUS_WIDTH = range(7)

# Rows of the marks on each switch. ON: the state is on its surface; LAST: h when that was last judged; HEADING: the
# side that the flight was making for, doubled if it has just stopped sliding.
SLIDING, ON, LAST, HEADING, MARK_ROWS = range(5)
# Rows of what is remembered of each rule. SEEN is the mode of its guard, the value of its trigger, or its next tick.
SEEN, FIRED_AT, LANDED, MEMORY_ROWS = range(4)
# Columns of the queue of rules that are to fire; the early values of the states follow them.
DUE, WHICH, QUEUED_TICK, EARLY_VALUES = range(4)
# A run's tallies: the length of its queue; whether modes remain to be chosen; jumps at this instant; its random
# number; its longest flight and fastest crossing; and the numbers of negligible flights in a row, with a jump and
# without; the steps that are left for its next image; and whether its last leg still lacks a jump.
QUEUED, UNSETTLED, CHAIN, RANDOM, LONGEST, HARDEST = range(6)
BRIEF_JUMPS, BRIEF_FLIGHTS, STEPS_LEFT, HAS_FLOWN, TALLIES = range(6, 11)

# Columns of the plan of a leg. It ENDS on a switch, by its index, at the bound BOUND (+1 or -1); or as named below.
# RULE is the jump, or -1; TICK counts a timed rule's periods, or is the sign of a guard's crossing.
ENDS, BOUND, RULE, TICK, LOCATED, DEFLATED, PLAN_HEAD = range(7)
ON_TIME, AT_ONCE, AFTER_DURATION = -1, -2, -3
# Blocks of K columns follow: modes, sliding, and the bound that the leg starts on and ends on, doubled if it is
# tangent there. Last come the signs that the rules' side conditions must have at its end.
MODES, SLID, STARTS_ON, ENDS_ON, CONDITIONS = range(5)

# Rows of the watch on each switch during a flight. It must stay between LOW and HIGH, by a SLACK for as long as it has
# not left the bound that it STARTED on. DRIFT is its true value at that start. CLEARANCE is its least distance from a
# bound, but for the latest turn beneath the upper one and above the lower one.
LOW, HIGH, SLACK, STARTED, DRIFT, TREND, CLEARANCE, NEAR_HIGH, NEAR_LOW, FASTEST, WIDEST, WATCH_ROWS = range(12)
# What shooting reports of each switch on each leg.
CLEAR, DEPARTURE, ARRIVAL, TOP_SPEED, EXTENT, REPORT_WIDTH = range(6)


class Machine(NamedTuple):
    """A model's compiled functions and tables.

    Attributes:
        handles: for each regime, its functions. An address of zero means that sliding there is ambiguous.
        regimes: for each regime, the switches on which it slides.
        abreast: the FLOW of the first regime for a tile, or NO_HANDLE.
        jumps: for each rule the state after it, its offset and its period; with derivatives if these are wanted.
        pacer: limits the steps before a smooth pulse.
        assigned: for each rule, the states that its jump sets.
        loggable: the states that may be integrated as logarithms.
        units: typical sizes of the states, then of whatever else the variations are taken in.
        slack: a start this near to a surface, relative to its terms, is on it.
    """

    handles: Array
    regimes: Array
    abreast: Handle
    jumps: Handle
    status: Handle
    pacer: Handle
    switches: Array
    rules: Array
    assigned: Array
    loggable: Array
    units: Array
    tolerance: float
    slack: float


class Memory(NamedTuple):
    """All of a run but its point, so that it can be taken up again."""

    marks: Array
    rules: Array
    queue: Array
    tallies: Array


class Work(NamedTuple):
    """A lane's arrays. `stages`, `inputs`, `floor` and `method` are the stepper's; `gains` bound each state's log of
    growth; `log` is that of the flight; and `ranges` are those of the states, as `flows/sections.py` describes.
    """

    stages: Array
    inputs: Array
    floor: Array
    implicit: Implicit
    local: Array
    status: Array
    jumps: Array
    gradient: Array
    watch: Array
    table: Array
    gains: Array
    product: Array
    method: Array
    ranges: Array
    log: Array


@allocating
def work_arrays(machine: Machine, width: int) -> tuple[Work, Tile]:
    """Make the arrays of all lanes, along a first axis, and their tile, for points of this `width`."""
    n, count, sizes = machine.loggable.size, machine.switches.shape[0], machine.handles[0]
    m, lanes = sizes[FLOW, OUTPUTS], LANES if machine.abreast[ADDRESS] else 1
    works = Work(
        np.zeros((lanes, WORK_ROWS, m)), np.zeros((lanes, m + width - n)), np.zeros((lanes, m)), implicit_arrays(n, m),
        np.zeros((lanes, sizes[LOCAL, OUTPUTS])), np.zeros((lanes, machine.status[OUTPUTS])),
        np.zeros((lanes, machine.jumps[OUTPUTS])), np.zeros((lanes, sizes[GRADIENT, OUTPUTS])),
        np.zeros((lanes, WATCH_ROWS, count)), np.zeros((lanes, DENSE_TERMS, DENSE_TERMS + 1)), np.zeros((lanes, 2, n)),
        np.zeros((lanes, n + 2)), np.zeros((lanes, METHOD_SIZE)), np.zeros((lanes, RANGE_ROWS, n)),
        np.zeros((lanes, LOG_SIZE)),
    )  # fmt: skip
    return works, new_tile(machine.abreast, m, m + width - n)


@inlined
def work_of(works: Work, lane: int) -> Work:
    """Return the arrays of one lane."""
    return Work(
        works.stages[lane], works.inputs[lane], works.floor[lane], works.implicit, works.local[lane],
        works.status[lane], works.jumps[lane], works.gradient[lane], works.watch[lane], works.table[lane],
        works.gains[lane], works.product[lane], works.method[lane], works.ranges[lane], works.log[lane],
    )  # fmt: skip


@helper
def function_of(machine: Machine, regime: int, which: int) -> Handle:
    """Return one of a regime's functions."""
    row = machine.handles[regime, which]
    return row[0], row[1], row[2], row[3]


@helper
def regime_of(machine: Machine, sliding: Array) -> int:
    """Return the regime that slides on these switches; or minus the outcome that says why there is none."""
    for regime in range(machine.regimes.shape[0]):
        same = True
        for k in range(sliding.size):
            same &= machine.regimes[regime, k] == sliding[k]
        if same:
            return regime if machine.handles[regime, FLOW, 0] else -AMBIGUOUS
    return -NEEDS_REGIME


@helper
def first_mode(machine: Machine, point: Array) -> int:
    """Return the place of the modes in a point."""
    return int(point.size - 2 * machine.loggable.size - machine.switches.shape[0])
