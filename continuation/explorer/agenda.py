"""The order in which special points give birth, so that a run that is cut off has spent its time well.

Short solutions come before long ones, and all that lies outside the invariant orthant of the start comes after them.
Last comes the *detail*, of which a model may have no end: the cascades of narrow windows, the doubles of bursts and
of solutions that are unstable anyway, and the cycles of equilibria with many unstable directions. It gets
a fixed amount of work.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from continuation.budget import current
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import SpecialPoint
from continuation.explorer.winding import is_bursting
from continuation.follower.curve import Found
from continuation.problems.base.start import Birth

# A stable stretch below this share of the range is a few pixels wide, and so is all that is born at its ends.
_NARROW = 0.01
# Cycles that are born with more unstable directions than one earlier Hopf point gives hardly ever attract.
_FEW_UNSTABLE = 2


class Rank(NamedTuple):
    """Whether a birth lies outside the orthant of the start; and the order of what is born."""

    is_foreign: bool
    order: float


#: The ranks up to which all is followed that may attract, and all but the detail.
USEFUL, ALL = Rank(False, math.inf), Rank(True, math.inf)
Waiting = tuple[Found, Mapping[str, Birth]]


def is_foreign(found: Found) -> bool:
    """Tell whether a point lies outside the invariant orthant of the start."""
    return bool(found.problem.system.is_foreign(found.point.record.state))


class Agenda:
    """Special points that wait for their turn, each with the births that apply to it."""

    def __init__(self) -> None:
        self._heap: list[tuple[Rank, int, Found, Mapping[str, Birth]]] = []
        self._details: list[tuple[tuple[float, float], int, Found, Mapping[str, Birth]]] = []
        self._widths: dict[SpecialPoint, float] = {}
        self._arrivals = itertools.count()

    def weigh(self, branch: Branch, span: float) -> None:
        """Give each point of a branch the width of the stable stretch beside it, as a share of the range's `span`.

        Along a cascade, each doubling has the width of the one before, however much narrower its own stretch is.
        """
        values, is_stable = branch.records.parameters[:, -1], branch.records.unstable == 0
        for first, last in itertools.pairwise(sorted({0, len(branch) - 1, *branch.points})):
            ends, width = [branch.points[row] for row in (first, last) if row in branch.points], 0.0
            if is_stable[(first + last) // 2 : (first + last + 1) // 2 + 1].all():
                shorter = (self._widths.get(end, 0.0) for end in ends if (end.order or 0) < (branch.order or 0))
                width = max([float(np.ptp(values[first : last + 1])) / span, *shorter])
            for end in ends:
                self._widths[end] = max(self._widths.get(end, 0.0), width)

    def width(self, point: SpecialPoint) -> float:
        """Return the share of the range on which something attracts beside a point, as `weigh` found it."""
        return self._widths.get(point, 0.0)

    def add(self, points: Iterable[Found], births: Mapping[str, Birth]) -> None:
        """Let each of the points wait."""
        for found in points:
            point, arrival = found.point, next(self._arrivals)
            is_plain = len(point.family.free) == 1 and point.kind in births
            order = (point.order or 0) * (1 + (is_plain and point.kind == Kind.PERIOD_DOUBLING))
            if is_plain and self._is_detail(point):
                importance = self._widths.get(point, 0.0) / max(order, 1)
                heapq.heappush(self._details, ((-importance, order), arrival, found, births))
            else:
                heapq.heappush(self._heap, (Rank(is_foreign(found), order), arrival, found, births))

    def _is_detail(self, point: SpecialPoint) -> bool:
        if point.kind == Kind.HOPF:
            return bool(point.record.unstable > _FEW_UNSTABLE)
        is_fertile = point.kind == Kind.PERIOD_DOUBLING or (point.kind == Kind.GRAZING and (point.order or 0) > 2)
        is_narrow = self._widths.get(point, float(not point.record.unstable)) < _NARROW
        return is_fertile and (is_narrow or is_bursting(point.record))

    def due(self, limit: Rank, stop: float) -> Iterator[Waiting]:
        """Take out the points up to a rank, and those added meanwhile, until a share of the budget is used."""
        while self._heap and self._heap[0][0] <= limit and current().used < stop:
            yield heapq.heappop(self._heap)[2:]

    def details(self, *, are_stable: bool) -> Iterator[Waiting]:
        """Take out the points that give detail, the most visible first; with `are_stable`, only those that attract."""
        while self._details and (self._details[0][0][0] < 0 or not are_stable):
            yield heapq.heappop(self._details)[2:]
