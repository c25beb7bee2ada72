"""Which curves pass through each special point."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.curves.codimension_two import is_branch_point
from continuation.curves.curve import condition_of
from continuation.curves.cycle_folds import CycleFolds, from_generalized_hopf
from continuation.curves.equilibria import CriticalEquilibria
from continuation.curves.periodic import CriticalPeriodic, absent_states
from continuation.diagram.kinds import BRANCHING, Kind, On
from continuation.diagram.solution import Solution, SpecialPoint, format_values
from continuation.explore.problems import problem_for
from continuation.explore.start import Birth, Doubt, Start
from continuation.follow.periodic import PeriodicProblem
from continuation.follow.problem import Found, Problem, Sample
from continuation.follow.switching import is_inside, probe
from continuation.orbits.problem import Orbits

CODIMENSION_ONE = (Kind.FOLD, *BRANCHING, Kind.HOPF, Kind.PERIOD_DOUBLING, Kind.NEIMARK_SACKER, Kind.GRAZING)


class Curves:
    """Makes the starts of curves in one system. `anchors` are the special points of the diagram's own slice."""

    def __init__(self, system: System, anchors: Sequence[SpecialPoint] = (), *, cycles: bool = True) -> None:
        self.system, self.anchors = system, anchors
        self.critical = cache(lambda condition: CriticalEquilibria(system, condition, anchors))
        self.births: dict[str, Birth] = dict.fromkeys(CODIMENSION_ONE, lambda found: self.through(found.point, found))
        several = (Kind.BOGDANOV_TAKENS, Kind.ZERO_HOPF, Kind.DOUBLE_HOPF, Kind.FOLD_TRANSCRITICAL)
        self.births |= dict.fromkeys(several, self._meeting)
        if cycles:
            self.births[Kind.GENERALIZED_HOPF] = lambda found: from_generalized_hopf(found, anchors)

    def problem(self, solution: Solution, condition: str) -> Problem | None:
        """Return the problem of the curve through a solution; None if there is no defining system for it."""
        if solution.on == On.EQUILIBRIUM:
            return None if condition == Kind.GRAZING else self.critical(condition)
        if solution.on == On.CYCLE and condition == Kind.FOLD:
            return CycleFolds(self.system, solution.order or 1, self.anchors)
        base, wall = problem_for(self.system, solution), None
        assert isinstance(base, PeriodicProblem)
        if (condition, solution.on) == (Kind.BRANCH_POINT, On.CYCLE) and not absent_states(
            self.system, solution._record
        ).any():
            return None  # Off an invariant face, only an exact symmetry of the mesh would keep the branch point.
        if condition == Kind.GRAZING:
            u = base.unpack(solution).u
            links = base.links(base.blocks(u), u[-2:]) if isinstance(base, Orbits) else None
            if links is None or not len(links.walls):
                return None
            wall = base.box.count + int(np.argmin(np.abs(links.walls)))
        return CriticalPeriodic(base, condition, self.anchors, wall)

    def through(self, point: SpecialPoint, parent: Found | None = None) -> Iterator[Start | Doubt]:
        """Yield the curve through a point of a one-parameter diagram."""
        what = f"the curve through the {point.kind} on {point.on} at {format_values(point.parameters)}"
        if point.kind not in CODIMENSION_ONE:
            return
        if "multiplicity" in point.coefficients or (problem := self.problem(point, condition_of(point.kind))) is None:
            sort = "multiple " * ("multiplicity" in point.coefficients) + f"{point.kind} points on {point.on}"
            yield Doubt(f"{sort} were not followed in two parameters: there is no defining system for these")
        elif (sample := problem.settle(problem.unpack(point))) is None:
            yield Doubt(f"{what} could not be started")
        elif is_inside(sample):
            yield Start(problem, sample, (sample, sample.reversed()), parent, sole=True)

    def _meeting(self, found: Found) -> Iterator[Start | Doubt]:
        """Yield the other curves of equilibria that meet at a point of codimension two."""
        source, at, coefficients = found.problem, found.sample, found.point.coefficients
        assert isinstance(source, CriticalEquilibria)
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
                back = [side for side in sides if first.length(side.tangent + first.tangent) < 0.3][:1]
                yield Start(problem, centre, (first, *back), found)


def _directions(problem: CriticalEquilibria, rough: Sample) -> list[Array]:
    """Return the null vector of the defining system or, where two of its curves cross, several."""
    scaled = problem.jacobian(rough.u, rough.frame) / rough.weights
    sizes = np.abs(scaled).max(axis=1, keepdims=True)
    _, values, vectors = np.linalg.svd(np.nan_to_num(scaled / np.maximum(sizes, 1e-5 * sizes.max())))
    mixtures = [(0, 1)] if values[-1] > 1e-5 else [(0, 1), (1, 0), (1, 1), (1, -1)]
    return [np.array(mixture) @ vectors[-2:] / rough.weights for mixture in mixtures]


def _sides(problem: Problem, rough: Sample, direction: Array) -> list[Sample]:
    return [side for sign in (1, -1) if (side := probe(problem, rough, sign * direction)) is not None]
