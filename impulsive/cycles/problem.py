"""Cycles of a switched flow. One that meets no switch is collocated like any other, within the walls of its regime.

One that does is a chain of legs. A branch passes from either form to the other at a grazing.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.arrays import Array, generic
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind, On
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution
from continuation.errors import ConvergenceError
from continuation.flows.trajectory import Path
from continuation.follower.corrector import Linear
from continuation.follower.curve import PRECISE, Ending, Found, Sample
from continuation.follower.location import Arc, UnresolvedError
from continuation.problems.base.problem import Problem, free_values, stability_entries
from continuation.problems.collocation.mesh import DEGREE, TO_POWERS, Mesh
from continuation.problems.cycles.problem import Cycles
from continuation.problems.cycles.record import CycleRecord, cycle_path
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.periodic.problem import PeriodicProblem
from impulsive.cycles.profile import maxima, moments, nodes
from impulsive.engine.engine import engine_of
from impulsive.engine.layout import AFTER_DURATION, ENDS, MODES, RULE, SLID
from impulsive.engine.modes import ON_SURFACE
from impulsive.equilibria.problem import RegimeEquilibria
from impulsive.legs.crossing import NUDGES, ONSET_OF_SLIDING, SHARES, closed, is_guard, nudged, pushed
from impulsive.legs.itinerary import Itinerary
from impulsive.legs.motion import joined_pieces, leg_pieces
from impulsive.legs.problem import Legs
from impulsive.regimes.junction import entered, junction, nearest
from impulsive.regimes.regime import STORED, Regime, regimes_of

# The record of a cycle is integrated to this error, so that it is accurate between its nodes too.
_RECORD_TOLERANCE = 1e-11
# Further from a wall than this, the nodes of the mesh give its distance well enough.
_FAR_FROM_WALL = 0.03
# A grazing is located again on a finer mesh, within this arclength.
_BRACKET = 1e-3
# That mesh has at most this share of the error of the first.
_FINER_ERROR = 0.04
# The number of waypoints on a cycle, for each unit of its order.
_WAYPOINTS = 4
# While the amplitude shrinks, a step takes at most this share of it; below the second number the cycle has vanished.
_APPROACH_STEP, _VANISHED = 0.6, 3e-4


def path_waypoints(path: Path, times: tuple[float, float], order: int, share: float) -> Array:
    """Return evenly spaced waypoints on a loop of a path, the first at a `share` of the spacing.

    Their times count from the start of the loop, which with forcing must be a whole period.
    """
    count = _WAYPOINTS * order
    span = (times[1] - times[0]) / count
    elapsed = span * (np.arange(count) + share)
    return np.column_stack([path.at(times[0] + elapsed), elapsed, np.full(count, span)])


def cycle_problem(
    itinerary: Itinerary, free: Array, order: int
) -> "tuple[SwitchedCycles | RegimeCycles, Sample] | None":
    """Return the problem and the guess for a traced itinerary; None if it has an impulse."""
    plans, system = itinerary.plans, itinerary.engine.system
    if plans[:, RULE].max() >= 0:
        return None
    if len(events := np.flatnonzero(plans[:, ENDS] != AFTER_DURATION)):
        return SwitchedCycles.planned(itinerary.closing_with(int(events[-1])), free, order)
    chain = SwitchedCycles(itinerary, free, order=order)
    record = chain.shape(chain.placed(itinerary.blocks, free))
    problem = RegimeCycles(itinerary_regime(itinerary), order)
    mesh = Mesh(record["times"][::DEGREE] / record["period"], np.zeros(system.n, bool))
    sample = nearest(problem, problem.guess(mesh, record["profile"][:-1], record["period"], free))
    return None if sample is None else (problem, problem.adapted(sample))


def itinerary_regime(itinerary: Itinerary) -> Regime:
    """Return the regime of the first leg."""
    return regimes_of(itinerary.engine.system)(itinerary.part(MODES)[0], np.flatnonzero(itinerary.part(SLID)[0]))


def stored_problem(system: System, solution: Solution) -> PeriodicProblem:
    """Return the problem of a stored cycle."""
    record, engine, free, order = solution.record, engine_of(system), free_values(system, solution), solution.order or 1
    for share, nudge in itertools.product(SHARES, NUDGES):
        waypoints = path_waypoints(cycle_path(record), (0.0, record.period), order, share)
        itinerary = closed(engine, nudged(waypoints, system, nudge * (1 + generic(system.n) / 2)), free)
        if itinerary is None or itinerary.plans[:, RULE].max() >= 0:
            continue
        if not len(events := np.flatnonzero(itinerary.plans[:, ENDS] != AFTER_DURATION)):
            return RegimeCycles(itinerary_regime(itinerary), order)
        problem = SwitchedCycles.through(itinerary.closing_with(int(events[-1])), solution, free)
        # The stored polynomials are less accurate than the legs can be.
        if len(system.vary) == 1 and (exact := problem.converge(problem.unpack(solution))) is not None:
            problem.itinerary = problem.legs(exact.u)
        return problem
    raise ConvergenceError("the stored cycle could not be integrated again")


class SwitchedCycles(Legs):
    """Cycles that cross switches or slide on them."""

    on = On.CYCLE
    # They share branches with collocated cycles, which cannot be compared more finely.
    control = Legs.control._replace(sameness=Cycles.control.sameness)

    def successor(self, itinerary: Itinerary, free: Array) -> tuple[Problem, Sample] | None:
        return cycle_problem(itinerary, free, self.order)

    def shape(self, sample: Sample, direction: Array | None = None) -> dict[str, Any]:
        """Return the entries of a record that describe the motion; or, in a `direction`, their derivatives."""
        pieces = joined_pieces(leg_pieces(self, sample, _RECORD_TOLERANCE, direction))
        origin, period = pieces.begins[0, 0], pieces.widths.sum(axis=0)[-1]
        if self.engine.clock:
            lap = float(self.engine.clock.period(sample.u[-self.free :]))
            origin = lap * math.ceil(origin / lap - STORED)
        profile, times = nodes(pieces, origin)
        least, greatest = -maxima(-pieces.powers[..., 0]), maxima(pieces.powers[..., 0])
        mean, spread = moments(pieces)
        entries = {"state": profile[0, :, -1], "profile": profile[..., -1], "times": times[:, -1], "period": period}
        return entries | {"minimum": least, "maximum": greatest, "mean": mean, "spread": spread}

    def record(self, sample: Sample) -> CycleRecord:
        entries = self.shape(sample) | stability_entries(sample, self.free)
        return CycleRecord(**entries, logarithmic=np.zeros(self.n, bool))

    def variation(self, sample: Sample, direction: Array) -> Record:
        return replace(self.record(sample), **self.shape(sample, direction), parameters=direction[-self.free :])

    def refined(self, sample: Sample) -> Sample:
        return self.advance(sample, 0.0, PRECISE) or sample

    def amplitude(self, sample: Sample) -> float:
        """The distance that the state moves in the first half of any leg, or in all of it."""
        legs = self.legs(sample.u)
        if self.engine.clock or (cut := legs.cut(np.arange(self.count), 0.5, sample.u[-self.free :])) is None:
            return math.inf
        states = np.vstack([legs.blocks, cut.blocks])[:, : self.n]
        return float((np.ptp(states, axis=0) / self.system.scale).max())

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        last = samples[-1]
        now = self.amplitude(last)
        if now < self.control.max_step / _APPROACH_STEP and (loss := self.amplitude(samples[-2]) - now) > 0:
            last.limit = min(last.limit, _APPROACH_STEP * now * max(1.0, last.length(last.u - samples[-2].u) / loss))
            if now < _VANISHED:
                return Ending(f"shrinks to an equilibrium on a switch near {self.where(last)}")
        return super().review(samples)


class RegimeCycles(Cycles):
    """Cycles that stay within one regime."""

    system: Regime
    is_compiled = False

    def equilibria(self, sample: Sample) -> DenseEquilibria:
        return RegimeEquilibria(self.system)

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample, regime = super().observe(u, frame, linear), self.system
        values, sizes = regime.watched(self.visited(sample), u[-self.free :], frame.nodes * self.period(sample))
        size = sizes.max(axis=0)
        walls = regime.walls(values.min(axis=0), values.max(axis=0), size)
        if walls.min(initial=1.0) < _FAR_FROM_WALL:
            ends = np.roll(values[::DEGREE], -1, axis=0)[:, None]
            powers = TO_POWERS @ np.concatenate([values.reshape(-1, DEGREE, values.shape[1]), ends], axis=1)
            walls = regime.walls(-maxima(-powers), maxima(powers), size)
        sample.walls = np.concatenate([sample.walls, walls])
        return sample

    def record(self, sample: Sample) -> CycleRecord:
        """Sliding adds a multiplier of zero for each surface."""
        record = super().record(sample)
        return replace(record, spectrum=np.append(record.spectrum, np.zeros(len(self.system.sliding))))

    def waypoints(self, sample: Sample, share: float) -> Array:
        """Return points along a cycle."""
        return path_waypoints(cycle_path(self.record(sample)), (0.0, self.period(sample)), self.order, share)

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        if wall < self.box.count:
            return super().at_wall(sample, wall, error)
        engine, at = self.system.regimes.engine, self._relocated(sample, wall)
        error += _FINER_ERROR * abs(at.u[-1] - sample.u[-1]) + PRECISE / at.weights[-1]
        note, marked, onward = "the solution touches a switch", False, None
        for waypoints, free in pushed(self, at, self.waypoints):
            itinerary = closed(engine, waypoints, free)
            if itinerary is None or not itinerary.events():
                continue
            if itinerary.plans[:, RULE].max() >= 0:
                break
            if (both := cycle_problem(itinerary, free, self.order)) and (first := entered(*both, at)):
                note = (
                    ONSET_OF_SLIDING if (itinerary.part(SLID).sum(axis=1) != len(self.system.sliding)).any() else note
                )
                marked, onward = bool(itinerary.events(acting=True)), (both[0], first)
                break
        if onward is None and is_guard(engine, (wall - self.box.count) // 2):
            note = "the cycle touches a guard"
        return junction(Found(self.point(at, Kind.GRAZING, error, note=note), self, at), onward, marked=marked)

    def _relocated(self, sample: Sample, wall: int) -> Sample:
        fine = self.refined(sample)
        fine = fine if fine.tangent[-1] * sample.tangent[-1] >= 0 else fine.reversed()
        try:
            arc = Arc(self, fine)
            return arc.root(lambda each: float(each.walls[wall]), -_BRACKET, _BRACKET, ON_SURFACE).sample
        except UnresolvedError:
            return sample
