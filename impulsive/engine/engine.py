"""The event engine of one system: it compiles what a run needs, and calls the kernels."""

import math
import threading
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.calls import NO_HANDLE
from continuation.compiled.lanes import LANES
from continuation.compiled.pacing import pacer_handle
from continuation.compiled.routine import Routine
from continuation.compiled.system import System
from continuation.errors import InputError
from continuation.flows.abreast import is_worth_a_tile
from continuation.flows.sections import RANGE_ROWS
from impulsive.engine.batches import run_forward
from impulsive.engine.clock import Clock
from impulsive.engine.fields import Sliding, fields_of
from impulsive.engine.flight import SMALLEST
from impulsive.engine.layout import (
    ARRIVED,
    CONDITIONS,
    EARLY_VALUES,
    FLOW,
    FUNCTIONS_OF_REGIME,
    GRADIENT,
    LOCAL,
    MARK_ROWS,
    MEMORY_ROWS,
    PLAN_HEAD,
    RANDOM,
    REPORT_WIDTH,
    SLID,
    SLIDING,
    TALLIES,
    Memory,
)
from impulsive.engine.modes import ON_SURFACE
from impulsive.engine.runs import BEFORE, JUMPS, LEGS, MADE, RESULT_WIDTH, USED
from impulsive.engine.shooting import shoot
from impulsive.engine.surfaces import act_independently, can_slide
from impulsive.engine.tables import jump_outputs, rule_table, status_outputs

# The error of a state is relative down to this share of its typical size; that of a population, always.
_FLOOR_SHARE = 1e-3
# The limit on delayed events that wait at one time.
_QUEUE = 1024
# Making an engine takes some milliseconds, so those of the latest few systems are kept.
_ENGINES_KEPT = 8
# The work of one call, and of each quantity in each step of the integrator: alone, and for each state that it meets.
_CALL_WORK, _QUANTITY_WORK, _COUPLING_WORK = 100, 0.05, 0.025
# A chain of legs that is shot once is likely to be shot at least this often, along its branch.
_SHOTS_PER_CHAIN = 100
_NOTHING = np.zeros((0, 0))


class Flown(NamedTuple):
    """The output of `run_forward`, with one entry for each run. What was not reached is NaN.

    `images` are the state and the time after each jump or instant, then the columns LAST_RULE, JUMPS and BEFORE.
    `jacobians` are in the state, the time and the free parameters. `blocks` and `plans` are the legs of a single run.
    """

    images: Array
    jacobians: Array
    results: Array
    blocks: Array
    plans: Array
    ranges: Array


class Shots(NamedTuple):
    """The output of `shoot`, which describes the arrays."""

    images: Array
    befores: Array
    jacobians: Array
    reports: Array
    gains: Array
    margins: Array
    counts: Array


