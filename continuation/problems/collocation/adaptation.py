"""Keeping a profile's mesh fit for it, in size and in spacing.

The mesh equidistributes the error: its edges t_i give every interval the same integral of the density k(t) that
`survey` estimates, and their number makes that integral about `FINENESS`. The roughness is the largest such integral.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.jit import portable
from continuation.compiled.system import System
from continuation.follower.curve import PRECISE, Ending, Sample, StepControl
from continuation.problems.base.problem import Problem
from continuation.problems.collocation.mesh import FEWEST_INTERVALS, FINENESS, GREATEST, LEAST, STALE, Mesh, graded

#: The most changes of mesh for one solution. Each new mesh is estimated from the last, so one may not be enough.
ADAPTATION_ROUNDS = 4
# On a mesh rougher than this, a solution of the discrete equations need not be near a cycle at all.
TOO_ROUGH = 5 * FINENESS
# Up to this stiffness and this roughness, a cycle that is interpolated onto a new mesh is close enough to step from.
_MILD, _RESOLVED = 25.0, 2 * FINENESS
# It keeps its old test functions, so these must be this far from zero, where the new mesh cannot change their signs.
_CLEAR = 0.05
# It is given this residual, which makes the follower converge it if short steps from it fail.
_INTERPOLATED = 1e-5
# A cycle that moves by more than this share of the longest step, on a change of mesh, may have become another.
_MOST_MOVE = 0.3
# A population is held as its logarithm when its least value is below this share of its greatest. The error of the mesh
# is relative to the amplitude, so it would swamp a much deeper dip.
_DEEP_DIP = 1e-2
# Its greatest must exceed this share of its size: where a species vanishes altogether, its logarithm has no limit.
_PRESENT = 1e-3
# To stay a logarithm, both conditions are this many times laxer, so that the choice does not flip at each step.
_HYSTERESIS = 10.0
# Each unit by which the roughness, relative to the mesh's own, exceeds `STALE` counts as this many target turns. The
# step control then shortens the steps where the cycle outruns its mesh.
_TURNS_PER_ROUGHNESS = 2.5
# A mesh may have this many times the intervals that it needs, before the saving is worth a change.
_SURPLUS = 1.8
# One change divides or multiplies the number of intervals by at most these, as the density is only an estimate.
_MOST_SHRINKING, _MOST_GROWTH = 2, 3
# If the cycle fails on the mesh that should suit it, one with this many times the intervals is tried.
_RETRY_FACTOR = 2


class OnMesh(Protocol):
    """A problem whose unknowns are a profile on a mesh, its length, and `free` parameters."""

    system: System
    control: StepControl
    n: int
    free: int
    #: The size of the mesh, if that is fixed.
    intervals: int | None

    def profile(self, u: Array) -> Array:
        """Return the nodes in `u`, one row each."""

    def measured(self, u: Array, mesh: Mesh) -> Sample:
        """Return the unconverged sample with these unknowns, whose `data` is its `Shape`."""

    def where(self, sample: Sample) -> str:
        """Say where a sample lies, for a message."""

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        """Do `Curve.advance`."""


@portable
def is_logarithm(is_population: bool, was: bool, least: float, greatest: float, size: float) -> bool:
    """Tell whether a state with these extremes, and this typical size, is best held as its logarithm."""
    if was:
        return greatest > _PRESENT / _HYSTERESIS * size and least < _HYSTERESIS * _DEEP_DIP * greatest
    return is_population and 0 < least < _DEEP_DIP * greatest and greatest > _PRESENT * size


def logarithms(system: System, held: Array, least: Array, greatest: Array) -> Array:
    """Do `is_logarithm` for each state. Return `held` itself if nothing changes."""
    wanted = list(map(is_logarithm, *(each.tolist() for each in (system.rare, held, least, greatest, system.scale))))
    return held if wanted == held.tolist() else np.array(wanted)


@portable
def is_suited(count: int, fixed: int, roughness: float, total: float) -> bool:
    """Tell whether a mesh of `count` intervals still suits a profile of this `Shape`. Its size may be `fixed`."""
    if fixed:
        return count == fixed and roughness < STALE * total / count
    return count <= max(_SURPLUS * total / FINENESS, FEWEST_INTERVALS) and roughness < STALE * FINENESS


@portable
def extra_turn(roughness: float, when_made: float, target_turn: float) -> float:
    """Return the turn that a step counts as, if it has outrun its mesh."""
    return _TURNS_PER_ROUGHNESS * target_turn * max(0.0, roughness / when_made - STALE)


def transferred(problem: OnMesh, sample: Sample, mesh: Mesh) -> Sample:
    """Interpolate a cycle, with its tangent and its bend, onto another mesh."""
    old, tail, n = sample.frame, -problem.free - 1, problem.n
    vectors = [sample.u, sample.tangent] + ([] if sample.bend is None else [sample.bend])
    parts = [problem.profile(vector) for vector in vectors]
    if old.logarithmic is not mesh.logarithmic and (changed := old.logarithmic != mesh.logarithmic).any():
        states = old.to_states(parts[0])
        stretch = np.where(changed, np.maximum(states, TINY), 1.0) ** np.where(old.logarithmic, 1, -1)
        parts = [np.where(changed, mesh.from_states(states, old.nodes), parts[0]), parts[1] * stretch]
    u, tangent, *bend = (
        np.concatenate([old.interpolate(part, mesh.nodes).reshape(len(mesh.nodes) * n), vector[tail:]])
        for part, vector in zip(parts, vectors)
    )
    new = problem.measured(u, mesh)
    new.data.needs_split = sample.data.needs_split
    new.tangent, new.bend, new.limit = tangent / new.length(tangent), bend[0] if bend else None, sample.limit
    return new


def moved(
    problem: OnMesh, sample: Sample, mesh: Mesh, converge: Problem | OnMesh, tolerance: float | None = None
) -> Sample | None:
    """Converge the same cycle on another mesh."""
    rough = transferred(problem, sample, mesh)
    new = converge.advance(rough, 0.0, PRECISE if mesh.exacting else tolerance)
    if new is None or rough.length(new.u - rough.u) > _MOST_MOVE * problem.control.max_step:
        return None
    new.bend, new.limit, new.turn = rough.bend, sample.limit, 0.0
    return new


def _better_mesh(problem: OnMesh, sample: Sample, factor: int = 1) -> Mesh | None:
    """Return the mesh that a cycle should have, `factor` times finer; None if its own will do."""
    mesh, shape, system = sample.frame, sample.data, problem.system
    count = len(mesh.widths)
    logarithmic = logarithms(system, mesh.logarithmic, shape.summary[LEAST], shape.summary[GREATEST])
    if logarithmic is mesh.logarithmic and is_suited(count, problem.intervals or 0, shape.roughness, shape.total):
        return None
    target = shape.total / count if problem.intervals else FINENESS
    density = graded(shape.density, mesh)
    size = min(
        max(math.ceil(density @ mesh.widths / FINENESS), FEWEST_INTERVALS, count // _MOST_SHRINKING),
        _MOST_GROWTH * count,
    )
    return Mesh(
        mesh.equidistributed(density, problem.intervals or factor * size), logarithmic, target, winding=mesh.winding
    )


def adapted(problem: OnMesh, sample: Sample, rounds: int, converge: Problem | OnMesh) -> Sample:
    """Return the cycle on a mesh that suits it: on its own if that still does, or if no other converges."""
    for _ in range(rounds):
        for factor in (1, _RETRY_FACTOR):
            if (mesh := _better_mesh(problem, sample, factor)) is None:
                return sample
            new = moved(problem, sample, mesh, converge)
            if new is not None and (
                problem.intervals or new.data.roughness < max(sample.data.roughness, STALE * mesh.roughness)
            ):
                mesh.roughness, sample = max(mesh.roughness, new.data.roughness), new
                break
        else:
            # The old mesh stays, and the next step is judged against its present state.
            roughness = max(sample.frame.roughness, sample.data.roughness / STALE)
            return replace(sample, frame=replace(sample.frame, roughness=roughness))
    return sample


def between_steps(problem: OnMesh, last: Sample) -> Sample | Ending:
    """Return the origin of the next step. Unless the cycle is stiff, that step's corrector absorbs a new mesh."""
    if (mesh := _better_mesh(problem, last)) is None:
        return last
    shape, old = last.data, last.frame
    resolved = problem.intervals or shape.roughness < _RESOLVED
    if (
        resolved
        and mesh.logarithmic is old.logarithmic
        and shape.stiffness.max() < _MILD
        and np.abs(last.tests).min(initial=np.inf) > _CLEAR
    ):
        new = transferred(problem, last, mesh)
        mesh.roughness = max(mesh.roughness, min(new.data.roughness, shape.roughness) / STALE)
        new.tests, new.spectrum, new.noise, new.parity, new.walls = (
            last.tests,
            last.spectrum,
            last.noise,
            last.parity,
            last.walls,
        )
        new.orientation, new.residual = last.orientation, _INTERPOLATED
        return new
    new = adapted(problem, last, 1, problem)
    if (
        new.data.roughness > TOO_ROUGH
        and not problem.intervals
        and adapted(problem, new, ADAPTATION_ROUNDS, problem).data.roughness > TOO_ROUGH
    ):
        reason = f"no mesh resolves the cycle at {problem.where(last)}; the equations may not be smooth there"
        return Ending(reason, complete=False)
    # A test function that changed its sign with the mesh would hide a special point; the old mesh serves one more step.
    return new if (np.sign(new.tests) == np.sign(last.tests)).all() or last.noise > 1 else last
