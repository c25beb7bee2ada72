"""Placing the labels of points where they cover neither each other nor the curves."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from continuation.arrays import Array
from foldline._figures.look import choices
from foldline._figures.style import ink, small

# The text, and the place that it names.
Label = tuple[str, float, float]

_MOST_LABELS = 14
# Markers closer than this, in printer's points, overlap.
_TOUCH = 6.0
# Distances from the point to try, in printer's points. Beyond the first two a leader line is drawn.
_RINGS = (5, 10, 18, 28, 40, 54)
_ANGLES = np.radians([45, 135, 315, 225, 90, 270, 0, 180, 20, 160, 340, 200, 68, 112, 292, 248])


def label_points(ax: Axes, labels: Sequence[Label], ranks: Mapping[str, tuple[int, int]]) -> tuple[list[Text], bool]:
    """Label the points that are in view, and tell whether all were.

    In a crowd only those of low rank are labelled, and the markers of the rest shrink, and go where they would overlap.
    """
    scale = 72 / ax.figure.dpi
    frame = ax.bbox.get_points() * scale
    anchors = ax.transData.transform(np.array([label[1:] for label in labels]).reshape(-1, 2)) * scale
    inside = np.flatnonzero(((anchors >= frame[0] - 1) & (anchors <= frame[1] + 1)).all(axis=1)).tolist()
    rank = {i: ranks.get(labels[i][0], (0, 0)) for i in inside}
    order = sorted(inside, key=rank.__getitem__)
    chosen = order if choices().asked_points and len(order) <= _MOST_LABELS else _uncrowded(order, rank, anchors)
    texts = _place(ax, [labels[i] for i in chosen], anchors[chosen], anchors[inside])
    left_out = {f"_{labels[i][0]}" for i in inside} - {f"_{text.get_text()}" for text in texts}
    shown = [i for i in order if f"_{labels[i][0]}" not in left_out]
    for i in (i for i in order if i not in shown and not choices().asked_points):
        shown += [i] * bool((np.linalg.norm(anchors[shown] - anchors[i], axis=1) > _TOUCH).all())
    hidden = set() if choices().asked_points else left_out - {f"_{labels[i][0]}" for i in shown}
    for line in (line for line in ax.lines if line.get_label() in left_out):
        line.set(markersize=3, markeredgewidth=0.6, zorder=4.5, visible=line.get_label() not in hidden)
    return texts, not left_out


def _uncrowded(order: list[int], rank: Mapping[int, tuple[int, int]], anchors: Array) -> list[int]:
    """Take whole ranks while there is room, without the points that lie on one of lower rank."""
    chosen: list[int] = []
    for _, group in itertools.groupby(order, key=rank.__getitem__):
        apart = [
            i for i in group if rank[i][1] < 2 or (np.linalg.norm(anchors[chosen] - anchors[i], axis=1) > _TOUCH).all()
        ]
        if not apart or (chosen and len(chosen) + len(apart) > _MOST_LABELS and rank[apart[0]][1] > 1):
            break
        chosen += apart
    return chosen


def _place(ax: Axes, labels: Sequence[Label], anchors: Array, points: Array) -> list[Text]:
    """Put each label in the best free spot round its anchor. One that finds no room is left out."""
    if not labels:
        return []
    scale = 72 / ax.figure.dpi
    frame = ax.bbox.get_points() * scale
    drawn = _ink(ax, frame, scale)
    # The numbers of regions, in their circles, are there already.
    bubbles = np.reshape([text.get_position() for text in ax.texts if text.get_bbox_patch()], (-1, 2))
    centres = np.vstack([points, ax.transData.transform(bubbles) * scale])
    halves = np.vstack([np.full(points.shape, 3.5), np.full(bubbles.shape, small())])
    directions = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_RINGS), 1))
    rings = np.repeat(_RINGS, len(_ANGLES))
    texts: list[Text] = []
    for (text, x, y), anchor in zip(labels, anchors):
        half = np.array([0.36 * small() * len(text) + 1, 0.6 * small()])
        spots = anchor + directions * (rings[:, None] + half)
        free = ((spots - half >= frame[0]) & (spots + half <= frame[1])).all(axis=1)
        free &= ~(np.abs(spots[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        if not free.any():
            continue
        near = drawn[(np.abs(drawn - anchor) < _RINGS[-1] + 2 * half).all(axis=1)]
        covered = (np.abs(spots[:, None] - near) < half).all(axis=2).sum(axis=1)
        # Without a leader, a label that is nearer to another point would be read as that point's.
        distances = np.linalg.norm(spots[:, None] - points, axis=2)
        misread = distances.min(axis=1) < np.linalg.norm(spots - anchor, axis=1) - 0.5
        best = int(np.argmin(np.where(free, rings + 25 * (covered > 0) + 0.2 * covered + 12 * misread, np.inf)))
        leader = {"arrowstyle": "-", "linewidth": 0.5, "color": ink(), "shrinkA": 0, "shrinkB": 3}
        note = ax.annotate(
            text, (x, y), spots[best] - anchor, textcoords="offset points", ha="center", va="center", zorder=6,
            fontsize=small(), arrowprops=leader if rings[best] > _RINGS[1] or misread[best] else None,
        )  # fmt: skip
        note.set_in_layout(False)
        texts.append(note)
        centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])
        drawn = np.vstack([drawn, np.linspace(anchor, spots[best], 20)])
    return texts


def _ink(ax: Axes, frame: Array, scale: float) -> Array:
    """Return places along the drawn curves and in the orbit diagram, two printer's points apart."""
    pieces = [np.zeros((0, 2))]
    for line in ax.lines:
        path = np.clip(line.get_transform().transform(line.get_xydata()) * scale, frame[0] - 50, frame[1] + 50)
        if line.get_linestyle() == "None":
            pieces.append(path[np.isfinite(path).all(axis=1)] if line.get_label() == "_attractor" else path[:0])
            continue
        gaps = [-1, *np.flatnonzero(~np.isfinite(path).all(axis=1)), len(path)]
        for run in (path[a + 1 : b] for a, b in itertools.pairwise(gaps) if b - a > 2):
            length = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(run, axis=0), axis=1))])
            along = np.arange(0, length[-1], 2.0)
            pieces.append(np.column_stack([np.interp(along, length, column) for column in run.T]))
    return np.unique(np.round(np.vstack(pieces) / 2), axis=0) * 2
