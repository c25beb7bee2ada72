"""A problem: a `Curve` for the follower, whose samples can be turned into records and back."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from continuation.arrays import Array, generic
from continuation.compiled.poles import denominators
from continuation.compiled.routine import Routine
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind
from continuation.diagram.record import Record
from continuation.diagram.solution import Family, Solution, SpecialPoint
from continuation.display import to_its_error
from continuation.errors import InputError
from continuation.follower.blocks import Strider
from continuation.follower.box import Box
from continuation.follower.corrector import Corrector
from continuation.follower.curve import PRECISE, Ending, Event, Found, Halt, Obstacle, Sample
from normal_forms.expansion import Expansion

# A unit tangent whose parameter moves by less than this is that of a fold, where the parameter cannot be held fixed.
_VERTICAL = 1e-6
# A curve in two parameters is level below this slope, which is well above the error of a tangent by differences.
_LEVEL = 1e-3
# A direction in two parameters that no curve is likely to be normal to.
_SLANT = np.array([0.5713, 0.8208])
# A state below this share of its size is zero but for rounding, and has no sign.
_ROUNDED_ZERO = 1e-12


class Problem(Corrector):
    """A subclass gives `solve` and `observe` for the corrector, `classify` for events, and `record` and `unpack`."""

    def __init__(self, system: System, on: str, order: int | None = None, condition: str | None = None) -> None:
        self.system = system
        self.family = Family(on, system.model, tuple(system.vary), system.shown, order, condition, system.scale.copy())
        self.box = Box(system)
        self.free = len(system.vary)

    # What the follower asks.

    def strider(self, origin: Sample) -> Strider | None:
        """Do `Curve.strider`."""
        return None

    def sides(self, points: Array) -> Array:
        """Do `Curve.sides`."""
        return np.zeros((len(points), 0))

    def pole_sides(self, states: Array, free: Array) -> Array:
        """Return the signs of the model's denominators, in one row for each entry along the first axis of `states`."""
        if self._denominators is None:
            return np.zeros((len(states), 0))
        states = states * (np.abs(states) > _ROUNDED_ZERO * self.system.scale)
        return np.sign(self._denominators(self.system.place(states, free))).reshape(len(states), -1)

    @cached_property
    def _denominators(self) -> Routine | None:
        return denominators(self.system.field, self.system.columns)

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        """Do `Curve.review`."""
        return samples[-1]

    def identify(self, event: Event) -> Found | Ending | None:
        """Do `Curve.identify`."""
        point = self.classify(event)
        return None if point is None else Found(point, self, event.sample)

    def explain(self, halt: Halt) -> Ending | None:
        """Do `Curve.explain`."""
        last = halt.samples[-1]
        if halt.obstacle is Obstacle.WALL:
            return self.at_wall(last, halt.wall, halt.error)
        if halt.obstacle is Obstacle.CORNER:
            note = "border collision: the solution meets a place where the equations are not smooth"
            found = Found(self.point(last, Kind.GRAZING, halt.error, note=note), self, last)
            return Ending("ends at a discontinuity of the equations", None, found)
        return None

    @abstractmethod
    def classify(self, event: Event) -> SpecialPoint | None:
        """Return the special point at an event, with its normal form; None if it is none."""

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        """End the branch at a sample that lies on `wall`."""
        if self.box.is_range(wall):
            sample.u[wall // 2 - self.box.count // 2] = self.box.bound(wall)
        return Ending(self.box.reason(wall), sample)

    def at_limit_of_folds(self, last: Sample, value: float, error: float) -> Ending:
        """End a snaking branch, whose folds accumulate at this `value` of the parameter."""
        place = f"{self.box.names[-1]} = {to_its_error(value, error)}"
        return Ending(f"an endless sequence of folds, each adding a turn, accumulates at {place}", is_noted=True)

    # From samples to results, and back.

    @abstractmethod
    def record(self, sample: Sample) -> Record:
        """Return what is kept of a sample."""

    @abstractmethod
    def unpack(self, solution: Solution) -> Sample:
        """Return a stored solution as a `guess`: the inverse of `record`."""

    def tabulate(self, samples: Sequence[Any]) -> Record:
        """Return the stacked records of a branch. With a `strider`, there are blocks among the samples."""
        records = [self.record(sample) for sample in samples]
        return records[0].stacked(records)

    def notes(self, records: Record) -> list[str]:
        """Say what was not sought on a branch with these stacked records."""
        return []

    def solution(self, sample: Sample) -> Solution:
        """Wrap a sample for the user."""
        return Solution(self.family, self.record(sample))

    def point(self, sample: Sample, kind: str, error: float, **details: Any) -> SpecialPoint:
        """Wrap a sample as a special point."""
        record = replace(self.record(sample), tangent=sample.tangent)
        return SpecialPoint(self.family, record, kind, float(error), **details)

    def where(self, sample: Sample) -> str:
        """Say where a sample lies, for a message."""
        return self.box.where(sample.u)

    def free_values(self, solution: Solution) -> Array:
        """Return the values of this problem's free parameters at a solution from any run."""
        return free_values(self.system, solution)

    # Starting branches.

    def converge(self, rough: Sample) -> Sample | None:
        """Converge a `guess` with its last parameter fixed or, at a fold, as nearly fixed as can be."""
        count, held = len(rough.u), -1
        if self.free == 2:
            # A curve may be level, as where one parameter acts on the jumps alone. Then the other one is fixed.
            slanted = self.advance(
                rough.aimed(np.append(np.zeros(count - 2), _SLANT / rough.weights[-2:])), 0.0, np.inf
            )
            across, up = (1.0, 1.0) if slanted is None else np.abs(slanted.tangent * slanted.weights)[-2:]
            held = -2 if up < _LEVEL * across else -1
        sample = self.advance(rough.aimed(np.eye(1, count, count + held)[0]), 0.0, PRECISE)
        if sample is None or abs(sample.tangent[held]) * sample.weights[held] < _VERTICAL:
            # Unknowns that are exactly zero are left alone: they may lie in an invariant face.
            oblique = np.where(rough.u != 0, 1 + generic(count) / 2, 0.0)
            across = rough.aimed((oblique if oblique.any() else 1.0) / rough.weights)
            sample = self.advance(across, 0.0, PRECISE) or sample
        return sample

    def refined(self, sample: Sample) -> Sample:
        """Return the same solution to the best accuracy that the problem offers, for a single result."""
        return sample

    def null_directions(self, sample: Sample) -> list[Array]:
        """At a branch point, return directions in the null space of G' that are normal to the tangent."""
        row = sample.tangent * sample.weights**2
        linear = self.solve(sample.u, sample.frame, row[None], np.zeros(1), perturbation=1.0)
        return [] if linear is None else [linear.delta]

    def prepared(self, sample: Sample) -> Sample:
        """Make the first sample of a branch that was reached by switching fit to step from."""
        return sample

    def flattened(self, sample: Sample, flat: Array) -> Sample:
        """Converge a sample again with the unknowns `flat` at exactly zero, in the invariant face beside it."""
        if not flat.any():
            return sample
        origin = sample.aimed(np.where(flat, 0.0, sample.tangent), np.where(flat, 0.0, sample.u))
        return replace(self.advance(origin, 0.0) or sample, limit=sample.limit)

    # Derivatives.

    def expansion(self, sample: Sample) -> Expansion:
        """Return the Taylor expansion of the equations, or of the return map, in the states and the last parameter."""
        raise InputError(f"solutions of the sort '{self.family.on}' have no normal forms")

    def margins(self, sample: Sample) -> Array:
        """Return the walls beyond those of the box, in units that do not depend on which parameter is free."""
        return sample.walls[self.box.count :]

    def variation(self, sample: Sample, direction: Array) -> Record:
        """Return the derivative of a record's states, times and parameters, as the unknowns move in `direction`."""
        return self.record(replace(sample, u=direction))


def free_values(system: System, solution: Solution) -> Array:
    """Return the values of a system's free parameters at a solution from any run."""
    values = {**solution.family.model.parameters, **solution.parameters}
    return np.array([values[name] for name in system.vary])


def stability_entries(sample: Sample, free: int) -> dict[str, Any]:
    """Return the entries that every record has, but for the state."""
    tests, noise = sample.tests.tolist(), sample.noise
    return {
        "parameters": sample.u[len(sample.u) - free :],
        "spectrum": sample.spectrum,
        "unstable": sum(test > noise for test in tests),
        "critical": sum(not abs(test) > noise for test in tests),
        "accuracy": noise,
    }
