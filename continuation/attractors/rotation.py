"""The rotation number of an invariant circle, from the returns to it, by frequency analysis.

The returns are x_k = X(k rho) for a periodic function X. So each peak of their Fourier transform lies at a multiple of
rho, and a weighted Birkhoff average places it to many digits. A peak is rho itself if the returns, put in the order of
their phases k rho, trace a closed curve. No centre or projection is needed, so the circle may be folded in any way.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from continuation.arrays import TINY, Array
from continuation.attractors.ends import Ends
from continuation.attractors.engine import MOST_NUMBERS
from continuation.attractors.sampling import next_returns
from continuation.compiled.jit import helper, kernel
from continuation.flows.runner import STEPS, Limits, Runner, Runs
from continuation.flows.sections import COLUMN, LEVEL, SIGN, SLACK, TURN

# The number of returns of a map, which gives some twelve digits.
_MOST_RETURNS = 2**15
# The least that are taken of a costly model.
_LEAST_RETURNS = 2**10
# Fewer points than this on one circle are too far apart to be told from a cloud.
_LEAST_ON_CIRCLE = 80
# The work that one set of returns may take.
_WORK = 1e5
# The strongest peaks that are tried. The fundamental of a strongly folded circle may be weaker than its harmonics.
_PEAKS = 8
# An attractor may consist of up to this many circles, which the returns visit in turn.
_MOST_CIRCLES = 12
# In the order of their phases, points on a curve are on average less than this share of its size apart.
_CURVE = 0.05
# A flow's torus is cut with sections in up to this many states, until one meets it in a circle.
_MOST_SECTIONS = 4


def rotation_number(runner: Runner, end: Ends) -> float | None:
    """Return the rotation number of one quasi-periodic run, from 0 to 1/2; None if its returns lie on no circle."""
    steps = runner.advance(end.runs.copy(), 16, Limits.of(1, _WORK)).tallies[0, STEPS] / 16
    count = int(np.clip(_WORK / runner.step_work(0, steps), _LEAST_RETURNS, _MOST_RETURNS))
    (found,) = rotation_numbers(runner, end, [count]).tolist()
    return None if math.isnan(found) else found


def rotation_numbers(runner: Runner, ends: Ends, counts: Sequence[int]) -> Array:
    """Do `rotation_number` for many runs, with NaN for None. Each of the `counts` of returns is tried in turn."""
    found = np.full(len(ends), np.nan)
    for count in counts:
        for runs, is_tried in _on_each_section(runner, ends):
            rows = np.flatnonzero(is_tried & np.isnan(found))
            for own in np.array_split(rows, 1 + len(rows) * count * runner.numbers_per_return // MOST_NUMBERS):
                if len(own):
                    found[own] = _on_circles(_series(runner, runs[own], count))
    return found


def strongest_frequencies(runner: Runner, ends: Ends, count: int) -> Array:
    """Return the frequency of the strongest harmonic in so many returns of each run, to within one over that count."""
    power = (np.abs(np.fft.rfft(_series(runner, ends.runs, count))) ** 2).sum(axis=1)
    return np.where(np.isfinite(power).all(axis=1), (1 + power[:, 1:].argmax(axis=1)) / count, np.nan)


def locked_rotations(runner: Runner, ends: Ends) -> Array:
    """Return for periodic runs the frequency of their strongest harmonic. On a circle that is their rotation number."""
    found = np.where(ends.orders == 2, 0.5, 0.0)
    for order in np.unique(ends.orders[ends.orders > 2]).tolist():
        rows = np.flatnonzero(ends.orders == order)
        found[rows] = strongest_frequencies(runner, ends[rows], order)
    return found


def _on_each_section(runner: Runner, ends: Ends) -> Iterator[tuple[Runs, Array]]:
    """Yield the runs as they are, then with sections in the states that swing most; and which runs each applies to."""
    yield ends.runs, np.ones(len(ends), bool)
    system, rows = runner.system, np.flatnonzero(ends.runs.are_free)
    low, high, own = ends.low[rows], ends.high[rows], ends.runs.sections[rows]
    for j in np.argsort((low - high) / system.scale, axis=1).T[:_MOST_SECTIONS]:
        runs, sections = ends.runs.copy(), own.copy()
        sections[:, COLUMN], sections[:, TURN], sections[:, SIGN] = j, system.angles.turns[j], 1.0
        sections[:, LEVEL] = (low + high)[np.arange(len(rows)), j] / 2
        sections[:, SLACK] *= system.scale[j] / system.scale[own[:, COLUMN].astype(int)]
        runs.sections[rows] = sections
        yield runs, ends.runs.are_free


def _series(runner: Runner, runs: Runs, count: int) -> Array:
    """Return the next returns in units of the states' sizes, (runs, coordinates, count). An angle gives two."""
    points, turns = next_returns(runner, runs, count + 1)[0][:, 1:].swapaxes(1, 2), runner.turns(runs)
    is_angle = (turns > 0).any(axis=0)
    angles = 2 * np.pi * points[:, is_angle] / turns[:, is_angle, None]
    plain = points[:, ~is_angle] / np.resize(runner.system.scale, runner.d)[~is_angle, None]
    return np.concatenate([plain, np.cos(angles), np.sin(angles)], axis=1)


