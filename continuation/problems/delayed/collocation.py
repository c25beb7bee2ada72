"""One Newton step for a cycle of a delay equation, in time scaled by the period T:

    x'(s) = T f(x(s), x(s - tau_1/T), ..., p),    x periodic

The mesh, the unknowns and the phase condition are those of a flow's cycle (Engelborghs, Luzyanina, in 't Hout and
Roose's collocation). But a delay ties each interval to others, so the inner nodes cannot be condensed, and the system
is solved as a sparse matrix. The error is of fifth order, at the mesh points too.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from continuation.arrays import LARGEST_LOG, Array
from continuation.budget import spend
from continuation.compiled.delays import DelayedField
from continuation.compiled.field import Field
from continuation.compiled.jit import kernel
from continuation.compiled.system import System
from continuation.follower.box import Box
from continuation.follower.corrector import Linear
from continuation.follower.residual import scaled_residual, term_sizes
from continuation.problems.collocation.linearisation import Collocation
from continuation.problems.collocation.mesh import DEGREE, GAUSS, PLACE, SLOPE, TO_POWERS, WEIGHT, Mesh

_NODES, _ORDERS = np.arange(DEGREE + 1), np.arange(1, DEGREE + 1)
# The bordering rows are full. They are made this small, so that they become pivots last and fill nothing.
_BORDER_SIZE = 1e-7
# A pivot may be this much smaller than the largest in its column, which keeps the ordering and so the sparsity.
_PIVOT_THRESHOLD = 0.1
# The work of a call, and of each entry of the matrix.
_CALL_WORK, _ENTRY_WORK = 700, 0.15


class Linearised(NamedTuple):
    """The variational equation at the collocation points, in the states' `units`. Leading axes: interval, point, lag.

    The value at each lag is `basis` times the nodes from `first` on, which is negative in earlier periods. The equation
    is: `slopes` times the interval's own nodes, plus the sum of `blocks` times those values, is zero.
    """

    first: Array
    basis: Array
    blocks: Array
    slopes: Array
    units: Array
    stiffness: Array


class _Motion(NamedTuple):
    """A cycle at some times: where each lag is read, and the coordinates' rates and their derivatives there."""

    first: Array
    basis: Array
    speeds: Array
    rates: Array
    blocks: Array
    others: Array


@kernel
def _permutation_sign(order: Array) -> float:
    seen, sign = np.zeros(order.size, np.bool_), 1.0
    for start in range(order.size):
        seen[start], i = True, start if seen[start] else order[start]
        while not seen[i]:
            seen[i], i, sign = True, order[i], -sign
    return sign


