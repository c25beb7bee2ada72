"""Curves of connections between saddles, as a boundary-value problem in time scaled by a fixed duration T:

    x' = T f(x, p),    the conditions of `saddles.py` at both ends,    integral of x' . delta dt = 0

The unknowns are the nodes of the profile, the closing one included; T, which a bordering row holds; and two parameters.
Between steps the tails are cut off anew, and the mesh is adapted.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind, On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.errors import ConvergenceError
from continuation.flows.trajectory import Path
from continuation.follower.corrector import Linear
from continuation.follower.curve import PRECISE, Ending, Event, Halt, Obstacle, Sample, StepControl
from continuation.problems.base.problem import Problem
from continuation.problems.collocation.linearisation import Collocation
from continuation.problems.collocation.mesh import FINENESS, PARAMETER_WEIGHT, STALE
from continuation.problems.connections import ends
from continuation.problems.connections.layout import connection_record, laid_out, surveyed
from continuation.problems.connections.saddles import Saddles, saddles_near
from continuation.problems.connections.starts import stored_path
from continuation.problems.cycles.record import CycleRecord, as_path
from normal_forms import loops

# The tails end this many units from their saddles; a hundred times nearer for a single exact result. They are cut anew
# when that distance has left these multiples.
_DEPTH, _EXACT_DEPTH, _NEAREST, _FURTHEST = 1e-4, 1e-2, 1e-2, 10.0
# A rough tail may end outside the saddle's linear range. It is extended by this factor at a time, so many times.
_REACH, _MOST_EXTENSIONS = 12.0, 6
# Beside a saddle-node the saddle's linear range shrinks with its slow eigenvalue, from this ratio to the fast one on.
_SLOW = 0.03
# The error of the parameters, in their units, on a mesh of the usual fineness. It is of eighth order in that.
_MESH_ERROR = 1e-7
# The test functions have no sign below this.
_NOISE = 1e-9
# The test functions: the distance from the slice, the saddle quantity, and the change to a focus on either side.
_SLICE, _NEUTRAL = 0, 1


def _focus_test(rates: Array) -> float:
    """Return what is positive if the eigenvalue of least |real part| is real, and passes zero as it turns complex."""
    rates = rates[np.argsort(np.abs(rates.real), kind="stable")]
    others = rates[2:] if rates[0].imag else rates[1:]
    gap = min([abs(rates[0].imag) or math.inf, *np.abs(others.real[:1] - rates[0].real), abs(rates[0])]) / abs(rates[0])
    return float(-gap * gap if rates[0].imag else gap * gap)


class Connections(Problem):
    """Homoclinic or heteroclinic orbits. One of the latter `is_loop` if another leg leads back, as in a face."""

    control = StepControl(
        max_step=0.1, target_turn=0.17, resolution=3e-4, sameness=2e-5, tolerance=1e-5, has_corners=False,
        tests_are_stability=False,
    )  # fmt: skip

    def __init__(
        self, system: System, condition: str, anchors: Sequence[SpecialPoint] = (), *, is_loop: bool = True,
        intervals: int | None = None,
    ) -> None:  # fmt: skip
        super().__init__(system, On.CYCLE, 1, condition)
        self.n, self.anchors, self.is_loop, self.intervals = system.n, anchors, is_loop, intervals
        self.collocation, self._level = Collocation(system, self.box), system.inputs[system.slots[1]]

    def profile(self, u: Array) -> Array:
        """Return the nodes in `u`, one row each."""
        return u[:-3].reshape(-1, self.n)

    def laid(self, path: Path, free: Array, depth: float = 1.0, reach: float = 1.0) -> Sample | None:
        """Return the unconverged sample near a path that begins and ends beside saddles."""
        if (saddles := saddles_near(self.system, path.states[[0, -1]], free)) is None:
            return None
        depth *= self._depth(saddles)
        mesh, profile, duration = laid_out(self.system, path, saddles, depth, self.intervals, reach)
        return surveyed(self.box, np.concatenate([profile.ravel(), [duration], free]), mesh, saddles.states)

    @staticmethod
    def _depth(saddles: Saddles) -> float:
        slow, fast = sorted(saddles.rates.tolist())
        return float(_DEPTH * min(1.0, slow / fast / _SLOW))

    def unpack(self, solution: Solution) -> Sample:
        if (rough := self.laid(stored_path(self.system, solution.record), self.free_values(solution))) is None:
            raise ConvergenceError("the saddles of the connection could not be found again")
        return rough

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        n = self.n
        if (saddles := saddles_near(self.system, np.array([u[:n], u[-3 - n : -3]]), u[-2:])) is None:
            return None
        both = np.zeros((2, len(u)))
        both[0], both[1, -3] = rows[0], 1 / u[-3]
        linear = self.collocation.solve(u, frame, both, np.array([gaps[0], 0.0]), perturbation, saddles.conditions)
        return None if linear is None else Linear(linear.delta, linear.nulls[:1], 1.0, linear.residual, saddles)

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        saddles, focus = linear.data, []
        sample = surveyed(self.box, u, frame, saddles.states, saddles)
        if self.n > 2:
            source, target = saddles.spectra
            focus = [_focus_test(source[source.real > 0]), _focus_test(target[target.real < 0])]
        sigma = self.saddle_quantity(saddles) / (sum(saddles.rates.tolist()) if self._is_homoclinic else 1.0)
        sample.tests, sample.noise = np.array([(u[-1] - self._level) * sample.weights[-1], sigma, *focus]), _NOISE
        return sample

    @property
    def _is_homoclinic(self) -> bool:
        return self.family.condition == Kind.HOMOCLINIC

    def saddle_quantity(self, saddles: Saddles) -> float:
        """Return the saddle quantity; zero for a connection that is part of no loop."""
        return loops.saddle_quantity(list(saddles.spectra[: 1 if self._is_homoclinic else 2])) if self.is_loop else 0.0

    def converge(self, rough: Sample) -> Sample | None:
        """Converge to the nearest point of the curve; then again, as the tails are lengthened and the mesh fitted."""
        for across in np.eye(2, len(rough.u), len(rough.u) - 2)[::-1]:
            first = self.solve(rough.u, rough.frame, across[None], np.zeros(1))
            if first is not None and np.isfinite(first.nulls).all():
                sample = self.advance(rough.aimed(np.append(0 * rough.u[:-2], first.nulls[0, -2:])), 0.0)
                if sample is not None:
                    return self._deepened(sample)
        return None

    def _deepened(self, sample: Sample) -> Sample:
        for _ in range(_MOST_EXTENSIONS):
            if (new := self._relaid(sample)) is None:
                break
            if (sample := new).data.gap < _FURTHEST / 2 * self._depth(sample.data.saddles):
                break
        return sample

    def _relaid(self, sample: Sample, depth: float = 1.0, parts: int = 1, held: Array | None = None) -> Sample | None:
        path = as_path(sample.frame.edges * sample.u[-3], self.profile(sample.u))
        if (rough := self.laid(path, sample.u[-2:], depth, _REACH / depth)) is None:
            return None
        if parts > 1:
            fine, path = rough.frame.split(parts), as_path(rough.frame.edges, self.profile(rough.u))
            u = np.append(path.at(fine.closed_nodes), rough.u[-3:])
            rough = surveyed(self.box, u, fine, sample.data.saddles.states)
        direction = np.append(0 * rough.u[:-2], sample.tangent[-2:] if held is None else held)
        return self.advance(rough.aimed(direction), 0.0, None if held is None else PRECISE)

    def refined(self, sample: Sample) -> Sample:
        return self._relaid(sample, _EXACT_DEPTH, 2, np.array([0.0, 1.0])) or sample

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        last = samples[-1]
        if (ending := ends.degenerate(self, samples)) is not None:
            return ending
        reach, depth = last.data, self._depth(last.data.saddles)
        is_fit = self.intervals or last.data.roughness < STALE * max(FINENESS, last.frame.roughness)
        if is_fit and _NEAREST * depth < min(reach.first_gap, reach.last_gap) <= reach.gap < _FURTHEST * depth:
            return last
        if (new := self._relaid(last)) is None or (np.sign(new.tests) != np.sign(last.tests)).any():
            return last
        new.frame.roughness = max(FINENESS, new.data.roughness)
        return replace(new, limit=last.limit)

    def explain(self, halt: Halt) -> Ending | None:
        if halt.obstacle is Obstacle.UNKNOWN:
            return ends.degenerate(self, halt.samples, is_stalled=True)
        return super().explain(halt)

    def error(self, sample: Sample) -> float:
        """Estimate the error of the parameters, in their units, from the mesh and from the cutting of the tails."""
        return float(_MESH_ERROR * (sample.data.roughness / FINENESS) ** 8 + sample.data.gap**2)

    def record(self, sample: Sample) -> CycleRecord:
        saddles, u = sample.data.saddles, sample.u
        return connection_record(
            self.system, sample.frame, u[-3], self.profile(u), saddles.states, u[-2:],
            onset=self.saddle_quantity(saddles), accuracy=self.error(sample), summary=sample.data.summary,
        )  # fmt: skip

    def classify(self, event: Event) -> SpecialPoint | None:
        sample, index = event.sample, event.indices[0]
        if index == _SLICE:
            return ends.anchor(self, sample, self.anchors)
        error = event.error + self.error(sample) * PARAMETER_WEIGHT / sample.weights[-2:].min()
        coefficients = {"sigma": self.saddle_quantity(sample.data.saddles)} if self.is_loop else {}
        if index == _NEUTRAL:
            note = "the saddle quantity changes its sign, and with it the stability of the cycle that is born"
            return self.point(sample, Kind.NEUTRAL_SADDLE, error, coefficients=coefficients, note=note)
        is_wild = self._is_homoclinic and (coefficients["sigma"] > 0) == (index > _NEUTRAL + 1)
        note = "the saddle turns into a saddle-focus" + ", and the loop into a Shilnikov loop" * is_wild
        return self.point(sample, Kind.SADDLE_FOCUS, error, coefficients=coefficients, note=note)
