"""Connections, which exist only on curves of the plane of two parameters."""

from collections.abc import Iterator, Sequence
from functools import cache

from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import CONNECTIONS, Kind
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.curve import Found, is_inside
from continuation.problems.base.plugin import Curves
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt, Start
from continuation.problems.connections.problem import Connections
from continuation.problems.connections.saddle_nodes import SaddleNodeLoops
from continuation.problems.connections.separatrices import crossings
from continuation.problems.connections.starts import beside_bogdanov_takens
from continuation.problems.cycles.plugin import CyclePlugin
from continuation.problems.equilibria.curves.codimension_two import is_branch_point

# A curve of saddle-nodes on cycles is begun this far from its saddle-node loop.
_STEP_OFF = 2e-3
# Separatrices are followed in up to this many states, which covers the waves of three diffusing species.
_MOST_STATES = 6


class ConnectionPlugin(CyclePlugin):
    """They are kept and drawn as cycles are, but have no branches in one parameter."""

    conditions = CONNECTIONS

    def owns(self, on: str, model: object) -> bool:
        return False

    def is_sought(self, system: System) -> bool:
        return False

    def crossings(self, system: System, branches: Sequence[Branch]) -> list[SpecialPoint]:
        is_small = 2 <= system.n <= _MOST_STATES and not system.held
        return (
            list(crossings(system, branches)) if is_small and system.is_autonomous and not system.field.accuracy else []
        )

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return _ConnectionCurves(system, anchors)


class _ConnectionCurves(Curves):
    def __init__(self, system: System, anchors: Sequence[SpecialPoint]) -> None:
        super().__init__(system, anchors)
        self._snics = cache(lambda: SaddleNodeLoops(system, anchors))

    def problem(self, solution: Solution, condition: str) -> Problem | None:
        if condition == Kind.SNIC:
            return self._snics()
        if solution.record.onset is None:
            return None  # The loop passes through a point at which the equations have no derivative.
        is_loop = condition == Kind.HOMOCLINIC or bool(solution.record.onset)
        return Connections(self.system, condition, self.anchors, is_loop=is_loop)

    def births(self) -> dict[str, Birth]:
        return {Kind.BOGDANOV_TAKENS: self._from_takens, Kind.SADDLE_NODE_LOOP: self._from_edge}

    def _from_takens(self, found: Found) -> Iterator[Start | Doubt]:
        coefficients = found.point.coefficients
        if is_branch_point(found.problem, found.sample) or not (coefficients.get("a") and coefficients.get("b")):
            return
        problem = Connections(self.system, Kind.HOMOCLINIC, self.anchors)
        for path, free in beside_bogdanov_takens(found):
            if (rough := problem.laid(path, free)) is not None and (sample := problem.converge(rough)) is not None:
                yield Start.through(problem, sample)
                return
        yield Doubt("the curve of homoclinic loops that is born here could not be started", unless_reached=True)

    def _from_edge(self, found: Found) -> Iterator[Start | Doubt]:
        for step in (_STEP_OFF, -_STEP_OFF) if isinstance(found.problem, SaddleNodeLoops) else ():
            if (side := self._snics().advance(found.sample, step)) is not None and is_inside(side):
                yield Start.through(self._snics(), side)
