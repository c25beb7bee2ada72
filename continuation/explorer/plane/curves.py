"""Which two-parameter curves pass through each special point."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

from continuation.compiled.system import System
from continuation.diagram.kinds import BRANCHING, CONNECTIONS, Kind
from continuation.diagram.solution import SpecialPoint, format_values
from continuation.errors import ConvergenceError
from continuation.follower.curve import Found, Sample, is_inside
from continuation.problems.base.anchors import condition_of
from continuation.problems.base.plugin import Plugin
from continuation.problems.base.plugins import owner
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt, Start

CODIMENSION_ONE = (
    Kind.FOLD,
    *BRANCHING,
    Kind.HOPF,
    Kind.PERIOD_DOUBLING,
    Kind.NEIMARK_SACKER,
    Kind.GRAZING,
    *CONNECTIONS,
)
# A curve that meets a strong resonance is begun this far from it.
_STEP_OFF = 3e-3
_NOT_SMOOTH = (
    "loops with delays, through a singular point, or with switches and no single saddle, are not followed as curves"
)


def _chained(births: Sequence[Birth], found: Found) -> Iterator[Start | Doubt]:
    return itertools.chain.from_iterable(birth(found) for birth in births)


class CurveStarts:
    """Makes the starts of curves in one system. `anchors` are the special points of the diagram's own slice."""

    def __init__(self, plugins: Sequence[Plugin], system: System, anchors: Sequence[SpecialPoint] = ()) -> None:
        self.anchors, self._plugins = anchors, plugins
        self._system, systems = system, [each for each in (system.spent, system) if each]
        self._curves = {(plugin, each): plugin.curves(each, anchors) for plugin in plugins for each in systems}
        births: dict[str, list[Birth]] = {Kind.RESONANCE: [self._from_resonance]}
        for plugin in plugins:
            for kind, birth in self._curves[plugin, system].births().items():
                births.setdefault(kind, []).append(birth)
        # The formulas that start a curve at a point of codimension two are dense.
        births = {} if system.is_large else births
        self.births: dict[str, Birth] = {kind: partial(_chained, own) for kind, own in births.items()}

    def _converged(self, point: SpecialPoint, condition: str) -> tuple[Problem | None, Sample | None]:
        if (plugin := owner(self._plugins, point.family, condition)) is None:
            return None, None
        problem = self._curves[plugin, self._system.holding(*point.record.extremes)].problem(point, condition)
        return problem, None if problem is None else problem.converge(problem.unpack(point))

    def through(self, point: SpecialPoint, parent: Found | None = None) -> Iterator[Start | Doubt]:
        """Yield the curve through a point of a one-parameter diagram."""
        if point.kind not in CODIMENSION_ONE:
            return
        multiple = "multiplicity" in point.coefficients
        where = f"{point.kind} on {point.on} at {format_values(point.parameters)}"
        lost = Doubt(f"the curve through the {where} could not be started")
        try:
            problem, sample = (None, None) if multiple else self._converged(point, condition_of(point.kind))
        except ConvergenceError:
            yield lost
            return
        if problem is None and point.kind in CONNECTIONS:
            yield Doubt(_NOT_SMOOTH, is_note=True)
        elif problem is None:
            sort = "multiple " * multiple + f"{point.kind} points on {point.on}"
            yield Doubt(f"{sort} were not followed in two parameters: there is no defining system for these")
        elif sample is None:
            yield lost
        elif is_inside(sample):
            yield Start(problem, sample, (sample, sample.reversed()), parent, sole=True)

    def _from_resonance(self, found: Found) -> Iterator[Start]:
        """At 1:1 a fold curve meets one of Neimark-Sacker points, and at 1:2 a curve of doublings does."""
        other = {1.0: Kind.FOLD, 2.0: Kind.PERIOD_DOUBLING}.get(found.point.coefficients.get("q", 0.0))
        for condition in (other, Kind.NEIMARK_SACKER) if other else ():
            if condition == found.point.family.condition:
                continue
            try:
                problem, sample = self._converged(found.point, condition)
            except ConvergenceError:
                continue
            sides = [problem.advance(sample, step) for step in (_STEP_OFF, -_STEP_OFF)] if problem and sample else []
            for side in [side for side in sides if side is not None and is_inside(side)][:1]:
                yield Start.through(cast(Problem, problem), side)
