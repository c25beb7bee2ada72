"""The runner of delay equations. The state of a run is its recent past, which is constant unless one is given."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array, generic
from continuation.budget import spend
from continuation.compiled.calls import Handle
from continuation.compiled.delays import DelayedField
from continuation.compiled.pacing import pacer_handle
from continuation.compiled.system import System
from continuation.compiled.variational import variational
from continuation.flows import method_of_steps
from continuation.flows.delayed_returns import find_returns
from continuation.flows.history import covering, fitted
from continuation.flows.integrate import FLOOR_SHARE
from continuation.flows.method_of_steps import Record
from continuation.flows.runner import (
    COMPLETED,
    ELAPSED,
    HUGE,
    MADE,
    OUTCOME,
    OUTCOMES,
    STEP_LIMIT,
    STEPS,
    TOLERANCE,
    Flight,
    Limits,
    Returns,
    Runner,
    Runs,
)
from continuation.flows.smooth import error_floor
from continuation.flows.stepper import DENSE_TERMS
from continuation.flows.trajectory import Jump, Outcome, Path

# Each lag moves a jump to the next derivative. Beyond the order of the method, it no longer matters.
_ORDER = 8
# With many lags a jump has at most so many echoes, and the control of the error sees to the rest.
_MOST_ECHOES = 2000
# A path is made in parts of this many steps, so that the clock can be looked at between them.
_PATH_STEPS = 8000
# Returns are read after this many steps, over the number of tangents, before those can lose their independence.
_READ_STEPS = 128
# The work of a call.
_CALL_WORK = 200
# The work of a step, for each quantity and lag.
_STEP_WORK = 0.3
# And that of reading the returns, which passes through Python.
_READING_WORK = 1.5
# The derivative of the interpolant has an error of some tolerances. Tangents, from which it is subtracted, are allowed
# this many times the error of the states, or their steps would resolve that noise.
_TANGENT_SLACK = 100.0


class Past(NamedTuple):
    """The recent solution, with the fields that `method_of_steps.Record` describes.

    Any tangents follow the states in the last axis of `pieces`. A model with events has `modes` and `ticks` too.
    """

    edges: Array
    pieces: Array
    echoes: Array
    lags: Array
    modes: Array = np.zeros(0)
    ticks: Array = np.zeros(0)


class DelayRunner(Runner):
    """Integrates by the method of steps, which is explicit, and forward only."""

    # The explicit method cannot lengthen its steps at rest.
    rest_factor = 1.5
    stops_at_returns = False

    def __init__(self, system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> None:
        super().__init__(system, tolerance=tolerance, hold=hold, way=way)
        self.delayed, self.d = DelayedField(system, hold=hold), 2 * system.n
        m = self.delayed.m
        self._depth = max(2, *(k for k in range(_ORDER + 1) if math.comb(k + m, m) <= _MOST_ECHOES))

    @property
    def dimension(self) -> float:
        return math.inf

    @property
    def has_monodromy(self) -> bool:
        return False

    def linearised(self, inputs: Array) -> None:
        """The Jacobian does not tell the stability."""

    def step_work(self, k: int, steps: float = 1.0, stiff: float = 0.0) -> float:
        return steps * (_READING_WORK + _STEP_WORK * (self.n * (1 + k) + 2) * self.delayed.m)

    def longest(self, inputs: Array) -> float:
        """Return the longest lag."""
        return max(0.0, float(self.delayed.lags(inputs)[0].max()))

    def start_after(self, inputs: Array, history: Path) -> Runs:
        """Begin one run, with a `history` that ends at time zero."""
        run = self.start(inputs)
        run.pasts[0] = self._first_past(run.inputs[0], history)
        return run

    def moved(self, runs: Runs, free: Array) -> Runs:
        """Each keeps its history, which is lengthened by a constant if a lag has grown."""
        moved = super().moved(runs, free)
        for row, (past, inputs) in enumerate(zip(runs.pasts, moved.inputs)):
            if past is None:
                continue
            pieces = past.pieces[..., : self.n].copy()
            pieces[:, 0] += inputs[: self.n] - pieces[-1].sum(axis=0)
            history = Path(past.edges - past.edges[-1], pieces, np.vstack([pieces[:, 0], inputs[: self.n]]))
            moved.pasts[row] = self._first_past(inputs, history)
        return moved

    def _first_past(self, inputs: Array, history: Path | None) -> Past:
        lags, begin = np.maximum(self.delayed.lags(inputs)[0], 0.0), inputs[self.n]
        history = covering(history, inputs[: self.n], lags.max())
        is_jump = np.diff(history.times) == 0
        echoes = self._depth * (np.append(is_jump, True) | np.append(False, is_jump))
        return Past(begin + history.times, history.pieces, echoes, lags)

    def _past(self, runs: Runs, row: int, k: int) -> Past:
        """Return the past of a run, with at most k tangents."""
        past = runs.pasts[row] or self._first_past(runs.inputs[row], None)
        return past._replace(pieces=past.pieces[..., : self.n * (1 + k)].copy())

    def tangents(self, runs: Runs, count: int) -> Array:
        """The tangents are put into the pasts, as cosines of different frequencies."""
        tangents, n = super().tangents(runs, count), self.n
        frequencies, phases = np.repeat(np.arange(count), n), np.pi * generic(count * n)
        for row, sizes in enumerate(tangents[..., :n].reshape(len(runs), -1)):
            past = self._past(runs, row, 0)
            rates = frequencies * np.pi / (np.ptp(past.edges) or 1.0)
            waves = fitted(partial(_cosines, sizes, rates, phases - rates * past.edges[-1]), past.edges)
            runs.pasts[row] = past._replace(pieces=np.concatenate([past.pieces, waves.pieces], axis=-1))
        return tangents

    def _functions(self, k: int) -> tuple[Handle, ...]:
        """Return what `_integrate` calls, for k tangents."""
        return (variational(self.delayed.field, k, self.delayed.columns[self.n :: self.n]).handle,)

    def _job(self, runs: Runs, k: int, abreast: bool) -> Callable[[Runs, Limits, Array, Returns], None]:
        for row in range(len(runs)):
            runs.pasts[row] = past = self._past(runs, row, k)
            past.pieces[:, 0, : self.n] -= self.system.angles.whole_turns(
                past.pieces[-1, :, : self.n].sum(axis=0) - runs.inputs[row, : self.n]
            )
        return partial(self._advance, self._functions(k), error_floor(self.system, hold=self.hold))

    def _advance(
        self, functions: tuple[Handle, ...], floor: Array, runs: Runs, limits: Limits, tangents: Array, returns: Returns
    ) -> None:
        n, room = self.n, _READ_STEPS // max(1, tangents.shape[1])
        for row, (inputs, tally) in enumerate(zip(runs.inputs, returns.tallies)):
            begin, idle, own = inputs[n], 0, tuple(each[row] for each in returns.arrays())
            end, tally[OUTCOME] = begin + limits.duration[row], STEP_LIMIT
            while idle < limits.between[row] and tally[STEPS] < limits.steps[row] and inputs[n] < end:
                past, first, outcome = self._steps(functions, floor, inputs, runs.pasts[row], end, room)
                latest = find_returns(
                    past.edges,
                    past.pieces,
                    first,
                    runs.sections[row],
                    past.lags.max(),
                    1 / self.system.scale,
                    begin,
                    own,
                )
                idle = len(past.pieces) - latest if latest >= 0 else idle + len(past.pieces) - first
                runs.pasts[row], tally[ELAPSED] = past, inputs[n] - begin
                tally[STEPS] += len(past.pieces) - first
                if outcome != COMPLETED or tally[MADE] == returns.times.shape[1]:
                    tally[OUTCOME] = outcome
                    break

    def _steps(
        self, functions: tuple[Handle, ...], floor: Array, inputs: Array, past: Past, end: float, most: int
    ) -> tuple[Past, int, int]:
        """Move `inputs` by at most `most` steps. Return the past with them, the first one, and the outcome."""
        n, t, m = self.n, inputs[self.n], past.pieces.shape[2]
        dropped = min(
            max(0, np.searchsorted(past.edges, t - past.lags.max()) - 2 - len(past.ticks)), len(past.pieces) - 1
        )
        edges = np.append(past.edges[dropped:], np.empty(most))
        pieces = np.concatenate([past.pieces[dropped:], np.zeros((most, DENSE_TERMS, m))])
        echoes, first = np.append(past.echoes[dropped:], np.zeros(most, int)), len(pieces) - most
        present = np.append(inputs[:n], pieces[first - 1, :, n:].sum(axis=0))
        # A population that is zero now may be fed by its past, and then has no relative error to begin with.
        floors = np.where(inputs[:n] == 0, FLOOR_SHARE * self.system.scale, floor)
        floors = np.append(floors, np.tile(_TANGENT_SLACK * self.system.scale, m // n - 1))
        record = Record(past.lags, edges, pieces, echoes, self._depth)
        past, count, outcome = self._integrate(functions, past, present, inputs, min(end, HUGE), floors, record, first)
        if count > first:
            inputs[:n], inputs[n] = pieces[count - 1, :, :n].sum(axis=0), edges[count]
        return (
            past._replace(edges=edges[: count + 1], pieces=pieces[:count], echoes=echoes[: count + 1]),
            first,
            outcome,
        )

    def _integrate(
        self, functions: tuple[Handle, ...], past: Past, present: Array, inputs: Array, end: float, floor: Array,
        record: Record, count: int,
    ) -> tuple[Past, int, int]:  # fmt: skip
        """Call the kernel, from the `present` states and tangents. Return the past, with what `run` returns."""
        extended = np.concatenate([present, inputs[self.n :], np.tile(present, len(past.lags))])
        pacer = pacer_handle(self.system.equations)
        return past, *method_of_steps.run(
            functions[0], pacer, extended, end, self.tolerance, floor, tuple(record), count
        )

    def path(self, run: Runs, end: float, most: int) -> Flight:
        n, inputs, past, outcome = self.n, run.inputs[0], self._past(run, 0, 0), COMPLETED
        functions, floor = self._functions(0), error_floor(self.system, hold=self.hold)
        paths = [Path(inputs[n : n + 1].copy(), np.zeros((0, DENSE_TERMS, n)), inputs[None, :n].copy())]
        while inputs[n] < end and most > 0 and outcome == COMPLETED:
            past, first, outcome = self._steps(functions, floor, inputs, past, end, min(most, _PATH_STEPS))
            pieces = past.pieces[first:]
            paths.append(Path(past.edges[first:], pieces, np.vstack([pieces[:, 0], inputs[:n]])))
            most -= len(pieces)
            spend(_CALL_WORK + self.step_work(0, len(pieces)))
        run.pasts[0] = past
        is_cut = outcome == COMPLETED and inputs[n] < end
        return Flight(Path.joined(paths), Outcome.STEP_LIMIT if is_cut else OUTCOMES[outcome], False)

    def jumps(self, path: Path) -> tuple[Jump, ...]:
        """Return the impulses on a path that began with a new run."""
        return ()


def _cosines(sizes: Array, rates: Array, phases: Array, times: Array) -> Array:
    return np.asarray(sizes * np.cos(rates * times[:, None] + phases))
