"""Finding connections in two states, where a separatrix sweeps over a saddle as a parameter changes.

Each unstable separatrix is followed to its closest approach to each saddle. The *miss* is its coordinate there along
that saddle's unstable direction. Where the miss changes its sign it is bisected; it then either vanishes, or jumps.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import Kind, On
from continuation.diagram.solution import Family, SpecialPoint
from continuation.flows.smooth import flow_path
from continuation.flows.trajectory import Path
from continuation.problems.connections.layout import connection_record, meshed
from continuation.problems.connections.saddles import saddles_near

# The values at which the separatrices are followed, as shares of the range in which both saddles exist.
_SHARES = (1 - np.cos(np.pi * (np.arange(12) + 0.4) / 11.8)) / 2
# A separatrix begins this many units from its saddle, and has left it at the second distance.
_START, _LEFT = 1e-4, 3e-2
# It is followed for so many of the saddles' time constants, to this error, in at most so many steps.
_DURATION, _TOLERANCE, _MOST_STEPS = 40.0, 1e-8, 120
# A miss below this has no sign: the connection is there at all values, as in a face or a conservative system.
_NO_MISS = 1e-4
# The bisection stops when the separatrix comes as near as it began, or after so many halvings; or after the first few,
# unless the distance has shrunk by this factor. It has succeeded within the last distance.
_MOST_HALVINGS, _FIRST_HALVINGS, _SHRINKING, _ARRIVED = 36, 8, 0.7, 3e-3
# Only so many stretches of saddles are searched, since the pairs grow as the square.
_MOST_SADDLES = 4


class _Approach(NamedTuple):
    miss: float
    distance: float
    path: Path
    saddles: Array


def _saddle_stretches(branches: Sequence[Branch]) -> Iterator[tuple[Array, Array]]:
    """Yield the parameter, rising, and the states of each stretch of saddles."""
    for branch in branches:
        records = branch.records
        if records.stationary and not branch.condition and records.spectrum.shape[1] == 2:
            signs = np.sign(np.diff(records.parameters[:, 0])) * (records.spectrum.prod(axis=1).real[1:] < 0)
            for sign, run in itertools.groupby(range(len(signs)), signs.__getitem__):
                if sign and len(rows := np.array(list(run))[:: int(sign)] + 1) > 1:
                    yield records.parameters[rows, 0], records.state[rows]


def crossings(system: System, branches: Sequence[Branch]) -> Iterator[SpecialPoint]:
    """Yield rough connections along one slice."""
    stretches = sorted(_saddle_stretches(branches), key=lambda each: -np.ptp(each[0]))[:_MOST_SADDLES]
    for (source, target), side in itertools.product(itertools.product(stretches, repeat=2), (1.0, -1.0)):
        low, high = max(source[0][0], target[0][0]), min(source[0][-1], target[0][-1])
        if not low < high:
            continue

        @cache
        def approach(
            value: float, ends: Sequence[tuple[Array, Array]] = (source, target), side: float = side
        ) -> _Approach | None:
            states = np.array([[np.interp(value, values, column) for column in rows.T] for values, rows in ends])
            return _approach(system, states, value, side)

        for a, b in itertools.pairwise((low + (high - low) * _SHARES).tolist()):
            if (found := _bisected(approach, a, b)) is not None:
                yield _rough(system, *found, Kind.HOMOCLINIC if source is target else Kind.HETEROCLINIC)


def _bisected(approach: Callable[[float], _Approach | None], a: float, b: float) -> tuple[_Approach, float] | None:
    """Return the closest approach between two values, and its value, if the miss vanishes there."""
    first, second, best = approach(a), approach(b), None
    if not (first and second and first.miss * second.miss < 0 and min(abs(first.miss), abs(second.miss)) > _NO_MISS):
        return None
    for halving in range(_MOST_HALVINGS):
        if (middle := approach(value := (a + b) / 2)) is None:
            break
        best = (middle, value) if middle.distance < (best[0].distance if best else _ARRIVED) else best
        is_stuck = halving >= _FIRST_HALVINGS and middle.distance > _SHRINKING * min(first.distance, second.distance)
        if middle.distance < _START or is_stuck:
            break
        a, b = (value, b) if middle.miss * first.miss > 0 else (a, value)
    return best


def _approach(system: System, states: Array, value: float, side: float) -> _Approach | None:
    free, scale = np.array([value]), system.scale
    if (saddles := saddles_near(system, states, free)) is None:
        return None
    # The vectors are given signs that do not change from one value to the next, unless one turns through this line.
    line = np.array([0.618, 1.0])
    way, across = saddles.conditions[0, 3:1:-1] * [1, -1] / scale, saddles.conditions[1, :2] * scale
    way, across = (vector * np.sign(vector @ line) / np.abs(vector).max() for vector in (way, across))
    start = saddles.states[0] + side * _START * way * scale
    if not system.contains(start):
        return None
    duration = _DURATION / saddles.rates.min()
    path = flow_path(system, system.place(start, free), duration, _TOLERANCE, _MOST_STEPS)
    times, dense = path.sampled(3)
    has_left = np.maximum.accumulate(np.abs((dense - saddles.states[0]) / scale).max(axis=1)) > _LEFT
    offsets = system.angles.shortest(dense - saddles.states[1]) / scale
    distances = np.linalg.norm(offsets, axis=1)
    dips = 1 + np.flatnonzero(has_left[1:-1] & (distances[1:-1] < distances[:-2]) & (distances[1:-1] <= distances[2:]))
    if not len(dips):
        return None
    # Of an orbit that spirals, the first passes count; but none after it has arrived.
    nearest = dips[0] if distances[dips[0]] < _LEFT else dips[:2][np.argmin(distances[dips[:2]])]
    end = max(1, int(np.searchsorted(path.times, times[nearest])))
    path = path.until(end)
    return _Approach(float(across @ offsets[nearest]), float(distances[nearest]), path, saddles.states)


def _rough(system: System, found: _Approach, value: float, kind: Kind) -> SpecialPoint:
    mesh, profile = meshed(system, found.path.at, found.path.times)
    duration, free = float(np.ptp(found.path.times)), np.array([value])
    record = connection_record(system, mesh, duration, profile, found.saddles, free, accuracy=_ARRIVED)
    return SpecialPoint(Family(On.CYCLE, system.model, tuple(system.vary), system.shown, 1), record, kind, np.inf)
