"""What the engine is asked for, and what it says of each run."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.flows.runner import COMPLETED, NO_RETURN, STEP_LIMIT, Batch, Runner, Runs

#: A run is at a solution if it is within this many tolerances of it. The error of one step adds up to about that.
NOISE = 100.0
#: The sign of the leading exponent of a solution, where that is beyond its error.
ATTRACTS, NEUTRAL, REPELS = -1, 0, 1

# Chaos must usually last for this many steps, some hundreds of oscillations. Most transients in windows are shorter.
_PATIENCE = 4000.0
# However dear its steps are, a run gets this many, without which a stiff cycle would not close.
_LEAST_STEPS = 8000
# However cheap they are, judging them costs about the inverse of this.
_MOST_STEPS_PER_WORK = 4


class Fate(StrEnum):
    """Where a run goes. A `LONG` one repeats with an order beyond `max_order`.

    One `COLLAPSES` if a population falls below the range of floating point, although it could have grown again.
    """

    RESTS = "rests"
    PERIODIC = "periodic"
    LONG = "long"
    QUASI_PERIODIC = "quasi-periodic"
    CHAOTIC = "chaotic"
    UNBOUNDED = "unbounded"
    LEAVES = "leaves"
    COLLAPSES = "collapses"
    UNSETTLED = "unsettled"


#: The fates of runs that keep moving and never repeat, and of those that reach no attractor.
IRREGULAR = (Fate.CHAOTIC, Fate.QUASI_PERIODIC)
LOST = (Fate.UNBOUNDED, Fate.LEAVES, Fate.COLLAPSES)


class Effort(NamedTuple):
    """How long runs are followed.

    Attributes:
        steps: a run is left unsettled after about this many.
        patience: chaos must last for a stretch of this many steps, and through the stretch before.
        is_confined: whether a run is lost as soon as it is outside the domain, even if it would come back.
    """

    steps: float = 60_000
    patience: float = _PATIENCE
    is_confined: bool = False

    @classmethod
    def costing(cls, runner: Runner, work: float) -> "Effort":
        """Return the effort with which a run takes about so much `work`, unless its steps are very dear or cheap."""
        steps = runner.system.effort(
            int(np.clip(work / runner.step_work(1), _LEAST_STEPS, work * _MOST_STEPS_PER_WORK))
        )
        return cls(steps, min(_PATIENCE, steps / 10))

    @classmethod
    def lasting(cls, runner: Runner, work: float) -> "Effort":
        """Return the effort with which chaos must last for a stretch of so much `work`."""
        patience = runner.system.effort(int(min(work / runner.step_work(1), work * _MOST_STEPS_PER_WORK)))
        return cls(8 * patience, patience)


@dataclass
class Ends(Batch):
    """Where some runs end.

    Attributes:
        runs: as they stand at the end; at rest or on a periodic orbit, exactly there.
        fates: the verdicts.
        orders: the number of returns in one period; of an unsettled run, that after which it nearly repeats, or zero.
        stabilities: of an equilibrium or a periodic orbit, ATTRACTS, NEUTRAL or REPELS.
        exponents: the largest Lyapunov exponent, per unit of time, without the zero of a shift in time.
        intervals: the mean time between two returns.
        paces: the mean time between two impulses; one where there are none.
        absent: which species are dying out or gone, (runs, n).
        low, high: the range of each state on the attractor, or in the last stretch.
        peaks: the greatest size that each state has had.
        impulses: the number of impulses on the way.
        outcomes: why the last stretch ended, by its place in `runner.OUTCOMES`.
    """

    runs: Runs
    fates: Array
    orders: Array
    stabilities: Array
    exponents: Array
    intervals: Array
    paces: Array
    absent: Array
    low: Array
    high: Array
    peaks: Array
    impulses: Array
    outcomes: Array

    @classmethod
    def open(cls, runs: Runs, n: int) -> "Ends":
        """Return the ends of runs in n states that are still to be made."""
        size, states = len(runs), runs.inputs[:, :n]
        return cls(
            runs, np.full(size, str(Fate.UNSETTLED), f"U{max(map(len, Fate))}"), np.zeros(size, int),
            np.full(size, ATTRACTS), np.full(size, np.nan), np.full(size, np.nan), np.ones(size),
            np.zeros((size, n), bool), states.copy(), states.copy(), np.abs(states), np.zeros(size, int),
            np.zeros(size, int),
        )  # fmt: skip

    @property
    def states(self) -> Array:
        """The last state of each run."""
        return self.runs.inputs[:, : self.low.shape[1]]

    @property
    def magnitudes(self) -> Array:
        """The greatest absolute value of each state, within its range."""
        return np.asarray(np.fmax(-self.low, self.high))

    @property
    def periods(self) -> Array:
        """The period in time of each run that repeats."""
        return np.asarray(self.orders * self.intervals)

    def have(self, *fates: Fate) -> Array:
        """Tell which runs have one of these fates."""
        return np.asarray(np.logical_or.reduce([self.fates == fate for fate in fates]))

    @property
    def are_sound(self) -> Array:
        """Which runs could be taken further."""
        return np.asarray((self.outcomes == COMPLETED) | (self.outcomes == STEP_LIMIT) | (self.outcomes == NO_RETURN))

    @property
    def are_attracted(self) -> Array:
        """Which runs have reached an attractor."""
        return self.have(Fate.RESTS, Fate.PERIODIC, *IRREGULAR) & (self.stabilities == ATTRACTS)
