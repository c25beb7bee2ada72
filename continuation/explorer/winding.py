"""Branches that would go on for ever, recognised by their special points.

Beside a Shilnikov loop, or a loop through an unstable cycle, a branch snakes: each fold adds half a turn to the
solution, and so a constant to its period, while the parameter's swings shrink geometrically (Glendinning and Sparrow,
J. Stat. Phys. 35, 1984). A doubled branch that passes the doubling at its end unnoticed runs back over itself.

A burst gains its spikes one by one, each in a canard explosion of many hundreds of steps at one value of the parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from continuation.attractors.sampling import is_burst
from continuation.diagram.kinds import Kind
from continuation.diagram.record import Record
from continuation.diagram.solution import SpecialPoint
from continuation.explorer.recognition import same_point
from continuation.follower.box import CAP
from continuation.follower.curve import Ending
from continuation.follower.follower import Track
from continuation.problems.base.problem import Problem
from continuation.problems.periodic.problem import SETTLED, PeriodicProblem

# So many folds show two whole turns, and give two estimates of the limit.
_FOLDS = 6
# The two sides of a turn may differ, but whole turns add the same period to within this share.
_SAME_TURN = 0.2
# A branch that would reach its loop within so many more folds is followed there, which locates it best.
_FEW_MORE = 4
# A burst is in a canard explosion if in so many steps the parameter moves by less than the next share of its range.
# A branch that nears a loop gets there in fewer.
_CANARD_STEPS = 64
_STANDING = 1e-5
#: The reason at the end of a branch of bursts that was left.
SPIKE_ADDING = "spike adding; the canard explosions in which a burst gains its spikes were not followed"


class Limit(NamedTuple):
    """The `value` of the parameter at which folds accumulate, with its `error`."""

    value: float
    error: float


def snaking_limit(points: Sequence[SpecialPoint], unit: float) -> Limit | None:
    """Return the limit of the last folds among the `points` of a branch, if they snake and are slow to get there."""
    folds = [point for point in points if point.kind == Kind.FOLD and point.period][-_FOLDS:]
    if len(folds) < _FOLDS:
        return None
    values, periods = np.array([(fold.record.parameters[-1], fold.period) for fold in folds]).T
    turns, swings = periods[2:] - periods[:-2], np.abs(np.diff(values))
    if turns.min() <= 0 or np.ptp(turns) > _SAME_TURN * turns.mean() or not (swings[2:] < swings[:-2]).all():
        return None
    if swings[-1] * (swings[-1] / swings[-3]) ** (_FEW_MORE / 2) < SETTLED * unit:
        return None
    # Aitken's extrapolation, of the folds on either side.
    limits = [c - (c - b) ** 2 / ((c - b) - (b - a)) for a, b, c in (values[::2], values[1::2])]
    middle, doubt = (values[-1] + values[-2]) / 2, abs(limits[1] - limits[0])
    is_between = abs(limits[1] - middle) + doubt < swings[-1] / 2
    return Limit(limits[1], doubt) if is_between else Limit(middle, swings[-1] / 2)


def end_if_retracing(problem: Problem, track: Track, index: int) -> bool:
    """End a doubled branch whose special point at `index` is one that it has passed before. Return whether it did."""
    if not isinstance(problem, PeriodicProblem) or problem.free > 1:
        return False
    point, samples, resolution = track.marks[index].point, track.samples, problem.control.resolution
    earlier = (i for i in track.marks if i < index and same_point(point, track.marks[i].point, problem.box, resolution))
    if (first := max(earlier, default=None)) is None:
        return False
    mismatches = [problem.mismatch(sample) for sample in samples[first : index + 1]]
    if not min(mismatches) < min(mismatches[0], mismatches[-1]) / 2:
        return False
    track.cut(first + int(np.argmin(mismatches)) + 1)
    track.end(problem.merged(samples[-1]))
    return True


def is_bursting(record: Record) -> bool:
    """Tell whether one solution is a burst."""
    return record.continuous and len(record.parameters) == 1 and is_burst(record.profile)


def end_if_spike_adding(problem: Problem, track: Track) -> None:
    """End a branch of bursts that is in a canard explosion."""
    samples = track.samples
    if len(samples) % (_CANARD_STEPS // 4) or len(samples) < _CANARD_STEPS or not isinstance(problem, PeriodicProblem):
        return
    moved = np.ptp([sample.u[-1] for sample in samples[-_CANARD_STEPS:]]) / problem.box.table[CAP, -1]
    if moved < _STANDING and is_bursting(problem.record(samples[-1])):
        track.end(Ending(SPIKE_ADDING, is_noted=True))
