"""Cycles as a problem for the follower: the discrete equations, with a mesh that adapts, and the ends of a family."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from continuation.arrays import TINY, Array
from continuation.diagram.solution import SpecialPoint
from continuation.follower.curve import PRECISE, Ending, Event, Halt, Obstacle, Sample
from continuation.problems.base.problem import Problem
from continuation.problems.collocation import adaptation
from continuation.problems.collocation.mesh import (
    Mesh,
)
from continuation.problems.cycles import ends, loops, points
from continuation.problems.cycles.discretised import Collocated
from continuation.problems.periodic.problem import multiplier_signals

# Each period doubling doubles the mesh; this bounds the time of a step and the memory of a branch.
MAX_INTERVALS = 20_000
# A population below this share of its size all along a cycle is zero but for the error of the corrector.
_ON_FACE = 1e-9
# For a single exact result each interval is cut into the first number of parts; on a mesh of `_LARGE_MESH` intervals
# or more, to limit the cost, into the second.
_PARTS, _PARTS_IF_LARGE, _LARGE_MESH = 4, 2, 200
# Going back to the exact parameter value may move that cycle by this arclength. More, as beside a fold, and it may
# have become another.
_MOST_MOVE = 1e-3
# Run through twice, a cycle at a period doubling has a multiplier of one only as exactly as that point was located.
# With this much noise its test function has no sign.
_DOUBLED_NOISE = 1e-8
# Halves that differ by more than this share of the amplitude are not two near copies; else any small cycle would
# seem to be a doubled one.
_ALIKE = 0.3


class Cycles(Collocated):
    """Periodic orbits of an autonomous or forced flow."""

    def adapted(self, sample: Sample, rounds: int | None = None, converge: Problem | None = None) -> Sample:
        return adaptation.adapted(self, sample, rounds or adaptation.ADAPTATION_ROUNDS, converge or self)

    def prepared(self, sample: Sample) -> Sample:
        flat = np.zeros(len(sample.u), bool)
        tiny = np.abs(self.profile(sample.u)).max(axis=0) < _ON_FACE * self.system.scale
        # States that only an absent species feeds vanish with it.
        self.profile(flat)[:] = tiny & ~sample.frame.logarithmic & (self.system.faces & tiny).any()
        return self.adapted(self.flattened(sample, flat))

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        if (
            ending := ends.collapse(self, samples)
            or ends.neutral_family(self, samples)
            or self.arrival(samples)
            or ends.long_period(self, samples)
        ):
            return ending
        last = samples[-1]
        if len(last.frame.widths) > MAX_INTERVALS:
            reason = f"the mesh passed the limit of {MAX_INTERVALS:,} intervals at {self.where(last)}; lower max_order"
            return Ending(reason, complete=False)
        return adaptation.between_steps(self, last)

    def explain(self, halt: Halt) -> Ending | None:
        if halt.obstacle is Obstacle.UNKNOWN and self.system.is_autonomous:
            return loops.loop_end(self, halt.samples, loops.ROUGHLY_SETTLED) or ends.underflow(self, halt.samples[-1])
        return super().explain(halt)

    def refined(self, sample: Sample) -> Sample:
        fine = adaptation.moved(
            self,
            sample,
            replace(
                sample.frame.split(_PARTS if len(sample.frame.widths) < _LARGE_MESH else _PARTS_IF_LARGE), exacting=True
            ),
            self,
        )
        if fine is None:
            return sample
        fixed = np.eye(1, len(fine.u), len(fine.u) - 1)[0]
        exact = self.advance(fine.aimed(fixed, np.append(fine.u[:-1], sample.u[-1])), 0.0, PRECISE)
        return exact if exact is not None and exact.length(exact.u - fine.u) < _MOST_MOVE else sample

    def classify(self, event: Event) -> SpecialPoint | None:
        return points.special_point(self, event)

    def doubled(self, sample: Sample) -> tuple["Cycles", Sample]:
        problem, mesh, tail = type(self)(self.system, 2 * self.order), sample.frame, -self.free - 1
        u, tangent = (
            np.concatenate([v[:tail], v[:tail], [2 * v[tail]], v[tail + 1 :]]) for v in (sample.u, sample.tangent)
        )
        twice = Mesh(
            np.concatenate([mesh.edges[:-1], 1 + mesh.edges]) / 2,
            mesh.logarithmic,
            mesh.roughness,
            winding=_times(mesh, 2),
        )
        new = problem.measured(u, twice).aimed(tangent)
        new.spectrum, new.tests, new.parity = multiplier_signals(*_squared(sample.spectrum))
        new.noise, new.data.accuracy = max(sample.noise, _DOUBLED_NOISE), sample.data.accuracy
        return problem, new

    def halved(self, sample: Sample) -> tuple["Cycles", Sample]:
        problem, mesh = type(self)(self.system, max(1, self.order // 2)), sample.frame
        half = Mesh(
            np.append(2 * mesh.edges[mesh.edges < 0.5 - mesh.widths.min() / 2], 1.0),
            mesh.logarithmic,
            winding=_times(mesh, 0.5),
        )
        both = [mesh.interpolate(self.profile(sample.u), (half.nodes + k) / 2) for k in (0, 1)]
        states = half.to_states((both[0] + both[1]) / 2)
        return problem, problem.guess(half, states, self.period(sample) / 2, sample.u[-self.free :])

    def mismatch(self, sample: Sample) -> float:
        if self.order % 2 and not self.system.is_autonomous:
            return math.inf
        profile, mesh, angles = self.profile(sample.u), sample.frame, self.system.angles
        if mesh.winding is not None and (np.abs(angles.shortest(mesh.winding / 2)) > angles.turns / 4).any():
            return math.inf
        gap = (profile - mesh.interpolate(profile, (mesh.nodes + 0.5) % 1)) * self.profile(sample.weights)
        distance = float(np.linalg.norm(gap)) / 2
        return distance if distance < _ALIKE * sample.data.amplitude else math.inf


def _times(mesh: Mesh, factor: float) -> Array | None:
    return None if mesh.winding is None else factor * mesh.winding


def _squared(spectrum: Array) -> tuple[Array, Array]:
    moduli = np.maximum(np.abs(spectrum), TINY)
    return 2 * np.log(moduli), (spectrum / moduli) ** 2
