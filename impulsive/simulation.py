"""Simulating a flow with switches or impulses."""

import math
from typing import NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.system import System
from continuation.errors import InputError
from continuation.flows.stepper import DENSE_TERMS
from continuation.flows.trajectory import Jump, Outcome, Path, Trajectory
from impulsive.engine import layout
from impulsive.engine.engine import Engine
from impulsive.engine.modes import ON_SURFACE
from impulsive.engine.runs import BEFORE, LAST_RULE, MADE, OUTCOME, STIFF, USED

OUTCOMES = {
    layout.ARRIVED: Outcome.COMPLETED,
    layout.COUNTED: Outcome.COMPLETED,
    layout.BROKEN: Outcome.BLOW_UP,
    layout.STEP_LIMIT: Outcome.STEP_LIMIT,
    layout.RESTED: Outcome.NO_RETURN,
    layout.BEYOND: Outcome.RESET_BEYOND_GUARD,
    layout.ZENO: Outcome.CHATTER,
    layout.ENDLESS: Outcome.ENDLESS_CHAIN,
    layout.AMBIGUOUS: Outcome.AMBIGUOUS_SLIDING,
}
# One call of the kernel keeps at most this many numbers of dense output, and this many jumps.
_NUMBERS_AT_ONCE, _JUMPS_AT_ONCE = 400_000, 2_000
MOST_IMPULSES = 200_000
#: With no end time, a flight of this many steps is taken never to return.
LONGEST_FLIGHT = 200_000
# Bounces have faded if the gaps between them shrink to this share of the longest, and none follows in so many more.
_FADED, _OVERDUE = 1e-4, 10
# A run has come to rest if over this last share of its time it moves by less than this share of its size.
_LATE, _STILL = 0.1, 1e-7


class Stretch(NamedTuple):
    """A part of a run: its path, the images after its jumps, why it ended, and whether the stiff method ran."""

    path: Path
    images: Array
    why: int
    stiff: bool


