"""One Newton step of a boundary-value problem x' = T f(x, p), on a mesh of [0, 1].

The unknowns are the nodes of the profile, the length T, and the free parameters. The conditions are arguments:

    boundary    n linearised conditions on the two ends, such as projections or a symmetry; or none, for x(1) = x(0)
    length      T is a multiple of a given function of the parameters; or it is free, and the phase is fixed
    integral    one bordering row for each free parameter, such as that of arclength

`condense` eliminates the inner nodes, `solve_cyclic` solves for the mesh points, T and the parameters, and `expand`
recovers the inner nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.calls import ADDRESS, NO_HANDLE, Handle, evaluate
from continuation.compiled.cyclic import solve_cyclic
from continuation.compiled.field import Field
from continuation.compiled.jit import allocating, helper, kernel, portable
from continuation.compiled.lanes import LANES
from continuation.compiled.system import System
from continuation.follower.box import CAP, Box
from continuation.follower.corrector import Linear
from continuation.problems.collocation.condensation import condense, expand
from continuation.problems.collocation.mesh import DEGREE, GAUSS, RADAU, Mesh

# The work of one interval, for each state and for the cube of their number.
_STATE_WORK, _CUBIC_WORK = 1.0, 0.003
#: Gauss's scheme does not damp a decay that is far faster than the mesh. If h |eigenvalue| is above this on every
#: interval of a family's first cycle, its equations would be nearly singular, and Radau's scheme is taken.
DAMPED = 300.0
#: Entries of `Condensed.sums`, which `condense` describes.
TRACE, LESSER, RESIDUAL, _SUMS = range(4)
_NONE = np.zeros((0, 0))


class Equations(NamedTuple):
    """The discrete equations on one mesh, as kernels take them.

    `length` gives T/`multiple` with its derivatives in the parameters, or is NO_HANDLE. `units` are those of the
    states, of T and of the parameters. States that are `faces` stay zero if they are.
    """

    handle: Handle
    length: Handle
    multiple: float
    slots: Array
    units: Array
    faces: Array
    scheme: Array
    edges: Array
    logarithmic: Array
    drift: Array


class Condensed(NamedTuple):
    """The arrays of `condense`, which hold its last result."""

    inputs: Array
    scale: Array
    rows: Array
    blocks: Array
    links: Array
    border: Array
    stiffness: Array
    sums: Array


@portable
def workspace(inputs: Array, n: int, g: int, count: int, size: int) -> Condensed:
    """Make the arrays for n states and g further unknowns, on `count` intervals, with `size` unknowns in all."""
    points = count + (size - g > DEGREE * n * count)
    return Condensed(
        inputs.copy(), np.empty(n + g), np.empty((g, size)),
        np.empty((-(-count // LANES), DEGREE * n + g, (DEGREE + 1) * n + 2 * g, LANES)),
        np.empty((points, n, 2 * n + 2 * g)), np.empty((g, points * n + 2 * g)), np.empty(count), np.empty(_SUMS),
    )  # fmt: skip


@helper
def _clear(numbers: Array) -> None:
    for k in range(numbers.size):
        numbers.flat[k] = 0.0


@helper
def _set_borders(f: Equations, work: Condensed, u: Array, gaps: Array) -> None:
    """Begin the border, with the condition on the length in its first row."""
    n, g, width = f.logarithmic.size, work.rows.shape[0], work.border.shape[1]
    for j in range(n + g):
        work.scale[j] = u[-g] if j == n else 1.0 if j < n and f.logarithmic[j] else f.units[j]
    _clear(work.border)
    _clear(work.rows[0])
    for k in range(1, g):
        work.inputs[f.slots[k - 1]] = u[k - g]
        work.border[k, width - g], work.border[k, width - g + k] = gaps[k - 1], 1.0
    if f.length[ADDRESS]:
        last = work.rows[0, u.size - g :]
        evaluate(f.length, last, work.inputs)
        work.border[0, width - g] = f.multiple * last[0] / u[-g] - 1
        for k in range(g):
            last[k] = (-f.multiple * last[k] if k else 1.0) / u[-g]


@helper
def _stays_absent(u: Array, rows: Array, j: int, n: int) -> bool:
    """Tell whether state j is zero throughout, and no bordering row would bring it in."""
    for k in range(j, u.size - rows.shape[0], n):
        for r in range(rows.shape[0]):
            if (rows[r, k] if r else u[k]) != 0.0:
                return False
    return True


@allocating
def newton_step(
    f: Equations, work: Condensed, u: Array, gaps: Array, ends: Array, noise: Array, solution: Array
) -> float:
    """Condense the system at `u`, bordered by all but the first of `work.rows`, and solve it for any `solution`.

    The rows of that receive the correction and the null vectors. `ends` are any boundary conditions, and `noise` is
    anything to add to the links' right sides. Return the sign of the determinant, or zero where f is not finite.
    """
    n, g, links = f.logarithmic.size, work.rows.shape[0], work.links
    if not u[-g] > 0:
        return 0.0
    _set_borders(f, work, u, gaps)
    _clear(work.blocks)
    sign, work.sums[TRACE], work.sums[LESSER], work.sums[RESIDUAL] = condense(
        f.handle, work.inputs, u, f.edges, f.logarithmic, f.drift, work.scale, work.rows, f.scheme, work.blocks, links,
        work.border, work.stiffness,
    )  # fmt: skip
    if sign == 0.0 or not solution.size:
        return sign
    for r in range(ends.shape[0]):
        for c in range(links.shape[2]):
            unit = work.scale[c if c < n else c - n] if c < 2 * n + g else 1.0
            links[-1, r, c] = ends[r, c] * unit if c < ends.shape[1] else 0.0
    for k in range(noise.size):
        links[k // n, k % n, 2 * n + g] += noise[k // n, k % n]
    reduced = np.empty((g, links.shape[0] * n + g))
    sign *= solve_cyclic(links, work.border, reduced)
    expand(work.blocks, reduced, work.scale, solution)
    for j in range(0 if noise.size else n):
        for k in range(j, u.size - g if f.faces[j] and _stays_absent(u, work.rows, j, n) else 0, n):
            for r in range(g):
                solution[r, k] = 0.0
    return sign


@kernel
def _newton_step(fields: Any, arrays: Any, u: Array, gaps: Array, ends: Array, noise: Array, solution: Array) -> float:
    return newton_step(Equations(*fields), Condensed(*arrays), u, gaps, ends, noise, solution)


class Collocation:
    """The collocation equations of one system. T is free, or a `multiple` of a `length` that the parameters give."""

    def __init__(self, system: System, box: Box, length: Field | None = None, multiple: int = 1) -> None:
        self.system, self.n, self.length, self.multiple = system, system.n, length, multiple
        self.handle, self.slots = system.linear.handle, np.array(system.slots)
        self.globals = 1 + len(self.slots)
        #: It is chosen at the first solution.
        self.scheme: Array | None = None
        self.units = np.concatenate([system.scale, [1.0], box.table[CAP, self.n :]])
        self._fixed = (
            self.handle, NO_HANDLE if length is None else length.linear(system.slots).handle, float(multiple),
            self.slots, self.units, system.faces.copy(),
        )  # fmt: skip

    def fields(self, mesh: Mesh, scheme: Array) -> tuple[Any, ...]:
        """Return the fields of the `Equations` on a mesh."""
        return (*self._fixed, scheme, mesh.edges, mesh.logarithmic, mesh.drift)

    def work_of(self, mesh: Mesh) -> float:
        """Return the work of one Newton step."""
        return len(mesh.widths) * self.n * (_STATE_WORK + _CUBIC_WORK * self.n**2)

    def choose_scheme(self, stiffness: Array) -> Array:
        """Choose the scheme for all further solutions, from the stiffness of each interval."""
        self.scheme = RADAU if stiffness.min() > DAMPED else GAUSS
        return self.scheme

    def _workspace(self, u: Array, mesh: Mesh) -> Condensed:
        spend(self.work_of(mesh))
        return workspace(self.system.inputs, self.n, self.globals, len(mesh.widths), len(u))

    def condensed(self, u: Array, mesh: Mesh, scheme: Array) -> Condensed | None:
        """Condense the system at `u`, and solve nothing."""
        work, gaps = self._workspace(u, mesh), np.zeros(self.globals)
        work.rows[:] = 0.0
        return work if _newton_step(self.fields(mesh, scheme), tuple(work), u, gaps, _NONE, _NONE, _NONE) else None

    def solve(
        self, u: Array, mesh: Mesh, rows: Array, gaps: Array, perturbation: float, ends: Array | None = None
    ) -> Linear | None:
        """Do `Problem.solve`. An open profile needs its `ends`: rows in its last node, its first, the length and the
        parameters, and then their right sides.
        """
        if (scheme := self.scheme) is None:
            if (first := self.condensed(u, mesh, GAUSS)) is None:
                return None
            scheme = self.choose_scheme(first.stiffness)
        work, solution, noise = self._workspace(u, mesh), np.empty((self.globals, len(u))), _NONE
        work.rows[1:], ends = rows, _NONE if ends is None else np.ascontiguousarray(ends)
        if perturbation:
            noise = perturbation * np.random.default_rng(0).standard_normal(work.links.shape[:2])
        sign = _newton_step(self.fields(mesh, scheme), tuple(work), u, gaps, ends, noise, solution)
        return Linear(solution[0], solution[1:], sign, work.sums[RESIDUAL], work) if sign else None
