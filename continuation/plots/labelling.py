"""Placing the labels of points where they cover neither each other nor the curves."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from continuation.arrays import Array

_FONT_SIZE = 8
# Distances from the point to try, in printer's points. Beyond the first two a leader line is drawn.
_RINGS = (5, 10, 18, 28, 40, 54)
_ANGLES = np.radians([45, 135, 315, 225, 90, 270, 0, 180, 20, 160, 340, 200, 68, 112, 292, 248])


def place_labels(ax: Axes, labels: Sequence[tuple[str, float, float]]) -> None:
    """Label the points that are in view. In a crowd, a label that finds no room is left out."""
    scale = 72 / ax.figure.dpi
    frame = ax.bbox.get_points() * scale
    anchors = ax.transData.transform(np.array([label[1:] for label in labels]).reshape(-1, 2)) * scale
    ink = _ink(ax, frame, scale)
    centres, halves = anchors, np.full(anchors.shape, 3.5)
    directions = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_RINGS), 1))
    rings = np.repeat(_RINGS, len(_ANGLES))
    for (text, x, y), anchor in zip(labels, anchors):
        if not ((anchor >= frame[0] - 1) & (anchor <= frame[1] + 1)).all():
            continue
        half = np.array([0.36 * _FONT_SIZE * len(text) + 1, 0.6 * _FONT_SIZE])
        spots = anchor + directions * (rings[:, None] + half)
        free = ((spots - half >= frame[0]) & (spots + half <= frame[1])).all(axis=1)
        free &= ~(np.abs(spots[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        if not free.any():
            continue
        near = ink[(np.abs(ink - anchor) < _RINGS[-1] + 2 * half).all(axis=1)]
        covered = (np.abs(spots[:, None] - near) < half).all(axis=2).sum(axis=1)
        # Without a leader, a label that is nearer to another point would be read as that point's.
        distances = np.linalg.norm(spots[:, None] - anchors, axis=2)
        misread = distances.min(axis=1) < np.linalg.norm(spots - anchor, axis=1) - 0.5
        best = int(np.argmin(np.where(free, rings + 25 * (covered > 0) + 0.2 * covered + 12 * misread, np.inf)))
        leader = {"arrowstyle": "-", "linewidth": 0.5, "color": "0.4", "shrinkA": 0, "shrinkB": 3}
        note = ax.annotate(
            text, (x, y), spots[best] - anchor, textcoords="offset points", ha="center", va="center", zorder=6,
            fontsize=_FONT_SIZE, arrowprops=leader if rings[best] > _RINGS[1] or misread[best] else None,
        )  # fmt: skip
        note.set_in_layout(False)
        centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])


def _ink(ax: Axes, frame: Array, scale: float) -> Array:
    """Return places along the drawn curves, two printer's points apart."""
    pieces = [np.zeros((0, 2))]
    for line in ax.lines:
        if line.get_linestyle() == "None":
            continue
        path = np.clip(ax.transData.transform(np.asarray(line.get_xydata())) * scale, frame[0] - 50, frame[1] + 50)
        gaps = [-1, *np.flatnonzero(~np.isfinite(path).all(axis=1)), len(path)]
        for run in (path[a + 1 : b] for a, b in itertools.pairwise(gaps) if b - a > 2):
            length = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(run, axis=0), axis=1))])
            along = np.arange(0, length[-1], 2.0)
            pieces.append(np.column_stack([np.interp(along, length, column) for column in run.T]))
    return np.unique(np.round(np.vstack(pieces) / 2), axis=0) * 2