class DelayedCollocation(Collocation):
    """The collocation equations of a system with delays."""

    def __init__(self, system: System, box: Box, length: Field | None, multiple: int) -> None:
        super().__init__(system, box, length, multiple)
        self.delayed = DelayedField(system)

    def motion(self, u: Array, mesh: Mesh, times: Array, *, causal: bool = False) -> _Motion:
        """Evaluate the equations at `times`. Beyond the end of a range a lag may be negative, unless `causal`."""
        system, n, g = self.system, self.n, self.globals
        period, inputs = u[-g], system.place(system.guess, u[len(u) - g + 1 :])
        lags, lag_slopes = self.delayed.lags(inputs)
        lags = np.append(0.0, np.maximum(lags, 0.0) if causal else lags) / period
        places = times[:, None] - lags
        laps = np.floor(places)
        interval = np.minimum(np.searchsorted(mesh.edges, places - laps, "right") - 1, len(mesh.widths) - 1)
        powers = ((places - laps - mesh.edges[interval]) / mesh.widths[interval])[..., None] ** _NODES
        basis, first = powers @ TO_POWERS, DEGREE * (interval + laps.astype(int) * len(mesh.widths))
        nodes = u[:-g].reshape(-1, n)[(first[..., None] + _NODES) % len(mesh.nodes)]
        origin, nodes = nodes[:, :, 0], nodes - nodes[:, :, :1]
        states = origin + np.einsum("pkj,pkjn->pkn", basis, nodes) + places[..., None] * mesh.drift
        slopes = (powers[..., :-1] * _ORDERS) @ TO_POWERS[1:] / mesh.widths[interval][..., None]
        speeds = np.einsum("pkj,pkjn->pkn", slopes, nodes) + mesh.drift
        stretch = np.where(mesh.logarithmic, np.exp(np.minimum(states * mesh.logarithmic, LARGEST_LOG)), 1.0)
        extended = np.empty((len(times), len(inputs) + self.delayed.m * n))
        extended[:, : len(inputs)], extended[:, n] = inputs, times * period
        extended[:, list(self.delayed.columns)] = np.where(mesh.logarithmic, stretch, states).reshape(len(times), -1)
        rates, blocks, others = self.delayed.linearised(extended)
        rates, others = rates / stretch[:, 0], others / stretch[:, 0, :, None]
        blocks = blocks * stretch[:, :, None, :] / stretch[:, :1, :, None]
        blocks[:, 0, np.arange(n), np.arange(n)] -= rates * mesh.logarithmic
        # Moving the period or a lag moves the place at which the past is read.
        shifts = np.einsum("pkab,pkb->pak", blocks[:, 1:], speeds[:, 1:]) / period
        others[..., 0] = others[..., 0] * times[:, None] + shifts @ lags[1:]
        others[..., 1:] -= shifts @ lag_slopes
        return _Motion(first, basis, speeds[:, 0], rates, blocks, others)

    def linearised(self, u: Array, mesh: Mesh, *, causal: bool = False) -> tuple[Linearised, _Motion]:
        """Linearise at the collocation points."""
        scheme, count, n = GAUSS if self.scheme is None else self.scheme, len(mesh.widths), self.n
        # Radau's last point is the end of its interval, and must be read there and not in the next.
        shares = np.minimum(scheme[:, PLACE], 1 - 1e-9)
        motion = self.motion(u, mesh, (mesh.edges[:-1, None] + mesh.widths[:, None] * shares).ravel(), causal=causal)
        units, lengths = np.where(mesh.logarithmic, 1.0, self.system.scale), u[-self.globals] * mesh.widths
        blocks = (
            motion.blocks.reshape(count, DEGREE, -1, n, n)
            * (units / units[:, None])
            * -lengths[:, None, None, None, None]
        )
        stiffness = np.abs(np.einsum("icaa->ica", blocks[:, :, 0])).max(axis=(1, 2))
        if self.scheme is None and np.isfinite(stiffness).all():
            self.choose_scheme(stiffness)
            return self.linearised(u, mesh, causal=causal)
        first, basis = motion.first.reshape(count, DEGREE, -1), motion.basis.reshape(count, DEGREE, -1, DEGREE + 1)
        return Linearised(first, basis, blocks, scheme[:, SLOPE:].copy(), units, stiffness), motion

    def solve(
        self, u: Array, mesh: Mesh, rows: Array, gaps: Array, perturbation: float, ends: Array | None = None
    ) -> Linear | None:
        n, g, size = self.n, self.globals, len(u) - self.globals
        if not u[-g] > 0:
            return None
        with np.errstate(all="ignore"):
            linear, motion = self.linearised(u, mesh)
        scale = np.concatenate([np.tile(linear.units, len(mesh.nodes)), u[-g : len(u) - g + 1], self.units[n + 1 :]])
        widths, rhs = np.repeat(mesh.widths, DEGREE)[:, None] / linear.units, np.zeros((len(u), g))
        columns = -u[-g] * motion.others
        columns[..., 0] -= motion.rates
        columns = (columns * widths[..., None]).reshape(size, g) * scale[-g:]
        rhs[:size, 0] = ((u[-g] * motion.rates - motion.speeds) * widths).ravel()
        magnitudes = np.abs(u[:size]).reshape(-1, n).max(axis=0) + mesh.logarithmic + np.abs(mesh.drift)
        sizes = term_sizes(magnitudes, linear.units) / linear.units
        residual = scaled_residual(
            rhs[:size, 0].reshape(-1, DEGREE, n), sizes + np.abs(linear.blocks).sum(axis=2) @ sizes
        )
        if perturbation:
            rhs[:size, 0] += perturbation * np.random.default_rng(0).standard_normal(size)
        border, rhs[size:, 1:], rhs[size + 1 :, 0] = np.zeros((g, len(u))), np.eye(g)[:, 1:], gaps
        border[1:], (border[0], rhs[size, 0]) = rows, self._phase(u, mesh, linear, motion)
        border *= scale
        sizes = np.abs(border).max(axis=1, keepdims=True) / _BORDER_SIZE
        if not (np.isfinite(columns).all() and np.isfinite(linear.blocks).all() and sizes.all()):
            return None
        rhs[size:] /= sizes
        matrix = _assembled(linear, columns, border / sizes)
        spend(_CALL_WORK + _ENTRY_WORK * matrix.nnz)
        try:
            factors = scipy.sparse.linalg.splu(matrix, permc_spec="COLAMD", diag_pivot_thresh=_PIVOT_THRESHOLD)
        except RuntimeError:
            return None
        solution = factors.solve(rhs)
        # The small border makes the last pivots small, which one round of refinement makes up for.
        solution = (solution + factors.solve(rhs - matrix @ solution)).T * scale
        sign = (
            np.prod(np.sign(factors.U.diagonal()))
            * _permutation_sign(factors.perm_r)
            * _permutation_sign(factors.perm_c)
        )
        # A species that is absent from the cycle stays absent exactly.
        for j in () if perturbation else np.flatnonzero(self.system.faces).tolist():
            if not u[j:-g:n].any() and not rows[:, j:-g:n].any():
                solution[:, j:-g:n] = 0.0
        # Each interval and state adds a factor that does not depend on the cycle.
        own = np.sign(np.linalg.det(linear.slopes[:, 1:])) ** (n * len(mesh.widths))
        return Linear(solution[0], solution[1:], float(sign * own), residual, linear)

    def _phase(self, u: Array, mesh: Mesh, linear: Linearised, motion: _Motion) -> tuple[Array, float]:
        """Return the row and the right side of the phase condition or, with forcing, of that on the period."""
        row, g = np.zeros(len(u)), self.globals
        if self.length is not None:
            inputs = self.system.place(self.system.guess, u[len(u) - g + 1 :])
            values = self.multiple * self.length.linear(self.system.slots)(inputs)
            row[-g:] = np.append(1.0, -values[1:])
            return row, float(values[0] - u[-g])
        assert self.scheme is not None
        weighted = (
            motion.speeds.reshape(-1, DEGREE, self.n) * (mesh.widths[:, None] * self.scheme[:, WEIGHT])[..., None]
        )
        parts = np.einsum("cj,icn->ijn", linear.basis[0, :, 0], weighted / linear.units**2)
        parts[:, 0] += np.roll(parts[:, -1], 1, axis=0)
        row[:-g] = parts[:, :-1].ravel()
        return row, 0.0


