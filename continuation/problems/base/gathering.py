"""Gathering the ends of many runs, at one value of the parameters, into distinct attractors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import ATTRACTS, IRREGULAR, NEUTRAL, REPELS, Ends, Fate
from continuation.attractors.neighbourhood import Neighbourhood
from continuation.attractors.sampling import motion, next_returns, order_of
from continuation.compiled.system import System
from continuation.diagram.attractor import described
from continuation.diagram.kinds import Behaviour, Stability
from continuation.diagram.solution import Solution
from continuation.flows.runner import Runner
from continuation.models.external.placeholders import is_external
from continuation.models.model import Model, unused_name
from continuation.problems.base.plugin import Plugin, start_from
from continuation.problems.base.start import Start

# An irregular attractor is sampled over this many returns: enough to cover it more finely than two attractors differ.
_SAMPLED_RETURNS = 2048
# A free flow has many points for each return, so it needs fewer.
_SAMPLED_OSCILLATIONS = 400
# Points for each step of the integrator, so that the chords between them follow the motion.
_PER_STEP = 8
# A run is compared with an irregular attractor at this many of its returns.
_COMPARED_RETURNS = 9
# Beyond this many irregular attractors the runs are not told apart, as among the tori of a conservative system.
_MOST_IRREGULAR = 12
# Two cycles have the same period to this share.
_SAME_PERIOD = 1e-3
# A real parameter that serves as the idle one gets a range of this share of its value each way: next to none.
_IDLE_RANGE = 1e-6
# A solution whose idle parameter moved by more than this share of its range belongs to another parameter value.
_HELD = 1e-6
_KINDS = {
    Fate.RESTS: Behaviour.EQUILIBRIUM, Fate.PERIODIC: Behaviour.PERIODIC, Fate.CHAOTIC: Behaviour.CHAOTIC,
    Fate.QUASI_PERIODIC: Behaviour.QUASI_PERIODIC,
}  # fmt: skip
_STABILITIES = {Stability.STABLE: ATTRACTS, Stability.UNDETERMINED: NEUTRAL, Stability.UNSTABLE: REPELS}
_IRREGULAR_KINDS = (Behaviour.CHAOTIC, Behaviour.QUASI_PERIODIC)


def idle_system(model: Model) -> System:
    """Return a system with the free parameter that problems need, which is to stay at its `held` value.

    It is one that appears in no equation. A Python function takes no more, so its first serves, if it has any.
    """
    if is_external(model.equations.values()):
        first = list(model.parameters.items())[:1]
        return System(
            model, {name: (v - _IDLE_RANGE * (abs(v) or 1), v + _IDLE_RANGE * (abs(v) or 1)) for name, v in first}
        )
    name = unused_name(model, "idle")
    return System(model.replace(name=model.name, parameters={name: 0.0}), {name: (-1.0, 1.0)})


def held(system: System) -> Array:
    """Return the model's own values of the free parameters."""
    return np.asarray(system.inputs[list(system.slots)])


@dataclass(eq=False)
class Member:
    """One limit set. It has its converged `solution`, or the `end` of a run on it, or both."""

    kind: Behaviour
    order: int | None
    solution: Solution | None
    end: Ends | None
    points: Array
    absent: Array
    near: Neighbourhood
    period: float | None = None
    stability: int = ATTRACTS

    def description(self, names: Sequence[str]) -> str:
        """Say what it is, in words."""
        absent = [name for name, is_absent in zip(names, self.absent) if is_absent]
        return described(self.kind, self.order, self.solution, dict(zip(names, self.points.T)), absent)


