"""Chains of legs as a problem for the follower: doubling them, planning them anew, and going on past a grazing."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from continuation.arrays import Array
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import Solution
from continuation.errors import ConvergenceError
from continuation.follower.curve import Ending, Event, Found, Halt, Obstacle, Sample
from continuation.problems.base.problem import Problem
from continuation.problems.cycles.loops import ROUGHLY_SETTLED, Looping, loop_end
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.periodic.problem import SETTLED
from impulsive.engine.layout import AFTER_DURATION, ENDS, MODES, RULE, SLID
from impulsive.equilibria.problem import RegimeEquilibria
from impulsive.legs.chart import Chart, fitted
from impulsive.legs.crossing import closed, describe, is_guard, pushed
from impulsive.legs.itinerary import TOLERANCE, Itinerary
from impulsive.legs.motion import joined_pieces, leg_pieces, true_moves
from impulsive.legs.planning import planned, revised
from impulsive.legs.shooting import Chain
from impulsive.legs.walls import SHRINK, TANGENT, TOUCH
from impulsive.regimes.junction import entered, junction, nearest
from impulsive.regimes.regime import regimes_of

# The states along a solution are wanted only to find the equilibria near it.
_VISITED_TOLERANCE = 1e-9
# A branch whose parameter has stopped to this share of `SETTLED` ends even if no saddle is found.
_UNEXPLAINED = 0.1
# A safety factor from the error of one leg to that of a grazing.
_GRAZING_ERRORS = 100
# Derivatives in a population are as large as its inverse, so below this they are about to overflow.
_LEAST_POPULATION = 1e-270


class Legs(Chain, Looping):
    """A subclass says how its solutions are traced, what they become past a grazing, and how they are recorded."""

    @classmethod
    def planned(cls, itinerary: Itinerary, free: Array, order: int = 1) -> tuple[Self, Sample] | None:
        """Return the problem and the guess for a traced itinerary."""
        if (plan := planned(itinerary, free)) is None:
            return None
        legs, n = plan[0], itinerary.engine.n
        chart = fitted(legs.engine.system, Chart.plain(len(legs.blocks), n), legs.blocks[:, :n], plan[1])
        problem = cls(legs, free, chart, order)
        return problem, problem.placed(legs.blocks, free)

    @classmethod
    def through(cls, itinerary: Itinerary, solution: Solution, free: Array) -> Self:
        """Return the problem of a stored solution, whose itinerary has been traced again."""
        if (both := cls.planned(itinerary, free, solution.order or 1)) is None:
            raise ConvergenceError("the stored solution could not be integrated again")
        return both[0]

    def unpack(self, solution: Solution) -> Sample:
        """The problem must have been made `through` this solution. Species that it has at zero are put there."""
        blocks = self.itinerary.blocks.copy()
        blocks[:, : self.n] *= solution.record.profile.any(axis=0)
        return self.placed(blocks, self.free_values(solution))

    @abstractmethod
    def successor(self, itinerary: Itinerary, free: Array) -> tuple[Problem, Sample] | None:
        """Return the problem and the guess for a neighbouring itinerary, if its solutions are of the same sort."""

    # Orders.

    def repeated(self, sample: Sample, order: int) -> tuple["Legs", Sample]:
        if order > self.order:
            return self._with_legs(sample, np.resize(np.arange(self.count), self.count * order // self.order), order)
        return self._first_part(sample, self.order // order)

    def once_round(self, sample: Sample) -> tuple["Legs", Sample | None]:
        """Return a converged solution, or its first part if it repeats that."""
        for parts in range(len(self._after_events), 1, -1):
            if self._unlikeness(sample, parts) < self.control.sameness:
                problem, rough = self._first_part(sample, parts)
                return problem, problem.converge(rough)
        return self, sample

    def halved(self, sample: Sample) -> tuple["Legs", Sample]:
        return self._first_part(sample, 2)

    def mismatch(self, sample: Sample) -> float:
        return self._unlikeness(sample, 2) / 2

    def shift_distance(self, sample: Sample, shift: int) -> float:
        return self._unlikeness(sample, self.order // shift)

    @cached_property
    def _after_events(self) -> Array:
        return np.flatnonzero(np.roll(self.plans[:, ENDS], 1) != AFTER_DURATION)

    def _unlikeness(self, sample: Sample, parts: int) -> float:
        """Return the distance from a solution to itself, begun one of so many `parts` later."""
        starts, events = self._after_events, self.itinerary.events()
        shift = len(events) // parts
        if len(events) % parts or self.laps_after.sum() % parts or events != events[shift:] + events[:shift]:
            return math.inf
        blocks, weights = self.blocks(sample.u), self.blocks(sample.weights)[0]
        later = self.chart.taken(starts).coordinates(np.roll(self.states(blocks)[starts], -shift, axis=0))
        durations = np.add.reduceat(blocks[:, -1], starts)
        gaps = self.system.angles.shortest(later - blocks[starts, : self.n]) * weights[: self.n]
        return math.hypot(np.linalg.norm(gaps), np.linalg.norm(durations - np.roll(durations, shift)) * weights[-1])

    def _first_part(self, sample: Sample, parts: int) -> tuple["Legs", Sample]:
        starts = self._after_events
        return self._with_legs(sample, np.arange(starts[len(starts) // parts]), max(1, self.order // parts))

    def _with_legs(self, sample: Sample, chosen: Array, order: int) -> tuple["Legs", Sample]:
        free = slice(-self.free, None)
        problem = type(self)(self.legs(sample.u).taken(chosen), sample.u[free], self.chart.taken(chosen), order)
        rough = problem.guess(self.blocks(sample.u)[chosen], sample.u[free])
        return problem, rough.aimed(np.append(self.blocks(sample.tangent)[chosen], sample.tangent[free]))

    # Along a branch.

    def identify(self, event: Event) -> Found | Ending | None:
        """A species that invades at a branch point needs a chart that suits it. At zero, its coordinate is the same."""
        u = event.sample.u
        if event.branching and (links := self.links(self.blocks(u), u[-self.free :])) is not None:
            legs = self.legs(u)
            chart = fitted(self.system, self.chart, legs.blocks[:, : self.n], links.data, absent=True)
            absent = ~legs.blocks[:, : self.n].any(axis=0)
            if (chart.stretch != self.chart.stretch)[:, absent].any():
                own = Chart(self.chart.logged & ~absent, np.where(absent, chart.stretch, self.chart.stretch))
                twin = type(self)(legs, u[-self.free :], own, self.order)
                twin.family = self.family
                return super(Legs, twin).identify(event)
        return super().identify(event)

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        last = samples[-1]
        if self.system.is_autonomous and not self.engine.clock and self.period(last) > self.period(samples[-2]):
            if (ending := loop_end(self, samples, SETTLED)) is not None:
                return ending
            if self.stillness(samples)[0] < _UNEXPLAINED * SETTLED:
                return Ending(f"the period grows without bound at {self.where(last)}")
        return self.arrival(samples) or self._underflow(samples) or self._replanned(samples) or last

    def _underflow(self, samples: Sequence[Sample]) -> Ending | None:
        """End a branch along which a population is about to dip below what a float can hold."""
        now, before = (self.blocks(sample.u)[:, : self.n].min(axis=0) for sample in samples[:-3:-1])
        for j in np.flatnonzero(self.chart.logged & (now < math.log(_LEAST_POPULATION)) & (now < before)):
            return self.at_underflow(samples[-1], int(j), _LEAST_POPULATION)
        return None

    def at_limit_of_folds(self, last: Sample, value: float, error: float) -> Ending:
        sort = Problem if self.engine.clock else Looping
        return sort.at_limit_of_folds(self, last, value, error)

    def explain(self, halt: Halt) -> Ending | None:
        if halt.obstacle is Obstacle.UNKNOWN and not self.engine.clock:
            return loop_end(self, halt.samples, ROUGHLY_SETTLED)
        return super().explain(halt)

    def equilibria(self, sample: Sample) -> DenseEquilibria:
        plan = self.plans[np.argmax(self.blocks(sample.u)[:, -1])]
        modes, sliding = (self.engine.block_of(plan, block) for block in (MODES, SLID))
        return RegimeEquilibria(regimes_of(self.system)(modes, np.flatnonzero(sliding)))

    def visited(self, sample: Sample) -> Array:
        return joined_pieces(leg_pieces(self, sample, _VISITED_TOLERANCE)).powers[:, 0, :, 0]

    def replanned(self, sample: Sample) -> tuple[Self, Sample] | None:
        """Return the problem and the guess with other nodes or in another chart, if a solution has outgrown these."""
        legs, free, shots = self.legs(sample.u), sample.u[-self.free :], sample.data.data
        if (better := revised(legs, free, shots)) is not None:
            return self.planned(better, free, self.order)
        if (chart := fitted(self.system, self.chart, legs.blocks[:, : self.n], shots)) is self.chart:
            return None
        problem = type(self)(legs, free, chart, self.order)
        return problem, problem.placed(legs.blocks, free)

    def _replanned(self, samples: Sequence[Sample]) -> Ending | None:
        if (both := self.replanned(sample := samples[-1])) is None or (new := nearest(*both)) is None:
            return None
        both[0].history = list(self.milestones(samples))
        ahead = self._heading(sample) @ both[0]._heading(new) > 0  # noqa: SLF001 (of the same class)
        return Ending("", onward=(both[0], replace(new if ahead else new.reversed(), limit=sample.limit)))

    def _heading(self, sample: Sample) -> Array:
        """Return the direction of a sample in quantities that do not depend on the plan or the chart."""
        moves, states = true_moves(self, sample.u, sample.tangent), self.states(self.blocks(sample.u))[0]
        units = np.where(self.system.rare & (states != 0), np.abs(states), self.system.scale)
        others = [moves[:, -1].sum() / self.period(sample), sample.tangent[-1] * sample.weights[-1]]
        return np.append(moves[0, : self.n] / units, others)

    # Grazing.

    def waypoints(self, sample: Sample, share: float) -> Array | None:
        """Return points of a solution that lie clear of its events."""
        return self.legs(sample.u).waypoints(share, sample.u[-self.free :])

    def traced(self, waypoints: Array, free: Array) -> Itinerary | None:
        """Return the true itinerary through waypoints."""
        return closed(self.engine, waypoints, free)

    def neighbours(self, sample: Sample) -> Iterator[tuple[Itinerary, Array]]:
        """Yield the other itineraries beside a sample on a wall, with their parameters."""
        for waypoints, free in pushed(self, sample, self.waypoints):
            if (itinerary := self.traced(waypoints, free)) is not None and not itinerary.is_like(self.itinerary):
                yield itinerary, free

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        if wall < self.box.count:
            return super().at_wall(sample, wall, error)
        after, onward = None, None
        for itinerary, free in self.neighbours(sample):
            if (both := self.successor(itinerary, free)) and (first := entered(*both, sample)):
                after, onward = itinerary, (both[0], first)
                break
        note, marked = self.grazing(wall - self.box.count, after)
        error += _GRAZING_ERRORS * TOLERANCE / sample.weights[-1] + self.walls.shortfall(wall - self.box.count) * abs(
            sample.tangent[-1]
        )
        found = Found(self.point(sample, Kind.GRAZING, error, note=note), self, sample)
        return junction(found, onward, marked=marked)

    def grazing(self, wall: int, after: Itinerary | None) -> tuple[str, bool]:
        """Do `describe` for one of the `walls`."""
        sort, leg, k = (int(each[wall]) for each in (self.walls.sorts, self.walls.legs, self.walls.switches))
        if after is None and sort == TOUCH and is_guard(self.engine, k):
            return "an earlier swing touches a guard" if self.plans[
                :, RULE
            ].max() >= 0 else "the cycle touches a guard", True
        if after is None and sort == TANGENT and self.plans[leg, RULE] >= 0:
            return "the impact turns tangent to the guard, and a multiplier is unbounded", True
        if sort == SHRINK and min(self.plans[[leg - 1, leg], RULE]) >= 0:
            return "two impulses meet, or a jump lands on its guard", True
        return describe(sort, self.itinerary, after)
