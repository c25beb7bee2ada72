"""The return map of an impulsive model: from just after one instant with impulses to just after the next."""

import math

import numpy as np

from continuation.arrays import Array
from continuation.attractors.sampling import next_returns
from continuation.errors import InputError
from continuation.flows.runner import Runner, Runs
from continuation.follower.curve import Sample
from continuation.models.model import Model
from continuation.problems.orbits.problem import Orbits
from continuation.problems.orbits.return_map import ReturnMap
from impulsive.engine.engine import engine_of
from impulsive.legs.itinerary import trace_instants, trace_quiet
from impulsive.orbits.problem import ImpulsiveOrbits
from impulsive.regimes.regime import STORED

# A flight of more steps than this is taken never to return.
_MOST_STEPS = 20_000
# A point of the guard with a given image is found in so many Newton steps, until they are below the first size; it
# counts if they fall below the second.
_LIFT_STEPS, _LIFT_CONVERGED, _LIFT_FOUND = 30, 1e-11, 1e-8
# A jump that moves the image by less than this along the guard sends all of it to one point.
_COLLAPSED = 1e-12


def check_memoryless(model: Model) -> None:
    """Refuse a model whose future the state after an impulse does not decide."""
    for number, rule in enumerate(model.impulses, 1):
        if rule.delay is not None:
            raise InputError(f"[[impulses]] {number}: a delayed event has no return map; simulate() still works")


class ImpulseMap(ReturnMap):
    """The points are the states and, if the model has a clock, the time."""

    def __init__(self, runner: Runner) -> None:
        check_memoryless(runner.system.model)
        super().__init__(runner)
        self.engine = engine_of(runner.system)
        self.clock = self.engine.clock

    def units(self, free: Array) -> Array:
        scale = np.broadcast_to(self.system.scale, (*free.shape[:-1], self.system.n))
        return np.concatenate([scale, self.clock.period(free)[..., None]], axis=-1) if self.clock else scale

    def gap(self, later: Array, earlier: Array, free: Array) -> Array:
        """Times count as equal if they differ by one or more whole periods."""
        gap, n = super().gap(later, earlier, free), self.system.n
        gap[..., n:] -= np.maximum(1, np.round(gap[..., n:]))
        return gap

    def rough_orbit(self, point: Array, free: Array, order: int) -> tuple[Orbits, Sample] | None:
        n = self.system.n
        start = self.engine.place(point[None, :n], free, point[n] if self.clock else 0.0)
        if self.engine.count + len(self.engine.rules) > 2 or self.clock:
            # Only after a run is the point sure to lie just after an instant, and at its exact time.
            self.engine.run(start, order, self.runner.tolerance, _MOST_STEPS, slack=STORED)
        period = float(self.clock.period(free)) if self.clock else math.inf
        start[0, n] = start[0, n] - period * np.floor(start[0, n] / period + STORED) if self.clock else 0.0
        itinerary = trace_instants(self.engine, start, order)
        return None if itinerary is None else ImpulsiveOrbits.planned(itinerary, free)

    def quiet_orbit(self, run: Runs, order: int) -> tuple[Orbits, Sample] | None:
        """Converge the forced orbit without impulses that one run, at a whole period, repeats after `order` of them."""
        n, free = self.system.n, run.inputs[0, list(self.system.slots)]
        states, period = next_returns(self.runner, run, order)[0][0, :, :n], float(self.clock.period(free))
        waypoints = np.column_stack([np.roll(states, 1, axis=0), period * np.arange(order), np.full(order, period)])
        itinerary = trace_quiet(self.engine, waypoints, free) if np.isfinite(waypoints).all() else None
        if itinerary is None or (rough := ImpulsiveOrbits.planned(itinerary, free)) is None:
            return None
        return None if (sample := rough[0].converge(rough[1])) is None else (rough[0], sample)

    def line(self, free: Array) -> int | None:
        """With one state and one timed rule, or two states and one guard, the points after a jump lie on a line."""
        system, rules = self.system, self.system.equations.rules
        if len(rules) != 1 or system.equations.forcing_period is not None or rules[0].trigger is not None:
            return None
        if system.n != 1 + (rules[0].guard is not None):
            return None
        if system.n == 1:
            return 0
        slopes = self._jump(system.guess[None], free)[1][0] * system.scale
        motion = np.abs(slopes[:2] @ [slopes[2, 1], -slopes[2, 0]]) / system.scale
        return int(np.argmax(motion)) if motion.max() > _COLLAPSED * np.abs(slopes[2]).max() else None

    def lift(self, coordinate: int, values: Array, free: Array) -> Array:
        """Solve for the point of the guard whose image has each value, and return that image."""
        if self.system.n == 1:
            return np.column_stack([values, self._jump(values[:, None], free)[0][:, 1]])
        before = np.tile(self.system.guess, (len(values), 1))
        for _ in range(_LIFT_STEPS):
            images, slopes = self._jump(before, free)
            gaps = np.column_stack([images[:, coordinate] - values, images[:, 2]])
            inverses = np.linalg.pinv(np.nan_to_num(slopes[:, [coordinate, 2]] * self.system.scale))
            steps = (inverses @ gaps[..., None])[..., 0]
            before = before - steps * self.system.scale
            if not (np.abs(steps) > _LIFT_CONVERGED).any():
                break
        return np.where((np.abs(steps) <= _LIFT_FOUND).all(axis=1, keepdims=True), images[:, :2], np.nan)

    def _jump(self, states: Array, free: Array) -> tuple[Array, Array]:
        """Return the only rule's jump, then its guard or its offset, at `states`; with their derivatives."""
        n, (rule,) = self.system.n, self.system.equations.rules
        field = self.system.compiled.of([*rule.jump, rule.offset if rule.guard is None else rule.guard])
        values = field.linear(tuple(range(n)))(self.system.place(states, free))
        return values[:, : n + 1], values[:, n + 1 :].reshape(len(states), n + 1, n)
