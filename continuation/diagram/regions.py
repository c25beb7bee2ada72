"""The regions of a two-parameter diagram: the parts of the plane that have the same attractors.

The curves at which attractors can change cut the plane into faces, in the unit square of `square.py`. A curve is drawn
as a spline through its solutions, so that a thin face between two curves is not lost between their chords.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.arrays import TINY, Array
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import CONNECTIONS, Kind
from continuation.diagram.record import Record
from continuation.diagram.square import Square
from continuation.diagram.survey import Survey
from continuation.models.entries import Interval

# Solutions closer than this are one knot, since their error would decide the spline's slope. Each chord gets so many
# pieces, unless the spline strays from it by more than this share, as at a corner.
_SAME_KNOT, _PIECES, _MOST_SAG = 2e-5, 8, 0.15
# A state's size is at least this share of the greatest, lest the rounding of a zero count as length.
_LEAST_SIZE = 1e-3
# A curve that ends this near to another is joined to it, and overshoots by the second distance.
_GAP, _OVERSHOOT = 0.01, 1e-7
# A face that holds no circle of this radius lies within the error of the curves.
_THINNEST = 1e-5
#: The labels of a region in which nothing was looked at, and of one in which nothing was found to attract.
UNSAMPLED, NOTHING = "not sampled", "none found"


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """One region of the plane. Its `outline` has a row of both parameters for each vertex; later regions may lie in it.

    `attractors` says in words what attracts throughout it, and `parameters` is a point well inside.
    """

    number: int
    parameters: dict[str, float]
    attractors: str
    outline: Array

    def __repr__(self) -> str:
        place = ", ".join(f"{name}={value:.7g}" for name, value in self.parameters.items())
        return f"<Region {self.number} at {place}: {self.attractors}>"


def is_otherwise_stable(records: Record, kind: str | None) -> Array:
    """Tell whether solutions at one `kind` of bifurcation are stable but for its critical modes.

    A connection can end a cycle, and a grazing has another solution beyond it, so these always count.
    """
    if kind in (Kind.GRAZING, *CONNECTIONS):
        return np.ones(np.shape(records.unstable), bool)
    growth = records.spectrum.real if records.stationary else np.abs(records.spectrum) - 1
    critical = 2 if kind in (Kind.HOPF, Kind.NEIMARK_SACKER) else 1
    others = np.take_along_axis(growth, np.argsort(np.abs(growth))[..., critical:], axis=-1)
    return np.asarray((records.unstable == 0) | ~(others > 0).any(axis=-1))


def can_change_attractors(curve: Branch) -> Array:
    """Tell for each solution of a curve whether it, or one beside it, `is_otherwise_stable`."""
    return np.asarray(np.convolve(is_otherwise_stable(curve.records, curve.condition), [1, 1, 1])[1:-1] > 0)


def _drawn(branch: Branch, rows: slice, square: Square) -> Array:
    """Return points of a part of a curve. It ends at its special points, also where its last solution stops short."""
    from scipy.interpolate import CubicSpline

    path, marks = square.shares(branch.records.parameters[rows]), branch.records.signature()[rows, :-2]
    # The states keep the curve smooth in its own length where the parameters have a cusp.
    sizes = np.abs(marks).max(axis=0)
    marks = marks / (sizes + _LEAST_SIZE * sizes.max() + TINY) / np.sqrt(marks.shape[1])
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(np.hstack([path, marks]), axis=0), axis=1)))
    knots = np.unique(np.round(length / _SAME_KNOT), return_index=True)[1]
    knots[-1] = len(path) - 1
    if len(knots) > 3:
        along = np.interp(np.arange((len(knots) - 1) * _PIECES + 1) / _PIECES, np.arange(len(knots)), length[knots])
        smooth = CubicSpline(length[knots], path[knots])(along)
        straight = np.column_stack([np.interp(along, length, column) for column in path.T])
        chords = np.append(np.repeat(np.diff(length[knots]), _PIECES), 0.0)
        path = np.where((np.linalg.norm(smooth - straight, axis=1) <= _MOST_SAG * chords)[:, None], smooth, straight)
    first, last = (
        [square.shares(point.record.parameters)]
        if (point := branch.points.get(i)) and len(point.family.free) == 2
        else []
        for i in (rows.start, rows.stop - 1)
    )
    return np.vstack([*first, path, *last])


def _cutting_parts(curve: Branch) -> list[slice]:
    edges = np.flatnonzero(np.diff(can_change_attractors(curve), prepend=False, append=False)).tolist()
    return [slice(first, end) for first, end in zip(edges[::2], edges[1::2]) if end - first > 1]


def faces(branches: Sequence[Branch], square: Square) -> list[Any]:
    """Return the faces as Shapely's polygons in the unit square, the largest outline first."""
    import shapely
    from shapely.ops import nearest_points

    paths = [_drawn(each, rows, square) for each in branches if each.condition for rows in _cutting_parts(each)]
    box = shapely.box(0, 0, 1, 1)
    lines, joints = [box.exterior, *map(shapely.LineString, paths)], []
    for k, path in enumerate(paths, 1):
        others = lines[:k] + lines[k + 1 :]
        for end, before in ((path[0], path[1]), (path[-1], path[-2])):
            # The nearest line may end here too, so the nearest that passes by is joined as well.
            tip = shapely.Point(end)
            passing = [line for line in others if not line.boundary.distance(tip) < _GAP]
            for line in dict.fromkeys(min(each, key=tip.distance) for each in (others, passing)):
                gap = np.array(nearest_points(line, tip)[0].coords[0]) - end
                if (distance := np.linalg.norm(gap)) < _GAP:
                    way = gap if distance > _OVERSHOOT / 100 else end - before
                    beyond = _OVERSHOOT * way / (np.linalg.norm(way) + TINY)
                    joints.append(shapely.LineString([end, end + gap + beyond]))
    found = shapely.polygonize(shapely.get_parts(shapely.union_all([*lines, *joints]))).geoms
    return largest_first(face for face in found if box.contains(face.representative_point()))


def largest_first(polygons: Iterable[Any]) -> list[Any]:
    """Sort polygons so that none comes before one that it lies in, and drop those that are only rounding."""
    import shapely

    kept = (each for each in polygons if not each.buffer(-_THINNEST).is_empty)
    return sorted(kept, key=lambda each: -shapely.Polygon(each.exterior).area)


def centre(face: Any) -> tuple[Array, float]:
    """Return the point of a face that is furthest from its edge, and that distance."""
    from shapely.ops import polylabel

    point = polylabel(face, face.area / face.length / 4)
    return np.array(point.coords[0]), float(face.boundary.distance(point))


def region(number: int, face: Any, square: Square, place: Array, attractors: str) -> Region:
    """Return a polygon, with a `place` in the unit square, in the parameters' own units."""
    outline = square.line(face.exterior.simplify(_THINNEST / 10))
    return Region(number, dict(zip(square.names, square.values(place).tolist())), attractors, outline)


def from_survey(branches: Sequence[Branch], vary: Mapping[str, Interval], survey: Survey) -> tuple[Region, ...]:
    """Label each face by the sample that lies deepest in it. A file of format version 1 has only samples."""
    import shapely

    square = Square.of(vary)
    places, regions = square.shares(survey.places), []
    for number, face in enumerate(faces(branches, square), 1):
        depths = shapely.distance(face.boundary, shapely.points(places)) * shapely.contains_xy(face, *places.T)
        best = int(np.argmax(depths))
        found = (places[best], survey.stable[best]) if depths[best] else (centre(face)[0], UNSAMPLED)
        regions.append(region(number, face, square, *found))
    return tuple(regions)
