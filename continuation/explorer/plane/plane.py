"""Exploring the plane of two parameters: slices give special points, and each point gives a curve.

A coarse chart then audits the faces between the curves. Where it disagrees, a probe looks for the missing curve.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from continuation.budget import OutOfTimeError, current, spend, unlimited
from continuation.compiled.system import System
from continuation.cores import shared_out
from continuation.diagram.kinds import CONNECTIONS
from continuation.diagram.record import Record
from continuation.diagram.regions import centre, faces
from continuation.diagram.solution import SpecialPoint
from continuation.diagram.square import Square
from continuation.diagram.survey import joined
from continuation.errors import InputError
from continuation.explorer.agenda import is_foreign
from continuation.explorer.explorer import Explorer
from continuation.explorer.plane.curves import CODIMENSION_ONE, CurveStarts
from continuation.explorer.plane.cuts import Cut, Face, sampled
from continuation.explorer.plane.lattice import Lattice
from continuation.explorer.plane.partition import regions_of
from continuation.explorer.plane.probes import Probe, ends_of_stability, probes
from continuation.follower.curve import Found
from continuation.problems.base.plugin import MAX_ORDER_IN_A_PLANE, Plugin
from continuation.problems.base.restart import calibrated
from continuation.problems.base.start import Doubt, Start

# Where the further slices lie, as shares of the other parameter's range: along the first parameter, and across it.
_ALONG = (0.0271828, 0.2714, 0.5314, 0.7618, 0.9731416)
_ACROSS = (0.0314159, 0.4618, 0.9682872)
# Each has at most this share of the budget.
_SLICE_SHARE = 0.1
# Faces without a sample get further slices, and runs that disagree get probes. Both may find new curves, so there are
# this many rounds,
_ROUNDS = 4
# each with at most this many of either,
_MOST_ADDED = 8
# until this share of the budget is used.
_LAST_SHARE = 0.8
# Those slices may take this share in all. The smallest faces may then have only the word of their runs.
_AIMED_SHARE = 0.12
# A slice counts as at least this share, for the Python that finds its place.
_LEAST_SLICE = 0.003
# Such a slice misses the centre of its region by this share of the room there, which makes its parameter no round
# number.
_OFF_CENTRE = 0.0714
# A cycle or an orbit that attracts on less than this share of a slice bounds no region that a figure would show.
_NARROW = 0.01
# The curves of such solutions may be endlessly many, so they get this share of the budget.
_LESSER_SHARE = 0.05
# Those of the shortest that attract get more, since a slice through any part of the plane would show them.
_SHORTEST_SHARE = 0.16
_UNFOLLOWED = "not every curve of an unstable solution, or of a narrow window, was followed"
T = TypeVar("T")
SliceExplorer = Callable[[Explorer, str], object]


class _Seed(NamedTuple):
    """A point that a curve passes through, and the `width` of what attracts beside it. A `parent` is of the diagram."""

    point: SpecialPoint
    width: float = math.inf
    parent: Found | None = None


class _Slice(NamedTuple):
    """What is kept of a further slice, and the work that it took."""

    points: list[_Seed]
    states: list[Record]
    cut: Cut
    warning: str | None
    work: float


class Plane:
    """Adds the curves to an explorer that already holds the model's own slice."""

    def __init__(self, explorer: Explorer, plugins: Sequence[Plugin], explore_slice: SliceExplorer) -> None:
        self.explorer, self.model, self.plugins, self.explore_slice = explorer, explorer.model, plugins, explore_slice
        self.names, self._is_last, self.square = list(self.model.vary), True, Square.of(self.model.vary)
        self.system = System(self.model, self.model.vary)
        self.cuts = [Cut.of(explorer.branches, self.model, 0, self.system)]
        self._lattice: Lattice | None = None
        self._lesser: list[_Seed] = []
        self._known_faces: list[Face] = []
        self._faces_of: object = None
        self._aimed, self._slice_share = 0.0, _SLICE_SHARE
        self._probed: set[tuple[int, int]] = set()

    def explore(self, *, is_last: bool) -> None:
        """Take the further slices and follow their curves. In the last pass, then audit and label the regions."""
        explorer, self._is_last = self.explorer, is_last
        own = _seeds(explorer) + self._crossings(explorer, self.names[0])
        try:
            slices = self._slices([(0, share) for share in _ALONG] + [(1, share) for share in _ACROSS])
            records = [branch.records for branch in explorer.branches]
            system = calibrated(self.system, records + [part for each in slices for part in each.states])
            if is_last and any(plugin.is_periodic and plugin.is_sought(system) for plugin in self.plugins):
                self._cover(system)
            anchors = [found.point for found in explorer.found if not found.point.family.condition]
            curves = CurveStarts(self.plugins, system, anchors)
            explorer.run(self._starts(curves, slices, own), curves.births)
            explorer.catch_up()
            self._add_lesser(curves)
            for _ in range(_ROUNDS * is_last):
                explorer.catch_up()
                if current().left < 1 - _LAST_SHARE or not self._add_curves(curves):
                    break
            if is_last and self._lesser:
                explorer.note(_UNFOLLOWED)
            if self._lattice is not None:
                self._lattice.refine(self._faces())
        finally:
            if is_last:
                with unlimited():
                    self._label()

    def _cover(self, plane: System) -> None:
        """Make the coarse chart, in a system of its own, since its runs change the typical sizes."""
        system = System(self.model, self.model.vary)
        system.scale[:], system.largest[:] = plane.scale, plane.largest
        runner = self.explorer.plugins.runner(system)
        self._lattice = Lattice(runner, self.square, self.model.max_order or MAX_ORDER_IN_A_PLANE)
        self._lattice.cover()

    def _faces(self) -> list[Face]:
        """Return the faces, which change only with the curves or the slices."""
        if (state := ([each for each in self.explorer.branches if each.condition], len(self.cuts))) != self._faces_of:
            self._known_faces = [sampled(polygon, self.cuts) for polygon in faces(state[0], self.square)]
            self._faces_of = state
        return self._known_faces

    def _add_curves(self, curves: CurveStarts) -> bool:
        """Slice the faces that have no sample, and probe those that the runs disagree with. Tell if that helped."""
        explorer, count, found = self.explorer, len(self.explorer.branches), self._faces()
        affordable = int((_AIMED_SHARE - self._aimed) / self._slice_share)
        if aims := _aims(found)[: max(0, affordable)]:
            self._aimed += len(aims) * self._slice_share
            explorer.run(self._starts(curves, self._slices(aims), []), curves.births, again=False)
        if self._lattice is not None:
            explorer.run(self._probe(curves, self._lattice, self._faces()), curves.births, again=False)
        return bool(aims) or len(explorer.branches) > count

    def _probe(self, curves: CurveStarts, lattice: Lattice, found: list[Face]) -> Iterator[Start | Doubt]:
        def follow(probe: Probe) -> tuple[list[SpecialPoint], float]:
            end = lattice.ends[[probe.row]]
            return ends_of_stability(self.explorer.plugins, self.plugins, lattice.runner.system, end, probe.axis)

        wanted = [probe for probe in probes(lattice, found) if probe[:2] not in self._probed][:_MOST_ADDED]
        self._probed.update(probe[:2] for probe in wanted)
        results = self._on_all_cores(follow, wanted)
        spend(sum(work for _, work in results))
        for probe, (points, _) in zip(wanted, results):
            starts = (start for point in points for start in curves.through(point))
            yield from map(_as_detail, starts) if probe.is_detail else starts

    def _label(self) -> None:
        explorer, found = self.explorer, self._faces()
        explorer.survey = joined([cut.survey(self.square) for cut in self.cuts])
        samples = self._lattice.samples(found) if self._lattice else None
        explorer.regions, explorer.sampled_boundaries = regions_of(found, samples, self.square)

    def _on_all_cores(self, work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """A user's function may keep a state, and cannot be sent back from another process."""
        return shared_out(work, items) if self.model.symbolic.external is None else list(map(work, items))

    def _crossings(self, explorer: Explorer, name: str) -> list[_Seed]:
        model, branches = explorer.model, [branch for branch in explorer.branches if not branch.condition]
        system = calibrated(
            System(model, {name: model.vary[name]}, model.vary), [branch.records for branch in branches]
        )
        return [_Seed(point) for plugin in self.plugins for point in plugin.crossings(system, branches)]

    def _slices(self, places: list[tuple[int, float]]) -> list[_Slice]:
        """Take slices on all cores. Each has its own share of the budget, so that none depends on another."""
        slices = self._on_all_cores(self._slice, places)
        for each in slices:
            self.cuts.append(each.cut)
            if each.warning and self._is_last:
                self.explorer.warn(each.warning)
        self._slice_share = max(sum(each.work for each in slices) / len(slices) / current().work, _LEAST_SLICE)
        spend(sum(each.work for each in slices))
        return slices

    def _slice(self, place: tuple[int, float]) -> _Slice:
        """Explore along one parameter, with the other at a share of its range."""
        name, other = self.names[place[0]], self.names[1 - place[0]]
        value = float(self.square.values(np.full(2, place[1]))[1 - place[0]])
        model, budget = self.model.replace(parameters={other: value}), current().part(_SLICE_SHARE)
        scratch = Explorer(self.explorer.plugins, model, is_sketch=True)
        self.explorer.tick()
        crossings = []
        try:
            with budget.in_force():
                self.explore_slice(scratch, name)
                scratch.finish()
                crossings = self._crossings(scratch, name)
            warnings = scratch.diagram().warnings
        except OutOfTimeError:
            warnings = ("it stopped at its share of the work; give max_seconds to lift that",)
        except InputError as error:
            warnings = (str(error),)
        why = f"curves may be missed, as the slice at {other} = {value:.6g} is incomplete"
        return _Slice(
            [seed._replace(parent=None) for seed in _seeds(scratch)] + crossings,
            [branch.records for branch in scratch.branches],
            Cut.of(scratch.branches, model, place[0], self.system),
            f"{why} ({warnings[0]})" if warnings else None,
            budget.done,
        )

    def _starts(self, curves: CurveStarts, slices: list[_Slice], own: list[_Seed]) -> Iterator[Start | Doubt]:
        """Yield the curves that matter, the shortest solutions first, and put off the rest."""
        # A crossing of separatrices comes after the ends of cycles, which know whether they are loops.
        seeds = sorted(own + [seed for each in slices for seed in each.points], key=lambda s: s.point.error == np.inf)
        self._lesser += [seed for seed in seeds if seed.width < _NARROW]
        for seed in sorted((seed for seed in seeds if seed.width >= _NARROW), key=lambda seed: seed.point.order or 0):
            yield from curves.through(seed.point, seed.parent)

    def _add_lesser(self, curves: CurveStarts) -> None:
        """Follow the curves that were put off, while their share lasts: first the shortest that attract."""
        self._lesser.sort(key=lambda seed: (not seed.width, seed.point.order or 0, -seed.width, seed.parent is None))
        explorer, began = self.explorer, current().used
        shortest = self._lattice.runner.shortest if self._lattice else 1
        while self._lesser and current().left > 1 - _LAST_SHARE:
            point, width, parent = self._lesser[0]
            if current().used - began > (
                _SHORTEST_SHARE if width and (point.order or 0) <= shortest else _LESSER_SHARE
            ):
                return
            del self._lesser[0]
            explorer.run(map(_as_detail, curves.through(point, parent)), curves.births, again=False)


def _seeds(explorer: Explorer) -> list[_Seed]:
    """Return the points of a slice. Those of equilibria are cheap and those of loops few, so they always matter."""
    seeds = []
    for found in (each for each in explorer.found if each.point.kind in CODIMENSION_ONE):
        is_wanted = (found.point.record.stationary or found.point.kind in CONNECTIONS) and not is_foreign(found)
        seeds.append(_Seed(found.point, math.inf if is_wanted else explorer.agenda.width(found.point), found))
    return seeds


def _as_detail(start: Start | Doubt) -> Start | Doubt:
    """Mark a curve as one that may be left unfinished, with a note and no warning."""
    return start._replace(is_detail=True) if isinstance(start, Start) else Doubt(_UNFOLLOWED, is_note=True)


def _aims(found: Sequence[Face]) -> list[tuple[int, float]]:
    """Return slices through the faces that have no sample. One may serve several."""
    planned: list[Cut] = []
    for face in found:
        if len(planned) < _MOST_ADDED and face.stable is None and sampled(face.polygon, planned).stable is None:
            place, room = centre(face.polygon)
            planned.append(Cut(0, place[1] + _OFF_CENTRE * room))
    return [(cut.axis, cut.level) for cut in planned]
