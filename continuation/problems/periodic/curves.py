"""Curves of folds, doublings, Neimark-Sacker points, branch points and grazings of cycles and orbits.

There is one defining system: the equations G of the cycle or orbit, with two free parameters, and one test function g.

    G(u) = 0,    g(u) = 0

For a bifurcation g is a product over the multipliers m: of m - 1 (fold, branch point), of m + 1 (period doubling), or
of m_i m_j - 1 (Neimark-Sacker), each factor scaled to stay bounded. For a grazing it is the distance to a wall.

The solutions of G = 0 form a surface, and the solver for G gives its tangent plane. So g is differentiated only along
two directions, by differences, whatever it is. That affects the speed of Newton's method, not its result.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.arrays import Array, generic
from continuation.compiled.system import System
from continuation.diagram.kinds import CONNECTIONS, Kind
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follower.corrector import Linear
from continuation.follower.curve import Ending, Event, Found, Halt, Obstacle, Sample, StepControl
from continuation.problems.base.anchors import anchor_at
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Doubt, Start
from continuation.problems.periodic import codimension_two
from continuation.problems.periodic.problem import PeriodicProblem

# The arclength of a forward difference of g: well above the noise of the multipliers, and far below a step.
_DIFFERENCE = 1e-6
# G is singular on a curve of branch points, so that curve is followed this far to one side.
_BESIDE = 1e-9
# A curve ends at this many times its first period. It may be nearing a homoclinic loop, at an ever greater cost.
_LONGEST = 30
# It also ends if the parameters move by less than this, in their units, while the period grows by a quarter.
_STILL = 1e-5
# Multipliers are cut off here, so that the product of two is finite.
_LARGEST_MULTIPLIER = 1e100
# A state below this share of its size is zero, to the accuracy with which a branch point is located.
_ABSENT = 1e-7
# Entries of the second bordering row, for the solution and for the two parameters. They are arbitrary, and uneven so
# that no symmetry makes the bordered matrix singular.
_ROW_OFFSET, _ROW_PARAMETERS = 0.3, (0.7, -1.1)
# A step costs several solves of the base problem, so it may be this many times longer than one of that problem.
_LONGER_STEP = 1.3
# Floors of the resolution and of the sameness. The multipliers in g are less accurate than the solution of G = 0,
# so the base problem's sameness is also widened by a factor.
_LEAST_RESOLUTION, _LEAST_SAMENESS, _SAMENESS_FACTOR = 1e-5, 1e-6, 10
# The curve's own test function, the distance from the level of the anchors, has no sign below this; a curve starts
# on that level.
_LEVEL_NOISE = 1e-9
# The critical multiplier is on the unit circle only to the corrector's tolerance, and must not count as unstable.
_MULTIPLIER_NOISE = 1e-5
# While the amplitude or the mismatch shrinks, a step covers at most this share of it, so as not to pass through zero.
_APPROACH_STEP = 0.5
# The curve ends before the equations turn singular at zero: always below the first size, and never above the second.
_VANISHED, _SMALL = 1e-4, 0.02
# Between them it ends at this share of the greatest size in so many samples, which spares a curve that was never large.
_SHRUNK, _LOOK_BACK = 0.15, 60
# A cusp is confirmed by steps of this length to both sides, over which the parameters move far more than their error.
_CUSP_REACH = 0.01
# The slope of g across the curve vanishes at the tip of a tongue. Below this, its difference is mostly rounding.
_FLAT = 1e-7
# The multipliers of a flow are noisier, so a curve that stalls has reached a tip below this slope.
_FLAT_IF_STALLED = 1e-3
# A period has grown, as beside a loop, by this factor.
_SLOWED = 1.2
# There the curve is left once the error of the multipliers is this large, since the differences of g are then noise.
_INEXACT = 1e-3
# The place of the coefficient among the test functions.
_COEFFICIENT = 1
# A search for its zero may fail this often, as when a step is taken again, before the coefficient counts as noise.
_MOST_IN_VAIN = 2
# Beside a degenerate point the multiplier's distance from one is of fourth order in the amplitude, so the first fold
# cannot be very small. Nor can it be large, or it would not be predicted; these amplitudes are tried in turn.
_AMPLITUDES = (0.02, 0.05, 0.1, 0.005, 0.001)
# It is converged further than the rest, since the test function is so flat there; and must allow a step of this length.
_FIRST_TOLERANCE, _TRIAL_STEP = 1e-7, 1e-3


def _key(sample: Sample) -> bytes:
    return sample.u[-2:].tobytes()


def _bounded_product(values: Array, critical: float) -> float:
    return float(np.prod((values - critical) / (1 + np.abs(values))).real)


def _pairs(spectrum: Array) -> tuple[Array, Array]:
    first, second = (
        np.where(np.abs(spectrum) < _LARGEST_MULTIPLIER, spectrum, _LARGEST_MULTIPLIER)[k]
        for k in np.triu_indices(len(spectrum), 1)
    )
    return first * second, first + second


# Symmetric functions of all the multipliers stay smooth where two of them meet.
_TESTS: dict[str, Callable[[Array], float]] = {
    Kind.FOLD: lambda spectrum: _bounded_product(spectrum, 1.0),
    Kind.BRANCH_POINT: lambda spectrum: _bounded_product(spectrum, 1.0) - _BESIDE,
    Kind.PERIOD_DOUBLING: lambda spectrum: _bounded_product(spectrum, -1.0),
    Kind.NEIMARK_SACKER: lambda spectrum: _bounded_product(_pairs(spectrum)[0], 1.0),
}


def absent_states(system: System, record: Record) -> Array:
    """Tell which states are zero all along a solution, but for the error of locating it."""
    return np.asarray((np.abs(record.profile) < _ABSENT * system.scale).all(axis=0))


class CriticalPeriodic(Problem):
    """The solutions of `base` that meet a `condition`; for a grazing, that they lie on its `wall`."""

    def __init__(
        self, base: PeriodicProblem, condition: str, anchors: Sequence[SpecialPoint] = (), wall: int | None = None
    ) -> None:
        super().__init__(base.system, base.family.on, base.family.order, condition)
        self.base, self.condition, self.anchors, self.wall = base, condition, anchors, wall
        own = base.control
        self.control = StepControl(
            max_step=_LONGER_STEP * own.max_step,
            # Coarser than usual, since steps are dear.
            target_turn=0.15,
            resolution=max(own.resolution, _LEAST_RESOLUTION),
            # Loose, since g is noisy and its derivatives are only differences.
            tolerance=1e-5,
            bracket=_LEAST_SAMENESS / 100,
            first_step=own.first_step,
            sameness=max(_SAMENESS_FACTOR * own.sameness, _LEAST_SAMENESS),
            has_corners=False,
            tests_are_stability=False,
        )
        self._onsets: dict[bytes, float] = {}
        self._slopes: dict[bytes, float] = {}
        self._noises: dict[bytes, float] = {}
        self._searched: set[bytes] = set()
        self._named = 0
        self._changing: Sample | None = None
        self._level = base.system.inputs[base.system.slots[1]]

    def _test(self, u: Array, frame: Any, rows: Array) -> tuple[float, Sample | None]:
        linear = self.base.solve(u, frame, rows, np.zeros(2))
        if linear is None:
            return math.nan, None
        sample = self.base.observe(u, frame, linear)
        return self.defining(sample), sample

    def defining(self, sample: Sample) -> float:
        """Return g at a sample of the base problem."""
        return _TESTS[self.condition](sample.spectrum) if self.wall is None else float(sample.walls[self.wall])

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        weights = self.base.weights(u, frame)
        # Two free parameters need two bordering rows. Any second row will do: `across`, the direction in the tangent
        # plane that is normal to the first row, does not depend on it.
        rows = np.vstack([rows, np.where(u != 0, weights * (_ROW_OFFSET + generic(len(u))), 0.0)])
        rows[1, -2:] = weights[-2:] * _ROW_PARAMETERS
        linear = self.base.solve(u, frame, rows, np.append(gaps, 0.0))
        if linear is None:
            return None
        if self.condition == Kind.BRANCH_POINT:
            # The nearly singular solve would carry an absent species out of its face by rounding.
            is_kept = np.append(u[:-2] != 0, [True, True])
            linear = linear._replace(delta=linear.delta * is_kept, nulls=linear.nulls * is_kept)
        across = linear.nulls[1] / np.linalg.norm(linear.nulls[1] * weights)
        delta, along = (v - across * ((v * weights**2) @ across) for v in (linear.delta, linear.nulls[0]))
        if not np.linalg.norm(delta * weights) < 1:
            return None
        value, sample = self._test(u + delta, frame, rows)
        step = _DIFFERENCE / np.linalg.norm(along * weights)
        slope = (self._test(u + delta + _DIFFERENCE * across, frame, rows)[0] - value) / _DIFFERENCE
        drift = (self._test(u + delta + step * along, frame, rows)[0] - value) / step
        if sample is None or not slope or not math.isfinite(slope + drift):
            return None
        # The sign of the whole determinant orients the curve, whichever way it is walked.
        orientation = linear.orientation * math.copysign(1.0, slope)
        null = along - drift / slope * across
        return Linear(delta - value / slope * across, null[None], 1.0, linear.residual, (sample, orientation, slope))

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        own, orientation, slope = linear.data
        self._slopes[u[-2:].tobytes()], self._noises[u[-2:].tobytes()] = abs(slope), own.noise
        walls, last = own.walls.copy(), 1.0
        free = slice(self.box.count - 4, self.box.count)
        walls[free] = self.box.walls(*[np.concatenate([self.system.scale, u[-2:]])] * 2)[free]
        if self.wall is not None:
            walls[self.wall] = 1.0
        if self.condition == Kind.NEIMARK_SACKER:
            products, sums = _pairs(own.spectrum)
            # This wall is sin^2 of the critical pair's angle, which vanishes at the 1:1 and 1:2 resonances.
            last = 1 - (sums[np.argmin(np.abs(products - 1))].real / 2) ** 2
        direction = orientation * (linear.nulls[0] * own.weights)[-2:] / own.length(linear.nulls[0])
        others = codimension_two.tests(self.condition, own.spectrum, direction)
        tests = np.array([(u[-1] - self._level) * own.weights[-1], *others])
        return replace(own, u=u, walls=np.append(walls, last), tests=tests, noise=_LEVEL_NOISE, parity=1.0)

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        """The coefficient costs far more than a step, and only its sign matters.

        So it is computed roughly at the end of an ordinary step, and exactly only within one that changes that sign.
        Any other sample takes it from its origin. If its changes of sign keep proving to be noise, it is given up.
        """
        new = super().advance(origin, step, tolerance)
        if new is None or not codimension_two.has_onset(self.condition):
            return new
        if len(self._searched) - self._named > _MOST_IN_VAIN:
            new.tests[_COEFFICIENT] = 0.0
            return new
        coefficient, is_ordinary = self._onsets.get(_key(origin)), tolerance is None and step != 0
        is_exact = origin is self._changing and not is_ordinary
        if is_exact:
            self._searched.add(_key(origin))
        if coefficient is None or is_ordinary or is_exact:
            before, coefficient = (
                coefficient,
                codimension_two.onset(self.base, self.condition, new, is_rough=not is_exact),
            )
            self._changing = origin if is_exact or (before or 0.0) * coefficient < 0 else None
        self._onsets[_key(new)] = coefficient
        new.tests[_COEFFICIENT] = math.tanh(coefficient * new.tests[_COEFFICIENT])
        return new

    def notes(self, records: Record) -> list[str]:
        what = "on parts of some curves the criticality is left out, since its coefficient is lost in noise"
        return [what] * (len(self._searched) - self._named > _MOST_IN_VAIN)

    def as_base(self, sample: Sample) -> Sample:
        """Return a sample with the test functions of stability, as the base problem has them."""
        return replace(sample, tests=np.abs(sample.spectrum) - 1, noise=_MULTIPLIER_NOISE, walls=sample.walls[:-1])

    def record(self, sample: Sample) -> Record:
        return replace(self.base.record(self.as_base(sample)), onset=self._onsets.get(_key(sample), 0.0))

    def unpack(self, solution: Solution) -> Sample:
        record = solution.record
        if self.condition == Kind.BRANCH_POINT:
            profile = np.where(absent_states(self.system, record), 0.0, record.profile)
            solution = Solution(solution.family, replace(record, profile=profile))
        return self.base.unpack(solution)

    def converge(self, rough: Sample) -> Sample | None:
        moves = np.zeros((1, len(rough.u)))
        if self.condition == Kind.BRANCH_POINT:
            # At the point itself G is singular, so Newton's method begins beside it, in either parameter.
            moves = _DIFFERENCE * np.eye(2, len(rough.u), len(rough.u) - 2) / rough.weights[-2:, None]
        converge = super().converge
        sample = next(filter(None, (converge(replace(rough, u=rough.u + move)) for move in moves)), None)
        return sample and self.base.adapted(sample, converge=self)

    def classify(self, event: Event) -> SpecialPoint | None:
        sample, index = event.sample, event.indices[0]
        if index == 0:
            return anchor_at(self, sample, self.anchors)
        indices = [i - 1 for i in event.indices]
        if (named := codimension_two.classify(self.base, self.condition, sample, indices, sample.tests[1:])) is None:
            return None
        if named[0] == Kind.CUSP and not self._turns_back(sample):
            return None
        self._named += index == _COEFFICIENT
        return self.point(sample, named[0], self._error(sample, event.error * (named[0] != Kind.CUSP)), **named[1])

    def _turns_back(self, sample: Sample) -> bool:
        """Tell whether the parameters reverse at a sample, as at a cusp.

        They also stand still, within their error, towards an end at which the solution shrinks or its halves merge.
        """
        step = min(_CUSP_REACH, _APPROACH_STEP * min(self.base.amplitude(sample), self.base.mismatch(sample)))
        sides = [self.advance(replace(sample, bend=None), way * step, _FIRST_TOLERANCE) for way in (-1, 1)]
        moves = [(side.u - sample.u)[-2:] * sample.weights[-2:] for side in sides if side is not None]
        return len(moves) == 2 and bool(moves[0] @ moves[1] > 0)

    def explain(self, halt: Halt) -> Ending | None:
        """At the tip of a tongue every phase of the orbit is a solution, so g is flat and no longer places it."""
        if halt.obstacle is Obstacle.UNKNOWN and self._is_flat(halt.samples, _FLAT_IF_STALLED):
            return self._at_tip(halt.samples[-1])
        if halt.obstacle is Obstacle.UNKNOWN and self._is_slowing(halt.samples):
            return self._beside_loop(halt.samples[-1])
        return super().explain(halt)

    def _is_slowing(self, samples: Sequence[Sample]) -> bool:
        """Tell whether the period is near its longest and well above its least, as on the way to a homoclinic loop."""
        periods = [self.base.period(each) for each in samples]
        return self.system.is_autonomous and periods[-1] > max(_SLOWED * min(periods), max(periods) / _SLOWED)

    def _beside_loop(self, last: Sample) -> Ending:
        reason = f"the period grows until the multipliers are too inexact to place the curve, at {self.where(last)}"
        return Ending(reason, is_noted=True)

    def _is_flat(self, samples: Sequence[Sample], share: float) -> bool:
        if self.condition != Kind.FOLD or not (slope := self._slopes.get(_key(samples[-1]), math.inf)) < share:
            return False
        return slope < math.sqrt(share) * max(self._slopes.get(_key(each), 0.0) for each in samples)

    def _at_tip(self, last: Sample) -> Ending:
        return Ending(f"the tongue closes in its tip near {self.where(last)}, where its orbits are not isolated")

    def _error(self, sample: Sample, error: float) -> float:
        return max(error, self.control.sameness / sample.weights[-1])

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        if wall < self.box.count:
            return super().at_wall(sample, wall, error)
        if wall < len(sample.walls) - 1:
            return Ending("meets a grazing of the same orbit", sample)
        products, sums = _pairs(sample.spectrum)
        q = 1 if sums[np.argmin(np.abs(products - 1))].real > 0 else 2
        details = codimension_two.resonance(self.base, sample, q)
        point = self.point(sample, Kind.RESONANCE, self._error(sample, error), **details)
        return Ending(details["note"], sample, Found(point, self, sample))

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        base, last = self.base, samples[-1]
        if self._is_flat(samples, _FLAT):
            return self._at_tip(last)
        if self._noises.get(_key(last), 0.0) > _INEXACT and self._is_slowing(samples):
            return self._beside_loop(last)
        if base.period(last) > _LONGEST * base.period(samples[0]) or (
            base.period(last) > base.period(samples[-2]) and base.stillness(samples)[0] < _STILL
        ):
            return Ending(f"the period grows without bound, or {_LONGEST}-fold, at {self.where(last)}")
        for size, end in ((base.amplitude, self.collapsed), (base.mismatch, self._merged)):
            if (now := size(last)) < (before := size(samples[-2])) < math.inf:
                # Where the parameters make up the arclength, the size vanishes as the root of the way that is left.
                moved = float(np.linalg.norm((last.u[-2:] - samples[-2].u[-2:]) * last.weights[-2:]))
                last.limit = min(last.limit, _APPROACH_STEP * max(now, moved * now**2 / (before**2 - now**2)))
                if now < max(
                    _VANISHED,
                    min(_SMALL, _SHRUNK * max(s for each in samples[-_LOOK_BACK:] if (s := size(each)) < math.inf)),
                ):
                    return end(last)
        return base.adapted(last, 1, converge=self)

    def collapsed(self, last: Sample) -> Ending:
        """End a curve whose solution shrinks to an equilibrium."""
        return Ending(f"the cycle shrinks to an equilibrium near {self.where(last)}")

    def _merged(self, last: Sample) -> Ending:
        return Ending(f"merges with a curve of period doublings near {self.where(last)}")


def from_generalized_doubling(found: Found[CriticalPeriodic], max_order: int) -> Iterator[Start | Doubt]:
    """Yield the curve of folds of the doubled solution, which is born where the doubling changes its criticality."""
    curve = found.problem
    if 2 * (curve.family.order or 1) > max_order:
        return
    base, at = curve.base.doubled(curve.as_base(found.sample))
    held = np.eye(2, len(at.u), len(at.u) - 2) * at.weights
    linear, problem = (
        base.solve(at.u, at.frame, held, np.zeros(2), 1.0),
        CriticalPeriodic(base, Kind.FOLD, curve.anchors),
    )
    first = None if linear is None else first_fold(problem, at.aimed(linear.delta))
    if first is None:
        yield Doubt("the curve of folds that is born here could not be started")
    else:
        yield Start.through(problem, first)


def first_fold(problem: CriticalPeriodic, origin: Sample) -> Sample | None:
    """Return the first sample of a curve of folds that leaves a degenerate point, if it is fit to step from."""
    for amplitude in _AMPLITUDES:
        if (first := problem.advance(origin, amplitude, _FIRST_TOLERANCE)) is not None:
            first.bend = None
            if (
                second := problem.advance(first, _TRIAL_STEP)
            ) is not None and second.turn < problem.control.target_turn:
                return first
    return None


def critical_problem(
    base: PeriodicProblem, solution: Solution, condition: str, anchors: Sequence[SpecialPoint]
) -> CriticalPeriodic | None:
    """Return the problem of the curve through a solution. A grazing is followed along the wall that it lies on."""
    if condition in CONNECTIONS:
        return None
    if condition != Kind.GRAZING:
        return CriticalPeriodic(base, condition, anchors)
    rough = base.unpack(solution)
    linear = base.solve(rough.u, rough.frame, np.eye(2, len(rough.u), len(rough.u) - 2), np.zeros(2))
    walls = () if linear is None else base.observe(rough.u, rough.frame, linear).walls[base.box.count :]
    if not len(walls):
        return None
    return CriticalPeriodic(base, condition, anchors, base.box.count + int(np.argmin(np.abs(walls))))
