"""The rotation number of an invariant circle, from the returns to it, by frequency analysis.

The returns are x_k = X(k rho) for a periodic function X. So each peak of their Fourier transform lies at a multiple of
rho, and a weighted Birkhoff average places it to many digits. A peak is rho itself if the returns, put in the order of
their phases k rho, trace a closed curve. No centre or projection is needed, so the circle may be folded in any way.
"""

import numpy as np

from continuation.arrays import TINY, Array
from continuation.attractors.ends import Ends
from continuation.attractors.sampling import next_returns
from continuation.flows.runner import STEPS, Limits, Runner
from continuation.flows.sections import COLUMN, LEVEL, SIGN, SLACK, TURN

# The number of returns of a map, which gives some twelve digits; and the least that are taken of a costly model.
_MOST_RETURNS = 2**15
_LEAST_RETURNS = 2**10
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
    run, system = end.runs.copy(), runner.system
    steps = runner.advance(run, 16, Limits.of(1, _WORK)).tallies[0, STEPS] / 16
    count = int(np.clip(_WORK / runner.step_work(0, steps), _LEAST_RETURNS, _MOST_RETURNS))
    sections, swings = [run.sections[0].copy()], (end.high - end.low)[0] / system.scale
    for j in np.argsort(-swings)[: _MOST_SECTIONS * int(run.are_free[0])].tolist():
        section = sections[0].copy()
        section[[COLUMN, LEVEL, TURN]] = j, (end.low[0, j] + end.high[0, j]) / 2, system.angles.turns[j]
        section[SLACK] *= system.scale[j] / system.scale[int(sections[0][COLUMN])]
        section[SIGN] = 1.0
        sections.append(section)
    for run.sections[0] in sections:
        points, turns = next_returns(runner, run, count + 1)[0][0, 1:], runner.turns(run)[0]
        if not np.isfinite(points).all():
            continue
        angles = 2 * np.pi * points[:, turns > 0] / turns[turns > 0]
        plain = (points / np.resize(system.scale, runner.d))[:, turns == 0]

        series = np.hstack([plain, np.cos(angles), np.sin(angles)])
        for circles in range(1, _MOST_CIRCLES + 1):
            if (found := circle_rotation(series[::circles])) is not None:
                return found
    return None


def circle_rotation(series: Array) -> float | None:
    """Return the rotation number of the rows of `series`, if they lie on one closed curve."""
    count, series = len(series), series - series.mean(axis=0)
    places = np.arange(1, count) / count
    weights = np.exp(-1 / (places * (1 - places)))
    transform = np.fft.rfft(weights[:, None] * series[:-1], 4 * count, axis=0)
    power, size = (np.abs(transform) ** 2).sum(axis=1), np.sqrt((series**2).sum(axis=1).mean()) + TINY
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    lengths = {}
    for peak in peaks[np.argsort(-power[peaks])[:_PEAKS]].tolist():
        values, frequency = series[:, np.argmax(np.abs(transform[peak]))], peak / (4 * count)
        # One step later, a Fourier coefficient has turned by its frequency.
        wave = weights * np.exp(-2j * np.pi * frequency * np.arange(count - 1))
        frequency = abs(float(np.angle((wave @ values[1:]) / (wave @ values[:-1])))) / (2 * np.pi)
        phases = frequency * np.arange(count) % 1
        ordered = series[np.argsort(phases)]
        steps = np.linalg.norm(ordered - np.roll(ordered, 1, axis=0), axis=1)
        # Circles that are visited in turn would pass for one, but for the jumps between them and the gaps in phase.
        if steps.mean() < _CURVE * size and np.diff(np.sort(phases), append=1 + phases.min()).max() < _CURVE:
            lengths[frequency] = steps.sum()
    return min(lengths, key=lengths.__getitem__, default=None)
