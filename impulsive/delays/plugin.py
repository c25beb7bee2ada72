"""The plug-in for the periodic solutions of delay equations with switches or timed impulses."""

from collections.abc import Iterator

from continuation.compiled.delays import DelayedField
from continuation.compiled.system import System
from continuation.diagram.kinds import On
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution
from continuation.errors import InputError
from continuation.models.domain import GOLDEN
from continuation.models.model import Model, has_delayed_events
from continuation.problems.base.forcing import check_periodic
from continuation.problems.base.plugin import Plugin, Search
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt
from impulsive.engine.clock import Clock

_SIMULATED = (
    "with delays and switches or impulses, periodic solutions are found by simulation and are not continued; so "
    "unstable ones, and their special points, are not shown"
)


class SimulatedDelayPlugin(Plugin):
    """It has no branches. The runs of the audit are what the diagram shows of these solutions."""

    on, record, is_periodic, is_simulated = On.CYCLE, Record, True, True

    def suits(self, model: Model) -> bool:
        return has_delayed_events(model)

    def check(self, system: System) -> None:
        if len(system.shown) > 1:
            raise InputError("vary: with delays and switches or impulses, vary one parameter, and sweep the second")
        DelayedField(system).check_lags()
        timed = system.model.impulses and not system.is_autonomous
        check_periodic(system, float(Clock(system).period(system.ranges @ [GOLDEN, 1 - GOLDEN])) if timed else None)

    def starts(self, search: Search) -> Iterator[Doubt]:
        yield Doubt(_SIMULATED, is_note=True)

    def births(self, max_order: int) -> dict[str, Birth]:
        return {}

    def problem(self, system: System, solution: Solution) -> Problem:
        raise InputError(_SIMULATED)
