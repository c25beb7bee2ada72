"""The evidence that a run is periodic.

If a return comes close to the one k before it, Newton's method solves P^k(x) = x from there, by single shooting. The
run is periodic if that converges, and the run closes in on the orbit at the rate that its multipliers give. Where the
derivative of P would cost too much, the run must repeat to within its own error, while its tangent shrinks.
"""

from typing import NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.attractors.ends import ATTRACTS, NEUTRAL, NOISE, REPELS, Ends, Fate
from continuation.attractors.newton import CONVERGED, MOST_ITERATIONS, approaches, eigenvalues, largest, sizes, solved
from continuation.compiled.jit import kernel
from continuation.flows.runner import IMPULSES, STEPS, Limits, Returns, Runner, Runs
from continuation.flows.sections import HIGH, LOW

#: An orbit must fit into the returns of a stretch this many times.
LAPS = 4
# A return within this relative distance of an earlier one is near enough for Newton's method.
_NEAR = 3e-3
# Next to a period doubling half the order comes close too, so a gap this many times smaller takes precedence.
_MUCH_BETTER = 30.0
# A state's unit is at least this share of the widest relative swing, lest a nearly constant state decide the distance.
_LEAST_SWING = 0.03
# Newton's method is not followed beyond this relative distance, from which no run would count as approaching.
_FURTHEST = 0.05
# Nor on to an orbit that multiplies errors by more than this, unless the run is already on it.
_HOPELESS = 2.0
# Up to this order Newton's method is cheap enough to be tried on any run that nearly repeats.
_SHORT = 16
# A species that Newton's method has shrunk by this factor is absent from the orbit.
_VANISHED = 1e-4
#: A population below this is at the edge of the range of floating point, and stands for any smaller one.
TRACE = 1e-200
# An orbit that does not attract is the end of a run only after this many returns on it. A slow drift shows by then.
_LINGERING = 256
# One that repels must have held the run against this many powers of e, as only an invariant set can.
_HELD = 10.0
# A tangent counts as shrinking if it does so by this many powers of e in the last half of the stretch.
_SHRINKING = 1.0


