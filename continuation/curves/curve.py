"""What all two-parameter curves share: they join the diagram's one-parameter slice where they cross it."""

from collections.abc import Sequence

import numpy as np

from continuation.diagram.kinds import BRANCHING, Kind
from continuation.diagram.solution import SpecialPoint
from continuation.follow.problem import Problem, Sample, signature, signature_units


def condition_of(kind: str) -> str:
    """Return the condition of the curve through a special point. One curve serves all sorts of branch points."""
    return Kind.BRANCH_POINT if kind in BRANCHING else kind


def anchor_at(problem: Problem, sample: Sample, anchors: Sequence[SpecialPoint]) -> SpecialPoint | None:
    """Return the special point of the slice that a sample of a curve coincides with."""
    mark = signature(problem.record(sample))
    units = signature_units(problem.box, mark)[:-1]
    for point in anchors:
        own = signature(point._record)
        alike = (point.on, condition_of(point.kind)) == (problem.family.on, problem.family.condition) and len(
            own
        ) == len(units)
        if alike and (np.abs(own - mark[:-1]) < 10 * problem.resolution * units).all():
            return point
    return None
