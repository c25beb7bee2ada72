"""Chains of period doublings, and where they accumulate."""

from collections.abc import Sequence
from dataclasses import dataclass

from continuation.diagram.branch import Branch
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import SpecialPoint
from continuation.display import to_its_error

FEIGENBAUM = 4.669201609102990
# Gaps that shrink by less than this ratio are too far from a geometric series to be summed as one.
_LEAST_RATIO = 1.5


@dataclass(frozen=True, repr=False)
class Cascade:
    """Period doublings, each on the branch that was born at the one before."""

    points: tuple[SpecialPoint, ...]

    @property
    def parameter(self) -> str:
        """The name of the parameter."""
        return self.points[0].family.free[0]

    @property
    def values(self) -> list[float]:
        """The parameter at each doubling."""
        return [point.parameters[self.parameter] for point in self.points]

    @property
    def ratios(self) -> list[float]:
        """The ratio of each gap between doublings to the next; in a true cascade they tend to 4.669."""
        v = self.values
        return [(b - a) / (c - b) for a, b, c in zip(v, v[1:], v[2:]) if c != b]

    @property
    def accumulation(self) -> float | None:
        """The limit of the doublings, by Aitken's extrapolation; None unless the last gaps shrink."""
        return self._limit(self.ratios[-1]) if self.ratios and self.ratios[-1] > _LEAST_RATIO else None

    @property
    def error(self) -> float | None:
        """An estimate of the error of `accumulation`: twice its distance from the limit at Feigenbaum's ratio."""
        if self.accumulation is None:
            return None
        return 2 * abs(self.accumulation - self._limit(FEIGENBAUM)) + 2 * max(point.error for point in self.points[-3:])

    def _limit(self, ratio: float) -> float:
        before, last = self.values[-2:]
        return last + (last - before) / (ratio - 1)

    def __str__(self) -> str:
        first, last = self.points[0], self.points[-1]
        text = f"{first.label} to {last.label}, orders {first.order} to {last.order}"
        if self.ratios:
            text += "; ratios " + ", ".join(f"{ratio:.4f}" for ratio in self.ratios)
        if self.accumulation is not None and self.error is not None:
            text += f"; accumulates at {self.parameter} = {to_its_error(self.accumulation, self.error)}"
        return text

    def __repr__(self) -> str:
        return f"<Cascade {self}>"


def find_cascades(branches: Sequence[Branch]) -> list[Cascade]:
    """Link each doubling to the first one along the branch born there, and return the chains of two or more."""
    following: dict[SpecialPoint, SpecialPoint] = {}
    for branch in branches:
        doublings = [point for point in branch.points.values() if point.kind == Kind.PERIOD_DOUBLING]
        for end, along in ((0, doublings), (len(branch) - 1, doublings[::-1])):
            parent, own = branch.points.get(end), [point for point in along if point.order == branch.order]
            if own and parent in doublings and 2 * (parent.order or 0) == branch.order and not branch.condition:
                following[parent] = own[0]
    cascades = []
    for first in (point for point in following if point not in following.values()):
        chain = [first]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        cascades.append(Cascade(tuple(chain)))
    return sorted(cascades, key=lambda cascade: (cascade.points[0].order, cascade.values[0]))
