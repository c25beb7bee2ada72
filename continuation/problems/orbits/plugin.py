"""Periodic orbits of maps. Those of return maps extend this plug-in."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from continuation.attractors.ends import Ends, Fate
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind, On
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.flows.runner import Runner
from continuation.flows.trajectory import Outcome, Path, Trajectory
from continuation.models.model import Model
from continuation.problems.base.course import Course
from continuation.problems.base.plugin import Curves, Plugin, Search
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt, Start
from continuation.problems.orbits import search as orbit_search
from continuation.problems.orbits.borders import map_curve
from continuation.problems.orbits.maps import MapOrbits, PlainMap
from continuation.problems.orbits.problem import Orbits
from continuation.problems.orbits.record import OrbitCourse, OrbitRecord
from continuation.problems.orbits.return_map import ReturnMap
from continuation.problems.periodic.curves import from_generalized_doubling
from continuation.problems.periodic.problem import doubled_branch


class OrbitPlugin(Plugin):
    """Orbits are found by the audit and by Newton's method, and are born at period doublings."""

    on: str = On.ORBIT
    record: type[Record] = OrbitRecord
    is_periodic = True

    def suits(self, model: Model) -> bool:
        return model.kind == "map"

    def return_map(self, runner: Runner) -> ReturnMap:
        """Return the map to iterate."""
        return PlainMap(runner)

    def starts(self, search: Search) -> Iterator[Start | Doubt]:
        mapping = self.return_map(search.runner(search.system))
        return orbit_search.starts(mapping, orbit_search.shortest_seeds(mapping), search.branches)

    def details(self, search: Search) -> Iterator[Start]:
        mapping = self.return_map(search.runner(search.system))
        yield from orbit_search.starts(mapping, orbit_search.longer_seeds(mapping, search.max_order), search.branches)

    def repeating(self, runner: Runner, end: Ends) -> Start | None:
        if not end.runs.are_discrete[0]:
            return None
        inputs = end.runs.inputs[0]
        seed = orbit_search.Seed(int(end.orders[0]), inputs[: runner.d], inputs[list(runner.system.slots)])
        return orbit_search.start_at(self.return_map(runner), seed, snaps=end.fates[0] != Fate.PERIODIC)

    def births(self, max_order: int) -> dict[str, Birth]:
        return super().births(max_order) | {Kind.PERIOD_DOUBLING: partial(doubled_branch, max_order=max_order)}

    def problem(self, system: System, solution: Solution) -> Orbits:
        return MapOrbits(system, solution.order or 1)

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return OrbitCurves(system, anchors, self.problem, map_curve)

    def course(self, system: System, record: Record, variation: Record | None = None) -> Course:
        return OrbitCourse(system, record, variation)

    def trajectory(self, solution: Solution) -> Trajectory:
        points = solution.record.points
        return Trajectory(solution.model, Path.of_iterates(np.vstack([points, points[:1]])), Outcome.COMPLETED)


class OrbitCurves(Curves):
    """Curves of the special points of orbits. `critical` makes the problem of one from that of the orbit, its
    `base`.
    """

    def __init__(
        self,
        system: System,
        anchors: Sequence[SpecialPoint],
        base: Callable[[System, Solution], Orbits],
        critical: Callable[[Any, Solution, str, Sequence[SpecialPoint]], Problem | None],
    ) -> None:
        super().__init__(system, anchors)
        self._base, self._critical = base, critical

    def problem(self, solution: Solution, condition: str) -> Problem | None:
        return self._critical(self._base(self.system, solution), solution, condition, self.anchors)

    def births(self) -> dict[str, Birth]:
        return {Kind.GENERALIZED_PERIOD_DOUBLING: partial(from_generalized_doubling, max_order=self.max_order)}
