"""The evidence that a run is chaotic, or quasi-periodic.

In chaos the largest Lyapunov exponent is several standard errors above zero, by the means of blocks. On a torus,
weighted Birkhoff averages converge faster than any power of their length (Das, Saiki, Sander and Yorke, Quantitative
quasiperiodicity, arXiv 1601.06051), so those over the two halves of a stretch agree to many digits.
"""

import math

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.jit import helper, kernel
from continuation.flows.runner import STEPS, Returns

# Enough blocks for a standard error that is good to a fifth, and few enough for each to outlast the correlations.
_BLOCKS = 16
# A normal mean is this many standard errors above zero by chance in about one case of two thousand, with 16 blocks.
_STANDARD_ERRORS = 4.0
# A tangent must grow by this many powers of e. On a torus it can stretch a thousandfold where it passes a bottleneck.
_LEAST_GROWTH = 15.0
# Beside a saddle the returns spread about as much as the tangent grows. In chaos they spread by far less than this.
_SPREADING = 100.0
# On a torus, the weighted exponent times the length of its stretch is below this. The growth is sampled at returns,
# which leaves an error of about one over their number.
_NO_GROWTH = 0.02
# There the means and the spreads of the two halves agree to this share. A section that the torus grazes allows no less.
_NO_DRIFT = 1e-3
# Near a resonance the averages begin to converge late. Agreement to this share is the first sign of it.
_CONVERGING = 0.02
# If the frequencies differ from torus to torus, as without friction, a tangent grows in proportion to its age. It must
# follow that law to this share.
_SHEAR_SLACK = 0.15
# That is weaker evidence, so the averages must then agree to this.
_SHEARED_DRIFT = 1e-6


