"""What attracts on each stretch of the range, from the stable segments and the fates of simulated runs."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import IRREGULAR, Fate
from continuation.diagram.branch import Branch, title_of
from continuation.diagram.kinds import Kind, Stability
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.diagram.solution import SpecialPoint
from continuation.models.model import Model

# Cuts closer than this share of the range are one.
_THINNEST = 1e-7
# Runs of one fate belong to one stretch across a window of up to this share of the range,
_WIDEST_WINDOW = 0.012
# and across up to this share if no run lies between them.
_WIDEST_GAP = 0.07
# A part of the range without a run of its own takes the fate of one within this share of the range.
_REACH = 0.02
#: Chaos holds endlessly many periodic windows. A gap in it counts as one below this share of the range.
WIDE_WINDOW = 0.1
WORDS = {
    Fate.CHAOTIC: "chaos", Fate.QUASI_PERIODIC: "quasi-periodic motion", Fate.LONG: "periodic motion beyond max_order",
}  # fmt: skip
_OTHERWISE = {
    Fate.LONG: WORDS[Fate.LONG],
    Fate.PERIODIC: "periodic motion that is on no branch",
    Fate.RESTS: "rest that is on no branch",
    Fate.UNBOUNDED: "nothing: runs grow without bound",
    Fate.LEAVES: "nothing: runs leave the domain",
    Fate.COLLAPSES: "nothing: populations collapse",
    Fate.UNSETTLED: "undetermined, because runs did not settle",
}


class Span(NamedTuple):
    """A stable segment of a branch, from its solution `lowest` in the parameter to its solution `highest`."""

    branch: Branch
    lowest: int
    highest: int
    low: float
    high: float

    def ends(self) -> list[SpecialPoint | None]:
        """Return the special points at its ends."""
        return [self.branch.points.get(row) for row in (self.lowest, self.highest)]


class Stretch(NamedTuple):
    """A part of the range, and what attracts there, in words."""

    low: float
    high: float
    attractors: tuple[str, ...]


def stable_spans(branches: Sequence[Branch], model: Model, name: str) -> list[Span]:
    """Return the stable segments along the parameter `name`, with the others at their values in `model`."""
    spans = []
    for branch in branches:
        if branch.family.free == (name,) and branch.family.fixed.items() <= model.parameters.items():
            # A loop of infinite period lies a little beyond the last cycle that was computed.
            values = branch.records.parameters[:, 0].copy()
            values[list(branch.points)] = [point.parameters[name] for point in branch.points.values()]
            for segment in (segment for segment in branch.segments if segment.stability == Stability.STABLE):
                own = values[segment.first : segment.last + 1]
                lowest, highest = segment.first + int(own.argmin()), segment.first + int(own.argmax())
                spans.append(Span(branch, lowest, highest, float(own.min()), float(own.max())))
    return spans


def groups(values: Array, is_member: Array, span: float) -> list[Array]:
    """Split the runs that are members into stretches. Their `values` rise, within a range of this `span`."""
    rows = np.flatnonzero(is_member)
    gaps, sampled = np.diff(values[rows]) / span, np.unique(values)
    are_adjacent = np.diff(np.searchsorted(sampled, values[rows])) <= 1
    breaks = np.flatnonzero(gaps > np.where(are_adjacent, _WIDEST_GAP, _WIDEST_WINDOW)) + 1
    return np.split(rows, breaks) if len(rows) else []


def gaps_around(values: Array, irregular: Array) -> Array:
    """Return for each of `values` the distance between the nearest `irregular` values on both sides of it, or inf."""
    walls = np.concatenate([[-np.inf], np.sort(irregular), [np.inf]])
    return np.asarray(walls[np.searchsorted(walls, values, "right")] - walls[np.searchsorted(walls, values) - 1])


def irregular_values(diagram: OrbitDiagram | None) -> Array:
    """Return the values at which runs never repeat."""
    return diagram.values[np.isin(diagram.fates, IRREGULAR)] if diagram and diagram.fates else np.zeros(0)


def are_in_windows(values: Array, diagram: OrbitDiagram | None, span: float) -> Array:
    """Tell which values of the parameter, in a range of this `span`, lie in periodic windows."""
    return np.asarray(gaps_around(values, irregular_values(diagram)) < WIDE_WINDOW * span)


class _Runs(NamedTuple):
    """The values and the fates of an orbit diagram, by rising value, and the ends of the range."""

    values: Array
    fates: Array
    low: float
    high: float

    def edge(self, row: int, way: int, fate: Fate, spans: Sequence[Span]) -> float:
        """Return where a stretch ends whose outermost run, in the direction `way`, is that of a `row`.

        That is at a bifurcation, if one lies before the next run that shows something else; otherwise half way
        there, with only the digits that are known. Next to a Neimark-Sacker point no run settles, and the normal form
        tells that the torus is there.
        """
        value, end = float(self.values[row]), self.high if way > 0 else self.low
        is_beyond = way * (self.values - value) > 0
        following, settled = (
            min(self.values[rows].tolist(), key=lambda other: abs(other - value), default=end)
            for rows in (is_beyond, is_beyond & (self.fates != Fate.UNSETTLED))
        )
        marks = [(place, point) for span in spans for place, point in zip((span.low, span.high), span.ends()) if point]
        for place, point in sorted(marks, key=lambda mark: abs(mark[0] - value)):
            is_birth = fate == Fate.QUASI_PERIODIC and point.kind == Kind.NEIMARK_SACKER
            limit = settled if is_birth and point.criticality == "supercritical" else following
            if min(value, limit) <= place <= max(value, limit) and abs(place - value) < _WIDEST_GAP * (
                self.high - self.low
            ):
                return place
        if not is_beyond.any() and abs(end - value) < _WIDEST_GAP * (self.high - self.low):
            return end
        if not (doubt := min(abs(following - value), _REACH * (self.high - self.low)) / 2):
            return value
        return round(value + way * doubt, -math.floor(math.log10(doubt)))

    def near(self, low: float, high: float) -> Array:
        """Return the fates of the runs in a part of the range or, if it has none, of those beside it."""
        distances = np.maximum(low - self.values, self.values - high)
        return self.fates[distances <= min(max(0.0, distances.min(initial=np.inf)), _REACH * (self.high - self.low))]


def stretches(branches: Sequence[Branch], model: Model, diagram: OrbitDiagram | None) -> list[Stretch]:
    """Cut the range of the first varied parameter wherever the attractors change."""
    name, (low, high) = next(iter(model.vary.items()))
    values, fates = (diagram.values, np.array(diagram.fates)) if diagram and diagram.fates else (np.zeros(0),) * 2
    order, spans = np.argsort(values, kind="stable"), stable_spans(branches, model, name)
    runs = _Runs(values[order], fates[order].astype(str), low, high)
    irregular = [
        (fate, runs.edge(rows[0], -1, fate, spans), runs.edge(rows[-1], 1, fate, spans), runs.values[rows])
        for fate in IRREGULAR
        for rows in groups(runs.values, runs.fates == fate, high - low)
    ]
    cuts = {low, high, *(end for span in spans for end in (span.low, span.high))}
    result: list[Stretch] = []
    for a, b in itertools.pairwise(sorted(cuts.union(*(each[1:3] for each in irregular)))):
        if b - a < _THINNEST * (high - low):
            continue
        stable = [span for span in spans if span.low < (a + b) / 2 < span.high]
        # A branch that turns back, as at a pitchfork, is stable on both of its halves.
        words = [name if count == 1 else f"{count} × {name}" for name, count in Counter(map(_named, stable)).items()]
        for fate, first, last, members in irregular:
            # Within chaos, a stable solution that no chaotic run lies beside is a window.
            coexists = all(((members > span.low) & (members < span.high)).any() for span in stable)
            words += [WORDS[fate]] * (first < (a + b) / 2 < last and coexists)
        words = words or [text for fate, text in _OTHERWISE.items() if fate in runs.near(a, b)][:1]
        if result and result[-1].attractors == tuple(words):
            result[-1] = result[-1]._replace(high=b)
        else:
            result.append(Stretch(result[-1].high if result else low, b, tuple(words)))
    return result


def _named(span: Span) -> str:
    return f"{span.branch.label} ({title_of(span.branch)})"
