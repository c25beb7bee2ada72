"""Sequences of attractors in which each has one more of something than the last: period adding, spike adding, and
ladders of grazings.

In a ladder the orbit winds onto a cycle of the flow. At each grazing it gains one more swing before its impulse, which
adds about that cycle's period to its own, while its order stays the same.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from continuation.attractors.sampling import spikes
from continuation.diagram.attraction import Span, stable_spans
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import Solution
from continuation.models.model import Model

# Fewer members than this are no evidence of a sequence without end.
_LEAST_MEMBERS = 4
# The swings that a ladder adds last equally long to within this share. The first ones are still far from the cycle.
_SAME_SWING = 0.25


class _Rung(NamedTuple):
    """A stable stretch, and the count or the period that grows along the sequence."""

    span: Span
    size: float

    @property
    def place(self) -> float:
        return (self.span.low + self.span.high) / 2


def find_sequences(branches: Sequence[Branch], model: Model) -> list[str]:
    """Describe each sequence along the first varied parameter, in one sentence."""
    name = next(iter(model.vary))
    spans = [span for span in stable_spans(branches, model, name) if not span.branch.records.stationary]
    orbits = [span for span in spans if span.branch.records.discrete and not _is_doubled(span.branch)]
    least = min((span.branch.order or 1 for span in orbits), default=1)
    grazing = [span for span in orbits if span.branch.order == least and _grazes(span.branch)]
    cycles = [
        span for span in spans if span.branch.records.continuous and span.branch.family.model.forcing_period is None
    ]
    sorts: list[tuple[str, list[Span], Callable[[Solution], float], float]] = [
        ("a ladder of grazings, in which each orbit has one more swing, with periods", grazing, _period, _SAME_SWING),
        ("period adding, with orders", orbits, lambda each: each.order or 1, 0.0),
        ("spike adding, with spikes", cycles, lambda each: spikes(each.record.profile), 0.0),
    ]
    found = []
    for words, members, size, slack in sorts if len(spans) >= _LEAST_MEMBERS else ():
        rungs = [_Rung(span, size(span.branch[(span.lowest + span.highest) // 2])) for span in members]
        chains = [chain for chain in _chains(rungs, slack) if len(chain) >= _LEAST_MEMBERS]
        for is_rising in (True, False):
            if own := [chain for chain in chains if (chain[1].place > chain[0].place) == is_rising]:
                found.append(f"{words} {_extent(max(own, key=_worth), name)}")
    return found


def _extent(chain: list[_Rung], name: str) -> str:
    first, last = chain[0].span, chain[-1].span
    ends = (first.low, last.high) if first.low < last.low else (first.high, last.low)
    labels = ", ".join(dict.fromkeys(rung.span.branch.label for rung in chain))
    sizes = f"from {chain[0].size:.4g} to {chain[-1].size:.4g}"
    return f"{sizes} ({labels}), as {name} goes from {ends[0]:.7g} to {ends[1]:.7g}"


def _is_doubled(branch: Branch) -> bool:
    return any(point.kind == Kind.PERIOD_DOUBLING and point.order != branch.order for point in branch.points.values())


def _grazes(branch: Branch) -> bool:
    return branch.period is not None and any(point.kind == Kind.GRAZING for point in branch.points.values())


def _period(solution: Solution) -> float:
    return solution.period or 0.0


def _width(rung: _Rung) -> float:
    return rung.span.high - rung.span.low


def _worth(chain: list[_Rung]) -> tuple[int, float]:
    return len(chain), sum(map(_width, chain))


def _chains(rungs: list[_Rung], slack: float) -> Iterator[list[_Rung]]:
    """Yield the chains that go one way in the parameter and grow by equal steps, to within a share `slack`."""
    for first, second in ((a, b) for a in rungs for b in rungs if b.size > a.size and _are_adjacent(a, b, rungs)):
        chain, way = [first, second], np.sign(second.place - first.place)
        while True:
            last, step = chain[-1], chain[-1].size - chain[-2].size
            onward = [
                each for each in rungs
                if way * (each.place - last.place) > 0 and abs(each.size - last.size - step) <= slack * step
                and _are_adjacent(last, each, rungs)
            ]  # fmt: skip
            if not onward:
                break
            chain.append(max(onward, key=_width))
        yield chain


def _are_adjacent(a: _Rung, b: _Rung, rungs: list[_Rung]) -> bool:
    """Tell whether all that lies between two stretches is longer than the first, as in a cascade or a Farey tree."""
    low, high = sorted((a.place, b.place))
    return all(each.size >= a.size for each in rungs if low < each.place < high)
