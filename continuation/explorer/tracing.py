"""Following one start to both its ends."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from continuation.budget import OutOfTimeError, Portion, current, unlimited
from continuation.diagram.branch import CLOSED, Branch, End
from continuation.diagram.kinds import Kind
from continuation.diagram.record import Record
from continuation.diagram.solution import SpecialPoint
from continuation.explorer.recognition import reach, same_point
from continuation.explorer.winding import end_if_retracing, end_if_spike_adding, snaking_limit
from continuation.follower.blocks import Block
from continuation.follower.curve import Ending, Event, Found, Sample
from continuation.follower.follower import Follower, Track
from continuation.follower.location import Arc, UnresolvedError
from continuation.follower.strides import LEAD
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Start

# Called after every step; it may end the track.
Watch = Callable[[Problem, Track], None]
# A branch begins on a wall of the box if it starts this near to it, and moves away from it by at least this much.
_ON_EDGE, _LEAVING = 1e-7, 1e-9
# A loop has more samples than this. It can have closed only if its first sample is within so many chords of the last.
_SHORTEST_LOOP, _CHORDS = 3, 1.5
# And it must not lie behind that chord by more than this share of it, or the track is only leaving it.
_BEHIND = 0.25
# It comes home in the direction in which it left, to within this angle.
_SAME_WAY = 0.3
# A branch whose problem changes this often is gaining crossings without end.
_MOST_STRETCHES = 500
# A test function's sign beside a start is read this share of the longest step away, where it is clear of its noise.
_BESIDE_START = 0.05
# A branch stands still if its parameter moves by less than the first share of its unit, of which the second is the
# error of the mesh. It has left that place at so many times the distance.
_STEEP, _MESH_ERROR, _CLEAR = 1e-4, 1e-8, 100
# A branch has got further when its parameter is this many units from where it has been.
_PROGRESS = 0.03
#: The reason at the end of a branch that a limit of time or work cut short.
UNFINISHED = "not finished when the run stopped"


class _Row(NamedTuple):
    """One solution of a branch, or a `Block` of them. The problem may change along the branch."""

    problem: Problem
    sample: Any
    found: Found | None


class Traced(NamedTuple):
    """A branch without labels, its special points by position, its two `endings`, and what else is doubtful."""

    branch: Branch
    marks: dict[int, Found]
    endings: list[Ending]
    doubts: list[str]


def trace(start: Start, watch: Watch | None = None, max_step: float | None = None, share: float = 1.0) -> Traced:
    """Follow each half of `start`, with at most a `share` of the budget, and join them."""
    problem, halves, endings = start.problem, [], []
    for first in start.halves:
        with current().portion(share) as portion:
            half, ending = _walk(start, first, _rewarding(watch, portion), max_step)
        halves.append(half[1:] if half[0].sample.u is start.centre.u and half[0].found is None else half)
        endings.append(ending)
        if ending.reason == CLOSED:
            break
    rows = [
        *(_reversed(halves[1]) if len(halves) > 1 else []),
        _Row(problem, start.centre, start.parent or _special_centre(start)),
        *halves[0],
    ]
    if len(endings) == 1:
        edge = np.flatnonzero(start.centre.walls[: problem.box.count] < _ON_EDGE)
        edge = edge[start.halves[0].walls[edge] > start.centre.walls[edge] + _LEAVING]
        born = problem.box.reason(int(edge[0])) if len(edge) else "begins at a special point"
        endings.append(Ending(CLOSED if endings[0].reason == CLOSED else born))
    ends = itertools.accumulate(len(row.sample.scalars) if isinstance(row.sample, Block) else 1 for row in rows)
    marks = {end - 1: row.found for end, row in zip(ends, rows) if row.found is not None}
    stretches = itertools.groupby(rows, key=lambda row: row.problem)
    with unlimited():
        parts = [each.tabulate([row.sample for row in stretch]) for each, stretch in stretches]
    columns = parts[0].joined(parts) if len(parts) > 1 else parts[0]
    branch = Branch(problem.family, columns, (End(endings[1].reason), End(endings[0].reason)), {})
    doubts = []
    for a, b in list(_unexplained(problem, columns, marks)):
        if (fold := _steep_fold(rows, columns, a, b)) is not None:
            marks[fold[0]] = fold[1]
        else:
            doubts.append(
                f"stability changes between {' and '.join(map(problem.box.where, columns.parameters[[a, b]]))}, "
                "but no special point could be located there"
            )
    return Traced(branch, marks, endings[::-1], doubts)


def _special_centre(start: Start) -> Found | None:
    """Identify the start of a curve if a test function passes zero just there, which neither half would notice."""
    problem, centre = start.problem, start.centre
    vanishing = np.flatnonzero(np.abs(centre.tests) <= centre.noise)
    if not problem.family.condition or len(start.halves) < 2 or not len(vanishing):
        return None
    step = _BESIDE_START * problem.control.max_step
    try:
        ahead, behind = (Arc(problem, half)(step) for half in start.halves)
        least = np.minimum(np.abs(ahead.tests) - ahead.noise, np.abs(behind.tests) - behind.noise)
        for i in vanishing[((ahead.tests * behind.tests < 0) & (least > 0))[vanishing]].tolist():
            doubt = 2 * step * centre.noise / abs(ahead.tests[i] - behind.tests[i])
            error = doubt * float(np.abs(centre.tangent[-problem.free :]).max())
            found = problem.identify(Event(centre, (i,), False, doubt, error, behind.reversed(), 2 * step))
            if (
                isinstance(found, Found)
                and found.point.kind != problem.family.condition
                and found.point.family.condition
            ):
                return found
    except UnresolvedError:
        pass
    return None


def _reversed(rows: list[_Row]) -> list[_Row]:
    backward = slice(None, None, -1)
    return [
        row._replace(sample=row.sample.rows(backward)) if isinstance(row.sample, Block) else row for row in rows[::-1]
    ]


def _rewarding(watch: Watch | None, portion: Portion) -> Watch:
    """Extend `watch`, so that a stable branch keeps its turn for as long as it gets further in the parameter."""
    reached: list[float] = []

    def rewarding(problem: Problem, track: Track) -> None:
        last = track.samples[-1]
        if not reached or (
            min(abs(last.u[-1] - value) for value in reached) * last.weights[-1] > _PROGRESS and (last.tests < 0).all()
        ):
            reached.append(last.u[-1])
            portion.renew()
        if watch is not None:
            watch(problem, track)

    return rewarding


def _walk(start: Start, first: Sample, watch: Watch | None, max_step: float | None) -> tuple[list[_Row], Ending]:
    """Follow one half, through each change of its problem."""
    problem, origin = start.problem, first
    rows: list[_Row] = []
    for _ in range(_MOST_STRETCHES):
        # A loop is closed when it comes back to the first sample, which it can only do by passing that parameter value.
        lead = int(np.argmax(np.abs(first.tangent * first.weights)[-problem.free :])) - problem.free
        follower = Follower(problem, origin, max_step=max_step, lead=lead, level=first.u[lead])
        try:
            _follow(start, first, problem, follower, watch, rows)
        except OutOfTimeError:
            follower.track.end(Ending(UNFINISHED, complete=False))
        except np.linalg.LinAlgError:
            place = problem.where(follower.track.samples[-1])
            reason = f"a linear system is singular at {place}; end the range before that value"
            follower.track.end(Ending(reason, complete=False))
        track, ending = follower.track, follower.track.ending or Ending("")
        for i, sample in enumerate(track.samples):
            rows += [_Row(problem, track.blocks[i], None)] if i in track.blocks else []
            rows.append(_Row(start.problem if sample is start.centre else problem, sample, track.marks.get(i)))
        if ending.onward is None:
            return rows, ending
        problem, origin = ending.onward
        problem.family = start.problem.family
    reason = f"stopped at {problem.where(origin)}, after {_MOST_STRETCHES} changes in the switches that it meets"
    return rows, Ending(reason, complete=False)


def _follow(
    start: Start, first: Sample, problem: Problem, follower: Follower, watch: Watch | None, earlier: list[_Row]
) -> None:
    """Take steps until the track ends. The `earlier` rows are those of this half under other problems."""
    least, points = max(1, _SHORTEST_LOOP + 1 - len(earlier)), [row.found.point for row in earlier if row.found]
    track, seen, lead = follower.track, 1, int(follower.pace[LEAD])
    level, heading = first.u[lead], 1.0 if first.tangent[lead] > 0 else -1.0
    side = 1.0 if track.samples[0] is first else (track.samples[0].u[lead] - level) * heading
    for _ in follower:
        while seen < len(track.samples):
            before, side = side, (track.samples[seen].u[lead] - level) * heading
            if seen >= least and (
                (before < 0 <= side and _returns(start, first, problem, track, seen)) or _comes_home(start, track, seen)
            ):
                return _close(track, seen, start.centre, start.parent)
            if seen in track.marks and _ends_winding(problem, track, seen, points):
                return None
            seen += 1
        if track.ending is None:
            end_if_spike_adding(problem, track)
        if watch is not None and track.ending is None:
            watch(problem, track)
    return None


def _ends_winding(problem: Problem, track: Track, index: int, points: list[SpecialPoint]) -> bool:
    """Add the special point at `index` to the `points`, and end the track if these show that it never would."""
    points.append(point := track.marks[index].point)
    if end_if_retracing(problem, track, index):
        return True
    last = track.samples[-1]
    if track.ending is None and point.kind == Kind.FOLD and (limit := snaking_limit(points, 1 / last.weights[-1])):
        track.end(problem.at_limit_of_folds(last, *limit))
        return True
    return False


def _returns(start: Start, first: Sample, problem: Problem, track: Track, index: int) -> bool:
    """Tell whether the track passed `first` just before the sample at `index`."""
    regular, target = index - (index in track.marks), start.problem.record(first).signature()
    a, b = (problem.record(sample).signature() for sample in track.samples[index - 1 : index + 1])
    units = problem.box.signature_units(target)
    away, chord = problem.box.angles.shortest(np.array([target - a, b - a])) / units
    if np.linalg.norm(away) > _CHORDS * np.linalg.norm(chord) or away @ chord < -_BEHIND * (chord @ chord):
        return False
    return reach(problem, track.samples[regular], target) is not None


def _comes_home(start: Start, track: Track, index: int) -> bool:
    """Tell whether the sample at `index` is the branch point that it began at, reached from behind."""
    found, problem = track.marks.get(index), start.problem
    if found is None or start.parent is None or len(start.halves) < 2:
        return False
    if found.point is not start.parent.point:
        if not same_point(found.point, start.parent.point, problem.box, problem.control.resolution):
            return False
        # A figure of eight passes its crossing twice.
        tangent, own = found.sample.tangent, start.halves[0].tangent
        if found.sample.frame is None and len(tangent) == len(own):
            return found.sample.length(tangent - own) <= _SAME_WAY
    return True


def _close(track: Track, index: int, centre: Sample, parent: Found | None) -> None:
    track.cut(index)
    track.end(Ending(CLOSED, centre, parent))


def _unexplained(problem: Problem, columns: Record, marks: dict[int, Found]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of solutions between which the stability changes with no special point to account for it."""
    least, most = columns.unstable, columns.unstable + columns.critical
    # Only the solutions beside a change, and those after a special point, need a look.
    changes = np.flatnonzero(np.diff(least) | np.diff(most)).tolist()
    rows = sorted({0, *changes, *(i + 1 for i in (*changes, *marks))})
    ends = [-1, *sorted(marks), len(least)] if problem.control.tests_are_stability else []
    for first, last in itertools.pairwise(ends):
        low, high, since = 0, math.inf, first
        for i in (i for i in rows if first < i < last):
            if least[i] > high or most[i] < low:
                yield since, i
                low, high = 0, math.inf
            low, high = max(low, least[i]), min(high, most[i])
            since = i if (least[i], most[i]) == (low, high) else since


