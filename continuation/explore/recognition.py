"""Telling whether a sample lies on a branch that is already known, and whether two points are one."""

import numpy as np

from continuation.arrays import Array
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import BRANCHING, On
from continuation.diagram.solution import Family, SpecialPoint
from continuation.follow.box import Box
from continuation.follow.problem import PRECISE, Problem, Sample, signature, signature_units


def comparable(a: Family, b: Family) -> bool:
    """Tell whether branches of these families could coincide. A cycle's order is only a matter of its history."""
    same_order = a.order == b.order or a.on == On.CYCLE
    return same_order and (a.on, a.condition, a.free, a.fixed) == (b.on, b.condition, b.free, b.fixed)


def lies_on(problem: Problem, sample: Sample, branch: Branch) -> bool:
    """Tell whether the curve through `sample` is `branch`, by following it to one of the branch's own solutions."""
    mark = signature(problem.record(sample))
    units = signature_units(problem.box, mark)
    path = (signature(branch._columns) - mark) / units
    if len(path) < 2:
        return bool(np.linalg.norm(path[0]) < problem.resolution / 10)
    chords = np.diff(path, axis=0)
    squares = np.maximum((chords**2).sum(axis=1), 1e-300)
    shares = np.clip(-(path[:-1] * chords).sum(axis=1) / squares, 0, 1)
    distances = np.linalg.norm(path[:-1] + shares[:, None] * chords, axis=1)
    for i in np.argsort(distances)[:3].tolist():
        if distances[i] <= 0.25 * np.sqrt(squares[i]) + problem.resolution / 10:
            ends = (i, i + 1) if shares[i] < 0.5 else (i + 1, i)
            targets = [mark + path[j] * units for j in ends if j not in branch.points]
            if any(reach(problem, sample, target) is not None for target in targets):
                return True
    return False


def reach(problem: Problem, sample: Sample, target: Array) -> Sample | None:
    """Return the sample with the signature `target`, if it lies on the same curve within a few steps."""
    units = signature_units(problem.box, target)
    gap = (target - signature(problem.record(sample))) / units
    step = min(1e-3, 0.3 * float(np.linalg.norm(gap)), 0.3 * sample.limit)
    for _ in range(25):
        if np.linalg.norm(gap) < problem.sameness:
            return sample
        new = problem.advance(sample, step, PRECISE)
        if new is None or new.turn > 0.6:
            step /= 3
            continue
        new_gap = (target - signature(problem.record(new))) / units
        velocity = (gap - new_gap) / step
        sample, gap = new, new_gap
        speed = float(np.linalg.norm(velocity))
        along = float(gap @ velocity) / speed if speed else 0.0
        if abs(along) < 0.02 * np.linalg.norm(gap) and np.linalg.norm(gap) >= problem.sameness:
            return None
        step = float(np.clip(along / (speed or 1.0), -problem.max_step, problem.max_step))
    return None


def same_point(a: SpecialPoint, b: SpecialPoint, box: Box, resolution: float) -> bool:
    """Tell whether two special points are one."""
    if a.kind != b.kind and not (a.kind in BRANCHING and b.kind in BRANCHING):
        return False
    one, other = a._family, b._family
    if (one.on, one.free, one.fixed) != (other.on, other.free, other.fixed) or (
        a.on == On.ORBIT and a.order != b.order
    ):
        return False
    mark = signature(a._record)
    units = signature_units(box, mark)
    gaps = np.abs(signature(b._record) - mark)
    free = slice(-len(one.free), None)
    close = gaps[free] <= 10 * (a.error + b.error) + 1e-3 * resolution * units[free]
    return bool(
        close.all() and (gaps <= resolution * units + 10 * (a.error + b.error) * units / units[free].min()).all()
    )
