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
from continuation.compiled.system import System
from continuation.compiled.variational import variational
from continuation.flows import method_of_steps
from continuation.flows.delayed_returns import find_returns
from continuation.flows.history import covering, fitted
from continuation.flows.integrate import FLOOR_SHARE
from continuation.flows.runner import (
    BLOW_UP,
    COMPLETED,
    ELAPSED,
    HUGE,
    MADE,
    OUTCOME,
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
from continuation.flows.trajectory import Outcome, Path

# Each lag moves a jump to the next derivative. Beyond the order of the method, it no longer matters.
_ORDER = 8
# With many lags there are at most so many breakpoints, and the control of the error sees to the rest.
_MOST_BREAKPOINTS = 2000
# Breakpoints closer than this share of the longest lag are one.
_SAME = 1e-12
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


def breakpoints(lags: Array) -> Array:
    """Return the sums of up to `_ORDER` lags, in rising order."""
    lags, level, found = np.unique(lags[lags > 0]), np.zeros(1), np.zeros(1)
    for _ in range(_ORDER * (len(lags) > 0)):
        level = np.unique(level[:, None] + lags)
        if len(found) > 1 and len(found) + len(level) > _MOST_BREAKPOINTS:
            break
        found = np.union1d(found, level)
    return np.asarray(found[1:][np.diff(found) > _SAME * found[1:]])


class Past(NamedTuple):
    """The recent solution, as polynomials between `edges`. It may jump at the time `origin`, where the run began.

    Any tangents follow the states in the last axis of `pieces`. `stops` are the breakpoints.
    """

    edges: Array
    pieces: Array
    origin: float
    lags: Array
    stops: Array


class DelayRunner(Runner):
    """Integrates by the method of steps, which is explicit, and forward only."""

    # The explicit method cannot lengthen its steps at rest.
    rest_factor = 1.5

    def __init__(self, system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> None:
        super().__init__(system, tolerance=tolerance, hold=hold, way=way)
        self.delayed, self.d = DelayedField(system, hold=hold), 2 * system.n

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
        return Past(begin + history.times, history.pieces, begin, lags, begin + breakpoints(lags))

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

    def _job(self, runs: Runs, k: int) -> Callable[[Runs, Limits, Array, Returns], None]:
        handle = variational(self.delayed.field, k, self.delayed.columns[self.n :: self.n]).handle
        for row in range(len(runs)):
            runs.pasts[row] = past = self._past(runs, row, k)
            past.pieces[:, 0, : self.n] -= self.system.angles.whole_turns(
                past.pieces[-1, :, : self.n].sum(axis=0) - runs.inputs[row, : self.n]
            )
        return partial(self._advance, handle, error_floor(self.system, hold=self.hold))

    def _advance(
        self, handle: Handle, floor: Array, runs: Runs, limits: Limits, tangents: Array, returns: Returns
    ) -> None:
        n, room = self.n, _READ_STEPS // max(1, tangents.shape[1])
        for row, (inputs, tally) in enumerate(zip(runs.inputs, returns.tallies)):
            begin, idle, own = inputs[n], 0, tuple(each[row] for each in returns.arrays())
            end, tally[OUTCOME] = begin + limits.duration[row], STEP_LIMIT
            while idle < limits.between[row] and tally[STEPS] < limits.steps[row] and inputs[n] < end:
                past, first, is_broken = self._steps(handle, floor, inputs, runs.pasts[row], end, room)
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
                if is_broken or tally[MADE] == returns.times.shape[1]:
                    tally[OUTCOME] = BLOW_UP if is_broken else COMPLETED
                    break

    def _steps(
        self, handle: Handle, floor: Array, inputs: Array, past: Past, end: float, most: int
    ) -> tuple[Past, int, bool]:
        """Move `inputs` by at most `most` steps. Return the past with them, the first one, and whether one failed."""
        n, t, m, end = self.n, inputs[self.n], past.pieces.shape[2], min(end, HUGE)
        dropped = min(max(0, np.searchsorted(past.edges, t - past.lags.max(), "right") - 2), len(past.pieces) - 1)
        edges = np.append(past.edges[dropped:], np.empty(most))
        pieces = np.concatenate([past.pieces[dropped:], np.zeros((most, DENSE_TERMS, m))])
        first = len(pieces) - most
        present = np.append(inputs[:n], pieces[first - 1, :, n:].sum(axis=0))
        # A population that is zero now may be fed by its past, and then has no relative error to begin with.
        floors = np.where(inputs[:n] == 0, FLOOR_SHARE * self.system.scale, floor)
        floors = np.append(floors, np.tile(_TANGENT_SLACK * self.system.scale, m // n - 1))
        extended = np.concatenate([present, inputs[n:], np.tile(present, len(past.lags))])
        stops = np.append(past.stops[past.stops < end * (1 - math.copysign(_SAME, end))], end)
        given = int(np.searchsorted(edges[: first + 1], past.origin))
        count, is_broken = method_of_steps.run(
            handle, extended, past.lags, stops, self.tolerance, floors, edges, pieces, given, first
        )
        inputs[:n], inputs[n] = extended[:n], extended[m]
        return past._replace(edges=edges[: count + 1], pieces=pieces[:count]), first, is_broken

    def path(self, run: Runs, end: float, most: int) -> Flight:
        n, inputs, past, is_broken = self.n, run.inputs[0], self._past(run, 0, 0), False
        handle, floor = self.delayed.field.linear().handle, error_floor(self.system, hold=self.hold)
        paths = [Path(inputs[n : n + 1].copy(), np.zeros((0, DENSE_TERMS, n)), inputs[None, :n].copy())]
        while inputs[n] < end and most > 0 and not is_broken:
            past, first, is_broken = self._steps(handle, floor, inputs, past, end, min(most, _PATH_STEPS))
            pieces = past.pieces[first:]
            paths.append(Path(past.edges[first:], pieces, np.vstack([pieces[:, 0], inputs[:n]])))
            most -= len(pieces)
            spend(_CALL_WORK + self.step_work(0, len(pieces)))
        run.pasts[0] = past
        outcome = Outcome.BLOW_UP if is_broken else Outcome.COMPLETED if inputs[n] >= end else Outcome.STEP_LIMIT
        return Flight(Path.joined(paths), outcome, False)


def _cosines(sizes: Array, rates: Array, phases: Array, times: Array) -> Array:
    return np.asarray(sizes * np.cos(rates * times[:, None] + phases))