def block_sums(returns: Returns, blocks: int) -> tuple[Array, Array]:
    """Return the growth of the tangents in each of so many blocks, (runs, blocks, k), and their durations."""
    size, count, k = returns.growth.shape
    edges = returns.times[:, count // blocks - 1 :: count // blocks]
    return np.einsum("abrk->abk", returns.growth.reshape(size, blocks, -1, k)), np.diff(edges, prepend=0.0, axis=1)


def mean_rates(growth: Array, durations: Array) -> tuple[Array, Array]:
    """Return the mean rate of `growth` over blocks, which lie along the last axis, and its standard error."""
    blocks, total = growth.shape[-1], durations.sum(axis=-1)
    rates = growth.sum(axis=-1) / total
    scatter = ((growth - rates[..., None] * durations) ** 2).sum(axis=-1)
    return rates, np.sqrt(scatter * blocks / (blocks - 1)) / total


def are_chaotic(returns: Returns) -> tuple[Array, Array]:
    """Tell which runs separate their neighbours throughout a stretch, and return the largest exponents."""
    growth, durations = block_sums(returns, _BLOCKS)
    exponents, errors = mean_rates(growth[..., 0], durations)
    quarters = growth[..., 0].reshape(len(growth), 4, -1).sum(axis=2)
    is_clear = (exponents > _STANDARD_ERRORS * errors) & (quarters.sum(axis=1) > _LEAST_GROWTH)
    return is_clear & (quarters > 0).all(axis=1), exponents


def are_spreading(points: Array, noise: float) -> Array:
    """Tell which runs are leaving a saddle, which separates neighbours too. Relative changes below `noise` are none."""
    quarter = points.shape[1] // 4
    # NumPy reduces far faster along the last axis.
    early, late = (np.ascontiguousarray(part.swapaxes(1, 2)) for part in (points[:, :quarter], points[:, -quarter:]))
    least = _SPREADING * np.ptp(early, axis=2) + noise * np.abs(late).max(axis=2)
    return np.asarray((np.ptp(late, axis=2) > least).any(axis=1))


@helper
def bump(share: float) -> float:
    """Return the weight at a `share` of a stretch. It vanishes at both ends with all its derivatives."""
    return math.exp(-1.0 / (share * (1.0 - share))) if 0.0 < share < 1.0 else 0.0


@helper
def _weighted_rates(times: Array, growth: Array, evenly: Array, rates: Array) -> None:
    """Write the mean rates of `growth` between `times`, weighted in time. `evenly` are the weights for unit steps."""
    begin, length, weighted_time = times[0], times[-1] - times[0], 0.0
    is_even = length == times.size - 1 and times[1] - begin == 1.0
    for c in range(rates.size):
        total, weighted_time = 0.0, 0.0
        for r in range(1, times.size):
            weight = evenly[r] if is_even else bump(((times[r - 1] + times[r]) / 2 - begin) / length)
            total, weighted_time = total + weight * growth[r, c], weighted_time + weight * (times[r] - times[r - 1])
        rates[c] = total / weighted_time


@kernel
def birkhoff_averages(
    rows: Array, points: Array, times: Array, growth: Array, turns: Array, moments: Array, rates: Array
) -> None:
    """Write the weighted averages over each half of the returns of the runs in some `rows`.

    `moments`, (rows, 2, d, 2), receives the mean and the mean square of each coordinate's distance from its last value;
    for an angle, those of its cosine and its sine. `rates`, (rows, 2, k), receives the exponents.
    """
    half, total = points.shape[1] // 2, 0.0
    weights, evenly = np.empty(half), np.empty(half)
    for r in range(half):
        weights[r], evenly[r] = bump(r / half), bump((r - 0.5) / (half - 1))
        total += weights[r]
    for k in range(2 * rows.size):
        place, part, run = k // 2, k % 2, rows[k // 2]
        first = part * half
        _weighted_rates(times[run, first : first + half], growth[run, first:], evenly, rates[place, part])
        for j in range(points.shape[2]):
            last, turn, mean, second = points[run, -1, j], turns[place, j], 0.0, 0.0
            for r in range(half):
                x = points[run, first + r, j] - last
                mean += weights[r] * (math.cos(2 * math.pi * x / turn) if turn else x)
                second += weights[r] * (math.sin(2 * math.pi * x / turn) if turn else x * x)
            moments[place, part, j, 0], moments[place, part, j, 1] = mean / total, second / total


def weighted_averages(returns: Returns, rows: Array, turns: Array) -> tuple[Array, Array]:
    """Return the `moments` and the `rates` of `birkhoff_averages`."""
    moments, rates = np.zeros((len(rows), 2, turns.shape[1], 2)), np.zeros((len(rows), 2, returns.growth.shape[2]))
    birkhoff_averages(rows, returns.points, returns.times, returns.growth, turns, moments, rates)
    return moments, rates


def are_quasi_periodic(
    returns: Returns, rows: Array, units: Array, turns: Array, ages: Array, tolerance: float
) -> tuple[Array, Array]:
    """Tell which `rows` fill a torus, and which may soon show it. Their tangents began `ages` before the stretch."""
    moments, rates = weighted_averages(returns, rows, turns)
    means, seconds, is_angle = moments[..., 0], moments[..., 1], (turns > 0)[:, None]
    spreads = np.sqrt(np.maximum(np.where(is_angle, 1 - seconds**2, seconds) - means**2, 0.0))
    units = np.where(is_angle, 1.0, units[:, None])
    changes = np.maximum(*(np.abs(np.diff(each, axis=1) / units).max(axis=(1, 2)) for each in (means, spreads)))
    drifts = changes / ((spreads / units).max(axis=(1, 2)) + TINY)
    half = returns.times[rows, -1:] / 2
    growth, sheared = rates[..., 0] * half, half / (ages[:, None] + half * [0.5, 1.5])
    is_neutral = (np.abs(growth) < _NO_GROWTH + tolerance * returns.tallies[rows, STEPS, None]).all(axis=1)
    is_sheared = (np.abs(growth / sheared - 1) < _SHEAR_SLACK).all(axis=1)
    return (is_neutral & (drifts < _NO_DRIFT)) | (is_sheared & (drifts < _SHEARED_DRIFT)), drifts < _CONVERGING
