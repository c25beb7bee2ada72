"""Where a branch begins, and how branch points give birth to new ones."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from continuation.follower.curve import Found, Sample, is_inside
from continuation.problems.base.problem import Problem
from continuation.problems.base.switching import probe

# At a multiple point the branches' directions may be decided only by terms of high order, so the first step is long.
_MULTIPLE_STEP = 0.03
# Two sides are one branch if their unit tangents add up to less than this.
_OPPOSED = 0.5


class Start(NamedTuple):
    """The beginning of one branch.

    Attributes:
        centre: a sample of `problem`: a regular one, or the special point that the branch leaves from.
        halves: the first sample in each direction that is to be followed, one or two.
        parent: that special point.
        sole: whether only one branch of this family can touch `parent`.
        is_detail: whether it is one of endlessly many, as a narrow window is, and may be left unfinished.
    """

    problem: Problem
    centre: Sample
    halves: tuple[Sample, ...]
    parent: Found | None = None
    sole: bool = False
    is_detail: bool = False

    @classmethod
    def through(cls, problem: Problem, sample: Sample, parent: Found | None = None) -> "Start":
        """Start at a regular sample, in both directions."""
        return cls(problem, sample, (sample, sample.reversed()), parent)


class Doubt(NamedTuple):
    """Given in place of a start, when one should exist but could not be computed.

    With `unless_reached` it lapses if another branch ends at the point that should have given birth. One that
    `is_note` names a limit of the method, and does not make the diagram incomplete.
    """

    what: str
    unless_reached: bool = False
    is_note: bool = False


Birth = Callable[[Found], Iterable[Start | Doubt]]


def crossing_branches(found: Found) -> Iterator[Start | Doubt]:
    """Yield the branches that cross at a branch point."""
    problem, at = found.problem, found.sample
    directions = problem.null_directions(at)
    step = _MULTIPLE_STEP if len(directions) > 1 else None
    any_found = False
    for direction in directions:
        sides = [side for sign in (1, -1) if (side := probe(problem, at, sign * direction, step=step)) is not None]
        any_found |= bool(sides)
        sides = [side for side in sides if is_inside(side)]
        opposed = len(sides) == 2 and at.length(sides[0].tangent + sides[1].tangent) < _OPPOSED
        for halves in [sides] if opposed else [[side] for side in sides]:
            yield Start(problem, at, tuple(map(problem.prepared, halves)), found)
    if not any_found:
        yield Doubt("the branch that crosses here could not be started", unless_reached=True)


def own_branch(found: Found) -> Iterator[Start]:
    """Yield the branch that a point lies on, for a point that was reached only as the end of another."""
    beside = probe(found.problem, found.sample, found.sample.tangent)
    if beside is not None:
        yield Start(found.problem, beside, (beside, beside.reversed()))
