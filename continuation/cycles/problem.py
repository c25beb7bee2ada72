"""Cycles as a problem for the follower. The unknowns are the nodes of the profile, the period, and the parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.cycles import ends
from continuation.cycles.floquet import multipliers
from continuation.cycles.linearisation import Collocation
from continuation.cycles.mesh import (
    FEWEST_INTERVALS,
    FINENESS,
    GREATEST,
    LEAST,
    MEAN,
    SPREAD,
    UNIT,
    Mesh,
    graded,
    survey,
)
from continuation.cycles.return_map import return_map
from continuation.diagram.kinds import Criticality, Kind, On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.follow.classification import Critical, classify, displaced
from continuation.follow.location import UnresolvedError
from continuation.follow.passage import relocate
from continuation.follow.periodic import PeriodicProblem, multiplier_signals
from continuation.follow.problem import PRECISE, Ending, Event, Linear, Problem, Sample, guess, stability_record

MAX_INTERVALS = 20_000
# The mesh is renewed when its roughest interval is this many times rougher than it was made.
_STALE = 1.4
# On a mesh rougher than this, a solution of the discrete equations need not be near a cycle at all.
TOO_ROUGH = 5 * FINENESS
# A positive state is held as its logarithm when its least value is below this share of its greatest.
_DEEP_DIP = 1e-2
_VERTICAL = 1e-13


class Shape(NamedTuple):
    """What `survey` found of a cycle, and the relative accuracy of all its multipliers."""

    summary: Array
    density: Array
    roughness: float
    accuracy: float = 0.0


class Cycles(PeriodicProblem):
    """Periodic orbits of an autonomous or forced flow. `intervals` fixes the size of the mesh, for benchmarks."""

    max_step = 0.1
    target_turn = 0.17
    resolution = 3e-4
    sameness = 2e-6
    tolerance = 1e-5
    has_corners = False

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
        least, greatest = states.min(axis=0), states.max(axis=0)
        mesh = replace(mesh, logarithmic=mesh.logarithmic | self._dips(least, greatest))
        return self._measured(np.concatenate([mesh.from_states(states).ravel(), [period], free]), mesh)

    def _dips(self, least: Array, greatest: Array) -> Array:
        return np.asarray(
            self.system.faces & (least > 0) & (least < _DEEP_DIP * greatest) & (greatest > 1e-3 * self.system.scale)
        )

    def _measured(self, u: Array, mesh: Mesh) -> Sample:
        summary, density, weights = np.empty((5, self.n)), np.empty(len(mesh.widths)), np.empty(len(u))
        roughness = survey(u, mesh.widths, mesh.logarithmic, self.system.scale, summary, density, weights)
        free = u[-self.free :]
        units = self.box.units(np.concatenate([summary[MEAN], free]))
        weights[-self.free - 1], weights[-self.free :] = 0.7 / abs(u[-self.free - 1]), 2.5 / units[self.n :]
        sample = guess(u, weights, mesh)
        sample.data = Shape(summary, density, roughness)
        return sample

    def weights(self, u: Array, frame: Any) -> Array:
        return self._measured(u, frame).weights

    def amplitude(self, sample: Sample) -> float:
        return ends.amplitude(sample) if self.system.is_autonomous else math.inf

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, shake: float = 0.0) -> Linear | None:
        return self.collocation.solve(u, frame, rows, gaps, shake)

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        sample = self._measured(u, frame)
        summary, density, roughness, _ = sample.data
        logs, phases, sample.noise, accuracy = multipliers(self.collocation, u, frame, linear.data, frame.exacting)
        sample.spectrum, sample.margins, sample.parity = multiplier_signals(logs, phases)
        free = u[-self.free :]
        # Between the nodes a state that hugs the domain's edge may stray over it, by the error of the mesh.
        slack = 1e-5 * (summary[GREATEST] - summary[LEAST])
        sample.walls = self.box.walls(
            np.concatenate([summary[LEAST] + slack, free]), np.concatenate([summary[GREATEST] - slack, free])
        )
        sample.data = Shape(summary, density, roughness, accuracy)
        # A step after which the mesh no longer fits counts as one that turned too far.
        sample.turn = 2.5 * self.target_turn * max(0.0, roughness / frame.roughness - _STALE)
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
            "accuracy": sample.data.accuracy,
            "period": period,
            **dict(zip(("minimum", "maximum", "mean", "spread"), summary[[LEAST, GREATEST, MEAN, SPREAD]])),
            "logarithmic": mesh.logarithmic,
            "times": np.concatenate([mesh.nodes, [1.0]]) * period,
            "profile": np.concatenate([states, states[:1]]),
        }

    def unpack(self, solution: Solution) -> Sample:
        mesh, profile = Mesh.of(solution._record)
        return self._measured(
            np.concatenate([profile.ravel(), [solution._record["period"]], self.free_values(solution)]), mesh
        )

    def settle(self, rough: Sample) -> Sample | None:
        sample = super().settle(rough)
        if sample is not None:
            sample.frame = replace(sample.frame, roughness=max(FINENESS, sample.data.roughness))
        return sample

    def moved(self, sample: Sample, mesh: Mesh, converge: Problem | None = None) -> Sample | None:
        """Converge the same cycle on another mesh."""
        old, tail = sample.frame, -self.free - 1
        vectors = [sample.u, sample.tangent] + ([] if sample.bend is None else [sample.bend])
        parts = [self.profile(vector) for vector in vectors]
        if (changed := old.logarithmic != mesh.logarithmic).any():
            states = old.to_states(parts[0])
            stretch = np.where(changed, np.maximum(states, 1e-300), 1.0) ** np.where(old.logarithmic, 1, -1)
            parts = [np.where(changed, mesh.from_states(states), parts[0]), parts[1] * stretch]
        joined = old.interpolate(np.concatenate(parts, axis=1), mesh.nodes)
        parts = [joined[:, k * self.n : (k + 1) * self.n] for k in range(len(parts))]
        u, tangent, *bend = (np.concatenate([part.ravel(), vector[tail:]]) for part, vector in zip(parts, vectors))
        rough = self._measured(u, mesh).aimed(tangent)
        new = (converge or self).advance(rough, 0.0, PRECISE if mesh.exacting else None)
        if new is not None and rough.length(new.u - u) > 0.3 * self.max_step:
            return None
        if new is not None:
            new.bend, new.limit, new.turn = bend[0] if bend else None, sample.limit, 0.0
        return new

    def adapted(self, sample: Sample, rounds: int = 4, converge: Problem | None = None) -> Sample:
        """Return the cycle on a mesh that suits it: `sample` itself if its own still does, or if no other converges."""
        for _ in range(rounds):
            mesh, (summary, density, roughness, _) = sample.frame, sample.data
            count, total = len(mesh.widths), density @ mesh.widths
            target = total / count if self.intervals else FINENESS
            logarithmic = mesh.logarithmic
            if self.system.faces.any():
                kept = (
                    logarithmic
                    & (summary[GREATEST] > 1e-4 * self.system.scale)
                    & (summary[LEAST] < 0.1 * summary[GREATEST])
                )
                logarithmic = kept | self._dips(summary[LEAST], summary[GREATEST])
            right_size = (
                count == self.intervals if self.intervals else count <= max(1.8 * total / target, FEWEST_INTERVALS)
            )
            if right_size and roughness < _STALE * target and (logarithmic == mesh.logarithmic).all():
                break
            density = graded(density, mesh)
            wanted = np.clip(math.ceil(density @ mesh.widths / FINENESS), max(FEWEST_INTERVALS, count // 2), 3 * count)
            for size in [self.intervals] if self.intervals else [wanted, 2 * wanted]:
                new = self.moved(sample, Mesh(mesh.equidistributed(density, size), logarithmic), converge)
                if new is not None and (self.intervals or new.data.roughness < max(roughness, _STALE * target)):
                    new.frame = replace(new.frame, roughness=max(target, new.data.roughness))
                    sample = new
                    break
            else:
                # The old mesh stays, and the next step is judged against its present state.
                return replace(sample, frame=replace(mesh, roughness=max(mesh.roughness, roughness / _STALE)))
        return sample

    def tidy(self, sample: Sample) -> Sample:
        return self.adapted(sample)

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
        new = self.adapted(last, 1)
        if new.data.roughness > TOO_ROUGH and not self.intervals and self.adapted(new).data.roughness > TOO_ROUGH:
            reason = f"no mesh resolves the cycle at {self.where(last)}; the equations may not be smooth there"
            return Ending(reason, complete=False)
        # A margin that changed its sign with the mesh would hide a special point; the old mesh serves one more step.
        return new if new is last or (np.sign(new.margins) == np.sign(last.margins)).all() or last.noise > 1 else last

    def refined(self, sample: Sample) -> Sample:
        fine = self.moved(sample, replace(sample.frame.split(2), exacting=True))
        exact = fine and self.advance(
            fine.aimed(np.eye(1, len(fine.u), len(fine.u) - 1)[0], _with_last(fine.u, sample.u[-1])), 0.0, PRECISE
        )
        return exact if exact is not None and exact.length(exact.u - fine.u) < 1e-3 else sample  # type: ignore[union-attr]

    def identify(self, event: Event) -> SpecialPoint | None:
        """Locate the point again on finer meshes; the last change, shrunk by the method's order, is its error."""
        unit = 1 / event.sample.weights[-1]
        error, vertical = event.error + 1e-6 * unit, abs(event.origin.tangent[-1]) < 1e-9 * unit
        for _ in range(3):
            try:
                origin = self.moved(event.origin, replace(event.origin.frame.split(2), exacting=True))
                finer = event if origin is None else relocate(self, event, origin)
            except UnresolvedError:
                break
            if finer is event:
                break
            # Halving the intervals divides the error by 256; a tenth of that is allowed for.
            moved = abs(finer.sample.u[-1] - event.sample.u[-1]) / 25
            slid = abs(finer.sample.u[-self.free - 1] / event.sample.u[-self.free - 1] - 1) / 25
            error, event = finer.error + moved, finer._replace(uncertainty=finer.uncertainty + moved / unit + slid)
            if moved < 1e-9 * unit:
                break

        def critical(value: complex) -> Critical:
            here, nearby = event.sample.u, displaced(event, 1e-9)
            return Critical(*(self._return_map(u, event.sample) for u in (here, nearby)), value)  # type: ignore[call-arg]

        kind, details = classify(event, critical, flow=False)
        if vertical and kind == Kind.FOLD and details.get("criticality") == Criticality.DEGENERATE:
            return None  # Neither the parameter nor the normal form shows a turn.
        return self.point(event.sample, kind, error, **details)

    def _return_map(self, u: Array, like: Sample) -> Any:
        states = like.frame.to_states(self.profile(u))
        return return_map(self.collocation, like.frame, states, u[-self.free - 1 :], like.data.summary[UNIT])

    def doubled(self, sample: Sample) -> tuple["Cycles", Sample]:
        problem, mesh, tail = Cycles(self.system, 2 * self.order), sample.frame, -self.free - 1
        u, tangent = (
            np.concatenate([v[:tail], v[:tail], [2 * v[tail]], v[tail + 1 :]]) for v in (sample.u, sample.tangent)
        )
        twice = Mesh(np.concatenate([mesh.edges[:-1], 1 + mesh.edges]) / 2, mesh.logarithmic, mesh.roughness)
        new = problem._measured(u, twice).aimed(tangent)
        new.spectrum, new.margins, new.parity = multiplier_signals(*_squared(sample.spectrum))
        new.walls, new.noise, new.data = (
            sample.walls,
            max(sample.noise, 1e-8),
            new.data._replace(accuracy=sample.data.accuracy),
        )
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
        return distance if distance < 0.3 * ends.amplitude(sample) else math.inf


def _with_last(u: Array, value: float) -> Array:
    return np.append(u[:-1], value)


def _squared(spectrum: Array) -> tuple[Array, Array]:
    moduli = np.maximum(np.abs(spectrum), 1e-300)
    return 2 * np.log(moduli), (spectrum / moduli) ** 2
