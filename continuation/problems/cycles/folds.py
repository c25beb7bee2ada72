"""Curves of folds of cycles, which begin and end at generalized Hopf points."""

from collections.abc import Iterator, Sequence

import numpy as np

from continuation.diagram.kinds import Kind
from continuation.diagram.solution import SpecialPoint
from continuation.follower.curve import Ending, Found, Sample
from continuation.follower.follower import nearest_point
from continuation.problems.base.start import Doubt, Start
from continuation.problems.collocation.mesh import MEAN
from continuation.problems.cycles.ends import at_hopf
from continuation.problems.cycles.problem import Cycles
from continuation.problems.cycles.starts import hopf_direction
from continuation.problems.equilibria.curves.problem import CriticalEquilibria
from continuation.problems.periodic.curves import CriticalPeriodic, first_fold
from normal_forms.result import Criticality

# The steps each way in the search for the generalized Hopf point: few, since one further off would be another.
_SEARCH_STEPS = 14


class CycleFolds(CriticalPeriodic):
    """Folds of the cycles of a flow."""

    hopfs = CriticalEquilibria

    def __init__(self, cycles: Cycles, anchors: Sequence[SpecialPoint] = ()) -> None:
        self.cycles = cycles
        super().__init__(self.cycles, Kind.FOLD, anchors)

    def collapsed(self, last: Sample) -> Ending:
        hopfs = self.hopfs(self.system, Kind.HOPF)
        start = hopfs.converge(hopfs.guess(last.data.summary[MEAN], last.u[-2:], 2 * np.pi / self.cycles.period(last)))
        found = nearest_point(hopfs, start, [Kind.GENERALIZED_HOPF], _SEARCH_STEPS)
        if found is None:
            return super().collapsed(last)
        return Ending("shrinks to a generalized Hopf point", at_hopf(self.cycles, found), found)


def from_generalized_hopf(
    found: Found, anchors: Sequence[SpecialPoint], sort: type[Cycles] = Cycles, folds: type[CycleFolds] = CycleFolds
) -> Iterator[Start | Doubt]:
    """Yield the curve of folds of cycles that is born at a generalized Hopf point."""
    if found.point.criticality == Criticality.DEGENERATE:
        return
    problem = folds(sort(found.problem.system), anchors)
    at = at_hopf(problem.cycles, found)
    if (first := first_fold(problem, at.aimed(hopf_direction(found, at)))) is None:
        yield Doubt("the curve of folds of cycles that is born here could not be started", unless_reached=True)
    else:
        yield Start(problem, at, (first,), found, sole=True)