class Gathering:
    """The limit sets of `model` that have been met so far. Orbits up to `max_order` are converged."""

    def __init__(self, plugins: Sequence[Plugin], runner: Runner, model: Model, max_order: int) -> None:
        self.plugins, self.runner, self.system, self.model = plugins, runner, runner.system, model
        self.max_order, self.members = max_order, list[Member]()

    def through(self, runner: Runner) -> "Gathering":
        """Return a gathering with the same members, for the runs of another runner of the same system."""
        other = Gathering(self.plugins, runner, self.model, self.max_order)
        other.members = self.members
        return other

    def has_point(self, state: Array) -> bool:
        """Tell whether a state lies on one of the converged solutions."""
        return any(each.solution and each.near.holds(state[None, None])[0] for each in self.members)

    def add_solution(self, solution: Solution) -> None:
        """Add a solution that is known."""
        system, record = self.system, solution.record
        points, kind = record.points, Behaviour.EQUILIBRIUM if record.stationary else Behaviour.PERIODIC
        is_curve = record.continuous and self.runner.is_autonomous
        if record.continuous:
            plugin = next(each for each in self.plugins if each.owns(solution.on, system.model))
            path = plugin.trajectory(solution).path
            times = np.linspace(0, record.period, 1 + (solution.order or 1))
            points = path.sampled(_PER_STEP)[1] if is_curve else path.at(times)
            points = points - (points[0] - system.angles.wrapped(points[0]))
        near = (Neighbourhood.of_curve if is_curve else Neighbourhood.of_points)(system, points)
        absent = system.rare & ~np.abs(points).any(axis=0)
        stability = _STABILITIES[solution.stability]
        self.members.append(
            Member(kind, solution.order, solution, None, points, absent, near, solution.period, stability)
        )

    def index(self, ends: Ends) -> Array:
        """Return the place among the `members` of what each run has ended on, adding what is new; -1 if on nothing."""
        places, is_open = np.full(len(ends), -1), ends.have(Fate.RESTS, Fate.PERIODIC, *IRREGULAR)
        states = np.repeat(np.where(ends.absent, 0.0, ends.states)[:, None], _COMPARED_RETURNS, axis=1)
        is_beyond = ends.have(Fate.PERIODIC) & ~ends.runs.are_free & (not self.runner.stops_at_returns)
        if len(rows := np.flatnonzero(ends.have(*IRREGULAR) | is_beyond)):
            states[rows] = next_returns(self.runner, ends.runs[rows], _COMPARED_RETURNS)[0][..., : self.runner.n]
        number = 0
        while True:
            if number == len(self.members):
                # What is not isolated would give a member for each run.
                is_open &= ends.stabilities != NEUTRAL
                if sum(each.kind in _IRREGULAR_KINDS for each in self.members) >= _MOST_IRREGULAR:
                    is_open &= ~ends.have(*IRREGULAR)
                if not is_open.any():
                    return places
                first = int(np.argmax(is_open))
                self.members.append(self._member(ends[[first]]))
                places[first], is_open[first] = number, False
            member = self.members[number]
            rows = np.flatnonzero(is_open & self._are_like(member, ends))
            rows = rows[member.near.holds(states[rows, : None if member.kind in _IRREGULAR_KINDS else 1])]
            places[rows], is_open[rows] = number, False
            number += 1

    def _are_like(self, member: Member, ends: Ends) -> Array:
        like = ends.have(*(fate for fate, kind in _KINDS.items() if kind == member.kind))
        if member.kind == Behaviour.PERIODIC and member.period:
            # A run that nearly repeats after one period may have been taken to need several.
            laps = np.nan_to_num(ends.periods / member.period)
            like &= np.abs(laps - np.round(laps)) < _SAME_PERIOD * laps
        return like

    def _member(self, end: Ends) -> Member:
        runner, system, fate, order, solution = self.runner, self.system, Fate(end.fates[0]), None, None
        is_free, period = bool(end.runs.are_free[0]), None
        if fate is Fate.RESTS:
            points, around = end.states, Neighbourhood.of_points
        elif fate is Fate.PERIODIC:
            order, period = order_of(runner, end), float(end.periods[0])
            points = self._sample(end, int(end.orders[0]))
            around = Neighbourhood.of_curve if is_free else Neighbourhood.of_points
        else:
            points, around = (
                self._sample(end, _SAMPLED_OSCILLATIONS if is_free else _SAMPLED_RETURNS),
                Neighbourhood.of_cloud,
            )
        if fate not in IRREGULAR and (order or 0) <= self.max_order and (solution := self._converged(end)):
            order = solution.order
        near, points = around(system, points), points if is_free else system.angles.wrapped(points)
        return Member(_KINDS[fate], order, solution, end, points, end.absent[0], near, period, int(end.stabilities[0]))

    def _sample(self, end: Ends, count: int) -> Array:
        if end.runs.are_free[0]:
            points = motion(self.runner, end.runs, count * end.intervals[0]).sampled(_PER_STEP)[1]
        else:
            points = next_returns(self.runner, end.runs, count)[0][0, :, : self.runner.n]
        points = np.vstack([end.states, points[np.isfinite(points).all(axis=1)]]) if np.isnan(points).any() else points
        return np.where(end.absent, 0.0, points)

    def _converged(self, end: Ends) -> Solution | None:
        start = start_from(self.plugins, self.runner, end) if self.system.slots else None
        return start and self.solution_of(start)

    def solution_of(self, start: Start) -> Solution | None:
        """Return the solution of a start, refined, as one of `model`, in which nothing is varied."""
        sample = start.problem.refined(start.centre)
        if abs(sample.u[-1] - held(self.system)[0]) > _HELD * np.ptp(self.system.ranges):
            return None
        family = replace(start.problem.family, model=self.model, free=(), shown=())
        return Solution(family, replace(start.problem.record(sample), parameters=np.zeros(0)))
