"""Where a branch begins, and how branch points give birth to new ones."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from continuation.follow.periodic import PeriodicProblem
from continuation.follow.problem import Found, Problem, Sample
from continuation.follow.switching import is_inside, probe


class Start(NamedTuple):
    """The beginning of one branch.

    Attributes:
        centre: a sample of `problem`: a regular one, or the special point that the branch leaves from.
        halves: the first sample in each direction that is to be followed, one or two.
        parent: that special point.
        sole: whether only one branch of this family can touch `parent`.
    """

    problem: Problem
    centre: Sample
    halves: tuple[Sample, ...]
    parent: Found | None = None
    sole: bool = False

    @classmethod
    def through(cls, problem: Problem, sample: Sample, parent: Found | None = None) -> "Start":
        """Start at a regular sample, in both directions."""
        return cls(problem, sample, (sample, sample.reversed()), parent)


class Doubt(NamedTuple):
    """Given in place of a start, when one should exist but could not be computed."""

    what: str


Birth = Callable[[Found], Iterable[Start | Doubt]]


def crossing_branches(found: Found) -> Iterator[Start | Doubt]:
    """Yield the branches that cross at a branch point."""
    problem, at = found.problem, found.sample
    directions = problem.kernel(at)
    # At a multiple point the branches' directions may be decided only by terms of high order, so look further out.
    step = 0.03 if len(directions) > 1 else None
    any_found = False
    for direction in directions:
        sides = [side for sign in (1, -1) if (side := probe(problem, at, sign * direction, step=step)) is not None]
        any_found |= bool(sides)
        sides = [side for side in sides if is_inside(side)]
        opposed = len(sides) == 2 and at.length(sides[0].tangent + sides[1].tangent) < 0.5
        for halves in [sides] if opposed else [[side] for side in sides]:
            yield Start(problem, at, tuple(map(problem.tidy, halves)), found)
    if not any_found:
        yield Doubt("the branch that crosses here could not be started")


def doubled_branch(found: Found, max_order: int) -> Iterator[Start | Doubt]:
    """Yield the branch born at a period doubling: a branch point of the problem of twice the order."""
    if isinstance(found.problem, PeriodicProblem) and 2 * (found.problem.family.order or 1) <= max_order:
        problem, at = found.problem.doubled(found.sample)
        first = next(filter(None, (probe(problem, at, direction) for direction in problem.kernel(at))), None)
        if first is None:
            yield Doubt("the branch of twice the period could not be started")
        else:
            yield Start(problem, at, (problem.tidy(first),), found, sole=True)


def own_branch(found: Found) -> Iterator[Start]:
    """Yield the branch that a point lies on, for a point that was reached only as the end of another."""
    beside = probe(found.problem, found.sample, found.sample.tangent)
    if beside is not None:
        yield Start(found.problem, beside, (beside, beside.reversed()))
