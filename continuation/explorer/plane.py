"""Exploring the plane of two parameters: slices give special points, and each point gives a curve."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from continuation.budget import OutOfTimeError, current, spend
from continuation.compiled.system import System
from continuation.cores import shared_out
from continuation.diagram.record import Record
from continuation.diagram.regions import UNSAMPLED, centre, faces, region
from continuation.diagram.solution import SpecialPoint
from continuation.diagram.survey import joined
from continuation.errors import InputError
from continuation.explorer.curves import CurveStarts
from continuation.explorer.explorer import Explorer
from continuation.explorer.regions import Cut, sample_in
from continuation.problems.base.plugin import Plugin
from continuation.problems.base.restart import calibrated
from continuation.problems.base.start import Doubt, Start

# Where the further slices lie, as shares of the other parameter's range: along the first parameter, and across it.
_ALONG = (0.0271828, 0.2714, 0.5314, 0.7618, 0.9731416)
_ACROSS = (0.0314159, 0.4618, 0.9682872)
# Each has at most this share of the budget.
_SLICE_SHARE = 0.06
# Regions without a sample get further slices: in so many rounds, since those may find new curves; so many in each; and
# only until this share of the budget is used.
_ROUNDS, _MOST_ADDED, _LAST_SHARE = 4, 8, 0.8
# Such a slice misses the centre of its region by this share of the room there, which makes its parameter no round
# number.
_OFF_CENTRE = 0.0714
SliceExplorer = Callable[[Explorer, str], object]


class _Slice(NamedTuple):
    """What is kept of a further slice, and the work that it took."""

    points: list[SpecialPoint]
    states: list[Record]
    cut: Cut
    warning: str | None
    work: float


class Plane:
    """Adds the curves to an explorer that already holds the model's own slice."""

    def __init__(self, explorer: Explorer, plugins: Sequence[Plugin], explore_slice: SliceExplorer) -> None:
        self.explorer, self.model, self.plugins, self.explore_slice = explorer, explorer.model, plugins, explore_slice
        self.names, self._is_last = list(self.model.vary), True
        self.cuts = [Cut.of(explorer.branches, self.model, 0, explorer.orbit_diagram)]

    def explore(self, *, is_last: bool) -> None:
        """Take the further slices and follow their curves. In the last pass, then label the regions."""
        explorer, self._is_last = self.explorer, is_last
        crossings = self._crossings(explorer, self.names[0])
        try:
            slices = self._slices([(0, share) for share in _ALONG] + [(1, share) for share in _ACROSS])
            records = [branch.records for branch in explorer.branches] + [
                part for each in slices for part in each.states
            ]
            system = calibrated(System(self.model, self.model.vary), records)
            anchors = [found.point for found in explorer.found if not found.point.family.condition]
            curves = CurveStarts(self.plugins, system, anchors)
            explorer.run(self._starts(curves, slices, crossings), curves.births)
            for _ in range(_ROUNDS * is_last):
                explorer.catch_up()
                if not (aims := self._aims()) or current().left < 1 - _LAST_SHARE:
                    break
                explorer.run(self._starts(curves, self._slices(aims), []), curves.births, again=False)
        finally:
            if is_last:
                self._label()

    def _aims(self) -> list[tuple[int, float]]:
        """Return slices through the faces that have no sample. One may serve several."""
        planned: list[Cut] = []
        for face in faces(self.explorer.branches, self.model.vary):
            if len(planned) < _MOST_ADDED and sample_in(face, self.cuts + planned) is None:
                place, room = centre(face)
                planned.append(Cut(0, place[1] + _OFF_CENTRE * room, [], np.zeros(0)))
        return [(cut.axis, cut.level) for cut in planned]

    def _label(self) -> None:
        explorer, vary = self.explorer, self.model.vary
        explorer.survey = joined([cut.survey(vary) for cut in self.cuts])
        explorer.regions = tuple(
            region(number, face, vary, *(sample_in(face, self.cuts) or (centre(face)[0], UNSAMPLED)))
            for number, face in enumerate(faces(explorer.branches, vary), 1)
        )

    def _crossings(self, explorer: Explorer, name: str) -> list[SpecialPoint]:
        model, branches = explorer.model, [branch for branch in explorer.branches if not branch.condition]
        system = calibrated(
            System(model, {name: model.vary[name]}, model.vary), [branch.records for branch in branches]
        )
        return [point for plugin in self.plugins for point in plugin.crossings(system, branches)]

    def _slices(self, places: list[tuple[int, float]]) -> list[_Slice]:
        """Take slices on all cores. Each has its own share of the budget, so that none depends on another."""
        # A user's function may keep a state, and cannot be sent back from another process.
        is_own = self.model.symbolic.external is None
        slices = shared_out(self._slice, places) if is_own else list(map(self._slice, places))
        for each in slices:
            self.cuts.append(each.cut)
            if each.warning and self._is_last:
                self.explorer.warn(each.warning)
        spend(sum(each.work for each in slices))
        return slices

    def _slice(self, place: tuple[int, float]) -> _Slice:
        """Explore along one parameter, with the other at a share of its range."""
        name, other = self.names[place[0]], self.names[1 - place[0]]
        value = float(np.dot(self.model.vary[other], [1 - place[1], place[1]]))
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
            [found.point for found in scratch.found] + crossings,
            [branch.records for branch in scratch.branches],
            Cut.of(scratch.branches, model, place[0], scratch.orbit_diagram),
            f"{why} ({warnings[0]})" if warnings else None,
            budget.done,
        )

    def _starts(self, curves: CurveStarts, slices: list[_Slice], own: list[SpecialPoint]) -> Iterator[Start | Doubt]:
        # A crossing of separatrices comes after the ends of cycles, which know whether they are loops.
        points = sorted(
            [point for each in slices for point in each.points] + own, key=lambda point: point.error == np.inf
        )
        for point in sorted(points, key=lambda point: point.order or 0):
            yield from curves.through(point)
