"""The one object that runs a model: it advances a batch of states, with tangents, to their next returns.

A return is an iteration of a map, an instant with impulses, a whole period of the forcing, or a passage of an
autonomous flow through a Poincare section. Each run has a section of its own, on which one state has its mean value.
Each sort of model implements `Runner` once, and other code asks a runner what it can do.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from continuation.arrays import TINY, Array, generic
from continuation.budget import spend
from continuation.compiled.lanes import LANES
from continuation.compiled.system import System
from continuation.cores import cores, in_threads
from continuation.flows.abreast import is_worth_a_tile
from continuation.flows.sections import (
    CLOCK,
    COLUMN,
    HIGH,
    INTEGRAL,
    JUMPS,
    LOW,
    RANGE_ROWS,
    SECTION_SIZE,
    UNCHOSEN,
)
from continuation.flows.stepping import METHOD_SIZE
from continuation.flows.trajectory import Outcome, Path

#: The error of a step in runs that are to be judged. Newton's method refines what they find.
TOLERANCE = 1e-8
#: A state beyond this has blown up. Its square and its cube are still finite.
HUGE = 1e100
#: Kernels give an outcome by its place in this list.
OUTCOMES = list(Outcome)
COMPLETED, BLOW_UP, STEP_LIMIT, NO_RETURN = (
    OUTCOMES.index(each) for each in (Outcome.COMPLETED, Outcome.BLOW_UP, Outcome.STEP_LIMIT, Outcome.NO_RETURN)
)
CHATTER = OUTCOMES.index(Outcome.CHATTER)
#: Columns of `Returns.tallies`: the numbers of returns, of steps, of stiff steps and of impulses; the time that has
#: passed; and the outcome.
MADE, STEPS, STIFF_STEPS, IMPULSES, ELAPSED, OUTCOME, TALLIES = range(7)

# Newton's method on the return map integrates a tangent for each coordinate. Beyond this many, waiting is cheaper.
_LARGEST_FOR_NEWTON = 12
# The work of one call, in Python.
_CALL_WORK = 100
# Handing a part of a batch to a thread takes some hundreds of microseconds, so each part has at least this much work.
_PART_WORK = 2500
# A batch is cut into up to this many parts for each core, since runs differ in their cost.
_PARTS_PER_CORE = 4
# Yet a part should fill a tile this many times over, since lanes stand idle while its last runs end.
_FULL_TILES = 4
# A guess at the steps of one return, by which the work of a call is foreseen.
_STEPS_PER_RETURN = 20
# An angle that rotates counts as swinging by this share of its size, so that a state which really swings is preferred.
_ROTATING_SWING = 0.05
# A run that was put onto its section lies within this share of the state's size from it.
_ON_SECTION = 1e-12


@dataclass
class Batch:
    """Arrays with one row for each run. Indexing takes or replaces the same rows of all of them."""

    def __getitem__(self, rows: Array | slice | list[int]) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
            # For short rows this is several times faster than indexing.
            return type(self)(*(a[rows] if isinstance(a, Batch) else a.take(rows, axis=0) for a in self.arrays()))
        return type(self)(*(each[rows] for each in self.arrays()))

    def __setitem__(self, rows: Array | slice | list[int], other: Self) -> None:
        for own, new in zip(self.arrays(), other.arrays()):
            own[rows] = new

    def __len__(self) -> int:
        return len(self.arrays()[0])

    def arrays(self) -> tuple[Any, ...]:
        """Return the fields in their order, as a kernel takes them."""
        return tuple(vars(self).values())

    def joined(self, other: Self) -> Self:
        """Return this batch followed by another."""
        pairs = zip(self.arrays(), other.arrays())
        return type(self)(*(a.joined(b) if isinstance(a, Batch) else np.concatenate([a, b]) for a, b in pairs))

    def copy(self) -> Self:
        """Return a copy, which can be changed without changing this batch."""
        return self[np.arange(len(self))]


@dataclass
class Runs(Batch):
    """All that is needed to take runs further.

    Attributes:
        inputs: the states, the time and the parameters.
        sections: what counts as a return, as `sections.py` describes.
        methods: the state of the integrator, as `stepping.py` describes.
        pasts: of a delay equation, objects that hold the histories.
    """

    inputs: Array
    sections: Array
    methods: Array
    pasts: Array

    @property
    def are_free(self) -> Array:
        """Which runs follow an autonomous flow and no impulses, so that they have their own sections and can rest."""
        return np.asarray((self.sections[:, COLUMN] != CLOCK) & ~self.are_discrete)

    @property
    def are_discrete(self) -> Array:
        """Which runs return at each iteration or impulse."""
        return np.asarray(self.sections[:, COLUMN] == JUMPS)


@dataclass
class Limits(Batch):
    """For each run, the most steps between two returns and in all, and the longest time."""

    between: Array
    steps: Array
    duration: Array

    @classmethod
    def of(cls, count: int, steps: float) -> "Limits":
        """Return limits on nothing but the steps in all."""
        return cls(np.full(count, float(steps)), np.full(count, float(steps)), np.full(count, np.inf))


@dataclass
class Returns(Batch):
    """What runs did in one call. Entries beyond a run's last return mean nothing.

    Attributes:
        points: at each return, (runs, returns, d).
        times: of each return, since the call began.
        growth: the log of the growth of each orthonormal tangent since the return before, (runs, returns, k).
        ranges: of the states, as `sections.py` describes.
        tallies: with the columns MADE to OUTCOME. A run is `completed` if it has made all its returns, and has
            `no_return` if it has come to rest.
    """

    points: Array
    times: Array
    growth: Array
    ranges: Array
    tallies: Array

    @classmethod
    def blank(cls, states: Array, count: int, d: int, k: int) -> "Returns":
        """Return the arrays for `count` returns of runs from `states`, with d coordinates and k tangents."""
        size, ranges = len(states), np.zeros((len(states), RANGE_ROWS, states.shape[1]))
        ranges[:, LOW] = ranges[:, HIGH] = states
        points, times = np.zeros((size, count, d)), np.zeros((size, count))
        return cls(points, times, np.zeros((size, count, k)), ranges, np.zeros((size, TALLIES)))

    def in_brief(self, rows: Array) -> "Returns":
        """Return the ranges and the tallies of some runs, without a copy of their returns."""
        return Returns(self.points[:, :0], self.times[:, :0], self.growth[:, :0], self.ranges, self.tallies)[rows]

    @property
    def are_complete(self) -> Array:
        """Which runs made all their returns."""
        return np.asarray(self.tallies[:, OUTCOME] == COMPLETED)


class Flight(NamedTuple):
    """The result of an integration, and whether the stiff method took part."""

    path: Path
    outcome: Outcome
    stiff: bool


class Runner(ABC):
    """Runs one system, with its conserved totals held or not, and with time running forward or, for `way` = -1, back.

    Attributes:
        d: the number of coordinates of a return. The states come first.
        dimension: the number of Lyapunov exponents, without those of conserved totals and of a shift in time.
        is_autonomous: whether a shift in time turns a solution into another, which gives one exponent of zero.
        is_discrete: whether the returns of a new run are iterations or impulses.
        stops_at_returns: whether a run stands on its last return, and not somewhat beyond it.
        rest_factor: a run that does not move while its age grows by this factor has come to rest.
        shortest: the fewest returns in which an orbit can close.
        lost_digits: the relative error with which one return gives its weakest tangents, where they are not kept
            apart within it.
        reach: the relative distance within which the linearisation at an equilibrium tells what runs do.
    """

    is_discrete = False
    stops_at_returns = True
    rest_factor = 1e3
    reach = 1e-2
    lost_digits = 0.0

    def __init__(self, system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> None:
        self.system, self.tolerance, self.hold, self.way = system, tolerance, hold, way
        self.n = self.d = system.n
        self.is_autonomous = system.is_autonomous
        self.field = system.field if hold else system.compiled.field

    @property
    def dimension(self) -> float:
        """See the class."""
        return self.n - self.system.held - self.is_autonomous

    @property
    def has_monodromy(self) -> bool:
        """Whether `advance` can give the whole derivative of the return map at a fair cost."""
        return self.d <= _LARGEST_FOR_NEWTON

    @property
    def numbers_per_return(self) -> int:
        """The memory that one return takes in `advance`, but for its tangents."""
        return self.d + 1

    @property
    def shortest(self) -> int:
        """See the class."""
        return 1

    def admits(self, inputs: Array) -> Array:
        """Tell which rows of `inputs` a run can come to. One cannot get behind a guard that always turns it back."""
        return np.ones(len(inputs), bool)

    def on_section(self, runs: Runs, points: Array) -> Array | None:
        """With timed impulses, tell which `points` of `runs` lie on the stroboscopic section."""
        return None

    def moved(self, runs: Runs, free: Array) -> Runs:
        """Begin runs where others stand, with other values of the free parameters, at the same phase of any clock."""
        inputs, n = runs.inputs.copy(), self.n
        inputs[:, list(self.system.slots)] = free
        inputs[:, :n] = self.system.levelled(inputs[:, :n], free)
        inputs[:, n] *= np.nan_to_num(self.clock_periods(inputs) / self.clock_periods(runs.inputs), nan=0.0)
        return self.resumed(inputs)

    def clock_periods(self, inputs: Array) -> Array:
        """Return the time after which the model repeats itself, at each row of `inputs`; NaN if there is none."""
        is_forced = self.system.equations.forcing_period is not None
        return self.system.forcing_period(inputs) if is_forced else np.full(len(inputs), np.nan)

    def start(self, inputs: Array) -> Runs:
        """Begin a run at each row of `inputs`."""
        inputs = np.array(inputs, float, ndmin=2)
        sections = np.zeros((len(inputs), SECTION_SIZE))
        sections[:, COLUMN] = JUMPS if self.is_discrete else UNCHOSEN
        runs = Runs(inputs, sections, np.zeros((len(inputs), METHOD_SIZE)), np.full(len(inputs), None))
        if not self.is_discrete and self.system.equations.forcing_period is not None:
            self._follow_clock(runs, np.arange(len(runs)))
        return runs

    def resumed(self, inputs: Array) -> Runs:
        """Do `start`, for states at which all that was due has happened, as just after an impulse."""
        return self.start(inputs)

    def _follow_clock(self, runs: Runs, rows: Array) -> None:
        periods, ones = self.system.forcing_period(runs.inputs[rows]), np.ones(len(rows))
        runs.sections[rows] = np.column_stack([CLOCK * ones, 0 * ones, ones, periods, _ON_SECTION * periods])

    def tangents(self, runs: Runs, count: int) -> Array:
        """Return `count` tangents for each run, (runs, count, d), in no special direction.

        They keep the conserved totals, and change a rare species in proportion to its numbers.
        """
        system, n = self.system, self.n
        sizes = np.where(system.rare, np.minimum(np.abs(runs.inputs[:, :n]), system.scale), system.scale)
        tangents = np.zeros((len(runs), count, self.d))
        tangents[..., :n] = generic(count * n, 1).reshape(count, n) * sizes[:, None]
        tangents[..., system.laws.pivots] -= tangents[..., :n] @ system.laws.weights.T
        return tangents

    def turns(self, runs: Runs) -> Array:
        """Return the period of each coordinate of a return, or zero, for each run."""
        return np.tile(np.pad(self.system.angles.turns, (0, self.d - self.n)), (len(runs), 1))

    def linearised(self, inputs: Array) -> tuple[Array, Array] | None:
        """Return the rates and their Jacobians at rows of `inputs`, if those tell an equilibrium and its stability."""
        n = self.n
        if self.system.is_large:
            return None
        values = self.way * self.system.linear(inputs)
        return values[:, :n], values[:, n:].reshape(len(inputs), n, -1)[..., :n]

    def advance(
        self, runs: Runs, count: int, limits: Limits, tangents: Array | None = None, *, orthonormal: bool = True
    ) -> Returns:
        """Move `runs` through `count` returns, on all cores, and carry their `tangents` along.

        Unless the tangents are kept `orthonormal`, they are multiplied by the derivative of the return map.
        """
        n, size = self.n, len(runs)
        tangents = np.zeros((size, 0, self.d)) if tangents is None else tangents
        k = tangents.shape[1]
        runs.inputs[:, :n] = self.system.angles.wrapped(runs.inputs[:, :n])
        returns = Returns.blank(runs.inputs[:, :n], count, self.d, k * orthonormal)
        job = self._job(runs, k, abreast := is_worth_a_tile(size, count))
        foreseen = size * count * _STEPS_PER_RETURN * self.step_work(k)
        # A Python function holds the interpreter's lock, and may keep a state.
        parts = 1 if self.field.accuracy or cores() == 1 else min(_PARTS_PER_CORE * cores(), int(foreseen / _PART_WORK))
        length = max(1, -(-size // max(parts, 1)), min(-(-size // cores()), _FULL_TILES * LANES) * abreast)
        in_threads(
            lambda rows: job(runs[rows], limits[rows], tangents[rows], returns[rows]),
            [slice(first, first + length) for first in range(0, size, length)],
        )
        steps, stiff = returns.tallies[:, [STEPS, STIFF_STEPS]].sum(axis=0)
        spend(_CALL_WORK + self.step_work(k, steps, stiff))
        return returns

    @abstractmethod
    def _job(self, runs: Runs, k: int, abreast: bool) -> Callable[[Runs, Limits, Array, Returns], None]:
        """Compile what runs with k tangents need, and return what does `advance` for a part of them, in any thread.

        `abreast` tells whether they are enough to step in tiles, as `abreast.py` describes.
        """

    @abstractmethod
    def step_work(self, k: int, steps: float = 1.0, stiff: float = 0.0) -> float:
        """Return the work of so many steps with k tangents, of which some are `stiff`."""

    @abstractmethod
    def path(self, run: Runs, end: float, most: int) -> Flight:
        """Move one run to the time `end`, in at most `most` steps, and return its motion."""

    def aim(self, runs: Runs, before: Array, returns: Returns) -> None:
        """Give each run that is free a section through its mean, in the state that swings most. They began `before`."""
        if not len(rows := np.flatnonzero(runs.are_free & (returns.tallies[:, ELAPSED] > 0))):
            return
        system, ranges, each = self.system, returns.ranges[rows], np.arange(len(rows))
        turns, extent = system.angles.turns, ranges[:, HIGH] - ranges[:, LOW]
        net = runs.inputs[rows, : self.n] - system.angles.wrapped(before[rows])
        rotates = system.angles.mask & (extent >= turns)
        swings = np.where(rotates, _ROTATING_SWING, (extent - np.abs(net)) / system.scale) + TINY * system.angles.mask
        j = np.argmax(np.nan_to_num(swings), axis=1)
        levels = system.angles.wrapped(ranges[:, INTEGRAL] / returns.tallies[rows, ELAPSED, None])[each, j]
        signs = np.where((rotates & (net < 0))[each, j], -1.0, 1.0)
        slacks = _ON_SECTION * np.maximum(np.abs(ranges[each, LOW, j]), np.abs(ranges[each, HIGH, j]))
        runs.sections[rows] = np.column_stack([j, levels, signs, turns[j], slacks])