def _assembled(linear: Linearised, columns: Array, border: Array) -> scipy.sparse.csc_array:
    """Return the periodic system, with full `columns` for the period and the parameters, and the rows of `border`."""
    (size, g), n, count = columns.shape, len(linear.units), len(linear.first)
    entries = linear.blocks[..., None] * linear.basis[:, :, :, None, None, :]
    entries[:, :, 0, np.arange(n), np.arange(n)] += linear.slopes[:, None]
    entries = entries.reshape(DEGREE * count, -1, n, n, DEGREE + 1)
    lag, row, column = np.nonzero(entries.any(axis=(0, -1)))
    nodes = (linear.first.reshape(len(entries), -1)[:, lag, None] + _NODES) % len(entries)
    rows = np.broadcast_to((n * np.arange(len(entries))[:, None] + row)[..., None], nodes.shape)
    every, last = np.arange(size + g), size + np.arange(g)
    return scipy.sparse.csc_array(
        (
            np.concatenate([entries[:, lag, row, column].ravel(), columns.ravel(), border.ravel()]),
            (
                np.concatenate([rows.ravel(), np.repeat(every[:size], g), np.repeat(last, size + g)]),
                np.concatenate([(n * nodes + column[:, None]).ravel(), np.tile(last, size), np.tile(every, g)]),
            ),
        ),
        shape=(size + g, size + g),
    )
