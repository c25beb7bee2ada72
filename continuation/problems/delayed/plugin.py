"""The plug-ins for equations with constant delays."""

from collections.abc import Sequence
from typing import cast

from continuation.compiled.delays import DelayedField
from continuation.compiled.system import LARGEST_DENSE, System
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.errors import InputError
from continuation.models.model import Model, has_delayed_events
from continuation.models.structure.laws import conserved
from continuation.models.structure.terms import Splitter
from continuation.problems.base.plugin import Curves
from continuation.problems.cycles.plugin import CycleCurves, CyclePlugin
from continuation.problems.delayed.curves import critical_equilibria
from continuation.problems.delayed.cycles import DelayedCycles, DelayedFolds
from continuation.problems.delayed.equilibria import DelayedEquilibria, DelayedRecord, with_roots
from continuation.problems.equilibria.curves.meetings import EquilibriumCurves
from continuation.problems.equilibria.plugin import EquilibriumPlugin
from continuation.problems.equilibria.record import EquilibriumRecord


def _has_integral_law(system: System) -> bool:
    """Tell whether a sum of states is constant for a constant past only. With an integral, it is then conserved."""
    equations = system.equations
    at_rest = conserved([equations.rates], range(system.n), Splitter(equations.moving), system.samples)
    return len(at_rest) > len(system.laws.totals)


def _check_delays(system: System) -> None:
    if system.is_large:
        raise InputError(f"with delays, at most {LARGEST_DENSE} states can be analysed; simulate() takes more")
    DelayedField(system).check_lags()
    if system.is_autonomous and not system.angles and _has_integral_law(system):
        raise InputError(
            "[equations]: a sum of states and of an integral over their past is conserved, so the equilibria are not "
            "isolated and depend on the history; simulate() works, and births and deaths would remove the law"
        )


class DelayedEquilibriumPlugin(EquilibriumPlugin):
    """The search is that of the flow without delays."""

    record, dense = DelayedRecord, DelayedEquilibria

    def suits(self, model: Model) -> bool:
        return model.symbolic.delays is not None and not model.impulses

    def check(self, system: System) -> None:
        super().check(system)
        _check_delays(system)

    def reached(self, system: System, value: float) -> None:
        return None

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return EquilibriumCurves(system, anchors, critical_equilibria)

    def census(self, system: System) -> list[Solution]:
        _check_delays(system)
        found = super().census(system)
        return [Solution(each.family, with_roots(system, cast(EquilibriumRecord, each.record))) for each in found]


class _DelayedCycleCurves(CycleCurves):
    sort, folds = DelayedCycles, DelayedFolds


class DelayedCyclePlugin(CyclePlugin):
    """Plug-in for periodic solutions of delay equations, which even a single state can have."""

    sort = DelayedCycles

    def suits(self, model: Model) -> bool:
        return model.symbolic.delays is not None and not has_delayed_events(model)

    def is_sought(self, system: System) -> bool:
        return True

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return _DelayedCycleCurves(system, anchors)
