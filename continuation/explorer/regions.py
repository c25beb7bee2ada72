"""What is stable along each slice of a plane, and from that in each of its regions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import Fate
from continuation.diagram.attraction import WORDS, stable_spans
from continuation.diagram.branch import Branch, title_of
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.diagram.regions import NOTHING, centre
from continuation.diagram.survey import Survey
from continuation.models.entries import Interval
from continuation.models.model import Model

# The number of samples of the survey along a slice.
_SAMPLES = 160
# A point is well inside a face at this share of the greatest distance from its edge.
_WELL_INSIDE = 0.3
# The edge of a face is moved to a special point of the slice within this share of the range: the slice is the more
# exact.
_SNAP = 1e-4
_OTHERS: dict[str, str] = {Fate.UNBOUNDED: "unbounded growth", Fate.COLLAPSES: "collapse"} | {
    str(fate): words for fate, words in WORDS.items()
}


class Cut(NamedTuple):
    """A slice along one `axis`, at a `level` of the other, with its stable `spans` in words and its special `values`.

    All numbers are shares of the ranges.
    """

    axis: int
    level: float
    spans: list[tuple[float, float, str]]
    values: Array
    #: The runs that reached no solution of a branch, each with its fate in words.
    runs: Sequence[tuple[float, str]] = ()

    @classmethod
    def of(cls, branches: Sequence[Branch], model: Model, axis: int, runs: OrbitDiagram | None) -> "Cut":
        """Read the branches along one parameter, with the other at its value in `model`."""
        (name, (low, high)), (other, ends) = list(model.vary.items())[:: 1 - 2 * axis]
        spans = [
            (
                (span.low - low) / (high - low),
                (span.high - low) / (high - low),
                _words(span.branch, (span.lowest + span.highest) // 2, model),
            )
            for span in stable_spans(branches, model, name)
        ]
        values = [
            point.parameters[name] for branch in branches if not branch.condition for point in branch.points.values()
        ]
        fates = zip(runs.values.tolist(), runs.fates) if runs else ()
        others = [((value - low) / (high - low), _OTHERS[fate]) for value, fate in fates if fate in _OTHERS]
        level = (model.parameters[other] - ends[0]) / np.ptp(ends)
        return cls(axis, level, spans, (np.array(values) - low) / (high - low), others)

    def place(self, share: Any) -> Array:
        """Return the points of the slice at these shares."""
        return np.stack(np.broadcast_arrays(share, self.level)[:: 1 - 2 * self.axis], axis=-1)

    def stable(self, share: float, reach: float = 0.0) -> str:
        """Say what is stable at a share of the slice; if nothing is, where most runs within `reach` go."""
        present = Counter(words for low, high, words in self.spans if low < share < high)
        fates = Counter(words for place, words in self.runs if abs(place - share) < reach)
        listed = " + ".join(what if k == 1 else f"{what} ({k})" for what, k in sorted(present.items()))
        return listed or max(fates, key=fates.__getitem__, default=NOTHING)

    def survey(self, vary: Mapping[str, Interval]) -> Survey:
        """Say that at evenly spaced points."""
        shares, (low, high) = (np.arange(_SAMPLES) + 0.5) / _SAMPLES, np.array(list(vary.values())).T
        return Survey(low + self.place(shares) * (high - low), tuple(map(self.stable, shares)))


def sample_in(face: Any, cuts: Sequence[Cut]) -> tuple[Array, str] | None:
    """Return the point of any slice that is deepest in a face, with what is stable there; None if none is well
    inside.
    """
    import shapely

    best, found = _WELL_INSIDE * centre(face)[1], None
    for cut in cuts:
        for chord in shapely.get_parts(face.intersection(shapely.LineString(cut.place(np.array([0.0, 1.0]))))):
            if chord.length and (depth := face.boundary.distance(chord.centroid)) > best:
                ends = np.array(chord.bounds[cut.axis :: 2])
                if len(cut.values):
                    nearest = cut.values[np.abs(cut.values - ends[:, None]).argmin(axis=1)]
                    exact = np.where(np.abs(nearest - ends) < _SNAP, nearest, ends)
                    ends = exact if exact[0] < exact[1] else ends
                best, found = depth, (cut.place(ends.mean()), cut.stable(float(ends.mean()), float(np.ptp(ends)) / 2))
    return found


def _words(branch: Branch, index: int, model: Model) -> str:
    solution = branch[index]
    bounded = (name for name, (low, _) in model.domain.items() if low == 0 and name in solution.state)
    absent = [name for name in bounded if solution.minimum[name] == solution.maximum[name] == 0]
    what = title_of(branch)
    return f"{what}, {' = '.join(absent[:4])} = 0" if absent else str(what)
