"""Stepping from a branch point onto the other branch.

Near the point, G = 0 reduces to the branching equation beta (c12 alpha + c22 beta) = 0, with alpha along the old
tangent and beta along the second null vector. The corrector holds beta fixed and nonzero. The equation is then linear
in alpha and has one root, so Newton's method solves it and cannot fall back onto the old branch.
"""

import numpy as np

from continuation.arrays import Array
from continuation.follow.passage import WALL_SLACK
from continuation.follow.problem import PRECISE, Problem, Sample


def probe(
    problem: Problem, at: Sample, direction: Array, bend: Array | None = None, step: float | None = None
) -> Sample | None:
    """Return the first regular sample of the branch that leaves `at` on the side of `direction`, if there is one."""
    origin = at.aimed(direction)
    origin.bend = bend
    attempts, step, fallback = 2 if step else 10, step or problem.first_step, None
    for _ in range(attempts):
        sample = problem.advance(origin, step, PRECISE)
        if sample is not None and at.length(sample.u - at.u) < max(1e3 * step, 1e-2):
            fallback = sample
            # The range may end just beyond the point.
            past_range = (
                sample.walls[2 * problem.box.n : problem.box.count].min() < 0 and step > 10 * problem.resolution
            )
            straight = at.length(at.aimed(sample.u - at.u).tangent - sample.tangent) < 0.2
            if straight and np.abs(sample.margins).min(initial=np.inf) <= problem.critical_margin and not past_range:
                break
        step /= 4
    if fallback is not None:
        fallback.bend, fallback.limit = None, min(fallback.limit, at.length(fallback.u - at.u))
    return fallback


def is_inside(sample: Sample) -> bool:
    """Tell whether a sample lies within all walls."""
    return bool(sample.walls.min() >= -WALL_SLACK)