class Engine:
    """Runs a flow with switches or impulses.

    Args:
        hold: whether jumps restore the conserved totals, as the search for orbits needs.
        fires: whether rules fire at all. If not, their guards are crossed like any switch.
        way: -1 to run the flow backward, in the time -t.
    """

    def __init__(self, system: System, *, hold: bool = True, fires: bool = True, way: int = 1) -> None:
        self.system, self.n, equations = system, system.n, system.equations
        for rule in equations.rules:
            if rule.refusal:
                raise InputError(rule.refusal)
        self.fields = fields = fields_of(equations, system.slots, way)
        self.count, self.clock = len(fields.switches), Clock(system)
        self.rules = fields.once("rules", lambda: rule_table(equations))[: None if fires else 0]
        assigned = [[name in rule.source.jump for name in equations.states] for rule in equations.rules]
        self._assigned = np.array(assigned, bool).reshape(-1, self.n)
        self._status = fields.once("status", lambda: fields.of(status_outputs(equations)).linear())
        self._pacer = pacer_handle(equations, way)
        self.jumps = fields.of(jump_outputs(system, hold=hold))
        self.loggable = system.faces & np.array([growth is not None for growth in fields.growth])
        slides = [can_slide(fields, system, k) for k in range(self.count)]
        self.switches = np.array([[s.stepped, flag] for s, flag in zip(fields.switches, slides)], np.int64).reshape(
            -1, 2
        )
        self.plan_width = PLAN_HEAD + CONDITIONS * self.count + len(equations.rules)
        self._regimes: dict[Sliding, bool] = {(): True}
        self._tables: dict[Hashable, tuple[Array, Array]] = {}
        self._lock = threading.Lock()

    def place(self, states: Array, free: Array | None = None, times: Array | float = 0.0) -> Array:
        """Return the points with these `states` (..., n). Their modes are still to be found."""
        system, own = self.system, self.fields.own
        points = np.zeros((*states.shape[:-1], own + self.count + 2 * self.n))
        points[..., :own] = system.place(states, free, times)
        points[..., -self.n :] = np.where(system.rare, SMALLEST, _FLOOR_SHARE * system.scale)
        return points

    def memory(self, lanes: int = 1) -> Memory:
        """Return the memory for so many runs at a time."""
        length = _QUEUE if self.system.equations.has_waiting_events else 4 * len(self.rules) + 16
        return Memory(
            np.zeros((lanes, MARK_ROWS, self.count)), np.zeros((lanes, MEMORY_ROWS, len(self.rules))),
            np.empty((lanes, length, EARLY_VALUES + self.n)), np.zeros((lanes, TALLIES)),
        )  # fmt: skip

    def run(
        self, points: Array, count: int, tolerance: float, most: int | Array, *, derivative: bool = False,
        whole: bool = True, end: float = math.inf, steps: Array = _NOTHING, legs: int = 0, memory: Memory | None = None,
        opening: bool = False, slack: float = ON_SURFACE, is_charged: bool = True, abreast: bool = False,
    ) -> Flown:  # fmt: skip
        """Follow each row of `points` through `count` instants with a jump, or jumps, and move it along.

        `run_forward` describes the arguments. A `memory` that has been used before is taken up again. Up to so many
        `legs` are kept. Unless the work `is_charged` to the budget here, the caller does that.
        """
        n, size, lanes = self.n, len(points), LANES if abreast else 1
        memory = memory or self.memory(lanes)
        fresh, saved = not memory.tallies[0, RANDOM], [part.copy() for part in (points, *memory)]
        shape = (size, count, n + 2, n + 2 + len(self.system.slots)) if derivative else (size, 1, 0, 0)
        jacobians, ranges, mosts = np.empty(shape), np.empty((size, RANGE_ROWS, n)), np.full(size, most, np.int64)
        blocks, plans = np.empty((lanes, legs + 1, n + 2)), np.empty((lanes, legs + 1, self.plan_width))
        while True:
            images = np.full((size, count, 2 * n + BEFORE), np.nan)
            images[..., n + JUMPS], results = 0.0, np.zeros((size, RESULT_WIDTH), np.int64)
            parts = self._parts(("flow", derivative, not len(steps)), tolerance, slack, abreast=abreast)
            arrays = (points, mosts, images, jacobians, results, ranges)
            lane = run_forward(parts, tuple(memory), arrays, fresh, opening, end, whole, (blocks, plans), steps)
            if lane < 0:
                break
            self._admit(memory.marks[lane, SLIDING])
            for part, old in zip((points, *memory), saved):
                part[...] = old
        if is_charged:
            self._charge(int(results[:, USED].sum()), derivative=derivative)
        missing = np.arange(count) >= results[:, MADE, None]
        images[missing] = np.nan
        if derivative:
            jacobians = jacobians[:, :, : n + 1, [*range(n + 1), *range(n + 2, shape[3])]]
            jacobians[missing] = np.nan
        kept = slice(min(legs, results[0, LEGS]) if len(points) else 0)
        return Flown(images, jacobians, results, blocks[0, kept], plans[0, kept], ranges)

    def shoot(
        self, blocks: Array, plans: Array, free: Array | None, tolerance: float, most: int, *, steps: Array = _NOTHING,
        series: tuple[int, Array] | None = None,
    ) -> Shots | None:  # fmt: skip
        """Fly planned legs; None if one fails.

        They get their derivatives, unless their `steps` are wanted, or their Taylor `series`: an order and the `loads`.
        """
        n, legs, derivative = self.n, len(blocks), not len(steps) and series is None
        key = ("flow", derivative, derivative) if series is None else ("series", series[0])
        shots = Shots(
            np.zeros((legs, n + 2)), np.empty((legs, n + 1)),
            np.empty((legs, n + 2, n + 2 + len(self.system.slots)) if derivative else (0, 0, 0)),
            np.empty((legs, self.count, REPORT_WIDTH)), np.empty((legs, 2, n)),
            np.empty((legs, len(self.system.equations.rules))), np.zeros(legs, np.int64),
        )  # fmt: skip
        for sliding in self.block_of(plans, SLID) if self.block_of(plans, SLID).any() else ():
            self._admit(sliding)
        loads = np.zeros((0, 0, 0)) if series is None else series[1]
        abreast = not len(steps) and is_worth_a_tile(legs, _SHOTS_PER_CHAIN)
        points, parts = (
            self.place(blocks[:1, :n], free).repeat(LANES, axis=0),
            self._parts(key, tolerance, abreast=abreast),
        )
        outcome = shoot(parts, points, (np.ascontiguousarray(blocks), plans, *shots, loads), most, steps)
        self._charge(int(shots.counts.sum()), derivative=derivative or series is not None)
        return shots if outcome == ARRIVED else None

    def compile(self, *, derivative: bool, abreast: bool) -> None:
        """Make the functions that `run` needs, so that threads do not wait for each other to."""
        self._parts(("flow", derivative, True), 0.0, abreast=abreast)

    def step_work(self, *, derivative: bool) -> float:
        """Return the work of one step of the integrator."""
        quantities = self.n * (self.n + len(self.system.slots) + 2 if derivative else 1) + self.count
        return quantities * (_QUANTITY_WORK + _COUPLING_WORK * self.n)

    def _charge(self, steps: int, *, derivative: bool) -> None:
        spend(_CALL_WORK + steps * self.step_work(derivative=derivative))

    def block_of(self, plans: Array, block: int) -> Array:
        """Return the columns of `plans` that have one entry for each switch, or with CONDITIONS for each rule."""
        first = PLAN_HEAD + block * self.count
        return plans[..., first : None if block == CONDITIONS else first + self.count]

    def _admit(self, marks: Array) -> None:
        sliding = tuple(np.flatnonzero(marks).tolist())
        with self._lock:
            if sliding not in self._regimes:
                self._regimes[sliding], self._tables = act_independently(self.fields, self.system, sliding), {}

    def _parts(
        self, key: tuple[Any, ...], tolerance: float, slack: float = ON_SURFACE, *, abreast: bool
    ) -> tuple[Any, ...]:
        """Return the fields of the `Machine` for the flow or the series that `key` names."""
        system, n = self.system, self.n
        derivative, logs = key[1:] if key[0] == "flow" else (False, False)
        with self._lock:
            if key not in self._tables:
                self._tables[key] = self._regime_tables(key)
            tables, jumps = self._tables[key], self.jumps.linear((*range(n + 1), *system.slots) if derivative else ())
            tiled = self._flow((), key).abreast.handle if abreast else NO_HANDLE
        others = [1.0] * system.equations.uses_time + np.ptp(system.ranges, axis=1).tolist()
        units = np.array([*system.scale.tolist(), *others, *[1.0] * (key[0] == "series") * (key[1] + 2)])
        return (
            *tables, tiled, jumps.handle, self._status.handle, self._pacer, self.switches, self.rules, self._assigned,
            self.loggable & logs, units, tolerance, slack,
        )  # fmt: skip

    def _flow(self, sliding: Sliding, key: tuple[Any, ...]) -> Routine:
        if key[0] == "series":
            return self.fields.series(sliding, key[1])
        return self.fields.flow(sliding, variations=key[1], logs=bool(key[2] and self.loggable.any()))

    def _regime_tables(self, key: tuple[Any, ...]) -> tuple[Array, Array]:
        fields, regimes = self.fields, self._regimes
        handles, masks = (
            np.zeros((len(regimes), FUNCTIONS_OF_REGIME, 4), np.int64),
            np.zeros((len(regimes), self.count)),
        )
        for row, mask, (sliding, is_defined) in zip(handles, masks, regimes.items()):
            mask[list(sliding)] = 1.0
            if not is_defined:
                continue
            row[LOCAL] = fields.local(sliding).handle
            row[FLOW] = self._flow(sliding, key).handle
            row[GRADIENT] = fields.gradient(sliding).handle if key[0] == "flow" and key[1] else 0
        return handles, masks


@lru_cache(maxsize=_ENGINES_KEPT)
def engine_of(system: System, *, fires: bool = True) -> Engine:
    """Return the engine that periodic solutions of a system are computed with."""
    return Engine(system, fires=fires)
