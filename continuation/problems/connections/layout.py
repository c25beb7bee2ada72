"""Laying a connection out: where to cut off its tails, and a mesh for what is left."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.jit import helper, kernel
from continuation.compiled.system import System
from continuation.flows.trajectory import Path
from continuation.follower.box import FLOOR, LOWER, UPPER, Box, measure
from continuation.follower.curve import Sample, guess
from continuation.problems.collocation.mesh import (
    DEGREE,
    FEWEST_INTERVALS,
    FINENESS,
    PARAMETER_WEIGHT,
    Mesh,
    graded,
)
from continuation.problems.connections.saddles import Saddles
from continuation.problems.cycles.record import CycleRecord

# A state's unit is at least this share of the widest relative swing, lest a nearly constant state decide the distance.
_LEAST_SWING = 0.03
# A new tail gets this many intervals for each power of e by which it decays, or each radian that it turns.
_TAIL_INTERVALS, _MOST_TAIL_INTERVALS = 1.5, 400
# No mesh has more intervals than this.
MOST_INTERVALS = 3000
# A profile may stray over the domain's edge by this share of its extent, as it ends beside a saddle on that edge.
_DOMAIN_SLACK = 1e-3
#: The rows of the summary of a profile: for each state its extremes, its unit, and its value furthest from the saddles.
LEAST, GREATEST, UNIT, FURTHEST = range(4)


def units_of(system: System, profile: Array) -> Array:
    """Return the unit of each state along one connection."""
    extent = profile.max(axis=0) - profile.min(axis=0)
    return np.asarray(np.maximum(extent, _LEAST_SWING * (extent / system.scale).max() * system.scale) + TINY)


@helper
def _density(widths: Array, u: Array, units: Array, density: Array) -> float:
    """Fill in k, as in `FINENESS`, on each interval of an open profile. Return its largest product with the width."""
    n, behind, roughness = units.size, 0.0, 0.0
    for i in range(widths.size):
        ahead = behind if i + 1 == widths.size else 0.0
        for j in range(n if i + 1 < widths.size else 0):
            change = 0.0
            for k in range(2):
                at = DEGREE * (i + k) * n + j
                fourth = u[at] - 4 * u[at + n] + 6 * u[at + 2 * n] - 4 * u[at + 3 * n] + u[at + 4 * n]
                change = fourth * (DEGREE / widths[i + k]) ** 4 - change
            ahead = max(ahead, 4 * abs(change) / (units[j] * (widths[i] + widths[i + 1])))
        density[i] = max(((ahead + (behind if i else ahead)) / 2) ** 0.2, 1.0)
        behind, roughness = ahead, max(roughness, density[i] * widths[i])
    return roughness


@kernel
def _survey(
    u: Array, widths: Array, saddles: Array, box: Array, summary: Array, density: Array, weights: Array, walls: Array
) -> tuple[float, float, float, float]:
    """Measure a connection. Return its roughness, its size, and the distances of its two ends from their saddles."""
    n, nodes, size, furthest, far = summary.shape[1], DEGREE * widths.size + 1, 0.0, -1.0, 0
    for j in range(n):
        least, greatest = min(saddles[0, j], saddles[1, j]), max(saddles[0, j], saddles[1, j])
        for k in range(nodes):
            least, greatest = min(least, u[k * n + j]), max(greatest, u[k * n + j])
        summary[LEAST, j], summary[GREATEST, j] = least, greatest
        size = max(size, (greatest - least) / box[FLOOR, j])
    first, last = 0.0, 0.0
    for j in range(n):
        summary[UNIT, j] = unit = max(summary[GREATEST, j] - summary[LEAST, j], _LEAST_SWING * size * box[FLOOR, j])
        walls[2 * j] = (summary[LEAST, j] + _DOMAIN_SLACK * unit - box[LOWER, j]) / box[FLOOR, j]
        walls[2 * j + 1] = (box[UPPER, j] - summary[GREATEST, j] + _DOMAIN_SLACK * unit) / box[FLOOR, j]
        first = max(first, abs(u[j] - saddles[0, j]) / unit)
        last = max(last, abs(u[(nodes - 1) * n + j] - saddles[1, j]) / unit)
    for k in range(nodes):
        weight, source, target = math.sqrt(widths[k // DEGREE] / DEGREE) if k + 1 < nodes else 0.0, 0.0, 0.0
        for j in range(n):
            weights[k * n + j] = weight / max(summary[UNIT, j], box[FLOOR, j])
            source = max(source, abs(u[k * n + j] - saddles[0, j]) / box[FLOOR, j])
            target = max(target, abs(u[k * n + j] - saddles[1, j]) / box[FLOOR, j])
        if min(source, target) > furthest:
            furthest, far = min(source, target), k
    for j in range(n):
        summary[FURTHEST, j] = u[far * n + j]
    weights[nodes * n] = 1 / u[nodes * n]
    for j in range(n, box.shape[1]):
        weights[j - box.shape[1]] = PARAMETER_WEIGHT * measure(box, j, u[j - box.shape[1]], walls)
    return _density(widths, u, summary[UNIT], density), size, first, last


class Reach(NamedTuple):
    """What a sample keeps: its `saddles`, a `summary`, the wanted `density` of its mesh, and what `_survey` returns."""

    saddles: Any
    summary: Array
    density: Array
    roughness: float
    size: float
    first_gap: float
    last_gap: float

    @property
    def gap(self) -> float:
        """The greater of the distances at which the tails are cut off."""
        return max(self.first_gap, self.last_gap)


def surveyed(box: Box, u: Array, mesh: Mesh, ends: Array, saddles: Saddles | None = None) -> Sample:
    """Return the sample of the unknowns `u`, with its weights, walls and `Reach`. `ends` are its saddles' states."""
    sample, parts = guess(u, np.empty(len(u)), mesh), (np.empty((4, box.n)), np.empty(len(mesh.widths)))
    sample.walls = np.empty(box.count)
    numbers = _survey(u, mesh.widths, np.ascontiguousarray(ends), box.table, *parts, sample.weights, sample.walls)
    sample.data = Reach(saddles, *parts, *numbers)
    return sample


