"""The runner of flows with switches or impulses.

Its returns are the instants with impulses. A run that has none gets one more rule, which changes nothing and fires on
the run's section or once in each period of the forcing. So the event engine locates every return, and its derivatives
include every saltation.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.errors import InputError
from continuation.flows import runner
from continuation.flows.runner import TOLERANCE, Flight, Limits, Returns, Runner, Runs
from continuation.flows.runners import RunnerOf, plain_runner
from continuation.flows.sections import COLUMN, JUMPS, LEVEL, SIGN, UNCHOSEN
from continuation.flows.stepping import STEP_SIZE
from continuation.flows.tangents import carry
from continuation.models.domain import GOLDEN
from continuation.models.model import has_delayed_events, is_hybrid, unused_name
from impulsive.delays.runner import EventDelayRunner
from impulsive.engine import runs as images
from impulsive.engine.engine import Engine, engine_of
from impulsive.engine.modes import ON_SURFACE
from impulsive.regimes.barriers import barriers, beyond_barriers
from impulsive.regimes.regime import STORED, regimes_of
from impulsive.section import has_section, on_section, with_marker
from impulsive.simulation import OUTCOMES, Run

# Ticks are one instant if they round to the same of this many phases of the period.
_PHASES = 1e9
# The work of watching the switches in a step, and its share of that of the instants between flights.
_STEP_WORK = 1.2
_CODES = np.zeros(max(OUTCOMES) + 1)
_CODES[list(OUTCOMES)] = [runner.OUTCOMES.index(outcome) for outcome in OUTCOMES.values()]


class HybridRunner(Runner):
    """If the model has a clock, the time is one more coordinate of a return. Backward in time, no rule fires."""

    # A guard or a switch may lie between a run and an equilibrium that is merely near.
    reach = 1e-6

    def __init__(self, system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> None:
        super().__init__(system, tolerance=tolerance, hold=hold, way=way)
        self.engine = engine_of(system) if hold and way > 0 else Engine(system, hold=hold, fires=way > 0, way=way)
        self.clock = self.engine.clock
        self.d, self.is_autonomous = system.n + bool(self.clock), not self.clock
        self.is_discrete, self.lost_digits = bool(len(self.engine.rules)), tolerance

    @cached_property
    def _marking(self) -> Engine:
        """The engine with the further rule. Its guard has a weight for each state, and a level, as parameters."""
        system, model = self.system, self.system.model
        model = model if self.way > 0 else model.replace(impulses=[])
        if self.clock:
            model = with_marker(model, {"every": model.forcing_period})
        else:
            level = unused_name(model, "level")
            heights = (
                f"{level}{i}*" + (f"sin({2 * math.pi / turn!r}*({name} - {level}))" if turn else f"({name} - {level})")
                for i, (name, turn) in enumerate(zip(model.states, system.angles.turns.tolist()))
            )
            weights = {f"{level}{i}": 1.0 for i in range(self.n)}
            model = with_marker(
                model, {"when": " + ".join(heights) + " = 0", "direction": "up"}, weights | {level: 0.0}
            )
        marked = System(model, system.vary, system.shown)
        marked.scale = system.scale
        return Engine(marked, hold=self.hold, way=self.way)

    @property
    def numbers_per_return(self) -> int:
        return 3 * (self.n + 2) * (self.n + 2 + len(self.system.slots))

    def clock_periods(self, inputs: Array) -> Array:
        try:
            return self.clock.field.linear()(inputs)[:, 0] if self.clock else np.full(len(inputs), np.nan)
        except InputError:
            return np.full(len(inputs), np.inf)  # The rules have no common period.

    @cached_property
    def shortest(self) -> int:
        """That is the number of instants at which timed rules fire, in their common period."""
        system, rules = self.system, self.system.equations.rules
        if not (timed := [r for r in self.clock.timed if r < len(rules)]):
            return 1
        free = system.ranges @ [GOLDEN, 1 - GOLDEN]
        offsets = system.compiled.of([rules[r].offset for r in timed]).linear()(system.place(system.guess, free))
        counts = self.clock.multiples[timed]
        phases = [offset / self.clock.period(free) + np.arange(count) / count for offset, count in zip(offsets, counts)]
        return len(np.unique(np.round(np.concatenate(phases) * _PHASES) % _PHASES))

    def admits(self, inputs: Array) -> Array:
        if not self.system.model.impulses or self.clock or not len(inputs):
            return super().admits(inputs)
        regimes = regimes_of(self.system)
        return ~beyond_barriers(regimes, barriers(regimes), inputs[:, : self.n], inputs[:, list(self.system.slots)])

    def on_section(self, runs: Runs, points: Array) -> Array | None:
        free = runs.inputs[:, None, list(self.system.slots)]
        return on_section(self.system, points[..., self.n], free) if has_section(self.system.model) else None

    def resumed(self, inputs: Array) -> Runs:
        """The engine chooses its own steps, so a step size only marks a run as having begun."""
        runs = self.start(inputs)
        runs.methods[:, STEP_SIZE] = 1.0
        return runs

    def turns(self, runs: Runs) -> Array:
        turns = super().turns(runs)
        if self.clock:
            turns[:, self.n] = self.clock_periods(runs.inputs)
        return turns

    def step_work(self, k: int, steps: float = 1.0, stiff: float = 0.0) -> float:
        return steps * (_STEP_WORK + self.engine.step_work(derivative=k > 0))

    def _job(self, runs: Runs, k: int, abreast: bool) -> Callable[[Runs, Limits, Array, Returns], None]:
        engines = {JUMPS: self.engine, UNCHOSEN: self.engine}
        if not np.isin(runs.sections[:, COLUMN], list(engines)).all():
            engines[0] = self._marking
        for engine in engines.values():
            engine.compile(derivative=k > 0, abreast=abreast)
        if not self.clock:
            runs.inputs[:, self.n] = 0.0
        elif np.isfinite(periods := self.clock_periods(runs.inputs)).all():
            runs.inputs[:, self.n] -= periods * np.floor(runs.inputs[:, self.n] / periods + STORED)
        return partial(self._advance, abreast=abreast)

    def _advance(self, runs: Runs, limits: Limits, tangents: Array, returns: Returns, *, abreast: bool) -> None:
        # One call of an engine either fires what is due at the start or does not.
        is_marked = (runs.sections[:, COLUMN] != JUMPS) & (runs.sections[:, COLUMN] != UNCHOSEN)
        sorts = 2 * is_marked + ((runs.methods[:, STEP_SIZE] == 0) & (runs.inputs[:, self.n] == 0))
        for sort in set(sorts.tolist()):
            rows = slice(None) if (sorts == sort).all() else np.flatnonzero(sorts == sort)
            own_runs, own_tangents, own_returns = runs[rows], tangents[rows], returns[rows]
            self._fly(own_runs, own_tangents, own_returns, limits.between[rows], sort // 2, sort % 2, abreast)
            runs[rows], tangents[rows], returns[rows] = own_runs, own_tangents, own_returns

    def _fly(
        self, runs: Runs, tangents: Array, returns: Returns, most: Array, is_marked: int, is_opening: int, abreast: bool
    ) -> None:
        n, d, engine, width = self.n, self.d, self._marking if is_marked else self.engine, runs.inputs.shape[1]
        points = engine.place(runs.inputs[:, :n])
        points[:, :width], begins = runs.inputs, runs.inputs[:, n].copy()
        if is_marked and not self.clock:
            points[:, width : width + n] = runs.sections[:, [SIGN]] * (np.arange(n) == runs.sections[:, [COLUMN]])
            points[:, width + n] = runs.sections[:, LEVEL]
        flown = engine.run(
            points, returns.times.shape[1], self.tolerance, most, derivative=tangents.size > 0,
            opening=bool(is_opening), slack=ON_SURFACE if is_opening else STORED, is_charged=False, abreast=abreast,
        )  # fmt: skip
        made, tallies = flown.results[:, images.MADE].copy(), returns.tallies
        tallies[:, runner.OUTCOME] = _CODES[flown.results[:, images.OUTCOME]]
        tallies[:, runner.STEPS], tallies[:, runner.ELAPSED] = flown.results[:, images.USED], points[:, n] - begins
        is_marker = flown.images[..., n + images.LAST_RULE] == len(self.engine.rules)
        tallies[:, runner.IMPULSES] = np.nansum(flown.images[..., n + images.JUMPS] - is_marker, axis=1)
        if is_marked:
            # Impulses have begun again, so these returns are of two sorts.
            has_impulses = tallies[:, runner.IMPULSES] > 0
            made[has_impulses], tallies[has_impulses & returns.are_complete, runner.OUTCOME] = 0, runner.STEP_LIMIT
        tallies[:, runner.MADE], returns.ranges[:] = made, flown.ranges
        returns.points[:], returns.times[:] = flown.images[..., :d], flown.images[..., n] - begins[:, None]
        runs.inputs[:, : n + 1], runs.methods[:, STEP_SIZE] = points[:, : n + 1], 1.0
        if tangents.size:
            units = np.tile(np.resize(self.system.scale, d), (len(runs), 1))
            units[:, n:] = (tallies[:, [runner.ELAPSED]] / np.maximum(made, 1)[:, None]) + STORED
            jacobians = np.ascontiguousarray(flown.jacobians[:, :, :d, :d])
            vectors = np.array(tangents.reshape(len(runs), -1), order="C")
            carry(jacobians, made, 1 / units, vectors, returns.growth)
            tangents[:] = vectors.reshape(tangents.shape)

    def aim(self, runs: Runs, before: Array, returns: Returns) -> None:
        """A run whose impulses have stopped follows the flow's own returns, until they begin again."""
        if self.is_discrete and not has_section(self.system.model):
            has_impulses = returns.tallies[:, runner.IMPULSES] > 0
            stopped = np.flatnonzero(runs.are_discrete & ~has_impulses)
            runs.sections[has_impulses, COLUMN], runs.sections[stopped, COLUMN] = JUMPS, UNCHOSEN
            if self.clock:
                self._follow_clock(runs, stopped)
        super().aim(runs, before, returns)

    def path(self, run: Runs, end: float, most: int) -> Flight:
        n, inputs = self.n, run.inputs[0]
        way, is_opening = 1 if end >= inputs[n] else -1, not run.methods[0, STEP_SIZE] and inputs[n] == 0
        engine = self.engine if way == self.way else Engine(self.system, hold=self.hold, fires=way > 0, way=way)
        inputs[n] *= way
        going = Run(engine, inputs, self.tolerance, opening=is_opening, slack=ON_SURFACE if is_opening else STORED)
        path, _, why, stiff = going.finish(way * end, None, most)
        inputs[:n], inputs[n], run.methods[0, STEP_SIZE] = path.states[-1], way * path.times[-1], 1.0
        return Flight(path._replace(times=way * path.times), OUTCOMES[why], stiff)


def runner_of(system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> Runner:
    """Return the runner of any system."""
    model = system.model
    sort: RunnerOf = (
        EventDelayRunner if has_delayed_events(model) else HybridRunner if is_hybrid(model) else plain_runner
    )
    return sort(system, tolerance=tolerance, hold=hold, way=way)
