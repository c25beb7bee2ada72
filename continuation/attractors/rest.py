"""The evidence that a run has come to rest.

Either Newton's method converges beside the run, to an equilibrium that attracts it; or the run stands still while its
age grows by decades. Only the second can tell of equilibria that are not isolated, or that have no derivative.
"""

import numpy as np

from continuation.arrays import EPS, Array
from continuation.attractors.ends import ATTRACTS, NEUTRAL, NOISE, REPELS, Ends, Fate
from continuation.attractors.newton import CONVERGED, MOST_ITERATIONS, approaches, eigenvalues, sizes, solved
from continuation.flows.runner import Runner
from continuation.flows.smooth import DIED_OUT

# An eigenvalue has a sure sign if its real part exceeds this share of the largest.
_HYPERBOLIC = 1e-9
# Close to underflow a population's error is no longer relative, and a change by less than this is noise.
_LEAST_CHANGE = 1e-265


def are_still(runner: Runner, ends: Ends, before: Array) -> Array:
    """Tell which runs have not moved since they were at the states `before`. The growth of a rare species is motion."""
    states, system = np.abs(ends.states), runner.system
    rounding = DIED_OUT * ends.peaks + np.where(system.rare, _LEAST_CHANGE, EPS * system.scale)
    moves = ends.high - ends.low > NOISE * runner.tolerance * states + rounding
    grows = system.rare & (states > np.abs(before) * (1 + NOISE * runner.tolerance) + _LEAST_CHANGE)
    return np.asarray(~(moves | grows).any(axis=1))


def find_sinks(runner: Runner, ends: Ends, before: Array, elapsed: Array) -> None:
    """Give their verdict to the runs that approach a stable equilibrium. They were at `before` a time `elapsed` ago."""
    inputs, n, angles = ends.runs.inputs.copy(), runner.n, runner.system.angles
    units = np.where(angles.mask, runner.system.scale, sizes(ends.states, ends.peaks))
    rows, lengths = np.arange(len(ends)), np.full(len(ends), runner.reach)
    exponents = np.full(len(ends), np.nan)
    for _ in range(MOST_ITERATIONS):
        if not len(rows) or (linear := runner.linearised(inputs[rows])) is None:
            break
        steps = solved(linear[1], -linear[0])
        steps[runner.system.faces & (inputs[rows, :n] == 0)] = 0.0
        inputs[rows, :n] += steps
        longest, lengths[rows] = lengths[rows], np.abs(steps / units[rows]).max(axis=1)
        done = lengths[rows] < min(CONVERGED, runner.reach)
        exponents[rows[done]], stabilities = _leading(linear[1][done])
        exponents[rows[done][stabilities != ATTRACTS]] = np.nan
        rows = rows[~done & (lengths[rows] < longest)]
    earlier, now = (np.abs(angles.shortest(x - inputs[:, :n]) / units).max(axis=1) for x in (before, ends.states))
    is_there = (exponents < 0) & (now < NOISE * runner.tolerance)
    found = is_there | approaches(earlier, now, exponents * elapsed, runner.reach)
    ends.runs.inputs[found], ends.exponents[found] = inputs[found], exponents[found]
    _rest(runner, ends, found, CONVERGED * units)


def mark_resting(runner: Runner, ends: Ends, resting: Array) -> None:
    """Give their verdict to runs that have stood still, with the stability that the Jacobian has there."""
    if not resting.any():
        return
    if (linear := runner.linearised(ends.runs.inputs[resting])) is not None:
        exponents, stabilities = _leading(linear[1])
        # A run that slides on a switch rests although its rates do not vanish, and their Jacobian says nothing of it.
        steps = np.abs(linear[0]) / (np.abs(linear[1]) @ sizes(ends.states, ends.peaks)[resting, :, None])[..., 0]
        is_known = np.isfinite(exponents) & ~(steps > CONVERGED).any(axis=1)
        ends.exponents[resting] = np.where(is_known, exponents, np.nan)
        ends.stabilities[resting] = np.where(is_known, stabilities, ATTRACTS)
    _rest(runner, ends, resting, DIED_OUT * ends.peaks)


def _leading(jacobians: Array) -> tuple[Array, Array]:
    """Return the largest real part of an eigenvalue of each matrix, and its sign where that is sure."""
    values = eigenvalues(jacobians)
    leading, noise = values.real.max(axis=1), _HYPERBOLIC * np.abs(values).max(axis=1)
    return leading, np.select([leading < -noise, leading > noise], [ATTRACTS, REPELS], NEUTRAL)


def _rest(runner: Runner, ends: Ends, rows: Array, zero: Array) -> None:
    ends.absent[rows] = (runner.system.rare & (np.abs(ends.states) <= zero))[rows]
    ends.states[rows] = np.where(ends.absent[rows], 0.0, ends.states[rows])
    ends.fates[rows], ends.orders[rows] = Fate.RESTS, 0
    ends.low[rows] = ends.high[rows] = ends.states[rows]
