"""Telling whether a sample lies on a branch that is already known, and whether two points are one."""

import contextlib
from collections.abc import Iterator

import numpy as np

from continuation.arrays import TINY, Array
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import BRANCHING
from continuation.diagram.solution import Family, SpecialPoint
from continuation.errors import ConvergenceError
from continuation.follower.box import Box
from continuation.follower.curve import PRECISE, Sample
from continuation.problems.base.plugins import Plugins
from continuation.problems.base.problem import Problem
from continuation.problems.base.restart import MOST_TURN

# A branch is tried at this many of its nearest chords. The curve strays from a chord by at most this share of its
# length, plus this share of the resolution.
_CHORDS, _SAGITTA, _RESOLVED = 3, 0.25, 0.1
# The walk to a target: its limit of steps, its longest first step, and that step's share of the way.
_MOST_STEPS, _FIRST_STEP, _FIRST_SHARE = 25, 1e-3, 0.3
# A target whose direction makes a smaller cosine than this with the curve lies beside it, on another branch.
_ABREAST = 0.02
# Two points are one within this many times their errors, which are only estimates; or this share of the resolution.
_ERRORS, _INSEPARABLE = 10, 1e-3


def comparable(branch: Branch, b: Family) -> bool:
    """Tell whether a branch could coincide with one of a family. A closed curve's order is only a matter of history."""
    a = branch.family
    same_order = a.order == b.order or branch.records.continuous
    return same_order and (a.on, a.condition, a.free, a.fixed) == (b.on, b.condition, b.free, b.fixed)


def lies_on(problem: Problem, sample: Sample, branch: Branch) -> bool:
    """Tell whether the curve through `sample` is `branch`, by following it to one of the branch's own solutions."""
    mark = problem.record(sample).signature()
    if len(branch) < 2:
        gap = problem.box.angles.shortest(branch.records.signature()[0] - mark) / problem.box.signature_units(mark)
        return bool(np.linalg.norm(gap) < _RESOLVED * problem.control.resolution)
    return any(reach(problem, sample, target) is not None for _, target in _beside(problem, mark, branch))


def is_reached(problem: Problem, sample: Sample, branch: Branch, plugins: Plugins) -> bool:
    """Tell the same the other way round, with the branch's own problem.

    The solutions on either side of a grazing have different problems, and one may be too degenerate to follow.
    """
    mark = problem.record(sample).signature()
    for row, _ in _beside(problem, mark, branch):
        with contextlib.suppress(ConvergenceError):
            own = plugins.problem(problem.system, branch[row])
            if (start := own.converge(own.unpack(branch[row]))) and reach(own, start, mark) is not None:
                return True
    return False


def _beside(problem: Problem, mark: Array, branch: Branch) -> Iterator[tuple[int, Array]]:
    """Yield the rows of a branch whose chords pass close to a signature, each with its own signature."""
    units, shortest = problem.box.signature_units(mark), problem.box.angles.shortest
    path = shortest(branch.records.signature() - mark) / units
    chords = shortest(np.diff(path, axis=0) * units) / units
    squares = np.maximum((chords**2).sum(axis=1), TINY)
    shares = np.clip(-(path[:-1] * chords).sum(axis=1) / squares, 0, 1)
    distances = np.linalg.norm(path[:-1] + shares[:, None] * chords, axis=1)
    for i in np.argsort(distances)[:_CHORDS].tolist():
        if distances[i] <= _SAGITTA * np.sqrt(squares[i]) + _RESOLVED * problem.control.resolution:
            ends = (i, i + 1) if shares[i] < 0.5 else (i + 1, i)
            yield from ((j, mark + path[j] * units) for j in ends if j not in branch.points)


def reach(problem: Problem, sample: Sample, target: Array) -> Sample | None:
    """Return the sample with the signature `target`, if it lies on the same curve within a few steps."""
    units = problem.box.signature_units(target)
    gap = problem.box.angles.shortest(target - problem.record(sample).signature()) / units
    step = min(_FIRST_STEP, _FIRST_SHARE * min(float(np.linalg.norm(gap)), sample.limit))
    for _ in range(_MOST_STEPS):
        if np.linalg.norm(gap) < problem.control.sameness:
            return sample
        new = problem.advance(sample, step, PRECISE)
        if new is None or new.turn > MOST_TURN:
            step /= 3
            continue
        new_gap = problem.box.angles.shortest(target - problem.record(new).signature()) / units
        velocity = (gap - new_gap) / step
        sample, gap = new, new_gap
        speed = float(np.linalg.norm(velocity))
        along = float(gap @ velocity) / speed if speed else 0.0
        if abs(along) < _ABREAST * np.linalg.norm(gap) and np.linalg.norm(gap) >= problem.control.sameness:
            return None
        step = float(np.clip(along / (speed or 1.0), -problem.control.max_step, problem.control.max_step))
    return None


def same_point(a: SpecialPoint, b: SpecialPoint, box: Box, resolution: float) -> bool:
    """Tell whether two special points are one."""
    if a.kind != b.kind and not (a.kind in BRANCHING and b.kind in BRANCHING):
        return False
    one, other = a.family, b.family
    if len(one.free) != box.free:
        return a is b  # A curve holds the very points of the slice that it crosses.
    if (one.on, one.free, one.fixed) != (other.on, other.free, other.fixed) or (
        a.record.discrete and a.order != b.order
    ):
        return False
    mark = a.record.signature()
    units = box.signature_units(mark)
    gaps = np.abs(box.angles.shortest(b.record.signature() - mark))
    free = slice(-len(one.free), None)
    close = gaps[free] <= _ERRORS * (a.error + b.error) + _INSEPARABLE * resolution * units[free]
    return bool(
        close.all() and (gaps <= resolution * units + _ERRORS * (a.error + b.error) * units / units[free].min()).all()
    )
