"""The runner of delay equations with switches or timed impulses.

With impulses, a return is a whole common period of the rules, and is taken just after the first rule has fired.
"""

from functools import cached_property

import numpy as np
import symengine as se

from continuation.arrays import Array
from continuation.compiled.calls import Handle
from continuation.compiled.field import SymbolicField
from continuation.compiled.pacing import pacer_handle
from continuation.compiled.system import System
from continuation.compiled.variational import variational
from continuation.flows.delayed import DelayRunner, Past
from continuation.flows.method_of_steps import SAME_TIME, Record
from continuation.flows.runner import TOLERANCE, Runs
from continuation.flows.sections import CLOCK
from continuation.flows.trajectory import Jump, Path
from continuation.models.functions import FUNCTIONS, ONE, ZERO, Expr, choose
from continuation.models.switches import Switch
from impulsive.delays.events import SLIDES, Events, run_with_events
from impulsive.engine.clock import Clock

# A return is taken this share of the period after its impulse: beyond rounding, and below the error of a step.
_JUST_AFTER = 1e-10
# The work of watching the switches in one step, for each quantity.
_WATCH_WORK = 0.3


class EventDelayRunner(DelayRunner):
    """The inputs of its functions have the modes of the switches, and the number of a rule, before the past."""

    def __init__(self, system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> None:
        super().__init__(system, tolerance=tolerance, hold=hold, way=way)
        equations, self.clock = system.equations, Clock(system)
        assert equations.delays is not None
        self.is_autonomous, self._rules = self.is_autonomous and not self.clock, equations.rules
        frozen, self._rule = equations.delays.frozen, se.Symbol("rule")
        self._switches, rates = frozen.switches, frozen.rates
        if hold and len(system.laws.totals):
            rates = system.laws.held(rates, equations.inputs, system.restoring_rate)
        symbols = [*equations.inputs, *(each.mode for each in self._switches), self._rule, *equations.delays.inputs]
        self._blank = system.compiled.of([ZERO], symbols)
        self._starts = range(len(symbols) - len(equations.delays.inputs), len(symbols), self.n)
        self._rates, self._watch = self._fields(rates)
        timing = [part for rule in self._rules for part in (rule.offset, rule.period)]
        self._offsets_and_periods = system.compiled.of(timing or [ZERO]).linear()

    def _timing(self, inputs: Array) -> Array:
        """Return the offset and the period of each rule."""
        return self._offsets_and_periods(inputs)[: 2 * len(self._rules)].reshape(-1, 2)

    def _fields(self, rates: list[Expr]) -> tuple[SymbolicField, SymbolicField]:
        """Return the rates, which slide where a mode says so, and the watch that `events.py` describes."""
        blank, n, absolute = self._blank, self.n, FUNCTIONS["abs"].build
        functions, columns = (
            [each.function for each in self._switches],
            [*range(n + 1), *range(self._starts[0], blank.width)],
        )
        gradients = blank.sibling(functions).derivatives(columns) if functions else []
        mixed, watched, sizes, speeds = rates, [], [], []
        for switch, gradient in zip(self._switches, gradients):
            sizes.append(se.Add(*(absolute(slope * blank.inputs[j]) for slope, j in zip(gradient, columns))))
            reads = [slope != 0 for slope in gradient]
            can_slide = not switch.stepped and any(reads[:n]) and not any(reads[n + 1 :])
            speeds.append(_speed(gradient, rates) if can_slide else ZERO)
            watched.append(switch.function)
            if can_slide:
                weight, sliding = _filippov(switch, gradient, rates)
                slides = se.Eq(switch.mode, se.RealDouble(SLIDES))
                mixed = [choose(slides, own, other) for own, other in zip(sliding, mixed)]
                watched[-1] = choose(slides, weight, switch.function)
        return blank.sibling(mixed), blank.sibling([*functions, *watched, *sizes, *speeds] or [ZERO])

    @cached_property
    def _jump(self) -> SymbolicField:
        after = self._blank.inputs[: self.n]
        for number, rule in enumerate(self._rules):
            after = [choose(se.Eq(self._rule, se.RealDouble(number)), new, old) for new, old in zip(rule.jump, after)]
        return self._blank.sibling(after)

    def step_work(self, k: int, steps: float = 1.0, stiff: float = 0.0) -> float:
        return super().step_work(k, steps) + steps * _WATCH_WORK * (1 + k) * len(self._switches)

    def clock_periods(self, inputs: Array) -> Array:
        return self.clock.field.linear()(inputs)[:, 0] if self.clock else super().clock_periods(inputs)

    def start(self, inputs: Array) -> Runs:
        runs = super().start(inputs)
        if self._rules and len(runs) and self.hold:
            periods, ones = self.clock_periods(runs.inputs), np.ones(len(runs))
            levels = self._offsets_and_periods(runs.inputs)[:, 0] + _JUST_AFTER * periods
            runs.sections[:] = np.column_stack([CLOCK * ones, levels, ones, periods, _JUST_AFTER * periods / 2])
        return runs

    def _first_past(self, inputs: Array, history: Path | None) -> Past:
        """An impulse at the very start is taken to have happened."""
        offsets, periods = self._timing(inputs).T
        t = inputs[self.n]
        ticks = np.floor((t - offsets + SAME_TIME * (abs(t) + periods)) / periods) + 1
        return super()._first_past(inputs, history)._replace(modes=np.ones(len(self._switches) + 1), ticks=ticks)

    def _functions(self, k: int) -> tuple[Handle, ...]:
        fields = (self._rates, self._watch, self._jump)
        return tuple(variational(field, k, self._starts, self.n).handle for field in fields)

    def _integrate(
        self, functions: tuple[Handle, ...], past: Past, present: Array, inputs: Array, end: float, floor: Array,
        record: Record, count: int,
    ) -> tuple[Past, int, int]:  # fmt: skip
        first = len(present) + len(inputs) - self.n
        extended = np.concatenate([present, inputs[self.n :], past.modes, np.tile(present, len(past.lags))])
        timing = self._timing(inputs)
        stepped = np.array([each.stepped for each in self._switches], bool)
        ticks = past.ticks.copy()
        count, outcome = run_with_events(
            functions[0], pacer_handle(self.system.equations), extended, end, self.tolerance, floor, tuple(record),
            count, tuple(Events(functions[1], functions[2], stepped, timing, self.n)), ticks,
        )  # fmt: skip
        return past._replace(modes=extended[first : first + len(past.modes)], ticks=ticks), count, outcome

    def jumps(self, path: Path) -> tuple[Jump, ...]:
        """Return the impulses on a path that began with a new run."""
        timing, names = self._timing(self.system.inputs), self.system.model.states
        ticks, found = self._first_past(self.system.place(self.system.guess, times=path.times[0]), None).ticks, []
        for piece in np.flatnonzero(np.diff(path.times) == 0).tolist():
            times = timing[:, 0] + ticks * timing[:, 1]
            rule = int(np.argmax(times <= times.min() + SAME_TIME * (abs(times.min()) + timing[:, 1])))
            before, after = (dict(zip(names, state)) for state in path.states[piece : piece + 2].tolist())
            found.append(Jump(float(path.times[piece]), before, after, rule))
            ticks[rule] += 1
        return tuple(found)


def _speed(gradient: list[Expr], rates: list[Expr]) -> Expr:
    """Return the rate of a function of the present states and the time, along a motion."""
    return se.Add(gradient[len(rates)], *(slope * rate for slope, rate in zip(gradient, rates)))


def _filippov(switch: Switch, gradient: list[Expr], rates: list[Expr]) -> tuple[Expr, list[Expr]]:
    """Return the weight of the upper side in the motion along a surface, and the rates of that motion."""
    below, above = ([rate.xreplace({switch.mode: mode}) for rate in rates] for mode in (-ONE, ONE))
    change = _speed(gradient, below) - _speed(gradient, above)
    weight = _speed(gradient, below) / change if change != 0 else ZERO
    return weight, [low + weight * (high - low) for low, high in zip(below, above)]
