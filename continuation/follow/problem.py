"""The protocol between the follower and what it follows.

A problem is a system G(u) = 0 with one more unknown than equations; the free parameters come last in u. Its
solutions form curves. The follower steps along them and watches two sets of numbers: `margins`, whose zeros are
special points, and `walls`, which end the branch where they turn negative.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.branch import stack
from continuation.diagram.solution import Family, Record, Solution, SpecialPoint
from continuation.follow.box import Box

PRECISE = 1e-11
_MOST_ITERATIONS = 9
# A correction that stops shrinking below this size has met the rounding error of G.
_ROUNDING_FLOOR = 1e-8
_NOTHING = np.zeros(0)


@dataclass(slots=True, eq=False)
class Sample:
    """A point of the curve, as the follower sees it.

    Attributes:
        u: the unknowns.
        weights: lengths are measured as |weights * du|; one is about the size of the whole diagram.
        margins: test functions. For stability, one for each eigenvalue, positive if unstable, in falling order.
        walls: distances inward from the limits of the branch.
        noise: a margin smaller than this has no sign.
        spectrum: eigenvalues or multipliers.
        parity: a sign that may change only where a margin does.
        frame: what gives `u` its meaning, such as a mesh. It stays fixed during a step.
        limit: the longest step that should be taken from here.
        data: anything else that the problem wants to keep.
        tangent: of unit length. The corrector fills in this and the remaining entries.
        orientation: the sign of det [G'; tangent], which changes at a branch point.
        turn: how far the curve turned during the step that led here, in radians.
        residual: the length of the last Newton correction.
        bend: half the second derivative of u in arclength, if known.
    """

    u: Array
    weights: Array
    margins: Array
    walls: Array
    noise: float
    spectrum: Array
    parity: float = 1.0
    frame: Any = None
    limit: float = math.inf
    data: Any = None
    tangent: Array = field(default_factory=lambda: _NOTHING)
    orientation: float = 1.0
    turn: float = 0.0
    residual: float = 0.0
    bend: Array | None = None

    def reversed(self) -> "Sample":
        """Return the same point, facing the other way."""
        return replace(self, tangent=-self.tangent, orientation=-self.orientation)

    def aimed(self, direction: Array, u: Array | None = None) -> "Sample":
        """Return an origin for a step from `u` (by default, from here) in any `direction`."""
        unit = direction / self.length(direction)
        return replace(self, u=self.u if u is None else u, tangent=unit, bend=None)

    def length(self, vector: Array) -> float:
        """Measure a difference of unknowns."""
        scaled = vector * self.weights
        return math.sqrt(scaled @ scaled)


class Linear(NamedTuple):
    """The solution of [G'; rows] [delta, nulls] = [[-G, 0], [gaps, I]], with the sign of that determinant."""

    delta: Array
    nulls: Array
    orientation: float
    data: Any = None


class Event(NamedTuple):
    """A located zero of the margins `indices`, or a branch point at which the curve turns (no indices).

    `branching` tells that the orientation changed there. `uncertainty` is in arclength, `error` in the parameters.
    It lies within the step of length `step` from `origin`.
    """

    sample: Sample
    indices: tuple[int, ...]
    branching: bool
    uncertainty: float
    error: float
    origin: Sample
    step: float


class Found(NamedTuple):
    """A special point, with the problem and the sample from which new branches can start."""

    point: SpecialPoint
    problem: "Problem"
    sample: Sample


class Ending(NamedTuple):
    """The end of a branch. `sample` is one more to add. An end that is not `complete` leaves a warning."""

    reason: str
    sample: Sample | None = None
    found: Found | None = None
    complete: bool = True


class Problem(ABC):
    """What the follower needs to know. A subclass gives `solve`, `observe`, `record` and `identify`."""

    #: The longest step, and the turn per step that the step control aims at.
    max_step = 0.03
    target_turn = 0.1
    #: Special points closer than this in arclength may be taken for one.
    resolution = 1e-5
    #: Solutions whose signatures differ by less than this are the same.
    sameness = 1e-8
    #: The Newton correction at which an ordinary step is converged.
    tolerance = 1e-6
    #: Whether the margins are those of stability, so that every change in their signs must be explained.
    margins_are_stability = True
    #: How far from a branch point the error of discretisation may distort the branches.
    blur = 0.0
    #: Whether equations that are not smooth can put a corner in the curve.
    has_corners = True
    #: The first step onto a new branch, which is shortened until the critical margin is below `critical_margin`.
    first_step = 1e-4
    critical_margin = math.inf

    def __init__(self, system: System, on: str, order: int | None = None, condition: str | None = None) -> None:
        self.system = system
        self.family = Family(on, system.model, tuple(system.vary), system.shown, order, condition, system.scale.copy())
        self.box = Box(system)
        self.free = len(system.vary)

    @abstractmethod
    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, shake: float = 0.0) -> Linear | None:
        """Linearise at `u` and solve the bordered system; None where G is not defined.

        `shake` adds an arbitrary vector of that size to G, which turns the solve into a step of inverse iteration.
        """

    @abstractmethod
    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        """Compute weights, margins, walls and spectrum at a solution. The first walls are those of `box`."""

    @abstractmethod
    def record(self, sample: Sample) -> dict[str, Any]:
        """Return what is kept of a sample."""

    @abstractmethod
    def identify(self, event: Event) -> SpecialPoint | None:
        """Say what happens at an event; None if it is no special point."""

    def unpack(self, solution: Solution) -> Sample:
        """Return a stored solution as a `guess`: the inverse of `record`."""
        raise NotImplementedError(f"{type(self).__name__} cannot restart from a stored solution")

    def refined(self, sample: Sample) -> Sample:
        """Return the same solution to the best accuracy that the problem offers, for a single result."""
        return sample

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        """After each step: return the origin of the next one, perhaps in a new frame, or end the branch."""
        return samples[-1]

    def tidy(self, sample: Sample) -> Sample:
        """Prepare the first sample of a branch that was reached by switching."""
        return sample

    def ending_at(self, sample: Sample) -> Ending | None:
        """At a branch point: return an end if going on would only retrace the branch."""
        return None

    def stalled(self, samples: Sequence[Sample]) -> Ending | None:
        """When no step converges: return an end if the place where that happens explains it."""
        return None

    def flattened(self, sample: Sample, flat: Array) -> Sample:
        """Converge a sample again with the unknowns `flat` at exactly zero, in the invariant face beside it."""
        if not flat.any():
            return sample
        origin = sample.aimed(np.where(flat, 0.0, sample.tangent), np.where(flat, 0.0, sample.u))
        return replace(self.advance(origin, 0.0) or sample, limit=sample.limit)

    def cost(self, sample: Sample) -> float:
        """Return a measure of the work of one step: about one for each unknown of a cycle."""
        return len(sample.u)

    def may_branch(self, origin: Sample, new: Sample) -> bool:
        """Tell whether a change of orientation between these samples is to be believed."""
        return True

    def is_singular(self, sample: Sample, indices: tuple[int, ...]) -> bool:
        """Tell whether G' loses rank where these margins vanish, although the orientation does not change."""
        return False

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        """End the branch at a sample that lies on `wall`."""
        if self.box.is_range(wall):
            sample.u[wall // 2 - self.box.count // 2] = self.box.bound(wall)
        return Ending(self.box.reason(wall), sample)

    def tabulate(self, samples: Sequence[Sample]) -> dict[str, Any]:
        """Return the records of a branch as columns."""
        return stack([self.record(sample) for sample in samples])

    def solution(self, sample: Sample) -> Solution:
        """Wrap a sample for the user."""
        return Solution(self.family, self.record(sample))

    def point(self, sample: Sample, kind: str, error: float, **details: Any) -> SpecialPoint:
        """Wrap a sample as a special point."""
        return SpecialPoint(
            self.family, self.record(sample) | {"tangent": sample.tangent}, kind, float(error), **details
        )

    def where(self, sample: Sample) -> str:
        """Say where a sample lies, for a message."""
        return ", ".join(f"{name} = {value:.8g}" for name, value in zip(self.family.free, sample.u[-self.free :]))

    def free_values(self, solution: Solution) -> Array:
        """Return the values of this problem's free parameters at a solution from any run."""
        values = {**solution._family.model.parameters, **solution.parameters}
        return np.array([values[name] for name in self.family.free])

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        """Take one pseudo-arclength step: predict along the tangent, then correct in the plane normal to it.

            [ G'(u)           ]         [ -G(u)                          ]
            [ weights^2 * t0  ] delta = [ step - weights^2 t0 . (u - u0) ]

        Return None if Newton's method fails. With an infinite `tolerance`, observe the prediction as it is.
        """
        if tolerance is None:
            tolerance = max(PRECISE, min(self.tolerance, 3e-3 * abs(step))) if step else self.tolerance
        row = origin.tangent * origin.weights**2
        straight = origin.u + step * origin.tangent
        u = straight if origin.bend is None else straight + step * step * origin.bend
        previous = math.inf
        for iteration in range(_MOST_ITERATIONS):
            linear = self.solve(u, origin.frame, row[None], np.array([step - row @ (u - origin.u)]))
            if linear is None or not (size := origin.length(linear.delta)) < math.inf:
                return None
            stalled = size > 0.5 * previous
            u = u if tolerance == math.inf else u + linear.delta
            if size <= tolerance or (stalled and size < _ROUNDING_FLOOR):
                sample = self.observe(u, origin.frame, linear)
                # The margins belong to the iterate before the last correction; near zero, that must not matter.
                if stalled or size <= PRECISE or tolerance == math.inf or _least(sample.margins) > 1e3 * size:
                    return _complete(sample, origin, step, linear, size, origin.length(u - straight))
            elif size > 1.0 or (iteration > 1 and size > previous):
                return None
            previous = size
        return None

    def settle(self, rough: Sample) -> Sample | None:
        """Converge a `guess` with its last parameter fixed or, at a fold, as nearly fixed as can be."""
        count = len(rough.u)
        sample = self.advance(rough.aimed(np.eye(1, count, count - 1)[0]), 0.0, PRECISE)
        if sample is None or abs(sample.tangent[-1]) * sample.weights[-1] < 1e-6:
            # Unknowns that are exactly zero are left alone: they may lie in an invariant face.
            oblique = np.where(rough.u != 0, 1 + 0.5 * np.cos(np.arange(count) ** 2.0), 0.0)
            sample = (
                self.advance(rough.aimed((oblique if oblique.any() else 1.0) / rough.weights), 0.0, PRECISE) or sample
            )
        return sample

    def kernel(self, sample: Sample) -> list[Array]:
        """At a branch point, return directions in the null space of G' that are normal to the tangent."""
        row = sample.tangent * sample.weights**2
        linear = self.solve(sample.u, sample.frame, row[None], np.zeros(1), shake=1.0)
        return [] if linear is None else [linear.delta]


def guess(u: Array, weights: Array, frame: Any = None) -> Sample:
    """Return a sample of which only the place is known."""
    return Sample(u, weights, _NOTHING, _NOTHING, 0.0, _NOTHING, frame=frame)


def stability_record(sample: Sample, free: int) -> dict[str, Any]:
    """Return the entries that every record has, but for the state."""
    margins, noise = sample.margins.tolist(), sample.noise
    return {
        "parameters": sample.u[len(sample.u) - free :],
        "spectrum": sample.spectrum,
        "unstable": sum(margin > noise for margin in margins),
        "critical": sum(not abs(margin) > noise for margin in margins),
        "accuracy": noise,
    }


def signature(record: Record) -> Array:
    """Return numbers that tell solutions apart, whatever their phase or mesh. `record` may also hold columns."""
    parts = [record["mean"], record["spread"]] if "mean" in record else [record["state"]]
    if "period" in record:
        parts.append(np.asarray(record["period"])[..., None])
    return np.concatenate([*parts, record["parameters"]], axis=-1)


def signature_units(box: Box, mark: Array) -> Array:
    """Return the unit of each entry of a signature."""
    n, free = box.n, box.count // 2 - box.n
    units = box.units(np.concatenate([mark[:n], mark[len(mark) - free :]]))
    middle = mark[n : len(mark) - free]
    spread = np.maximum(units[:n], middle[:n]) if len(middle) else middle
    return np.concatenate([units[:n], spread, middle[n:], units[n:]])


def _least(margins: Array) -> float:
    return min(map(abs, margins.tolist()), default=math.inf)


def _complete(sample: Sample, origin: Sample, step: float, linear: Linear, size: float, drift: float) -> Sample:
    null = linear.nulls[0]
    sample.tangent, sample.orientation, sample.residual = (
        null / sample.length(null),
        sample.orientation * linear.orientation,
        size,
    )
    if step:
        stretch = origin.length(null)
        sample.turn = max(sample.turn, math.acos(min(1.0, 1 / stretch)), math.atan(2 * drift / abs(step)))
        sample.bend = (null / stretch - origin.tangent) * (0.5 / step)
    return sample
