"""A cycle's return map, as a chain of short links, for the normal forms of maps.

The Poincare map is P = P_m o ... o P_1, where the link P_i follows x' = f(x, p) from one section across the cycle to
the next. The derivatives of each link come from the variational equations.
"""

import math

import numpy as np

from continuation.arrays import Array
from continuation.flows.integrate import POPULATION_FLOOR
from continuation.flows.series import Guard, land, transport
from continuation.problems.collocation.linearisation import Collocation
from continuation.problems.collocation.mesh import DEGREE, Mesh
from normal_forms.expansion import Expansion

# Mesh intervals in one link. Each link restarts on the cycle, so a short one does not drift off an unstable cycle;
# but each is a separate integration.
_INTERVALS_PER_LINK = 12


def return_map(
    equations: Collocation, mesh: Mesh, states: Array, tail: Array, units: Array, tolerance: float
) -> Expansion:
    """Expand the return map of a cycle with these nodes, and with `tail` = (period, free parameters).

    The section is the plane through the first node, normal to the flow; with forcing it is the start of a period.
    """
    system, n, slot = equations.system, equations.n, equations.system.slots[-1]
    times = np.append(mesh.edges[:-1:_INTERVALS_PER_LINK], 1.0) * tail[0]
    starts = system.place(states[:: DEGREE * _INTERVALS_PER_LINK], tail[1:], times[:-1])
    # A state that dips deeply is measured against its own size in each link.
    local = np.where(mesh.logarithmic, starts[:, :n], units)
    stretch, sizes, floor = local / local[0], local.max(axis=0), np.where(mesh.logarithmic, POPULATION_FLOOR, units)
    guard = _forcing_guard(equations) if equations.length else _plane_guard(equations, starts, local)

    def derivative(order: int, directions: Array) -> Array:
        whole = np.zeros((len(directions), *starts.shape))
        whole[..., :n], whole[..., slot] = directions[..., :n] * stretch, directions[..., n]
        series = transport(system.field, slot, starts, np.diff(times), whole, sizes, floor, order, tolerance)
        return np.asarray(
            math.factorial(order) * land(system.field, series, guard)[:, :, order, :n] / np.roll(stretch, -1, axis=0)
        )

    axes = np.broadcast_to(np.eye(n, n + 1)[:, None] * local[0, :, None, None], (n, len(starts), n + 1))
    jacobians = derivative(1, axes).transpose(1, 2, 0) / local[0]
    return Expansion(jacobians, derivative, np.append(local[0], np.ptp(system.ranges[-1])))


def _plane_guard(equations: Collocation, starts: Array, local: Array) -> Guard:
    n = equations.n
    rates = equations.system.linear(starts)[:, :n]
    normals = np.roll(np.vstack([rates[:1], (rates / local / local)[1:]]), -1, axis=0)
    return lambda series: np.einsum("blkn,ln->blk", series[..., :n], normals)


def _forcing_guard(equations: Collocation) -> Guard:
    def guard(series: Array) -> Array:
        assert equations.length is not None
        gap = series[..., equations.n].copy()
        gap[:, -1] -= equations.multiple * equations.length.series(series.shape[2] - 1)(
            series[:, -1].reshape(len(series), -1)
        )
        return gap

    return guard
