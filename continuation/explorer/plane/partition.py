"""From faces and runs to regions: a face is cut where the news of its runs changes, and like neighbours are joined."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.diagram.regions import NOTHING, UNSAMPLED, Region, centre, largest_first, region
from continuation.diagram.square import Square
from continuation.explorer.plane.cuts import Face
from continuation.explorer.plane.labels import Sort, label
from continuation.explorer.plane.lattice import CELLS, Samples

# The raster on which boundaries are drawn reaches beyond the square, so that they meet its edge squarely.
_TICKS = np.arange(-4, CELLS + 5) / CELLS
# It is smoothed over this many cells, which takes the lattice's steps out of a boundary.
_SMOOTHING = 1.5
# A patch below this share of the plane joins its surroundings. Chaos holds windows of every size, and so do tori.
_SMALLEST_PATCH = 0.004
# Neighbours are joined across a crack of this width, which rounding leaves.
_CRACK = 1e-8
# A piece of a region's edge is a sampled boundary if it is further than this from every curve.
_OFF_CURVE = 1e-6
_UNDETERMINED = "undetermined, because runs settle on nothing that attracts"


class _Piece(NamedTuple):
    polygon: Any
    words: str
    place: Array | None


def regions_of(
    faces: Sequence[Face], samples: Samples | None, square: Square
) -> tuple[tuple[Region, ...], tuple[Array, ...]]:
    """Return the regions, the largest outline first, and the boundaries between them that are no curves."""
    import shapely

    parts = [list(_pieces(face, number, samples)) for number, face in enumerate(faces)]
    pieces = [piece for own in parts for piece in own]
    lines = [line for face, own in zip(faces, parts) for line in _inner_edges(face, own)]
    words: dict[Any, str] = {}
    for text in dict.fromkeys(piece.words for piece in pieces):
        own = [piece.polygon.buffer(_CRACK, join_style="mitre") for piece in pieces if piece.words == text]
        joined = shapely.union_all(own).buffer(-2 * _CRACK, join_style="mitre")
        words |= dict.fromkeys(shapely.get_parts(joined).tolist(), text)
    polygons, regions = largest_first(words), []
    for number, polygon in enumerate(polygons, 1):
        # A thin face keeps the place that its slice gave it, which is more surely inside than its drawn centre.
        place, room = centre(polygon)
        known = (each.place for each in pieces if each.place is not None and shapely.contains_xy(polygon, *each.place))
        place = next(known, place) if room < 1 / CELLS else place
        regions.append(region(number, polygon, square, place, words[polygon]))
    return tuple(regions), tuple(square.line(line) for line in lines if line.length > 1 / CELLS)


def _inner_edges(face: Face, pieces: list[_Piece]) -> list[Any]:
    """Return the lines along which the pieces of one face meet."""
    import shapely

    if len(pieces) < 2:
        return []
    inside = face.polygon.buffer(-_OFF_CURVE, join_style="mitre")
    edges = shapely.union_all([piece.polygon.boundary & inside for piece in pieces], grid_size=_CRACK)
    return list(shapely.get_parts(shapely.line_merge(edges)))


def _pieces(face: Face, number: int, samples: Samples | None) -> Iterator[_Piece]:
    """Cut a face into parts with the same news. A face that is not cut keeps its place."""
    import shapely

    def words(news: Sort | None) -> str:
        sorts = [*(face.stable or ()), *filter(None, [news])]
        return label(sorts) or (UNSAMPLED if face.stable is None else NOTHING)

    rows = [] if samples is None else np.flatnonzero(samples.known & (samples.faces == number)).tolist()
    if samples is None or not rows:
        has_runs = samples is not None and number in samples.faces
        yield _Piece(face.polygon, _UNDETERMINED if has_runs and not face.stable else words(None), face.place)
        return
    sorts = [sort for sort, _ in Counter(samples.news[row] for row in rows).most_common()]
    classes = np.array([sorts.index(samples.news[row]) for row in rows])
    raster = _raster(face.polygon, samples.places[rows], classes) if len(sorts) > 1 else np.zeros((1, 1), int)
    *others, last = np.unique(raster).tolist()
    left = face.polygon
    for k, area in zip(others, _areas(raster, [*others, last])):
        parts, left = shapely.get_parts(left & area), left - area
        yield from (_Piece(part, words(sorts[k]), None) for part in parts if part.area)
    yield from (_Piece(part, words(sorts[last]), None if others else face.place) for part in shapely.get_parts(left))


def _raster(polygon: Any, places: Array, classes: Array) -> Array:
    """Give each cell the class of the nearest run, and let small patches of a face join their surroundings."""
    import shapely
    from scipy import ndimage
    from scipy.spatial import KDTree

    cells = np.stack(np.meshgrid(_TICKS, _TICKS), axis=-1)
    raster, is_inside = (
        classes[KDTree(places).query(cells)[1]],
        shapely.contains_xy(polygon, *np.moveaxis(cells, -1, 0)),
    )
    raster = _shares(raster, list(range(classes.max() + 1))).argmax(axis=0)
    sizes = np.zeros(raster.shape)
    for k in np.unique(raster).tolist():
        patches = ndimage.label((raster == k) & is_inside, np.ones((3, 3)))[0]
        sizes += np.where(patches > 0, np.bincount(patches.ravel())[patches], 0)
    if not sizes.any():
        return np.zeros((1, 1), int)
    is_small = sizes < min(_SMALLEST_PATCH * CELLS**2, sizes.max())
    return np.asarray(
        raster[tuple(ndimage.distance_transform_edt(is_small, return_distances=False, return_indices=True))]
    )


def _shares(raster: Array, classes: list[int]) -> Array:
    from scipy import ndimage

    return np.array([ndimage.gaussian_filter((raster == k) * 1.0, _SMOOTHING, mode="nearest") for k in classes])


def _areas(raster: Array, classes: list[int]) -> Iterator[Any]:
    """Yield for each class but the last the area in which it prevails over all later ones."""
    import contourpy
    import shapely

    shares = _shares(raster, classes)
    for k in range(len(classes) - 1):
        lead = shares[k] - shares[k + 1 :].max(axis=0)
        outlines = contourpy.contour_generator(_TICKS, _TICKS, lead, fill_type="OuterOffset").filled(1e-9, 2.0)
        rings: Any = (np.split(points, offsets[1:-1]) for points, offsets in zip(*outlines))
        yield shapely.union_all([shapely.make_valid(shapely.Polygon(each[0], each[1:])) for each in rings])
