"""The contract between the follower and what it follows.

A curve is the set of solutions of G(u) = 0, where u has one more entry than G; the free parameters come last in u.
The follower steps along it and watches two sets of numbers: test functions, whose zeros are special points, and walls,
which end the branch where they turn negative.

An ordinary step needs only `advance` and the numbers in `StepControl`; a curve that has it in compiled code offers a
`strider` too. The other methods serve a pole, an event, an end or a new mesh.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from continuation.arrays import Array
from continuation.diagram.solution import SpecialPoint
from continuation.follower.box import Box

#: The Newton correction at which a point is converged to rounding, in the unit of arclength.
PRECISE = 1e-11
#: A solution may lie this far outside a wall, so that a branch can run along one.
WALL_SLACK = 1e-10
_NOTHING = np.zeros(0)

Frame = TypeVar("Frame")
Data = TypeVar("Data")
C = TypeVar("C")


class StepControl(NamedTuple):
    """How a curve is to be stepped along. Lengths are arclengths, in which one is about the size of the diagram."""

    #: The longest step: some thirty points across a diagram draw a straight branch well enough.
    max_step: float = 0.03
    #: The turn per step that is aimed at, in radians; at this a polygon looks smooth.
    target_turn: float = 0.1
    #: Special points closer than this may be taken for one.
    resolution: float = 1e-5
    #: The Newton correction at which an ordinary step is converged. The error left is about its square.
    tolerance: float = 1e-6
    #: The arclength to which a zero is bracketed, unless steps are converged to rounding. Below it all is noise.
    bracket: float = 1e-13
    #: The first step onto a new branch, which is shortened until the critical test function is below `first_test`.
    first_step: float = 1e-4
    first_test: float = math.inf
    #: Solutions whose signatures differ by less than this are the same.
    sameness: float = 1e-8
    #: How far from a branch point the error of discretisation may distort the branches; zero if there is none.
    blur: float = 0.0
    #: Whether equations that are not smooth can put a corner in the curve.
    has_corners: bool = True
    #: Whether the test functions are those of stability, so that every change in their signs must be explained.
    tests_are_stability: bool = True
    #: The value of the spectrum at which G' can lose rank: 0 for eigenvalues, 1 for multipliers, NaN for neither.
    neutral: float = math.nan
    #: For other test functions: the index from which on their zeros are crossings with other curves of G = 0.
    singular_tests: float = math.inf


@dataclass(slots=True, eq=False)
class Sample(Generic[Frame, Data]):
    """A point of the curve, as the follower sees it.

    Attributes:
        u: the unknowns.
        weights: arclength is measured as |weights * du|.
        tests: the test functions. For stability, one for each eigenvalue, positive if unstable, in falling order.
        walls: distances inward from the limits of the branch. The first are those of the curve's `box`.
        noise: a test function smaller than this has no sign.
        spectrum: eigenvalues or multipliers.
        frame: what gives `u` its meaning, such as a mesh. It stays fixed during a step.
        data: anything else that the problem wants to keep.
        parity: a sign that may change only where a test function does.
        limit: the longest step that should be taken from here.
        tangent: of unit length. The corrector fills in this and the remaining entries.
        orientation: the sign of det [G'; tangent], which changes at a branch point.
        turn: how far the curve turned during the step that led here, in radians.
        residual: the length of the last Newton correction.
        bend: half the second derivative of u in arclength, if known; it makes the predictor quadratic.
    """

    u: Array
    weights: Array
    tests: Array
    walls: Array
    noise: float
    spectrum: Array
    frame: Frame
    data: Data
    parity: float = 1.0
    limit: float = math.inf
    tangent: Array = field(default_factory=lambda: _NOTHING)
    orientation: float = 1.0
    turn: float = 0.0
    residual: float = 0.0
    bend: Array | None = None

    def reversed(self) -> Self:
        """Return the same point, facing the other way."""
        return replace(self, tangent=-self.tangent, orientation=-self.orientation)

    def aimed(self, direction: Array, u: Array | None = None) -> Self:
        """Return an origin for a step from `u` (by default, from here) in any `direction`."""
        unit = direction / self.length(direction)
        return replace(self, u=self.u if u is None else u, tangent=unit, bend=None)

    def length(self, vector: Array) -> float:
        """Measure a difference of unknowns."""
        scaled = vector * self.weights
        return math.sqrt(scaled @ scaled)


def guess(u: Array, weights: Array, frame: Any = None, data: Any = None) -> Sample:
    """Return a sample of which only the place is known."""
    return Sample(u, weights, _NOTHING, _NOTHING, 0.0, _NOTHING, frame, data)


class Event(NamedTuple):
    """A located zero of the test functions `indices`, or a branch point at which the curve turns (no indices).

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


class Obstacle(Enum):
    """What a curve has run into."""

    WALL = auto()
    CORNER = auto()
    UNKNOWN = auto()


class Halt(NamedTuple):
    """A place that no ordinary step passes, known to within `error` in the parameters; the last of `samples`."""

    obstacle: Obstacle
    samples: Sequence[Sample]
    error: float = 0.0
    wall: int = -1


class Found(NamedTuple, Generic[C]):
    """A special point, with the problem and the sample from which new branches can start."""

    point: SpecialPoint
    problem: C
    sample: Sample


class Ending(NamedTuple):
    """The end of a curve. `sample` is one more to add. An end that is not `complete` leaves a warning.

    One that `is_noted` is complete, but more lies beyond it that is not worth following, and a note says so.
    If the branch goes `onward` under other equations, as beyond a switch, that holds their problem and first sample.
    """

    reason: str
    sample: Sample | None = None
    found: Found | None = None
    complete: bool = True
    onward: tuple[Any, Sample] | None = None
    is_noted: bool = False


class Curve(Protocol):
    """All that the follower knows of a problem."""

    control: StepControl
    box: Box

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        """Predict, correct, and evaluate the test functions; None if the corrector fails.

        With an infinite `tolerance`, the prediction is taken as it is.
        """

    def strider(self, origin: Sample) -> Any:
        """Return the `Strider` that takes many steps from here in compiled code; None if each needs Python."""

    def sides(self, points: Array) -> Array:
        """Return a row of signs for each row of unknowns. Only a step as short as the resolution may change one.

        They are those of the denominators: a curve that nears a pole has another beyond it, which a step could hop to.
        """

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        """After a step: return the origin of the next one, perhaps in a new frame, or end the branch."""

    def identify(self, event: Event) -> Found | Ending | None:
        """Say what happens at an event: a special point, the end of the branch, or nothing."""

    def explain(self, halt: Halt) -> Ending | None:
        """Say what it means to end at a halt; None only if its obstacle is unknown and stays so."""


def is_inside(sample: Sample) -> bool:
    """Tell whether a sample lies within all walls."""
    return bool(sample.walls.min() >= -WALL_SLACK)