def _steep_fold(rows: list[_Row], columns: Record, a: int, b: int) -> tuple[int, Found] | None:
    """Place a fold within a canard, where the parameter stands still and the multipliers cannot be trusted.

    There one real multiplier must have passed one, and the branch must come from and go to the same side.
    """
    if not columns.continuous:
        return None
    values, problem, unit = columns.parameters[:, -1], rows[a].problem, 1 / rows[a].sample.weights[-1]
    if abs(columns.unstable[a] - columns.unstable[b]) != 1 or np.ptp(values[a : b + 1]) > _STEEP * unit:
        return None
    level, spread = float(np.median(values[a : b + 1])), max(np.ptp(values[a : b + 1]), _MESH_ERROR * unit)
    away = np.flatnonzero(np.abs(values - level) > _CLEAR * spread)
    before, after = away[away < a][-1:], away[away > b][:1]
    if not (len(before) and len(after)) or (values[before[0]] - level) * (values[after[0]] - level) < 0:
        return None
    if any(row.found and row.found.point.kind == Kind.FOLD for row in rows[before[0] : after[0]]):
        return None
    i, note = (a + b + 1) // 2, "it lies within a canard, where the parameter stands still; it has no normal form here"
    return i, Found(problem.point(rows[i].sample, Kind.FOLD, spread, note=note), rows[i].problem, rows[i].sample)