class Run:
    """One run of an engine, which can be taken further. A run that is `opening` fires what is due at its start."""

    def __init__(
        self, engine: Engine, inputs: Array, tolerance: float, *, opening: bool = False, slack: float = ON_SURFACE
    ) -> None:
        self.engine, self.tolerance, self._opening, self._slack = engine, tolerance, opening, slack
        self.point, self._memory = engine.place(inputs[None, : engine.n]), engine.memory()
        self.point[0, : len(inputs)] = inputs

    def advance(self, end: float, jumps: int, most: int) -> Stretch:
        """Go on until the time `end`, for at most so many `jumps` and steps. A jump counts as a step of no length."""
        n, begin = self.engine.n, self.point[0, self.engine.n]
        steps = np.empty((max(2, min(most, _NUMBERS_AT_ONCE // (DENSE_TERMS * n))), 1 + DENSE_TERMS * n))
        runs = self.engine.run(
            self.point, max(1, min(jumps, _JUMPS_AT_ONCE)), self.tolerance, len(steps), whole=False, end=end,
            steps=steps, memory=self._memory, opening=self._opening, slack=self._slack,
        )  # fmt: skip
        result = runs.results[0].tolist()
        if result[OUTCOME] == layout.BAD_DELAY:
            raise InputError(f"[[impulses]] delay: it is negative or not a number at t = {self.point[0, n]:.8g}")
        steps = steps[: result[USED]]
        pieces = steps[:, 1:].reshape(-1, DENSE_TERMS, n)
        # Moving a crossing onto its surface may set it back by a rounding error.
        times = np.maximum.accumulate(np.append(begin, steps[:, 0]))
        path = Path(times, pieces, np.vstack([pieces[:, 0], self.point[:, :n]]))
        return Stretch(path, runs.images[0, : result[MADE]], result[OUTCOME], bool(result[STIFF]))

    def finish(self, end: float, count: int | None, most: int) -> Stretch:
        """Go on until the time `end` or through `count` jumps, in at most `most` steps."""
        parts: list[Stretch] = []
        steps = jumps = idle = 0
        while True:
            parts.append(part := self.advance(end, (count or MOST_IMPULSES) - jumps, most - steps))
            steps += max(1, len(part.path.pieces) - len(part.images))
            jumps, why = jumps + len(part.images), part.why
            idle = 0 if len(part.images) else idle + len(part.path.pieces)
            if why not in (layout.COUNTED, layout.STEP_LIMIT) or jumps == count:
                break
            if steps >= most or jumps >= MOST_IMPULSES or (end == math.inf and idle >= LONGEST_FLIGHT):
                why = layout.RESTED if end == math.inf and idle >= LONGEST_FLIGHT else layout.STEP_LIMIT
                break
        paths, images, _, stiff = zip(*parts)
        return Stretch(Path.joined(paths), np.concatenate(images), why, any(stiff))


def simulate(system: System, begin: float, end: float, count: int | None, tolerance: float, most: int) -> Trajectory:
    """Run from the system's start until the time `end` or through `count` impulses, in at most `most` steps."""
    engine, inputs = Engine(system, hold=False), system.place(system.guess, times=begin)
    engine.clock.check_positive(inputs)
    path, images, why, stiff = Run(engine, inputs, tolerance, opening=begin == 0).finish(end, count, most)
    n, names = system.n, system.model.states
    jumps = [
        Jump(image[n], dict(zip(names, image[n + BEFORE :])), dict(zip(names, image)), int(image[n + LAST_RULE]))
        for image in images.tolist()
    ]
    return Trajectory(system.model, path, _judged(engine, path, jumps, why), tuple(jumps), stiff)


def _judged(engine: Engine, path: Path, jumps: list[Jump], why: int) -> Outcome:
    """Name what the kernel could not see from within one instant. This concerns only rules that wait for a state."""
    outcome, equations = OUTCOMES[why], engine.system.equations
    states = set(equations.inputs[: engine.n])
    if why == layout.COUNTED or not all(
        rule.guard is not None and rule.guard.free_symbols & states for rule in equations.rules
    ):
        return outcome
    gaps = np.diff(np.unique([jump.time for jump in jumps]))
    # Bounces that fade below rounding end by slipping through the guard, or by sticking to it.
    fading = len(gaps) > 2 and (np.diff(gaps[-3:]) < 0).all() and gaps[-1] < _FADED * gaps.max()
    if fading and (outcome is not Outcome.COMPLETED or path.times[-1] - jumps[-1].time > _OVERDUE * gaps[-1]):
        return Outcome.CHATTER
    if outcome in (Outcome.COMPLETED, Outcome.NO_RETURN) and len(jumps) == 1 and _slipped(engine, path, jumps[0]):
        return Outcome.RESET_BEYOND_GUARD
    if why == layout.ARRIVED and not engine.clock and not equations.uses_time:
        late = path.states[path.times >= path.times[-1] - _LATE * np.ptp(path.times)]
        if len(late) > 1 and (np.ptp(late, axis=0) < _STILL * np.abs(path.states).max(axis=0) + TINY).all():
            return Outcome.NO_RETURN
    return outcome


def _slipped(engine: Engine, path: Path, jump: Jump) -> bool:
    """Tell whether a jump that was meant to reset the state, or to stop it, has let it pass its guard for good."""
    system, rule = engine.system, engine.system.equations.rules[jump.rule]
    if rule.condition is not None or rule.source.convention or not (later := path.times > jump.time).any():
        return False
    guard, n = system.compiled.of([rule.guard]), system.n
    after = system.place(np.array(list(jump.after.values())), times=jump.time)
    slopes = guard.linear(tuple(range(n + 1)))(after)[1:]
    stopped = slopes @ np.append(system.compiled.field.linear()(after), 1.0) == 0
    moved = {x for x, image in zip(system.equations.inputs, rule.jump) if image != x}
    resets = bool(moved & rule.guard.free_symbols)
    values = guard.linear()(system.place(path.states[later], times=path.times[later]))
    return bool(moved and (stopped or resets) and (rule.direction * values > 0).all())
