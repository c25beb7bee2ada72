"""What is stable along each slice of a plane, and from that in each of its faces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.attraction import stable_spans
from continuation.diagram.branch import Branch
from continuation.diagram.regions import NOTHING, centre
from continuation.diagram.square import Square
from continuation.diagram.survey import Survey
from continuation.explorer.plane.labels import Sort, label, sort_of_solution
from continuation.models.model import Model

# The number of samples of the survey along a slice.
_SAMPLES = 160
# A point is well inside a face at this share of the greatest distance from its edge.
_WELL_INSIDE = 0.3
# The edge of a face is moved to a special point of the slice within this share of the range: the slice is the more
# exact.
_SNAP = 1e-4


class Cut(NamedTuple):
    """A slice along one `axis`, at a `level` of the other, with its stable `spans` and its special `values`.

    All numbers are places in the unit square.
    """

    axis: int
    level: float
    spans: Sequence[tuple[float, float, Sort]] = ()
    values: Array = np.zeros(0)

    @classmethod
    def of(cls, branches: Sequence[Branch], model: Model, axis: int, system: System) -> "Cut":
        """Read the branches along one parameter, with the other at its value in `model`. `system` is the plane's."""
        square, name = Square.of(model.vary), list(model.vary)[axis]

        def share(value: float) -> float:
            return float(square.shares(np.full(2, value))[axis])

        spans = [
            (
                share(each.low),
                share(each.high),
                sort_of_solution(system, each.branch[(each.lowest + each.highest) // 2]),
            )
            for each in stable_spans(branches, model, name)
        ]
        values = [share(each.parameters[name]) for b in branches if not b.condition for each in b.points.values()]
        level = square.shares(np.array([model.parameters[each] for each in model.vary]))[1 - axis]
        return cls(axis, float(level), spans, np.array(values))

    def place(self, share: Any) -> Array:
        """Return the points of the slice at these shares."""
        return np.stack(np.broadcast_arrays(share, self.level)[:: 1 - 2 * self.axis], axis=-1)

    def stable(self, share: float) -> list[Sort]:
        """Return what is stable at a share of the slice."""
        return [sort for low, high, sort in self.spans if low < share < high]

    def survey(self, square: Square) -> Survey:
        """Say that in words, at evenly spaced points."""
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        return Survey(square.values(self.place(shares)), tuple(label(self.stable(each)) or NOTHING for each in shares))


class Face(NamedTuple):
    """A face between curves, with a `place` well inside, and what is `stable` there; None if no slice says."""

    polygon: Any
    place: Array
    stable: list[Sort] | None


def sampled(polygon: Any, cuts: Sequence[Cut]) -> Face:
    """Return a face as the slice shows it that has the deepest point in it."""
    import shapely

    middle, room = centre(polygon)
    best, face = _WELL_INSIDE * room, Face(polygon, middle, None)
    for cut in cuts:
        for chord in shapely.get_parts(polygon.intersection(shapely.LineString(cut.place(np.array([0.0, 1.0]))))):
            if chord.length and (depth := polygon.boundary.distance(chord.centroid)) > best:
                ends = np.array(chord.bounds[cut.axis :: 2])
                if len(cut.values):
                    nearest = cut.values[np.abs(cut.values - ends[:, None]).argmin(axis=1)]
                    exact = np.where(np.abs(nearest - ends) < _SNAP, nearest, ends)
                    ends = exact if exact[0] < exact[1] else ends
                best, face = depth, Face(polygon, cut.place(ends.mean()), cut.stable(float(ends.mean())))
    return face
