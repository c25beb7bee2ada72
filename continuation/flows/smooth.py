"""The runner of smooth flows, autonomous or forced."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.calls import NO_HANDLE
from continuation.compiled.pacing import longest_steps, pacer_handle, pacer_of
from continuation.compiled.system import LARGEST_RUN, System
from continuation.compiled.variational import variational
from continuation.flows.integrate import FLOOR_SHARE, POPULATION_FLOOR, Settings, advance_flows
from continuation.flows.multistep import by_multistep
from continuation.flows.runner import (
    BLOW_UP,
    ELAPSED,
    OUTCOME,
    STEPS,
    STIFF_STEPS,
    Flight,
    Limits,
    Returns,
    Runner,
    Runs,
)
from continuation.flows.sections import COLUMN, SECTION_SIZE, UNCHOSEN
from continuation.flows.stepper import DENSE_TERMS
from continuation.flows.stepping import IS_STIFF
from continuation.flows.trajectory import Outcome, Path

#: A state below this share of its size has died out, unless it can grow again.
DIED_OUT = 1e-12
# A path is made in parts of this many steps, so that the clock can be looked at between them.
_CHUNK = 2000
# Between calls, a state below this is set to zero: it is only noise, and arithmetic with subnormal numbers is slow.
_UNDERFLOW = 1e-300
# The error of a held state is absolute below this share of its total, so that even at 1e-10 it is above rounding.
_ROUNDED_SHARE = 1e-5
# The work of a call.
_CALL_WORK = 100
# The work of an explicit step, for each quantity.
_EXPLICIT_WORK = 0.09
# The further work of a stiff step, for each quantity.
_STIFF_WORK = 1.2
# And for the square of the number of states; the factors of most large models stay sparse.
_SQUARE_WORK = 0.05
_NO_STEPS = np.zeros((0, 0))


def error_floor(system: System, *, hold: bool) -> Array:
    """Return the size below which a state's error is no longer relative. A population's error always is."""
    floor = np.where(system.rare, POPULATION_FLOOR, FLOOR_SHARE * system.scale)
    if hold and len(pivots := system.laws.pivots):
        # A state that holds a total gets the rounding of the whole sum.
        floor[pivots] = np.maximum(floor[pivots], _ROUNDED_SHARE * np.abs(system.laws.weights) @ system.scale)
    return floor


class FlowRunner(Runner):
    """Integrates by the explicit method of `stepper.py`, and by the stiff one where `stepping.py` finds it pays."""

    def step_work(self, k: int, steps: float = 1.0, stiff: float = 0.0) -> float:
        m = self.n * (1 + k)
        return steps * _EXPLICIT_WORK * (m + 2) + stiff * (_STIFF_WORK * m + _SQUARE_WORK * self.n**2)

    def _settings(self, k: int, way: float, floor: Array, *, dense: bool, abreast: bool = False) -> Settings:
        routine, system = variational(self.field, k), self.system
        return Settings(
            routine.handle, routine.abreast.handle if abreast else NO_HANDLE, pacer_handle(system.equations),
            self.tolerance, float(way), dense, self.is_autonomous, floor, system.scale, system.angles.turns,
        )  # fmt: skip

    def _job(self, runs: Runs, k: int, abreast: bool) -> Callable[[Runs, Limits, Array, Returns], None]:
        system = self.system
        # What is only ever used up need not be followed all the way down to underflow.
        floor = np.maximum(error_floor(system, hold=self.hold), DIED_OUT * system.scale * system.only_falls)
        if self.is_autonomous:
            runs.inputs[:, self.n] = 0.0
        return partial(advance_with, self._settings(k, self.way, floor, dense=self.n <= LARGEST_RUN, abreast=abreast))

    def path(self, run: Runs, end: float, most: int) -> Flight:
        inputs, n, floor = run.inputs[0], self.n, error_floor(self.system, hold=self.hold)
        dense = not (self.system.is_large or self.field.accuracy)
        settings = self._settings(0, 1 if end > inputs[n] else -1, floor, dense=dense)
        flights = [self._part(settings, run, end, min(most, _CHUNK))]
        while flights[-1].outcome is Outcome.STEP_LIMIT and (most := most - len(flights[-1].path.pieces)) > 0:
            if run.methods[0, IS_STIFF] and not dense:
                flights += self._by_multistep(inputs, end, floor, most)
                break
            flights.append(self._part(settings, run, end, min(most, _CHUNK)))
        paths, outcomes, stiff = zip(*flights)
        return Flight(Path.joined(paths), outcomes[-1], any(stiff))

    def _by_multistep(self, inputs: Array, end: float, floor: Array, most: int) -> Iterator[Flight]:
        """Yield flights up to the time `end`. SciPy knows of no pulses, so it is stopped before each."""
        pacer, n = pacer_of(self.system.equations), self.n
        while True:
            longest = float(longest_steps(pacer, inputs[n:])) if pacer else math.inf
            stop = float(np.clip(end, inputs[n] - longest, inputs[n] + longest))
            flight = by_multistep(self.field, inputs, stop, self.tolerance, floor, most)
            if flight.outcome is not Outcome.COMPLETED or stop == end:
                yield flight
                return
            yield flight._replace(outcome=Outcome.STEP_LIMIT)
            if (most := most - len(flight.path.pieces)) <= 0:
                return

    def _part(self, settings: Settings, run: Runs, end: float, most: int) -> Flight:
        n, inputs, sections = self.n, run.inputs[0], np.zeros((1, SECTION_SIZE))
        sections[0, COLUMN], begin, duration = UNCHOSEN, inputs[n], abs(end - inputs[n])
        returns = Returns.blank(run.inputs[:, :n], 1, n, 0)
        steps, limits = np.empty((most, 1 + DENSE_TERMS * n)), Limits.of(1, most)
        limits.duration[0] = duration
        advance_with(
            settings, Runs(run.inputs, sections, run.methods, run.pasts), limits, np.empty((1, 0, n)), returns, steps
        )
        tally = returns.tallies[0]
        spend(_CALL_WORK + self.step_work(0, tally[STEPS], tally[STIFF_STEPS]))
        inputs[:n] *= np.abs(inputs[:n]) > _UNDERFLOW
        steps = steps[: int(tally[STEPS])]
        outcome = Outcome.BLOW_UP if tally[OUTCOME] == BLOW_UP else Outcome.STEP_LIMIT
        if outcome is Outcome.STEP_LIMIT and tally[ELAPSED] == duration:
            outcome, inputs[n], steps[-1:, 0] = Outcome.COMPLETED, end, end
        pieces = steps[:, 1:].reshape(-1, DENSE_TERMS, n)
        path = Path(np.append(begin, steps[:, 0]), pieces, np.vstack([pieces[:, 0], inputs[:n]]))
        return Flight(path, outcome, bool(tally[STIFF_STEPS]))


def advance_with(
    settings: Settings, runs: Runs, limits: Limits, tangents: Array, returns: Returns, steps: Array = _NO_STEPS
) -> None:
    """Call `advance_flows`."""
    arrays = (runs.inputs, runs.sections, runs.methods)
    advance_flows(tuple(settings), arrays, limits.arrays(), tangents, returns.arrays(), steps)


def flow_path(system: System, inputs: Array, end: float, tolerance: float, most: int) -> Path:
    """Integrate a smooth flow from `inputs` to the time `end`, in at most `most` steps."""
    runner = FlowRunner(system, tolerance=tolerance)
    return runner.path(runner.start(inputs), end, most).path
