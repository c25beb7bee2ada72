"""Periodic solutions: test functions from multipliers, doubling, and the way back from a doubled branch.

The multipliers are the eigenvalues of the monodromy matrix M. Each gives the test function |multiplier| - 1.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import LARGEST_LOG, Array
from continuation.compiled.jit import callable_from_python, helper
from continuation.diagram.kinds import Kind
from continuation.follower.box import CAP
from continuation.follower.curve import Ending, Event, Found, Sample, StepControl
from continuation.follower.follower import nearest_point
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Doubt, Start
from continuation.problems.base.switching import probe
from normal_forms.expansion import Expansion

# A test function is cut off at this value. The step control reacts to the fall of a multiplier from there on, but not
# to that of a huge one, which would extrapolate to a zero at every step.
_LARGEST_TEST = 300.0
# A period is infinite when the parameter moves by less than this share of its unit while it grows by a quarter.
SETTLED = 1e-7
# That growth: enough to span several steps, and little enough to be reached before the mesh is large.
_PERIOD_GROWTH = 1.25
# So many of the latest solutions are all milestones. Earlier ones are ever sparser, to bound the cost of a step.
_DENSE_MILESTONES = 32
# A parameter that moved by more than this share of its range is not settling, so no earlier sample need be read.
MOVING = 1e-4
# The halves of a solution can be merging only if a multiplier is this near to one. It is the cheap test, made first.
APPROACHING = 0.5
# A step then covers at most this share of the mismatch, so that it cannot pass the period doubling.
_APPROACH_STEP = 0.5
# The doubling is sought once the multiplier is this near to one, which puts it within reach of a short search.
_ARRIVED = 5e-3
# The mismatch must also have fallen to this share in the last step, or the law of squares could not be tested.
_SHRINKING = 0.9
# That law must hold within these factors, which leave room for terms of higher order.
_LAW_LOW, _LAW_HIGH = 0.7, 1.4
# It is not tested on a multiplier within this many times its noise of one.
_NOISES = 10
# Below this mismatch the halves have merged, and the branch ends even if the doubling is not located.
_MERGED = 1e-5
# The steps each way in that search: few, since the doubling is close and one further off would be another.
_SEARCH_STEPS = 12
# A branch is in a canard explosion if the parameter's part of its unit tangent is below this.
_VERTICAL = 1e-4


@helper
def signals(logs: Array, phases: Array) -> tuple[float, float]:
    """Turn the logs of the moduli into test functions, and the phases into multipliers, in place.

    Return the parity, and the least magnitude of a test function. The parity is the sign of det(M - I). It tells when a
    multiplier has passed +1 and then -1 within one step.
    """
    parity, least = 1.0, math.inf
    for i in range(logs.size):
        modulus = math.exp(min(logs[i], LARGEST_LOG))
        parity = -parity if modulus > 1 and phases[i].real > 0 else parity
        logs[i], phases[i] = (
            min(modulus - 1, _LARGEST_TEST),
            complex(modulus * phases[i].real, modulus * phases[i].imag),
        )
        least = min(least, abs(logs[i]))
    return parity, least


_signals = callable_from_python(signals)


def multiplier_signals(logs: Array, phases: Array) -> tuple[Array, Array, float]:
    """Return the multipliers, the test functions and the parity that `signals` gives."""
    tests, values = np.array(logs, float), np.array(phases, complex)
    return values, tests, _signals(tests, values)[0]


class Milestone(NamedTuple):
    """The free parameters and the period of a solution."""

    free: list[float]
    period: float


class PeriodicProblem(Problem):
    """A problem whose solutions can be run through twice."""

    # A new multiplier leaves one only as the square of the first step, so that step is long enough to give its test
    # function a sign. It is shortened until the multiplier is near one, lest it pass the next bifurcation.
    control = StepControl(first_step=3e-3, first_test=0.02, neutral=1.0)
    #: The branch before this problem took it over, backwards.
    history: Sequence[Milestone] = ()

    @abstractmethod
    def period(self, sample: Sample) -> float:
        """Return the period."""

    @abstractmethod
    def weights(self, u: Array, frame: Any) -> Array:
        """Return the weights of arclength at `u`."""

    def amplitude(self, sample: Sample) -> float:
        """Return the distance from a solution to the equilibrium that it could shrink to; inf if there is none."""
        return math.inf

    def adapted(self, sample: Sample, rounds: int | None = None, converge: Problem | None = None) -> Sample:
        """Return the solution in a frame that suits it, converged by the problem `converge` or by this one."""
        return sample

    def rough_expansion(self, sample: Sample) -> Expansion:
        """Do `expansion`, to no more digits than the sign of a coefficient needs."""
        return self.expansion(sample)

    def milestones(self, samples: Sequence[Sample]) -> Iterator[Milestone]:
        """Yield the parameters and the period along the branch, backwards, and on through the `history`."""
        back = 1
        while back <= len(samples):
            yield Milestone(samples[-back].u[-self.free :].tolist(), self.period(samples[-back]))
            back += 1 + back // _DENSE_MILESTONES
        yield from self.history

    def stillness(self, samples: Sequence[Sample]) -> tuple[float, Milestone]:
        """Return how far the parameters moved, in their units, while the period last grew by a quarter.

        Also return where that growth began. The distance is inf if they are not settling.
        """
        last, moved = next(self.milestones(samples)), 0.0
        spans = self.box.table[CAP, -self.free :].tolist()
        for earlier in self.milestones(samples):
            moved = max(moved, *(abs(a - b) / span for a, b, span in zip(earlier.free, last.free, spans)))
            if moved > MOVING:
                break
            if earlier.period < last.period / _PERIOD_GROWTH:
                units = self.box.units(np.concatenate([self.system.scale, last.free]))[-self.free :]
                return moved * float((spans / units).max()), earlier
        return math.inf, last

    def at_underflow(self, last: Sample, state: int, least: float) -> Ending:
        """End a branch on which a population dips below what a float can hold. Runs `collapse` there too."""
        name = self.system.model.states[state]
        return Ending(f"{name} collapses beyond {self.where(last)}, where it dips below {least:g}", is_noted=True)

    @abstractmethod
    def doubled(self, sample: Sample) -> tuple["PeriodicProblem", Sample]:
        """Return the problem of twice the order, and `sample` run through twice, with its tangent."""

    @abstractmethod
    def halved(self, sample: Sample) -> tuple["PeriodicProblem", Sample]:
        """Return the problem of half the order, and a guess for it from a sample whose halves nearly agree."""

    @abstractmethod
    def mismatch(self, sample: Sample) -> float:
        """Return the distance from a solution to the mean of its two halves; inf if it has no halves."""

    def identify(self, event: Event) -> Found | Ending | None:
        """A branch point at which the two halves agree is where the branch was born; going on would retrace it."""
        merged = event.branching and self.mismatch(event.sample) < self.control.resolution
        return self.merged(event.sample) if merged else super().identify(event)

    def arrival(self, samples: Sequence[Sample]) -> Ending | None:
        """End a branch whose two halves are merging at a period doubling of the shorter branch.

        There a multiplier nears +1 as the square of the mismatch. Without this the branch would pass through the
        point and retrace itself, half a period out of step.
        """
        last = samples[-1]
        gap = min((abs(value - 1) for value in last.spectrum.tolist()), default=math.inf)
        if not gap <= APPROACHING or len(samples) < 3:
            return None
        earlier = min(abs(value - 1) for value in samples[-2].spectrum.tolist())
        if gap > earlier + last.noise:
            return None
        now, before = self.mismatch(last), self.mismatch(samples[-2])
        if not now < before:
            return None
        last.limit = min(last.limit, _APPROACH_STEP * now)
        if (
            gap > _ARRIVED
            or now > _SHRINKING * before
            or not (gap < _NOISES * last.noise or _LAW_LOW < gap / earlier * (before / now) ** 2 < _LAW_HIGH)
        ):
            return None
        return self.merged(last) if now < _MERGED else self._at_doubling(last)

    def merged(self, last: Sample) -> Ending:
        """End a branch whose two halves have merged, even if the doubling cannot be located."""
        reason = f"merges with a branch of half the period near {self.where(last)}, at a point that was not located"
        return self._at_doubling(last) or Ending(reason, complete=False)

    def _at_doubling(self, last: Sample) -> Ending | None:
        problem, rough = self.halved(last)
        if (found := nearest_point(problem, problem.converge(rough), [Kind.PERIOD_DOUBLING], _SEARCH_STEPS)) is None:
            return None
        return Ending("ends at a period doubling of a shorter branch", problem.doubled(found.sample)[1], found)


def doubled_branch(found: Found[PeriodicProblem], max_order: int) -> Iterator[Start | Doubt]:
    """Yield the branch born at a period doubling: a branch point of the problem of twice the order."""
    if 2 * (found.problem.family.order or 1) <= max_order:
        problem, at = found.problem.doubled(found.sample)
        first = next(filter(None, (probe(problem, at, direction) for direction in problem.null_directions(at))), None)
        if first is None and abs(found.sample.tangent[-1]) * found.sample.weights[-1] < _VERTICAL:
            yield Doubt("some doublings lie within canard explosions, and were not followed", is_note=True)
        elif first is None:
            yield Doubt("the branch of twice the period could not be started", unless_reached=True)
        else:
            yield Start(problem, at, (problem.prepared(first),), found, sole=True)
