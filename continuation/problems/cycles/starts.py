"""Where families of cycles begin: at Hopf points, and at the loops of simulated runs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import Ends, Fate
from continuation.attractors.sampling import motion, next_returns, path_order
from continuation.flows.runner import Runner, Runs
from continuation.flows.trajectory import Path
from continuation.follower.curve import Found, Sample
from continuation.problems.base.start import Doubt, Start
from continuation.problems.base.switching import probe
from continuation.problems.collocation.adaptation import TOO_ROUGH
from continuation.problems.collocation.mesh import FEWEST_INTERVALS, Mesh
from continuation.problems.cycles import ends
from continuation.problems.cycles.problem import Cycles
from continuation.problems.cycles.record import cycle_path
from continuation.problems.cycles.waves import ellipse, waves
from continuation.problems.periodic.problem import PeriodicProblem

# A run is searched for a near return through this many returns. In chaos two integrations would part after many more.
_SEARCHED_RETURNS = 12
# A return within this share of the extent is worth a try.
_NEAR_RETURN = 0.3
# A cycle with a multiplier this near to one may belong to a continuum, and has no unique branch through it.
_NEUTRAL = 1e-6
# A cycle that agrees to this share of its extent with a shift of itself is a shorter one run through several times.
_REPEATED = 1e-4
# Samples of a cycle, at which it is compared with a shift of itself.
_SAMPLES = 200
# The extent of a state is at least this share of its size, so that a constant state can be divided by it.
_LEAST_EXTENT = 1e-3
# The first mesh has this many intervals for each step of the integrator, whose polynomials are of higher degree; and
# at least this many times the fewest, since it is not yet adapted.
_OVERSAMPLING = 2
# It has at most this many for each unit of the order, since a stiff run takes far more steps than its shape needs.
_MOST_INTERVALS = 1500
# A cycle below this share of the guess's amplitude is Newton's method falling towards an equilibrium.
_COLLAPSED = 0.3


class Loop(NamedTuple):
    """The stretch of `path` between two `times`, which nearly closes and has this `order`."""

    path: Path
    times: tuple[float, float]
    order: int

    def first_part(self, parts: int) -> "Loop":
        """Return the first of so many equal parts."""
        first, last = self.times
        return Loop(self.path, (first, first + (last - first) / parts), max(1, self.order // parts))


def loop_from(runner: Runner, run: Runs, period: float, laps: int, wait: float = 0.0) -> Loop | None:
    """Return the motion of one run for a `period` of so many returns, after a `wait`; None if it breaks down.

    With forcing, the loop begins at the next whole period.
    """
    now, run = run.inputs[0, runner.n], run.copy()
    if not runner.is_autonomous:
        wait, period = wait + -now % (lap := period / laps) % (lap * (1 - _NEUTRAL)), laps * lap
    if wait:
        runner.path(run, now + runner.way * wait, _MOST_INTERVALS * _SEARCHED_RETURNS)
    path = motion(runner, run, period)
    if np.ptp(path.times) < period * (1 - _NEUTRAL):
        return None
    first, last = sorted(path.times[[0, -1]].tolist())
    return Loop(path, (first, last), path_order(runner, path) if runner.is_autonomous else laps)


def near_loops(runner: Runner, end: Ends) -> Iterator[Loop]:
    """Yield loops that may lie near unstable cycles: the halves of a periodic run, or another's closest return."""
    if end.fates[0] == Fate.PERIODIC:
        loop = loop_from(runner, end.runs, end.periods[0], int(end.orders[0]))
        while loop and loop.order % 2 == 0:
            yield (loop := loop.first_part(2))
        return
    if not runner.is_autonomous:
        wait, period = 0.0, float(runner.clock_periods(end.runs.inputs)[0])
    else:
        (points,), (times,) = next_returns(runner, end.runs, _SEARCHED_RETURNS)
        extent = np.resize((end.high - end.low)[0] + _LEAST_EXTENT * runner.system.scale, runner.d)
        gaps = np.nan_to_num(
            np.abs(runner.system.angles.shortest(np.diff(points, axis=0)) / extent).max(axis=1), nan=1.0
        )
        if gaps[best := int(gaps.argmin())] > _NEAR_RETURN:
            return
        wait, period = times[best], times[best + 1] - times[best]
    if loop := loop_from(runner, end.runs, period, 1, wait):
        yield loop


