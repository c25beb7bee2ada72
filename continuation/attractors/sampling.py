"""Samples of an attractor: its motion, its returns, the local maxima of a flow, and the count of its oscillations."""

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import Ends, Fate
from continuation.compiled.jit import kernel
from continuation.flows.runner import MADE, Limits, Runner, Runs
from continuation.flows.sections import polynomial_at, polynomial_root
from continuation.flows.stepper import DENSE_TERMS
from continuation.flows.trajectory import Path

# A sample of the motion holds at most this many numbers, which bounds its memory.
_MOST_NUMBERS = 2_000_000
# A return may take this many steps on average.
_STEPS_PER_RETURN = 2000
# A dip parts two oscillations if it is this share of the range deep. Shoulders and ripples are shallower.
_PROMINENCE = 0.2
# A state oscillates if its range is above this share of its size; less may be the error of integration.
_CONSTANT = 1e-5
# A burst has at least this many spikes. The first few are added far apart, and are worth following.
_LEAST_SPIKES = 4
# Steps of order eight are long, so extremes are looked for at this many places in each.
_SAMPLES = 4


def motion(runner: Runner, run: Runs, duration: float) -> Path:
    """Return the further motion of one run, which is not changed, for a `duration` or as much as fits."""
    end = run.inputs[0, runner.n] + runner.way * duration
    return runner.path(run.copy(), end, _MOST_NUMBERS // (DENSE_TERMS * runner.n)).path


def next_returns(runner: Runner, runs: Runs, count: int, flight: float = np.inf) -> tuple[Array, Array]:
    """Return the next points of `runs`, which are not changed, and the time to each. Those not reached are NaN.

    No return takes more steps than a `flight`.
    """
    limits = Limits.of(len(runs), _STEPS_PER_RETURN * count)
    limits.between[:] = np.minimum(limits.between, flight)
    returns = runner.advance(runs.copy(), count, limits)
    missing = np.arange(count) >= returns.tallies[:, [MADE]]
    returns.points[missing], returns.times[missing] = np.nan, np.nan
    return returns.points, returns.times


@kernel
def last_maxima(pieces: Array, maxima: Array) -> None:
    """Fill each column of `maxima`, from the bottom up, with the last local maxima of that state along `pieces`."""
    values, slopes = np.empty(DENSE_TERMS), np.zeros(DENSE_TERMS)
    for j in range(pieces.shape[2]):
        row, falls_later = maxima.shape[0] - 1, False
        for i in range(pieces.shape[0] - 1, -1, -1):
            for power in range(DENSE_TERMS):
                values[power], slopes[power - 1] = pieces[i, power, j], power * pieces[i, power, j]
            if row >= 0 and slopes[0] > 0.0 and falls_later:
                # At a switch the maximum is a corner, at the end of its step.
                share = polynomial_root(slopes, 0.0, 0.0, 1.0) if polynomial_at(slopes, 1.0)[0] < 0.0 else 1.0
                maxima[row, j], row = polynomial_at(values, share)[0], row - 1
            falls_later = slopes[0] <= 0.0


def orbit_points(runner: Runner, ends: Ends, count: int) -> Array:
    """Return what an orbit diagram shows of each run, (runs, count, d): its returns or, of a free flow, its maxima.

    NaN fills the first rows of a state with fewer maxima. One that has none is sampled evenly in time.
    """
    points, n = np.full((len(ends), count, runner.d), np.nan), runner.n
    if len(rows := np.flatnonzero(~ends.runs.are_free)):
        is_short = ends.have(Fate.PERIODIC)[rows] & (ends.orders[rows] < count)
        if (long := rows[~is_short]).size:
            points[long] = next_returns(runner, ends.runs[long], count)[0]
        for order in np.unique(ends.orders[rows[is_short]]).tolist():
            own = rows[is_short & (ends.orders[rows] == order)]
            points[own] = next_returns(runner, ends.runs[own], order)[0][:, np.arange(count) % order]
    for row in np.flatnonzero(ends.runs.are_free).tolist():
        # A maximum may fall on the cut of one period, so two are taken.
        laps = 2 * ends.orders[row] if ends.fates[row] == Fate.PERIODIC else count / 2
        path, maxima = motion(runner, ends.runs[[row]], laps * ends.intervals[row]), np.full((count, n), np.nan)
        last_maxima(path.pieces, maxima)
        if (has_none := np.isnan(maxima[-1])).any():
            maxima[:, has_none] = path.at(np.linspace(path.times[0], path.times[-1], count))[:, has_none]
        points[row, :, :n] = maxima
    points[..., :n] = np.where(ends.absent[:, None], 0.0, runner.system.angles.wrapped(points[..., :n]))
    return points


def oscillations(states: Array, turns: Array) -> int:
    """Count the oscillations in one period of a cycle, given as rows of `states`, as a reader of its time series would.

    That is the least number of prominent peaks that any state has, on a linear or a logarithmic scale; for an angle
    that rotates, its number of turns. So a burst of spikes is one oscillation, as its slow state shows.
    """
    counts = []
    for values, turn in zip(states.T, turns.tolist()):
        if turn and (winding := round(abs(values[-1] - values[0]) / turn)):
            counts.append(winding)
        elif np.ptp(values) > _CONSTANT * np.abs(values).max():
            counts.append(max(_peaks(values), _peaks(np.log(values)) if values.min() > 0 else 0))
    return min(counts, default=1)


def spikes(states: Array) -> int:
    """Count the prominent peaks in one period of a cycle, as rows of `states`, in the state that has most."""
    return max(_peak_counts(states), default=0)


def is_burst(states: Array) -> bool:
    """Tell whether such a cycle has several spikes to each oscillation."""
    counts = _peak_counts(states)
    return max(counts, default=0) >= _LEAST_SPIKES and max(counts) > min(counts)


def _peak_counts(states: Array) -> list[int]:
    return [_peaks(values) for values in states.T if np.ptp(values) > _CONSTANT * np.abs(values).max()]


def _peaks(values: Array) -> int:
    """Count the prominent peaks of a periodic series."""
    values = np.roll(values, -int(values.argmin()))
    slopes = np.sign(np.diff(values, append=values[0]))
    least, count, extreme, way = _PROMINENCE * np.ptp(values), 0, values[0], 1
    for value in [*values[1:][slopes[1:] != slopes[:-1]].tolist(), values[0]]:
        if way * (value - extreme) > 0:
            extreme = value
        elif way * (extreme - value) > least:
            count, extreme, way = count + (way > 0), value, -way
    return count


def orders_of(runner: Runner, ends: Ends) -> Array:
    """Return the orders of periodic runs as users count them: in iterations, impulses, periods or oscillations."""
    orders = ends.orders.copy()
    # In a plane a cycle cannot cross itself, so it goes round once.
    for row in np.flatnonzero(ends.runs.are_free & (runner.dimension > 1)).tolist():
        orders[row] = path_order(runner, motion(runner, ends.runs[[row]], ends.periods[row]))
    return np.where(ends.runs.are_free & (runner.dimension <= 1), 1, orders)


def order_of(runner: Runner, end: Ends) -> int:
    """Do `orders_of` for one run."""
    return int(orders_of(runner, end)[0])


def bursts(runner: Runner, end: Ends) -> bool:
    """Do `is_burst` for one periodic run."""
    return bool(end.runs.are_free[0]) and is_burst(motion(runner, end.runs, end.periods[0]).sampled(_SAMPLES)[1])


def path_order(runner: Runner, path: Path) -> int:
    """Do `oscillations` for a path that is one period long."""
    return oscillations(path.sampled(_SAMPLES)[1], runner.system.angles.turns)
