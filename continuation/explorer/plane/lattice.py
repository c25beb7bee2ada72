"""The coarse chart by which a plane audits itself: runs on a lattice, which is refined where they disagree.

A run has *news* if it ends on something that is not among the stable solutions of its face. That is an attractor with
no branch, such as chaos; a solution whose curves are missing; or, where nothing is stable, escape or collapse.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import IRREGULAR, Effort, Ends, Fate
from continuation.attractors.engine import ends_of
from continuation.attractors.starts import calibrate, own_starts
from continuation.budget import current
from continuation.diagram.attraction import WORDS
from continuation.diagram.square import Square
from continuation.explorer.plane.cuts import Face
from continuation.explorer.plane.labels import Sort, sorts_of_runs
from continuation.flows.runner import Runner, Runs

#: The finest lattice has this many cells along each side, which places a boundary to under a hundredth of the plane.
CELLS = 128
# The first lattice has a node at every so many of those, whatever that costs,
_FIRST_STRIDE = 16
# and the finest that covers the whole plane at so many.
_LAST_STRIDE = 4
# The nodes keep these shares of the ranges from their ends, where a model is often degenerate, and are no round values.
_MARGINS = (0.00271828, 0.00314159)
# The work after which a run is left unsettled. Near a bifurcation none settles, and there the curves decide.
_RUN_WORK = 1.5e4
# The work for covering the plane, and as much again for refining boundaries: a second or two each.
_WORK = 2.5e6
# Chaos beside a stable solution may be a transient, so it must last for this many times the usual patience.
_LASTING = 3.0
# The curves are drawn to about this share of the plane, so a run that is nearer to one may be on its other side.
_CURVE_ERROR = 2e-3
# A window of long orbits is narrow if it reaches no further than this share of the plane from irregular runs.
_WINDOW = 0.05


class Samples(NamedTuple):
    """For each run: its place in the unit square, the number of its face, and any news, if its end is `known`."""

    places: Array
    faces: Array
    known: Array
    news: list[Sort | None]


class Lattice:
    """A growing table of runs in a plane. Orbits beyond `max_order` count as attractors without a branch."""

    def __init__(self, runner: Runner, square: Square, max_order: int) -> None:
        self.runner, self.square, self.max_order = runner, square, max_order
        calibrate(runner)
        self.effort, self.stride, self.work = Effort.costing(runner, _RUN_WORK), 2 * _FIRST_STRIDE, 0.0
        self.ends = Ends.open(runner.start(runner.system.inputs)[:0], runner.n)
        self.places, self.sorts = np.zeros((0, 2)), list[Sort | None]()
        self._rows: dict[tuple[int, int], int] = {}
        self._has_clock = not runner.system.is_autonomous
        self._tried: set[int] = set()

    def cover(self) -> None:
        """Run at the nodes of ever finer lattices, for as long as the work allows."""
        while self.stride > _LAST_STRIDE and 4 * self.work < _WORK:
            self.stride //= 2
            self._add_nodes(
                [(i, j) for i in range(0, CELLS + 1, self.stride) for j in range(0, CELLS + 1, self.stride)]
            )

    def refine(self, faces: Sequence[Face]) -> None:
        """Give each face a run of its own, and then halve the cells whose corners differ in their news."""
        limit, cost, sampled = self.work + _WORK, 0.0, self.samples(faces).faces
        bare = [face.place for number, face in enumerate(faces) if number not in sampled]
        self._add(np.reshape(bare, (-1, 2)))
        self._spread(faces, limit)
        while self.stride > 1 and self.work + 2 * cost < limit:
            before, samples, half = self.work, self.samples(faces), self.stride // 2
            cells = [node for node in self._rows if self._is_mixed(node, samples)]
            self._add_nodes([(i + a * half, j + b * half) for i, j in cells for a in range(3) for b in range(3)])
            self.stride = half
            self._spread(faces, limit)
            cost = self.work - before

    def samples(self, faces: Sequence[Face]) -> Samples:
        """Compare each run with its face."""
        import shapely

        numbers, depths = np.full(len(self.places), -1), np.zeros(len(self.places))
        for number, face in enumerate(faces):
            inside = shapely.contains_xy(face.polygon, *self.places.T)
            numbers[inside] = number
            depths[inside] = shapely.distance(face.polygon.boundary, shapely.points(self.places[inside]))
        known, news = np.zeros(len(numbers), bool), list[Sort | None]([None] * len(numbers))
        for row, (sort, number) in enumerate(zip(self.sorts, numbers.tolist())):
            if sort is None or number < 0:
                continue
            stable = faces[number].stable
            is_new = not (sort.is_among(stable or (), has_clock=self._has_clock) or (sort.is_lost and stable))
            known[row] = not (is_new and stable is not None and sort.has_branch and depths[row] < _CURVE_ERROR)
            news[row] = sort if is_new and known[row] else None
        known &= ~(self._are_in_windows() & np.isin(numbers, numbers[self.ends.have(*IRREGULAR)]))
        return Samples(self.places, numbers, known, [each if is_known else None for each, is_known in zip(news, known)])

    def _are_in_windows(self) -> Array:
        """Tell which runs repeat beyond `max_order` close to irregular ones. Those windows belong to the chaos."""
        from scipy.spatial import KDTree

        is_long = np.array([sort is not None and sort.what == WORDS[Fate.LONG] for sort in self.sorts], bool)
        distances = KDTree(self.places[self.ends.have(*IRREGULAR)]).query(self.places[is_long])[0]
        is_long[is_long] = distances < max(_WINDOW, 1.1 * self.stride / CELLS)
        return is_long

    def _is_mixed(self, node: tuple[int, int], samples: Samples) -> bool:
        """Tell whether two corners of the cell above and to the right of a node lie in one face, with other news."""
        if node[0] % self.stride or node[1] % self.stride:
            return False
        rows = [self._rows.get((node[0] + a, node[1] + b), -1) for a in (0, self.stride) for b in (0, self.stride)]
        seen = {(samples.faces[row], samples.news[row]) for row in rows if samples.known[row]}
        return min(rows) >= 0 and len(seen) > len({face for face, _ in seen})

    def _spread(self, faces: Sequence[Face], limit: float) -> None:
        """Follow an irregular attractor that has stable rivals to the nodes beside it, until it ends.

        Its own nodes are run on first, since it may be a transient.
        """
        from scipy.spatial import KDTree

        tree, lasting = KDTree(self.places), Effort(_LASTING * self.effort.steps, _LASTING * self.effort.patience)
        while self.work < limit:
            samples, sources = self.samples(faces), dict[int, int]()
            for row in np.flatnonzero(self.ends.have(*IRREGULAR) & samples.known).tolist():
                if not faces[samples.faces[row]].stable:
                    continue
                near = tree.query_ball_point(self.places[row], 1.1 * self.stride / CELLS) if row in self._tried else []
                sources |= {k: row for k in near if samples.faces[k] == samples.faces[row] and not samples.news[k]}
                sources[row] = row
            if not (pairs := [pair for pair in sources.items() if pair[0] not in self._tried]):
                return
            targets, origins = map(np.array, zip(*pairs))
            self._tried.update(targets.tolist())
            ends, sorts = self._judged(self.ends.runs[origins], self.places[targets], lasting)
            for k in np.flatnonzero(ends.have(*IRREGULAR) | (targets == origins)).tolist():
                self.ends[targets[[k]]], self.sorts[targets[k]] = ends[[k]], sorts[k]

    def _add_nodes(self, nodes: list[tuple[int, int]]) -> None:
        new = [node for node in dict.fromkeys(nodes) if node not in self._rows]
        self._add(_MARGINS[0] + (1 - sum(_MARGINS)) * np.reshape(new, (-1, 2)) / CELLS)
        self._rows |= {node: row for row, node in enumerate(new, len(self.places) - len(new))}

    def _add(self, places: Array) -> None:
        if len(places):
            ends, sorts = self._judged(None, places, self.effort)
            self.ends, self.places, self.sorts = (
                self.ends.joined(ends),
                np.vstack([self.places, places]),
                self.sorts + sorts,
            )

    def _judged(self, runs: Runs | None, places: Array, effort: Effort) -> tuple[Ends, list[Sort | None]]:
        """Run at some places, from where other `runs` stand or else from the model's start."""
        runner, system, free, before = self.runner, self.runner.system, self.square.values(places), current().done
        runs = runner.start(system.place(own_starts(system, free), free)) if runs is None else runner.moved(runs, free)
        ends = ends_of(runner, runs, effort)
        sorts = sorts_of_runs(runner, ends, self.max_order)
        self.work += current().done - before
        return ends, sorts
