"""The curves of equilibria in one system, and those that meet at each point of codimension two."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.curve import Found, Sample, is_inside
from continuation.problems.base.plugin import Curves
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt, Start
from continuation.problems.base.switching import probe
from continuation.problems.equilibria.curves.codimension_two import is_branch_point
from continuation.problems.equilibria.curves.problem import CriticalEquilibria

# Two unit tangents whose sum is shorter than this are the two directions of one curve; the slack allows for its bend.
_OPPOSITE = 0.3
# A row is scaled as if it were at least this share of the largest, so that one that vanishes is not blown up.
_LEAST_ROW = 1e-5
# A singular value below this shows a second null vector. It is generous, since the point is located inexactly and a
# needless direction costs only a trial step.
_RANK = 1e-5


class EquilibriumCurves(Curves):
    """Each defining system is compiled once, and serves all curves of its condition."""

    def __init__(
        self,
        system: System,
        anchors: Sequence[SpecialPoint] = (),
        sort: Callable[..., CriticalEquilibria] = CriticalEquilibria,
    ) -> None:
        super().__init__(system, anchors)
        self.critical = cache(lambda condition: sort(system, condition, anchors))

    def problem(self, solution: Solution, condition: str) -> Problem | None:
        return None if condition == Kind.GRAZING else self.critical(condition)

    def births(self) -> dict[str, Birth]:
        several = (Kind.BOGDANOV_TAKENS, Kind.ZERO_HOPF, Kind.DOUBLE_HOPF, Kind.FOLD_TRANSCRITICAL)
        return dict.fromkeys(several, self._meeting)

    def _meeting(self, found: Found) -> Iterator[Start | Doubt]:
        """Yield the other curves of equilibria that meet at a point of codimension two."""
        source: CriticalEquilibria = found.problem
        at, coefficients = found.sample, found.point.coefficients
        kind, state, free = found.point.kind, at.u[: source.n], at.u[-2:]
        zero = Kind.BRANCH_POINT if is_branch_point(source, at) else Kind.FOLD
        wanted: dict[str, list[tuple[str, float]]] = {
            Kind.BOGDANOV_TAKENS: [(zero, 0.0), (Kind.HOPF, 0.0)],
            Kind.ZERO_HOPF: [(zero, 0.0), (Kind.HOPF, coefficients.get("omega", 0.0))],
            Kind.DOUBLE_HOPF: [
                (Kind.HOPF, coefficients[name]) for name in ("omega1", "omega2") if name in coefficients
            ],
            Kind.FOLD_TRANSCRITICAL: [(Kind.BRANCH_POINT, 0.0), (Kind.FOLD, 0.0)],
        }
        for condition, omega in wanted[kind]:
            problem = self.critical(condition)
            rough = problem.guess(state, free, omega)
            sides = [side for direction in _directions(problem, rough) for side in _sides(problem, rough, direction)]
            centre = problem.advance(rough.aimed(sides[0].tangent), 0.0, np.inf) if sides else None
            if centre is None:
                yield Doubt(f"the curve of {condition} points that passes here could not be started")
                continue
            sides = [side for side in sides if is_inside(side)]
            if condition == Kind.FOLD:
                sides = [side for side in sides if not is_branch_point(problem, side)]
            while sides:
                first = sides.pop(0)
                back = [side for side in sides if first.length(side.tangent + first.tangent) < _OPPOSITE][:1]
                yield Start(
                    problem, centre, (first, *back), found, sole=kind == Kind.BOGDANOV_TAKENS and condition == Kind.HOPF
                )


def _directions(problem: CriticalEquilibria, rough: Sample) -> list[Array]:
    """Return the null vector of the defining system or, where two of its curves cross, several."""
    scaled = problem.jacobian(rough.u, rough.frame) / rough.weights
    sizes = np.abs(scaled).max(axis=1, keepdims=True)
    _, values, vectors = np.linalg.svd(np.nan_to_num(scaled / np.maximum(sizes, _LEAST_ROW * sizes.max())))
    mixtures = [(0, 1)] if values[-1] > _RANK else [(0, 1), (1, 0), (1, 1), (1, -1)]
    return [np.array(mixture) @ vectors[-2:] / rough.weights for mixture in mixtures]


def _sides(problem: Problem, rough: Sample, direction: Array) -> list[Sample]:
    return [side for sign in (1, -1) if (side := probe(problem, rough, sign * direction)) is not None]
