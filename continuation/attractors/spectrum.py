"""The Lyapunov spectrum of a chaotic attractor or a torus, by the QR method, and Kaplan and Yorke's dimension.

A few copies of the run are followed side by side, in stretches of a fixed length, so memory does not grow with time.
In chaos the exponents are plain means, whose standard errors come from the scatter of long blocks. On a torus they are
weighted Birkhoff averages, whose errors come from the scatter of the copies.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array, generic
from continuation.attractors.averages import block_sums, weighted_averages
from continuation.attractors.engine import MOST_NUMBERS
from continuation.flows.runner import STEPS, Limits, Returns, Runner, Runs

# The number of copies. It is fixed, so that no result depends on the number of cores.
_COPIES = 4
# They begin this share of each state apart, and soon have nothing in common.
_APART = 1e-6
# The returns of the first stretch, which only turns the tangents into their own directions.
_FIRST_RETURNS = 128
# The blocks of one stretch.
_BLOCKS = 4
# A block has this many powers of e of growth, or more, so that it outlasts the memory of the motion.
_BLOCK_GROWTH = 50.0
# On a torus a stretch has this many returns. The weighted averages then have most of their digits.
_TORUS_RETURNS = 2048
# The largest exponent is within the precision that was asked for by this many standard errors.
_STANDARD_ERRORS = 2.5
# A standard error is trusted once it comes from this many blocks.
_LEAST_BLOCKS = 32
# In chaos the error of sampling is far above that of a step, so steps may err by this share of the precision,
_TOLERANCE_SHARE = 1e-3
# but by no more than this, lest the attractor itself change. That holds unless the tolerance limits the least exponent.
_LOOSEST = 1e-6
# A return may take this many times the steps that it takes on average.
_OVERRUN = 200


class Spectrum(NamedTuple):
    """The leading exponents, without the zero of a shift in time, and their errors; and the `runs` at their end."""

    exponents: Array
    errors: Array
    runs: Runs


def copies_of(runner: Runner, run: Runs) -> Runs:
    """Return the copies of one run."""
    runs = run[[0] * _COPIES]
    runs.inputs[:, : runner.n] *= 1 + _APART * np.outer(np.arange(_COPIES), generic(runner.n))
    runs.inputs[:, : runner.n] = runner.system.levelled(
        runs.inputs[:, : runner.n], runs.inputs[:, list(runner.system.slots)]
    )
    return runs


class _Follower:
    """Carries k tangents along the copies of a run."""

    def __init__(self, runner: Runner, run: Runs, k: int) -> None:
        self.runner, self.runs, self.k, self.work = runner, copies_of(runner, run), k, 0.0
        self.tangents = runner.tangents(self.runs, k)
        # An absent species has an exponent too, which is its rate of invasion.
        absent = np.flatnonzero(runner.system.rare & (self.tangents[0, 0, : runner.n] == 0))
        self.tangents[:, :, absent] = generic(k * len(absent)).reshape(k, -1) * runner.system.scale[absent]
        self.longest = 2 ** int(math.log2(MOST_NUMBERS / _COPIES / (runner.numbers_per_return + k)))
        self.steps_per_return = 1e3
        self.first = self.advance(_FIRST_RETURNS)

    def advance(self, count: int) -> Returns:
        count = min(count, self.longest)
        limits = Limits.of(_COPIES, np.inf)
        limits.between[:] = _OVERRUN * math.ceil(self.steps_per_return)
        returns = self.runner.advance(self.runs, count, limits, self.tangents)
        self.steps_per_return = returns.tallies[:, STEPS].mean() / count
        self.work += self.runner.step_work(self.k, returns.tallies[:, STEPS].sum())
        return returns

    def affordable(self, work: float) -> float:
        """Return the number of returns that so much work buys."""
        return work / self.runner.step_work(self.k, _COPIES * self.steps_per_return)


def _power_of_two(count: float) -> int:
    return 2 ** math.ceil(math.log2(max(count, _FIRST_RETURNS)))


def chaotic_spectrum(runner: Runner, run: Runs, k: int, precision: float, most_work: float) -> Spectrum:
    """Measure k exponents, until the largest has this relative `precision` or the work is spent."""
    if not runner.lost_digits:
        runner = copy.copy(runner)
        runner.tolerance = max(runner.tolerance, min(_LOOSEST, _TOLERANCE_SHARE * precision))
    follower = _Follower(runner, run, k)
    per_return = max(float(np.nan_to_num(follower.first.growth[:, _FIRST_RETURNS // 2 :, 0].mean())), 1e-3)
    count = _power_of_two(min(_BLOCKS * _BLOCK_GROWTH / per_return, follower.affordable(most_work / 4)))
    # The sums over blocks of 1, t, t^2, and of g, g t and g^2 for the growth g of each tangent, less a first guess.
    blocks, time, time_squares, sums, guess = 0, 0.0, 0.0, np.zeros((3, k)), None
    exponents, errors = np.full(k, np.nan), np.full(k, np.nan)
    while (returns := follower.advance(count)).are_complete.all():
        growth, durations = block_sums(returns, _BLOCKS)
        growth, durations = growth.reshape(-1, k), durations.reshape(-1, 1)
        guess = np.nan_to_num(growth.sum(axis=0) / durations.sum(), neginf=0.0) if guess is None else guess
        growth = growth - guess * durations
        blocks, time, time_squares = (
            blocks + len(durations),
            time + durations.sum(),
            time_squares + (durations**2).sum(),
        )
        sums += [growth.sum(axis=0), (growth * durations).sum(axis=0), (growth**2).sum(axis=0)]
        shift = sums[0] / time
        scatter = np.maximum(sums[2] - 2 * shift * sums[1] + shift**2 * time_squares, 0.0)
        exponents, errors = guess + shift, np.sqrt(scatter * blocks / (blocks - 1)) / time
        excess = _STANDARD_ERRORS * errors[0] / (precision * exponents[0])
        if follower.work > most_work or not excess > 0 or (blocks >= _LEAST_BLOCKS and excess < 1):
            break
        # While the end is far off, the stretches grow, which saves calls.
        count = min(count * 2, follower.longest) if excess > 2 else count
    return Spectrum(exponents, np.hypot(np.nan_to_num(errors), _bias(follower, exponents)), follower.runs)


def torus_spectrum(runner: Runner, run: Runs, k: int, most_work: float) -> Spectrum:
    """Measure k exponents. One that is within its error of zero is zero."""
    follower = _Follower(runner, run, k)
    returns = follower.advance(_power_of_two(min(_TORUS_RETURNS, follower.affordable(most_work / 2))))
    rates = weighted_averages(returns, np.arange(len(returns)), runner.turns(follower.runs))[1]
    exponents = rates[:, 1].mean(axis=0)
    errors = np.nan_to_num(np.ptp(rates.reshape(-1, k), axis=0)) + _bias(follower, exponents)
    errors[0], is_zero = errors[0] + abs(exponents[0]), np.abs(exponents) < errors
    is_zero[0] = True
    return Spectrum(np.where(is_zero, 0.0, exponents), errors, follower.runs)


def _bias(follower: _Follower, exponents: Array) -> Array:
    """Return the error that integration adds to each exponent.

    It is the tolerance for each step. A tangent that shrinks below the error of one return is not resolved at all.
    """
    runner, interval = follower.runner, follower.first.times[:, -1].mean() / follower.first.times.shape[1]
    drowned = runner.lost_digits * np.exp(np.minimum((exponents[0] - exponents) * interval, 50.0))
    bias = (runner.tolerance * follower.steps_per_return + drowned) / interval
    return np.asarray(np.where(drowned < 1, bias, np.inf))


def kaplan_yorke(exponents: Array) -> float:
    """Return the dimension at which the sum of the largest exponents passes zero; NaN if too few are given to tell."""
    sums = np.cumsum(exponents)
    if not (sums < 0).any():
        return math.nan
    j = int(np.argmax(sums < 0))
    return j + float(sums[j - 1] / -exponents[j] if j else 0.0)