@kernel
def closest_lags(points: Array, weights: Array, turns: Array, noise: float, lags: Array, gaps: Array) -> None:
    """Find for each run the least lag at which its last point repeats about as well as at any, and the gap there."""
    count = points.shape[1]
    every = np.empty(count // LAPS + 1)
    for run in range(points.shape[0]):
        least = np.inf
        for lag in range(1, every.size):
            gap = 0.0
            for j in range(points.shape[2]):
                difference = points[run, count - 1, j] - points[run, count - 1 - lag, j]
                if 0.0 < turns[run, j] < np.inf:
                    difference -= turns[run, j] * np.rint(difference / turns[run, j])
                gap = max(gap, abs(difference) * weights[run, j])
            every[lag], least = gap, min(least, gap)
        for lag in range(every.size - 1, 0, -1):
            if every[lag] <= _MUCH_BETTER * least + noise:
                lags[run], gaps[run] = lag, every[lag]


class _Metric(NamedTuple):
    """For each run, the unit and the period of each coordinate of its returns."""

    units: Array
    turns: Array

    def rows(self, rows: Array) -> "_Metric":
        return _Metric(self.units[rows], self.turns[rows])

    def gap(self, later: Array, earlier: Array) -> Array:
        """Return the difference of points, the short way round."""
        if not self.turns.any():
            return np.asarray(later - earlier)
        turns = np.where((self.turns > 0) & (self.turns < np.inf), self.turns, 0.0)
        return np.asarray(later - earlier - turns * np.round((later - earlier) / np.where(turns, turns, np.inf)))

    def distance(self, later: Array, earlier: Array) -> Array:
        return largest(self.gap(later, earlier) / self.units)


def return_units(runner: Runner, ends: Ends) -> tuple[Array, Array]:
    """Return the unit and the period of each coordinate of each run's returns.

    A flow that can rest is measured against its swing, so that a dying spiral does not seem to repeat.
    """
    turns, size = runner.turns(ends.runs), sizes(ends.magnitudes, ends.peaks)
    size = np.where(runner.system.angles.mask, runner.system.scale, size)
    swing = np.minimum(ends.high - ends.low, size)
    swing = np.maximum(swing, _LEAST_SWING * largest(swing / size)[:, None] * size) + TINY
    units = np.where(ends.runs.are_free[:, None], swing, size)[:, np.arange(runner.d) % runner.n]
    is_time = (turns > 0) & (np.arange(runner.d) >= runner.n)
    return np.where(is_time, ends.intervals[:, None], units), turns


def find_orbits(runner: Runner, ends: Ends, returns: Returns) -> None:
    """Give their verdict to the runs that are periodic. All have made all their `returns`."""
    metric, noise, count = _Metric(*return_units(runner, ends)), NOISE * runner.tolerance, returns.times.shape[1]
    lags, gaps = np.zeros(len(ends), np.int64), np.full(len(ends), np.inf)
    closest_lags(returns.points, 1 / metric.units, metric.turns, noise, lags, gaps)
    ends.orders[:] = lags * (gaps < _NEAR)
    growth = returns.growth[:, count // 2 :, :1].sum(axis=(1, 2))
    if not runner.has_monodromy:
        _judge_by_tangent(ends, returns, growth, gaps < 10 * noise)
        return
    # In chaos a run comes close to unstable orbits all the time.
    is_hopeful = (gaps < noise) | (returns.growth[:, -count // LAPS :, :1].sum(axis=(1, 2)) < np.log(_HOPELESS))
    # On a torus it nearly repeats after many long lags, but there its tangent does not shrink.
    is_hopeful &= (gaps < noise) | (ends.orders <= _SHORT) | (growth < -_SHRINKING)
    for order in np.unique(ends.orders[is_hopeful & (ends.orders > 0)]).tolist():
        rows = np.flatnonzero(is_hopeful & (ends.orders == order))
        own = ends[rows]
        _judge_by_newton(
            runner,
            own,
            metric.rows(rows),
            _laps_back(returns.points, rows, order),
            returns.tallies[rows, STEPS] / count,
            count,
        )
        own.fates[(own.stabilities != ATTRACTS) & (count < _LINGERING)] = Fate.UNSETTLED
        is_periodic = own.fates == Fate.PERIODIC
        ends[rows[is_periodic]] = own[is_periodic]


def _judge_by_tangent(ends: Ends, returns: Returns, growth: Array, repeats: Array) -> None:
    count = returns.times.shape[1]
    stabilities = np.select([growth < -_SHRINKING, growth > _SHRINKING], [ATTRACTS, REPELS], NEUTRAL)
    found = repeats & ((stabilities == ATTRACTS) | (count >= LAPS * _LINGERING))
    ends.fates[found], ends.stabilities[found] = Fate.PERIODIC, stabilities[found]
    for row in np.flatnonzero(found).tolist():
        laps = count // 2 // ends.orders[row] * ends.orders[row]
        duration = returns.times[row, -1] - returns.times[row, -1 - laps]
        ends.exponents[row] = returns.growth[row, -laps:, :1].sum() / duration
        ends.intervals[row] = (returns.times[row, -1] - returns.times[row, -1 - ends.orders[row]]) / ends.orders[row]


def _laps_back(points: Array, rows: Array, order: int) -> dict[int, Array]:
    """Return by their number of laps back the last points of some runs, those of a little before, and the first."""
    laps = (points.shape[1] - 1) // order
    return {k: points[rows, -1 - k * order] for k in (0, max(1, laps // LAPS), laps)}


def _judge_by_newton(
    runner: Runner, ends: Ends, metric: _Metric, past: dict[int, Array], steps: Array, count: int
) -> None:
    """Converge orbits of one order, and overwrite `ends` with them. The runs have made `count` returns."""
    order, n, d, rare = int(ends.orders[0]), runner.n, runner.d, runner.system.rare
    now, noise = ends.runs.inputs[:, :d].copy(), NOISE * runner.tolerance
    ends.states[rare & (np.abs(ends.states) < TRACE)] = 0.0
    logs, laps = _shoot(runner, ends.runs, order, metric, steps)
    points = ends.runs.inputs[:, :d]
    ends.absent[:] = rare & (np.abs(ends.states) <= _VANISHED * np.abs(now[:, :n]))
    ends.states[ends.absent] = 0.0
    last_laps, all_laps = min(past.keys() - {0}), max(past)
    distance, earlier, first = (metric.distance(past[k], points) for k in (0, last_laps, all_laps))
    ends.stabilities[:] = np.select([logs < -noise * order, logs > noise * order], [ATTRACTS, REPELS], NEUTRAL)
    is_near = (distance < noise) | approaches(earlier, distance, logs * last_laps, _FURTHEST / 5)
    is_held = (np.maximum(first, earlier) < noise) & (logs * all_laps > _HELD)
    stays = np.where(ends.stabilities == REPELS, is_held, first < noise * count)
    # A rare species may still invade.
    stays &= (distance < noise) & ~(ends.absent & (np.abs(now[:, :n]) > TRACE)).any(axis=1)
    # So may one that grows too slowly to show in the multipliers, as under a weak Allee effect.
    usual = np.maximum(ends.peaks, np.maximum(runner.system.largest, np.abs(runner.system.guess)))
    is_trace = rare & ~ends.absent & (np.abs(ends.states) < noise * usual)
    stays &= (ends.stabilities != NEUTRAL) | ~is_trace.any(axis=1)
    ends.fates[np.isfinite(logs) & np.where(ends.stabilities == ATTRACTS, is_near, stays)] = Fate.PERIODIC
    periods, impulses = laps.times[:, -1], laps.tallies[:, IMPULSES]
    ends.exponents[:], ends.intervals[:] = logs / periods, periods / order
    ends.paces[:] = np.where(impulses > 0, periods / np.maximum(impulses, 1), 1.0)
    ends.low[:], ends.high[:] = laps.ranges[:, LOW], laps.ranges[:, HIGH]
    # A rare species must repeat relative to its own numbers, or a long wait for its return passes for a fixed point.
    is_present = np.pad(rare, (0, d - n)) & (points != 0)
    metric = metric._replace(units=np.where(is_present, np.minimum(np.abs(points), metric.units), metric.units))
    for divisor in (k for k in range(order // 2, 0, -1) if order % k == 0):
        ends.orders[metric.distance(laps.points[:, divisor - 1], laps.points[:, -1]) < 10 * CONVERGED] = divisor


def _shoot(runner: Runner, runs: Runs, order: int, metric: _Metric, steps: Array) -> tuple[Array, Returns]:
    """Move `runs` onto the orbits beside them. Return the log of each one's largest multiplier, or NaN; and its lap."""
    n, d, rare = runner.n, runner.d, np.pad(runner.system.rare, (0, runner.d - runner.n))
    first, logs = runs.inputs[:, :d].copy(), np.full(len(runs), np.nan)
    # A rare species is solved for relative to its own numbers, however small. An absent one may have any unit.
    units = np.where(rare & (first != 0), np.minimum(np.abs(first), metric.units), metric.units)
    units = np.where(rare & (first == 0), np.resize(runner.system.scale, d), np.maximum(units, TRACE))
    rows, lengths, laps = np.arange(len(runs)), np.full(len(runs), np.inf), Returns.blank(first[:, :n], order, d, 0)
    # Tangents need shorter steps than the states alone.
    most = 2.0 ** np.ceil(np.log2(16 * (steps + 4) * order))
    for _ in range(MOST_ITERATIONS):
        trial, tangents, points = runs[rows], units[rows, :, None] * np.eye(d), runs.inputs[rows, :d]
        limits = Limits(most[rows], most[rows], np.full(len(rows), np.inf))
        laps[rows] = lap = runner.advance(trial, order, limits, tangents, orthonormal=False)
        monodromy = tangents.swapaxes(1, 2) / units[rows, :, None]
        residuals = metric.rows(rows).gap(lap.points[:, -1], points) / units[rows]
        multipliers = eigenvalues(monodromy)
        leading = np.log(largest(multipliers) + TINY)
        # A small residual is proof enough only on a family of orbits, where Newton's matrix is singular.
        is_solved = largest(residuals) < runner.tolerance * (NOISE if order > 1 else 10)
        is_solved &= np.abs(multipliers - 1).min(axis=1) < 10 * NOISE * runner.tolerance
        moves = np.where(is_solved[:, None], 0.0, solved(monodromy - np.eye(d), -residuals))
        moved = points + moves * units[rows]
        runs.inputs[rows, :d] = np.where(rare & (np.sign(moved) != np.sign(points)), 0.0, moved)
        longest, lengths[rows] = lengths[rows], largest(moves)
        is_usable = lap.are_complete & (metric.rows(rows).distance(moved, first[rows]) < _FURTHEST)
        done = is_usable & (lengths[rows] < CONVERGED)
        logs[rows[done]] = leading[done]
        rows = rows[is_usable & ~done & (lengths[rows] < longest) & (leading < np.log(_HOPELESS))]
        if not len(rows):
            break
    return logs, laps
