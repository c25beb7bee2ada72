"""Where the cycles of a switched flow begin: at the loops of runs, which the event engine traces for their events."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.follower.curve import WALL_SLACK, Sample
from continuation.problems.cycles.discretised import DYING_OUT
from continuation.problems.cycles.starts import Loop, converged_cycle
from continuation.problems.periodic.problem import PeriodicProblem
from impulsive.cycles.problem import RegimeCycles, cycle_problem, itinerary_regime, path_waypoints
from impulsive.engine.engine import engine_of
from impulsive.engine.layout import RULE
from impulsive.legs.crossing import SHARES, closed
from impulsive.legs.itinerary import trace_round
from impulsive.legs.problem import Legs
from impulsive.regimes.barriers import barriers, beyond_barriers
from impulsive.regimes.regime import regimes_of

# Waypoints begin at these shares of their spacing in turn, until none falls beside an event.
_SHARES = (*SHARES, 0.718282, 0.918)
# A guess may have the wrong itinerary, and converge outside its walls. It is traced again from there so many times.
_RETRACINGS = 3
# Samples of a loop, to tell which species are dying out.
_SAMPLES = 200


def _is_clear(system: System, loop: Loop, free: Array) -> bool:
    """Tell whether a loop has no impulse, as one from reversed time may, and lies behind no guard."""
    regimes, waypoints = regimes_of(system), path_waypoints(loop.path, loop.times, loop.order, SHARES[0])
    itinerary = closed(engine_of(system), waypoints, free)
    is_beyond = beyond_barriers(regimes, barriers(regimes), waypoints[:, : system.n], free).any()
    return not is_beyond and itinerary is not None and itinerary.plans[:, RULE].max() < 0


def converged_switched(system: System, loop: Loop, value: float) -> tuple[PeriodicProblem, Sample] | None:
    """Return the cycle near a loop, at this value of the free parameter."""
    free, engine = np.array([value]), engine_of(system)
    if system.model.impulses and not _is_clear(system, loop, free):
        return None
    visited = np.abs(loop.path.at(np.linspace(*loop.times, _SAMPLES))).max(axis=0)
    present = np.append(~system.faces | (visited > DYING_OUT * system.scale), [True, True])
    waypoints: Iterator[Array | None]
    waypoints = (present * path_waypoints(loop.path, loop.times, loop.order, share) for share in _SHARES)
    for _ in range(_RETRACINGS):
        traces = (trace_round(engine, rows, free, keep=True) for rows in waypoints if rows is not None)
        if (traced := next(filter(None, traces), None)) is None:
            return None
        if not traced[0].events():
            problem = RegimeCycles(itinerary_regime(traced[0]), loop.order)
            sample = converged_cycle(problem, loop, value)
            return (problem, sample) if sample and sample.walls[problem.box.count :].min(initial=0.0) >= 0 else None
        both = cycle_problem(traced[0], free, loop.order)
        if both is None or (sample := both[0].converge(both[1])) is None:
            return None
        if sample.walls[both[0].box.count :].min() >= -WALL_SLACK:
            least, once = both[0].once_round(sample) if isinstance(both[0], Legs) else (both[0], sample)
            return None if once is None else (least, once)
        waypoints = map(partial(both[0].waypoints, sample), _SHARES)
    return None