def from_hopf(found: Found, intervals: int | None = None, sort: type[Cycles] = Cycles) -> Iterator[Start | Doubt]:
    """Yield the family born at a Hopf point, predicted by the normal form z' = (speed mu + i omega) z + c1 z|z|^2."""
    coefficients, problem = found.point.coefficients, sort(found.problem.system, intervals=intervals)
    at = ends.at_hopf(problem, found)
    if "multiplicity" in coefficients:
        yield from waves(problem, at, found)
        return
    direction = hopf_direction(found, at)
    bend = np.zeros(len(direction))
    if coefficients.get("speed"):
        bend[-1] = -coefficients["omega"] * coefficients["l1"] / coefficients["speed"] / at.length(direction) ** 2
    first = probe(problem, at, direction, bend)
    if first is None:
        yield Doubt("the cycles born here could not be started", unless_reached=True)
    else:
        yield Start(problem, at, (problem.prepared(first),), found, sole=True)


def hopf_direction(found: Found, at: Sample) -> Array:
    """Return the direction in which cycles leave the Hopf point `at`: the ellipse of its eigenvector."""
    q = found.problem.expansion(found.sample).mode(1j * found.point.coefficients["omega"]).q
    return ellipse(q[: found.problem.system.n], at, found.problem.free)


def repetitions(problem: PeriodicProblem, sample: Sample) -> int:
    """Return how many times a cycle runs through a shorter one; one if it does not.

    That number divides the order of a forced cycle; otherwise, the number of times that a state rises through its mean.
    """
    record, system, laps = problem.record(sample), problem.system, problem.family.order or 1
    path, times = cycle_path(record), np.linspace(0, record.period, _SAMPLES)
    units = np.ptp(record.profile, axis=0) + _LEAST_EXTENT * system.scale
    if system.is_autonomous:
        values = system.angles.wrapped(record.profile)[:, np.argmax(units / system.scale)]
        above = values > (values.min() + values.max()) / 2
        laps = int((above & ~np.roll(above, 1)).sum())
    for count in range(laps, 1, -1):
        if laps % count == 0:
            gaps = path.at((times + record.period / count) % record.period) - path.at(times)
            if np.abs(system.angles.shortest(gaps) / units).max() < _REPEATED:
                return count
    return 1


def is_isolated(sample: Sample) -> bool:
    """Tell whether a cycle has a unique branch through it."""
    return bool(np.abs(sample.spectrum - 1).min(initial=1.0) > _NEUTRAL)


def converged_cycle(problem: Cycles, loop: Loop, value: float) -> Sample | None:
    """Converge the cycle near `loop`, on a mesh made from the integrator's steps; None if there is none."""
    first, last = loop.times
    steps = loop.path.times[(loop.path.times - first) * (loop.path.times - last) < 0]
    # The outermost steps are left out: they could make slivers.
    edges = np.concatenate([[0.0], np.sort((steps - first) / (last - first))[1:-1], [1.0]])
    count = int(np.clip(_OVERSAMPLING * len(edges), _OVERSAMPLING * FEWEST_INTERVALS, _MOST_INTERVALS * loop.order))
    ends_of_loop = loop.path.at(np.array([first, last]))
    winding = problem.system.angles.whole_turns(ends_of_loop[1] - ends_of_loop[0])
    edges = np.interp(np.linspace(0, len(edges) - 1, count + 1), np.arange(len(edges)), edges)
    mesh = Mesh(edges, np.zeros(problem.n, bool), winding=winding if winding.any() else None)
    states = loop.path.at(first + mesh.nodes * (last - first)) - problem.system.angles.whole_turns(ends_of_loop[0])
    rough = problem.guess(mesh, states, last - first, np.array([value]))
    # The gap between the loop's ends is spread evenly over it, which makes the guess periodic.
    gap = np.diff(rough.frame.from_states(ends_of_loop, np.array([0.0, 1.0])), axis=0)
    problem.profile(rough.u)[:] -= mesh.nodes[:, None] * gap
    sample = problem.converge(rough)
    if sample is None or (problem.system.is_autonomous and sample.data.amplitude < _COLLAPSED * rough.data.amplitude):
        return None
    sample = problem.prepared(sample)
    return sample if sample.data.roughness < TOO_ROUGH else None
