"""The order in which special points give birth, so that a run that is cut off has spent its time well.

Short solutions come before long ones. The doubles of solutions that are unstable anyway come last of all: chaos holds
endlessly many, and they seldom attract. So does all that lies outside the invariant orthant of the start.
Each periodic window has a cascade of its own. Those come later still, and only while there is work to spare.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from continuation.budget import current
from continuation.diagram.kinds import Kind
from continuation.follower.curve import Found
from continuation.problems.base.start import Birth


class Rank(NamedTuple):
    """Whether a birth only adds to what is unstable; and the order of what is born."""

    idle: bool
    order: float


#: The ranks up to which all is followed that may attract, and all.
USEFUL, ALL = Rank(False, math.inf), Rank(True, math.inf)


def is_foreign(found: Found) -> bool:
    """Tell whether a point lies outside the invariant orthant of the start."""
    return bool(found.problem.system.is_foreign(found.point.record.state))


class Agenda:
    """Special points that wait for their turn, each with the births that apply to it."""

    def __init__(self) -> None:
        self._heap: list[tuple[Rank, int, Found, Mapping[str, Birth]]] = []
        self._windows: list[tuple[Rank, int, Found, Mapping[str, Birth]]] = []
        self._arrivals = itertools.count()

    def add(self, points: Iterable[Found], births: Mapping[str, Birth]) -> None:
        """Let each of the points wait."""
        for found in points:
            doubles = found.point.kind == Kind.PERIOD_DOUBLING and len(found.point.family.free) == 1
            idle = (doubles and bool(found.point.record.unstable)) or is_foreign(found)
            rank = Rank(idle, (found.point.order or 0) * (1 + doubles))
            heapq.heappush(
                self._windows if doubles and found.problem.is_window else self._heap,
                (rank, next(self._arrivals), found, births),
            )

    def due(self, limit: Rank, stop: float) -> Iterator[tuple[Found, Mapping[str, Birth]]]:
        """Take out the points up to a rank, also those that are added meanwhile, until a share of the budget is
        used.
        """
        while self._heap and self._heap[0][0] <= limit and current().used < stop:
            yield heapq.heappop(self._heap)[2:]

    @property
    def has_windows(self) -> bool:
        """Whether doublings of windows are waiting."""
        return bool(self._windows)

    def admit_window(self) -> None:
        """Let the first of those have its turn."""
        heapq.heappush(self._heap, heapq.heappop(self._windows))
