"""Cycles as a problem for the follower. The unknowns are the nodes of the profile, the period, and the parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.cycles import adaptation, ends, points
from continuation.cycles.floquet import multipliers
from continuation.cycles.linearisation import Collocation
from continuation.cycles.mesh import (
    FINENESS,
    GREATEST,
    LEAST,
    MEAN,
    SPREAD,
    Mesh,
    Shape,
    survey,
)
from continuation.diagram.kinds import On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follow.periodic import PeriodicProblem, multiplier_signals
from continuation.follow.problem import PRECISE, Ending, Event, Linear, Problem, Sample, guess, stability_record

MAX_INTERVALS = 20_000
_VERTICAL = 1e-13


class Cycles(PeriodicProblem):
    """Periodic orbits of an autonomous or forced flow. `intervals` fixes the size of the mesh, for benchmarks."""

    max_step = 0.1
    target_turn = 0.17
    resolution = 3e-4
    sameness = 2e-6
    tolerance = 1e-5
    has_corners = False
    blur = 0.02

    def __init__(self, system: System, order: int = 1, intervals: int | None = None) -> None:
        super().__init__(system, On.CYCLE, order)
        self.n, self.order, self.intervals = system.n, order, intervals
        self.collocation = Collocation(system, order, self.box)

    def profile(self, u: Array) -> Array:
        """Return the nodes in `u`, one row each."""
        return u[: -self.free - 1].reshape(-1, self.n)

    def period(self, sample: Sample) -> float:
        """Return the period."""
        return float(sample.u[-self.free - 1])

    def guess(self, mesh: Mesh, states: Array, period: float, free: Array) -> Sample:
        """Return the unconverged sample with `states` at the nodes of `mesh`."""
        # A species that is dying out all along a simulated loop is absent from the cycle.
        states = np.where(self.system.faces & (np.abs(states).max(axis=0) < 1e-6 * self.system.scale), 0.0, states)
        least, greatest = states.min(axis=0), states.max(axis=0)
        mesh = replace(mesh, logarithmic=mesh.logarithmic | adaptation.dips(self.system, least, greatest))
        return self.measured(np.concatenate([mesh.from_states(states).ravel(), [period], free]), mesh)

    def measured(self, u: Array, mesh: Mesh) -> Sample:
        """Return the unconverged sample with these unknowns."""
        summary, density = np.empty((5, self.n)), np.empty(len(mesh.widths))
        sample = guess(u, np.empty(len(u)), mesh)
        sample.walls = np.empty(self.box.count)
        measures = survey(
            u, mesh.widths, mesh.logarithmic, self.box.table, summary, density, sample.weights, sample.walls
        )
        sample.data = Shape(summary, density, *measures)
        return sample

    def weights(self, u: Array, frame: Any) -> Array:
        return self.measured(u, frame).weights

    def amplitude(self, sample: Sample) -> float:
        return sample.data.amplitude if self.system.is_autonomous else math.inf

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, shake: float = 0.0) -> Linear | None:
        return self.collocation.solve(u, frame, rows, gaps, shake)

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample = self.measured(u, frame)
        shape = sample.data
        logs, phases, sample.noise, shape.accuracy = multipliers(
            self.collocation, u, frame, linear.data, frame.exacting
        )
        sample.spectrum, sample.margins, sample.parity = multiplier_signals(logs, phases)
        # A step after which the mesh no longer fits counts as one that turned too far.
        sample.turn = 2.5 * self.target_turn * max(0.0, shape.roughness / frame.roughness - adaptation.STALE)
        shape.stiffness = linear.data.stiffness
        return sample

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        new = super().advance(origin, step, tolerance)
        if new is not None and abs(step) > 1e-4 and abs(new.u[-1] - origin.u[-1]) * new.weights[-1] < _VERTICAL:
            # Where the parameter stands still, its rounding decides a multiplier near one; a turn there is no fold.
            new.noise = max(new.noise, 1e-3)
        return new

    def may_branch(self, origin: Sample, new: Sample) -> bool:
        """Along a canard the discrete system can be singular where the true one is not; the multipliers decide."""
        return origin.parity != new.parity or min(np.abs(s.spectrum - 1).min() for s in (origin, new)) < 0.5

    def record(self, sample: Sample) -> dict[str, Any]:
        mesh, summary, period = sample.frame, sample.data.summary, self.period(sample)
        states = mesh.to_states(self.profile(sample.u))
        return {
            "state": states[0],
            **stability_record(sample, self.free),
            "accuracy": sample.data.accuracy + 100 * sample.residual,
            "period": period,
            "minimum": summary[LEAST],
            "maximum": summary[GREATEST],
            "mean": summary[MEAN],
            "spread": summary[SPREAD],
            "logarithmic": mesh.logarithmic,
            "times": mesh.closed_nodes * period,
            "profile": np.concatenate([states, states[:1]]),
        }

    def unpack(self, solution: Solution) -> Sample:
        mesh, profile = Mesh.of(solution._record)
        return self.measured(
            np.concatenate([profile.ravel(), [solution._record["period"]], self.free_values(solution)]), mesh
        )

    def settle(self, rough: Sample) -> Sample | None:
        sample = super().settle(rough)
        if sample is not None:
            sample.frame = replace(sample.frame, roughness=max(FINENESS, sample.data.roughness))
        return sample

    def adapted(self, sample: Sample, rounds: int = 4, converge: Problem | None = None) -> Sample:
        return adaptation.adapted(self, sample, rounds, converge or self)

    def tidy(self, sample: Sample) -> Sample:
        flat = np.zeros(len(sample.u), bool)
        tiny = np.abs(self.profile(sample.u)).max(axis=0) < 1e-9 * self.system.scale
        self.profile(flat)[:] = self.system.faces & tiny & ~sample.frame.logarithmic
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

    def stalled(self, samples: Sequence[Sample]) -> Ending | None:
        return ends.loop(self, samples, 1e-4) if self.system.is_autonomous else None

    def refined(self, sample: Sample) -> Sample:
        fine = adaptation.moved(
            self, sample, replace(sample.frame.split(4 if len(sample.frame.widths) < 200 else 2), exacting=True), self
        )
        if fine is None:
            return sample
        fixed = np.eye(1, len(fine.u), len(fine.u) - 1)[0]
        exact = self.advance(fine.aimed(fixed, np.append(fine.u[:-1], sample.u[-1])), 0.0, PRECISE)
        return exact if exact is not None and exact.length(exact.u - fine.u) < 1e-3 else sample

    def identify(self, event: Event) -> SpecialPoint | None:
        return points.identify(self, event)

    def doubled(self, sample: Sample) -> tuple["Cycles", Sample]:
        problem, mesh, tail = Cycles(self.system, 2 * self.order), sample.frame, -self.free - 1
        u, tangent = (
            np.concatenate([v[:tail], v[:tail], [2 * v[tail]], v[tail + 1 :]]) for v in (sample.u, sample.tangent)
        )
        twice = Mesh(np.concatenate([mesh.edges[:-1], 1 + mesh.edges]) / 2, mesh.logarithmic, mesh.roughness)
        new = problem.measured(u, twice).aimed(tangent)
        new.spectrum, new.margins, new.parity = multiplier_signals(*_squared(sample.spectrum))
        new.noise, new.data.accuracy = max(sample.noise, 1e-8), sample.data.accuracy
        return problem, new

    def halved(self, sample: Sample) -> tuple["Cycles", Sample]:
        problem, mesh = Cycles(self.system, max(1, self.order // 2)), sample.frame
        half = Mesh(np.append(2 * mesh.edges[mesh.edges < 0.5 - mesh.widths.min() / 2], 1.0), mesh.logarithmic)
        both = [mesh.interpolate(self.profile(sample.u), (half.nodes + k) / 2) for k in (0, 1)]
        states = mesh.to_states((both[0] + both[1]) / 2)
        return problem, problem.guess(half, states, self.period(sample) / 2, sample.u[-self.free :])

    def mismatch(self, sample: Sample) -> float:
        if self.order % 2 and not self.system.is_autonomous:
            return math.inf
        profile, mesh = self.profile(sample.u), sample.frame
        gap = (profile - mesh.interpolate(profile, (mesh.nodes + 0.5) % 1)) * self.profile(sample.weights)
        distance = float(np.linalg.norm(gap)) / 2
        return distance if distance < 0.3 * sample.data.amplitude else math.inf


def _squared(spectrum: Array) -> tuple[Array, Array]:
    moduli = np.maximum(np.abs(spectrum), 1e-300)
    return 2 * np.log(moduli), (spectrum / moduli) ** 2