def _measured(system: System, mesh: Mesh, profile: Array, ends: Array) -> Reach:
    u = np.concatenate([profile.ravel(), [1.0], system.ranges[:, 0]])
    return cast(Reach, surveyed(Box(system), u, mesh, ends).data)


def meshed(
    system: System, motion: Callable[[Array], Array], times: Array, count: int | None = None
) -> tuple[Mesh, Array]:
    """Return a mesh that suits a motion, which is smooth between `times`, and the profile on it."""
    duration, plain = times[-1] - times[0], np.zeros(system.n, bool)
    mesh = Mesh((times - times[0]) / duration, plain)
    profile = motion(times[0] + duration * mesh.closed_nodes)
    density = graded(_measured(system, mesh, profile, profile[[0, -1]]).density, mesh)
    needed = min(max(math.ceil(density @ mesh.widths / FINENESS), 2 * FEWEST_INTERVALS), MOST_INTERVALS)
    mesh = Mesh(mesh.equidistributed(density, count or needed), plain)
    return mesh, motion(times[0] + duration * mesh.closed_nodes)


def laid_out(
    system: System, path: Path, saddles: Saddles, depth: float, count: int | None, reach: float
) -> tuple[Mesh, Array, float]:
    """Cut or extend both tails to `depth` units from their saddles. Return the mesh, the profile and its duration.

    A tail is extended by the linear flow, so its distance shrinks by no more than the factor `reach`.
    """
    units = units_of(system, path.states)
    distances = np.abs((path.states - saddles.states[:, None]) / units).max(axis=2)
    far = int(np.argmax(distances.min(axis=0)))
    first = max([0, *np.flatnonzero(distances[0, :far] < depth).tolist()])
    last = far + min([len(path.times) - 1 - far, *np.flatnonzero(distances[1, far:] < depth).tolist()])
    edges, tails = path.times[first : last + 1], []
    for end, index in enumerate((first, last)):
        length = max(0.0, math.log(min(distances[end, index] / depth, reach) + TINY)) / saddles.rates[end]
        turning = np.abs(saddles.spectra[end].imag).max() + saddles.rates[end]
        pieces = min(math.ceil(_TAIL_INTERVALS * length * turning), _MOST_TAIL_INTERVALS)
        tails.append(np.linspace(0, length, pieces + 1)[1:])

    def motion(times: Array) -> Array:
        states = path.at(np.clip(times, edges[0], edges[-1]))
        for end, index, beyond in ((0, first, times < edges[0]), (1, last, times > edges[-1])):
            if beyond.any():
                states[beyond] = saddles.tail(end, path.states[index], times[beyond] - path.times[index])
        return states

    times = np.concatenate([edges[0] - tails[0][::-1], edges, edges[-1] + tails[1]])
    return *meshed(system, motion, times, count), float(times[-1] - times[0])


def connection_record(
    system: System, mesh: Mesh, duration: float, profile: Array, saddles: Array, free: Array, *, onset: float = 0.0,
    accuracy: float, summary: Array | None = None,
) -> CycleRecord:  # fmt: skip
    """Return what is kept of a connection. It has no period or multipliers, and spends all its time at its saddles."""
    summary = _measured(system, mesh, profile, saddles).summary if summary is None else summary
    if system.angles:
        shift = system.angles.wrapped(saddles[0]) - saddles[0]
        profile, saddles, summary = profile + shift, saddles + shift, summary + shift
    return CycleRecord(
        parameters=free, state=summary[FURTHEST], spectrum=np.zeros(0, complex), unstable=int(onset > 0), critical=1,
        accuracy=accuracy, minimum=summary[LEAST], maximum=summary[GREATEST], mean=(saddles[0] + saddles[1]) / 2,
        spread=np.zeros(system.n), times=mesh.closed_nodes * duration, profile=profile, logarithmic=mesh.logarithmic,
        saddles=saddles, onset=onset,
    )  # fmt: skip
