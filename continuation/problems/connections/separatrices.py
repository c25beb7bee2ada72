"""Finding connections where a separatrix sweeps over a saddle as a parameter changes.

A saddle with one unstable direction has two separatrices; one with a single stable direction has them in reversed time.
Each is followed to its closest approach to each saddle. The *miss* is its coordinate there along that saddle's unstable
direction. Where the miss changes its sign it is bisected; it then either vanishes, or jumps.

The pulse of a travelling wave creeps along a manifold that repels, and no run can stay with it to its end. There the
miss is the side on which the run escapes, and the bisection goes on between the states of two runs, each time that they
have begun to part. That is edge tracking (Skufca, Yorke and Eckhardt, Physical Review Letters 96, 174101, 2006).
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array, generic
from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import Kind, On
from continuation.diagram.solution import Family, SpecialPoint
from continuation.flows.smooth import FlowRunner
from continuation.flows.trajectory import Path
from continuation.problems.connections.layout import connection_record, meshed
from continuation.problems.connections.saddles import saddles_near

# The values at which the separatrices are followed, as shares of the range in which both saddles exist.
_SHARES = (1 - np.cos(np.pi * (np.arange(12) + 0.4) / 11.8)) / 2
# A separatrix begins this many units from its saddle,
_START = 1e-4
# and has left it at this distance.
_LEFT = 3e-2
# Beyond this distance it has escaped.
_ESCAPED = 30.0
# It is followed for so many of the saddles' time constants,
_DURATION = 40.0
# to this error,
_TOLERANCE = 1e-8
# in at most so many steps, which are a few turns.
_MOST_STEPS = 120
# A miss below this has no sign: the connection is there at all values, as in a face or a conservative system.
_NO_MISS = 1e-4
# The bisection stops when the separatrix comes as near as it began, or after so many halvings.
_MOST_HALVINGS = 30
# Unless the runs escape, it also stops after this many, if their distance has not shrunk by the next factor.
_FIRST_HALVINGS = 8
_SHRINKING = 0.7
# It has succeeded within this distance.
_ARRIVED = 3e-3
# Two runs have begun to part at this distance, which is the error that edge tracking leaves in the orbit.
_PARTED = 1e-3
# It then halves their distance this many times, to near the error of a run,
_EDGE_HALVINGS = 14
# and does so at most this often.
_MOST_PIECES = 40
# After this many, each must end nearer to the target. Otherwise the edge leads elsewhere, as to a saddle cycle.
_OUTWARD_PIECES = 6
# Only so many stretches of saddles are searched, since the pairs grow as the square.
_MOST_SADDLES = 4


class _Stretch(NamedTuple):
    """Saddles along a branch, by rising parameter. In the direction `way` of time they have one unstable direction."""

    values: Array
    states: Array
    way: int


class _Approach(NamedTuple):
    """A run, how many of its `steps` lead to its closest approach, and the saddles at the `value` of the parameter."""

    miss: float
    distance: float
    has_escaped: bool
    path: Path
    steps: int
    saddles: Array
    value: float


def _saddle_stretches(branches: Sequence[Branch]) -> Iterator[_Stretch]:
    for records in (branch.records for branch in branches if branch.records.stationary and not branch.condition):
        unstable, stable = ((sign * records.spectrum.real > 0).sum(axis=1) for sign in (1, -1))
        ways = np.select([(unstable == 1) & (stable > 0), (stable == 1) & (unstable > 0)], [1, -1])[1:]
        sorts = list(zip(np.sign(np.diff(records.parameters[:, 0])).astype(int).tolist(), ways.tolist()))
        for (sign, way), run in itertools.groupby(range(len(sorts)), sorts.__getitem__):
            if sign and way and len(rows := np.array(list(run))[::sign] + 1) > 1:
                yield _Stretch(records.parameters[rows, 0], records.state[rows], way)


def crossings(system: System, branches: Sequence[Branch]) -> Iterator[SpecialPoint]:
    """Yield rough connections along one slice."""
    stretches = sorted(_saddle_stretches(branches), key=lambda each: -np.ptp(each.values))[:_MOST_SADDLES]
    for source, target, side in itertools.product(stretches, stretches, (1.0, -1.0)):
        low, high = max(source.values[0], target.values[0]), min(source.values[-1], target.values[-1])
        if not low < high or source.way != target.way:
            continue
        separatrix = _Separatrix(system, source, target, side)
        for first, second in itertools.pairwise(map(separatrix.at, (low + (high - low) * _SHARES).tolist())):
            if first and second and (found := separatrix.between(first, second)) is not None:
                yield _rough(system, *found, Kind.HOMOCLINIC if source is target else Kind.HETEROCLINIC)


class _Separatrix:
    """The separatrix on one `side` of a source, and how it misses a target."""

    def __init__(self, system: System, source: _Stretch, target: _Stretch, side: float) -> None:
        self.system, self.ends, self.side, self.way = system, (source, target), side, source.way
        self.runner = FlowRunner(system, tolerance=_TOLERANCE)

    def at(self, value: float, start: Array | None = None) -> _Approach | None:
        """Follow the separatrix at a value of the parameter, or else a run that is on its way at `start`."""
        system, free, scale = self.system, np.array([value]), self.system.scale
        states = np.array([[np.interp(value, each.values, column) for column in each.states.T] for each in self.ends])
        if (saddles := saddles_near(system, states, free)) is None:
            return None
        scaled = self.way * saddles.jacobians * scale / scale[:, None]
        outward, across, has_begun = _unstable_vector(scaled[0]), _unstable_vector(scaled[1].T), start is not None
        start = saddles.states[0] + self.side * _START * outward * scale if start is None else start
        if not system.contains(start):
            return None
        run, end = self.runner.start(system.place(start, free)), self.way * _DURATION / saddles.rates.min()
        path = self.runner.path(run, end, _MOST_STEPS).path
        reach = np.abs(system.angles.shortest(path.states - saddles.states[1]) / np.maximum(scale, system.largest))
        is_far = np.maximum.accumulate(reach.max(axis=1)) > _ESCAPED
        path = path.until(max(1, int(is_far.argmax()))) if is_far[-1] else path
        times, dense = path.sampled(3)
        has_left = np.maximum.accumulate(np.abs((dense - saddles.states[0]) / scale).max(axis=1)) > _LEFT
        offsets = system.angles.shortest(dense - saddles.states[1]) / scale
        distances = np.linalg.norm(offsets, axis=1)
        is_dip = (has_left[1:-1] | has_begun) & (distances[1:-1] < distances[:-2]) & (distances[1:-1] <= distances[2:])
        dips, by_escape = 1 + np.flatnonzero(is_dip), bool(is_far[-1]) and system.n > 2
        if not (len(dips) or by_escape):
            return None
        # Of an orbit that spirals, the first passes count; but none after it has arrived.
        dips = dips[: None if by_escape else 2] if len(dips) else np.array([len(times) - 1])
        nearest = dips[0] if distances[dips[0]] < _LEFT and not by_escape else dips[np.argmin(distances[dips])]
        miss, steps = (
            across @ offsets[-1 if by_escape else nearest],
            np.searchsorted(np.abs(path.times), abs(times[nearest])),
        )
        return _Approach(
            float(miss), float(distances[nearest]), by_escape, path, max(1, int(steps)), saddles.states, value
        )

    def between(self, first: _Approach, second: _Approach) -> tuple[list[Path], _Approach] | None:
        """Return the pieces of the connection between two values, and its last approach, if the miss vanishes."""
        if not (first.miss * second.miss < 0 and min(abs(first.miss), abs(second.miss)) > _NO_MISS):
            return None
        pair, best = [first, second], min(first, second, key=lambda each: each.distance)
        for halving in range(_MOST_HALVINGS):
            if (middle := self.at((pair[0].value + pair[1].value) / 2)) is None:
                break
            pair[middle.miss * first.miss < 0], best = middle, min(middle, best, key=lambda each: each.distance)
            is_stuck = halving >= _FIRST_HALVINGS and middle.distance > _SHRINKING * min(
                first.distance, second.distance
            )
            if middle.distance < _START or (is_stuck and not (pair[0].has_escaped and pair[1].has_escaped)):
                break
        if best.distance < _ARRIVED and best is not first and best is not second:
            return [best.path.until(best.steps)], best
        return self._along_edge(pair) if pair[0].has_escaped and pair[1].has_escaped else None

    def _along_edge(self, pair: list[_Approach]) -> tuple[list[Path], _Approach] | None:
        """Follow the edge between two runs that escape on opposite sides, for as long as it nears the target."""
        pieces, value, scale, travelled = [], pair[0].value, self.system.scale, 0.0
        distances: list[float] = []
        for _ in range(_MOST_PIECES):
            one, other = pair[0].path, pair[1].path
            times = one.times[np.abs(one.times) <= abs(other.times[-1])]
            is_near = np.abs((one.states[: len(times)] - other.at(times)) / scale).max(axis=1) < _PARTED
            if is_near.all() or not (steps := int(is_near.argmin()) - 1) > 0:
                return None
            pieces.append(one.until(steps))
            ends = [one.states[steps], other.at(times[[steps]])[0]]
            distance = float(np.linalg.norm((ends[0] - pair[0].saddles[1]) / scale))
            travelled = max(travelled, float(np.abs((pieces[-1].states - pair[0].saddles[0]) / scale).max()))
            if distance < _ARRIVED and travelled > _LEFT:
                return pieces, pair[0]
            distances.append(distance)
            if len(distances) > _OUTWARD_PIECES and distance > min(distances[_OUTWARD_PIECES - 1 : -1]):
                return None
            found: list[_Approach | None] = [None, None]
            for _ in range(_EDGE_HALVINGS):
                if (middle := self.at(value, state := (ends[0] + ends[1]) / 2)) is None or not middle.has_escaped:
                    return None
                side = int(middle.miss * pair[0].miss < 0)
                ends[side], found[side] = state, middle
            if found[0] is None or found[1] is None:
                return None
            pair = [found[0], found[1]]
        return None


def _unstable_vector(matrix: Array) -> Array:
    """Return the leading eigenvector, with a sign that does not change from one value to the next but by chance."""
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, np.argmax(values.real)].real
    return np.asarray(vector * np.sign(vector @ (1.5 + generic(len(vector)))) / np.abs(vector).max())


def _rough(system: System, pieces: list[Path], last: _Approach, kind: Kind) -> SpecialPoint:
    ends = np.cumsum([0.0, *(piece.times[-1] for piece in pieces)])
    path = Path.joined([piece._replace(times=piece.times + begin) for piece, begin in zip(pieces, ends)])
    mesh, profile = meshed(system, path.at, np.sort(path.times))
    saddles, free = last.saddles[:: 1 if ends[-1] > 0 else -1], np.array([last.value])
    record = connection_record(system, mesh, abs(float(ends[-1])), profile, saddles, free, accuracy=_ARRIVED)
    return SpecialPoint(Family(On.CYCLE, system.model, tuple(system.vary), system.shown, 1), record, kind, np.inf)