def _on_circles(series: Array) -> Array:
    """Return the rotation number of each run's series on the fewest circles that it visits in turn."""
    found, rows = np.full(len(series), np.nan), np.flatnonzero(np.isfinite(series).all(axis=(1, 2)))
    for circles in range(1, 1 + min(_MOST_CIRCLES, series.shape[2] // _LEAST_ON_CIRCLE)):
        if len(rows := rows[np.isnan(found[rows])]):
            found[rows] = circle_rotations(series[rows, :, ::circles])
    return found


def circle_rotations(series: Array) -> Array:
    """Return the rotation number of each of `series`, (runs, coordinates, count); NaN unless it is on a circle."""
    count, series = series.shape[2], np.ascontiguousarray(series - series.mean(axis=2, keepdims=True))
    places = np.arange(1, count) / count
    weights, found = np.exp(-1 / (places * (1 - places))), np.full(len(series), np.nan)
    transform = np.fft.rfft(weights * series[..., :-1], count)
    power = transform.real**2 + transform.imag**2
    _best_frequencies(series, weights, power, power.sum(axis=1), found, np.empty((2, count), np.int64))
    return found


@kernel
def _best_frequencies(series: Array, weights: Array, power: Array, total: Array, found: Array, lists: Array) -> None:
    """Find among each run's peaks the frequency by whose phases its points trace the shortest curve.

    `power` is that of each coordinate's transform, and `total` their sum, which is overwritten.
    """
    _, d, count = series.shape
    for run in range(found.size):
        own, square, before = total[run], 0.0, math.inf
        for i in range(d * count):
            square += series[run, i // count, i % count] ** 2
        for k in range(own.size):
            is_peak = own[k] > before and (k + 1 == own.size or own[k] >= own[k + 1])
            before, own[k] = own[k], own[k] if is_peak else 0.0
        shortest = limit = _CURVE * count * math.sqrt(square / count + TINY)
        for _ in range(_PEAKS):
            peak, column = 0, 0
            for k in range(own.size):
                peak = k if own[k] > own[peak] else peak
            if not peak:
                break
            for j in range(d):
                column = j if power[run, j, peak] > power[run, column, peak] else column
            own[peak], frequency = 0.0, _frequency_near(series[run, column], weights, peak / count)
            length = _curve_length(series[run], frequency, lists, limit)
            if length < shortest:
                found[run], shortest = frequency, length


@helper
def _frequency_near(values: Array, weights: Array, rough: float) -> float:
    """Refine a frequency. One step later, a Fourier coefficient has turned by it."""
    turn, wave, now, later = complex(math.cos(2 * math.pi * rough), -math.sin(2 * math.pi * rough)), 1 + 0j, 0j, 0j
    for k in range(weights.size):
        now, later, wave = (
            now + wave * (weights[k] * values[k]),
            later + wave * (weights[k] * values[k + 1]),
            wave * turn,
        )
    change = later * now.conjugate()
    return abs(math.atan2(change.imag, change.real)) / (2 * math.pi)


@helper
def _curve_length(points: Array, frequency: float, lists: Array, longest: float) -> float:
    """Return the length of the closed polygon through `points` in the order of their phases; inf beyond `longest`.

    Circles that are visited in turn would pass for one, but for the gaps in their phases. With a gap it is inf too.
    """
    count, heads, links = points.shape[1], lists[0], lists[1]
    for cell in range(count):
        heads[cell] = -1
    for k in range(count):
        cell = min(int((frequency * k - int(frequency * k)) * count), count - 1)
        links[k], heads[cell] = heads[cell], k
    length, last, last_cell = 0.0, heads[0], 0
    for cell in range(count + 1):
        k = heads[cell % count]
        if cell - last_cell > _CURVE * count or length > longest:
            return math.inf
        while k >= 0:
            square = 0.0
            for j in range(points.shape[0]):
                square += (points[j, k] - points[j, last]) ** 2
            length, last, last_cell, k = length + math.sqrt(square), k, cell, links[k]
    return length
