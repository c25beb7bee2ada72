"""One Newton step for a cycle: the buffers and the three kernel calls.

The linear system is that of the collocation equations, bordered by the phase (or forcing) condition and by one row for
each free parameter. `condense` eliminates the inner nodes, `solve_cyclic` solves for the mesh points, the period and
the parameters, and `expand` recovers the inner nodes.
"""

from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.cyclic import solve_cyclic
from continuation.compiled.lanes import LANES
from continuation.compiled.system import System
from continuation.follower.box import CAP, Box
from continuation.follower.corrector import Linear
from continuation.problems.cycles.collocation import condense, expand
from continuation.problems.cycles.mesh import DEGREE, GAUSS, RADAU, Mesh

# The work of one interval, for each state and for the cube of their number.
_STATE_WORK, _CUBIC_WORK = 1.0, 0.003
# Gauss's scheme does not damp a decay that is far faster than the mesh. If h |eigenvalue| is above this on every
# interval of a family's first cycle, its equations would be nearly singular, and Radau's scheme is taken.
DAMPED = 300.0


class Condensed(NamedTuple):
    """The output of `condense`, with the `inputs` and `scale` that it was given."""

    inputs: Array
    scale: Array
    blocks: Array
    links: Array
    border: Array
    stiffness: Array
    sign: float
    trace: float
    lesser: float
    residual: float


class Collocation:
    """The collocation equations of one system. With forcing, the period is `order` times the forcing period."""

    def __init__(self, system: System, order: int, box: Box) -> None:
        self.system, self.order, self.n = system, order, system.n
        self.handle, self.slots = system.linear.handle, list(system.slots)
        self.globals = 1 + len(self.slots)
        self.forcing = None if system.is_autonomous else system.compiled.of([system.equations.forcing_period])
        self._scale = np.concatenate([system.scale, [1.0], box.table[CAP, self.n :]])
        self._scheme: Array | None = None
        self.faces = np.flatnonzero(system.faces).tolist()

    def condensed(
        self, u: Array, mesh: Mesh, rows: Array | None = None, gaps: Array | None = None, scheme: Array | None = None
    ) -> Condensed | None:
        """Condense the system at `u`, bordered by the phase or forcing condition and by `rows`."""
        if scheme is None:
            if self._scheme is None and (part := self.condensed(u, mesh, scheme=GAUSS)) is not None:
                self._scheme = RADAU if part.stiffness.min() > DAMPED else GAUSS
            scheme = GAUSS if self._scheme is None else self._scheme
        n, g, count = self.n, self.globals, len(mesh.widths)
        spend(count * n * (_STATE_WORK + _CUBIC_WORK * n * n))
        inputs, scale = self.system.inputs.copy(), self._scale.copy()
        scale[n] = u[-g]
        for k, slot in enumerate(self.slots, 1):
            inputs[slot] = u[k - g]
        if not u[-g] > 0:
            return None
        if mesh.has_logarithms:
            scale[:n][mesh.logarithmic] = 1.0
        bordering, border = (
            np.zeros((g, len(u))),
            np.zeros((g, (points := count + (len(u) - g > DEGREE * n * count)) * n + 2 * g)),
        )
        if rows is not None:
            bordering[1:], border[1:, -g] = rows, gaps
        for k in range(1, g):
            border[k, k - g] = 1.0
        if self.forcing is not None:
            values = self.order * self.forcing.linear(self.system.slots)(inputs)
            bordering[0, -g:], border[0, -g] = np.append(1.0, -values[1:]) / u[-g], values[0] / u[-g] - 1
        blocks = np.zeros((-(-count // LANES), DEGREE * n + g, (DEGREE + 1) * n + 2 * g, LANES))
        links, stiffness = np.empty((points, n, 2 * n + 2 * g)), np.empty(count)
        sign, trace, lesser, residual = condense(
            self.handle,
            inputs,
            u,
            mesh.edges,
            mesh.logarithmic,
            mesh.drift,
            scale,
            bordering,
            scheme,
            blocks,
            links,
            border,
            stiffness,
        )
        return (
            Condensed(inputs, scale, blocks, links, border, stiffness, sign, trace, lesser, residual) if sign else None
        )

    def solve(
        self, u: Array, mesh: Mesh, rows: Array, gaps: Array, perturbation: float, ends: Array | None = None
    ) -> Linear | None:
        """Do `Problem.solve`. An open profile needs its `ends`: rows in its last node, its first, the period and the
        parameters, and then their right sides.
        """
        part = self.condensed(u, mesh, rows, gaps)
        if part is None:
            return None
        n, g = self.n, self.globals
        if ends is not None:
            part.links[-1] = 0.0
            part.links[-1, :, : 1 - g] = ends * np.concatenate([part.scale[:n], part.scale, [1.0]])
        if perturbation:
            part.links[:, :, -g] += perturbation * np.random.default_rng(0).standard_normal(part.links.shape[:2])
        reduced, solution = np.empty((g, len(part.links) * n + g)), np.empty((g, len(u)))
        sign = solve_cyclic(part.links, part.border, reduced)
        expand(part.blocks, reduced, part.scale, solution)
        # A species that is absent from the cycle stays absent exactly.
        for j in () if perturbation else self.faces:
            if u[j] == 0 and not u[j:-g:n].any() and not rows[:, j:-g:n].any():
                solution[:, j:-g:n] = 0.0
        return Linear(solution[0], solution[1:], sign * part.sign, part.residual, part)
