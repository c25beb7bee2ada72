"""The arrays that the engine's kernels share, and the names of their rows and columns.

With n states and K switches, a *point* is the vector

    x (n), t, the parameters, the modes (K), whether each state is held as its logarithm (n), the states' floors (n).

A *flight* is the smooth motion between two instants, with all modes fixed. A *leg* is a flight and at most one jump;
further jumps at the same instant are legs of no duration. A *regime* is a set of switches on which the motion slides.
"""

from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import Handle
from continuation.compiled.jit import allocating, helper
from continuation.flows.sections import RANGE_ROWS
from continuation.flows.stepper import DENSE_TERMS, WORK_ROWS
from continuation.flows.stepping import METHOD_SIZE
from continuation.flows.stiff import Implicit, implicit_arrays

# Why a flight or a run ended.
(ARRIVED, CROSSED, BROKEN, STEP_LIMIT, RESTED, COUNTED, BEYOND, ZENO, ENDLESS, AMBIGUOUS, NEEDS_REGIME, BAD_DELAY) = (
    range(12)
)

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
# without.
QUEUED, UNSETTLED, CHAIN, RANDOM, LONGEST, HARDEST, BRIEF_JUMPS, BRIEF_FLIGHTS, TALLIES = range(9)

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
        jumps: for each rule the state after it, its offset and its period; with derivatives if these are wanted.
        pacer: limits the steps before a smooth pulse.
        assigned: for each rule, the states that its jump sets.
        loggable: the states that may be integrated as logarithms.
        units: typical sizes of the states, then of whatever else the variations are taken in.
        slack: a start this near to a surface, relative to its terms, is on it.
    """

    handles: Array
    regimes: Array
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
    """Scratch arrays. `stages`, `inputs`, `floor` and `method` are the stepper's; `gains` bound each state's log of
    growth; and `ranges` are those of the states, as `flows/sections.py` describes.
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


@allocating
def work_arrays(machine: Machine, width: int) -> Work:
    """Make the scratch arrays for points of this `width`."""
    n, count, sizes = machine.loggable.size, machine.switches.shape[0], machine.handles[0]
    m = sizes[FLOW, 3]
    return Work(
        np.zeros((WORK_ROWS, m)), np.zeros(m + width - n), np.ones(m), implicit_arrays(n, m), np.empty(sizes[LOCAL, 3]),
        np.empty(machine.status[3]), np.empty(machine.jumps[3]), np.empty(sizes[GRADIENT, 3]),
        np.zeros((WATCH_ROWS, count)), np.empty((DENSE_TERMS, DENSE_TERMS + 1)), np.zeros((2, n)), np.empty(n + 2),
        np.zeros(METHOD_SIZE), np.zeros((RANGE_ROWS, n)),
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
