"""Minimally augmented systems for folds, branch points and Hopf points of large, sparse systems.

With A the Jacobian in the states, the bordered matrix M gives a vector v and a scalar g that vanishes where A - i omega
is singular (Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria, 2000, chapter 4):

    M [v]  =  [ A - i omega   c e_row ] [v]  =  [0]        M' [w] = [0]        dg = -w' dA v + i w' v d(omega)
      [g]     [ c e_column'      0    ] [g]     [c],          [h]   [1],

    fold:          f = 0,  g = 0
    Hopf:          f = 0,  g = 0, which is complex, with omega unknown
    branch point:  f + s c e_row = 0,  g = 0,  w' df/dmu = 0   (s stays zero while it persists)

The borders are unit vectors at the largest entries of w and v, so M is as sparse as A and is regular at a fold. The
same M solves the linearised equations, up to a dense system of three or four unknowns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from continuation.arrays import Array
from continuation.diagram.kinds import Kind
from continuation.problems.equilibria.sparse import factorise

# The relative step of central differences of the Jacobian, eps^(1/3). They affect only the speed of Newton's method.
_DIFFERENCE = 6e-6

#: Returns f and its sparse Jacobian in the states and both parameters, at a point of these.
Linearised = Callable[[Array], tuple[Array, Any]]


class Borders(NamedTuple):
    """The `row` and the `column` that border A, with this `size`; and mu, a direction in the parameters."""

    row: int
    column: int
    size: float
    mu: Array


class Step(NamedTuple):
    """Newton's step and the tangent, as columns of `solution`, with what was found on the way.

    `imbalance` is what is left of f, without the part that s takes up at a branch point.
    """

    solution: Array
    f: Array
    imbalance: Array
    jacobian: Any
    right: Array
    left: Array


def _bordered(matrix: Any, borders: Borders) -> Any:
    n = matrix.shape[0]
    places = ([borders.row, n], [n, borders.column])
    edges = scipy.sparse.coo_array(([borders.size] * 2, places), shape=(n + 1, n + 1))
    return factorise(scipy.sparse.block_diag([matrix, [[0.0]]], format="csc") + edges)


def _null_vectors(factors: Any, borders: Borders) -> tuple[Array, Array, complex]:
    """Return v, w and g."""
    last = np.eye(1, factors.shape[0], factors.shape[0] - 1)[0]
    right = factors.solve(borders.size * last)
    return right[:-1], factors.solve(last, "T")[:-1], right[-1]


def _gradient(linearised: Linearised, point: Array, units: Array, left: Array, direction: Array) -> Array:
    """Return the gradient of -w' J d for a fixed w and d. Second derivatives commute, so that is -w' dJ along d."""
    total = np.zeros(len(point), np.result_type(left, direction))
    for part, factor in ((direction.real, 1), (direction.imag, 1j)):
        if length := np.abs(part / units).max():
            ahead, behind = (linearised(point + way * _DIFFERENCE / length * part)[1] for way in (1, -1))
            total -= factor * (left @ (ahead - behind)) * length / (2 * _DIFFERENCE)
    return total


def newton_step(
    linearised: Linearised, condition: str, u: Array, units: Array, borders: Borders, row: Array, gap: float
) -> Step | None:
    """Solve the linearised system, with the further equation `row` du = `gap`. `units` are those of the point.

    The unknowns are the states, then omega at a Hopf point, then the two parameters.
    """
    n, is_hopf = len(units) - 2, condition == Kind.HOPF
    point = np.concatenate([u[:n], u[-2:]])
    f, whole = linearised(point)
    if not (np.isfinite(f).all() and np.isfinite(whole.data).all()) or not (real := _bordered(whole[:, :n], borders)):
        return None
    sides = np.zeros((n + 1, 4))
    sides[:n, 0], sides[n, 1], sides[:n, 2:] = -f, borders.size, -whole[:, n:].toarray()
    # The change of the point, and s, are these columns times (1, the change in the bordered state, in the parameters).
    columns = real.solve(sides)
    moves, unfolding = np.vstack([columns[:n], np.eye(2, 4, 2)]), columns[n]
    if not (critical := _bordered(whole[:, :n] - 1j * u[n] * scipy.sparse.eye_array(n), borders) if is_hopf else real):
        return None
    right, left, g = _null_vectors(critical, borders)
    singular = _gradient(linearised, point, units, left, np.append(right, [0, 0])) @ moves + g * np.eye(1, 4)[0]
    along = np.concatenate([row[:n], row[-2:]]) @ moves - gap * np.eye(1, 4)[0]
    first, imbalance = unfolding, f
    if condition == Kind.BRANCH_POINT:
        first = _gradient(linearised, point, units, left, moves[:, 2:] @ borders.mu) @ moves
        first[0] += unfolding[2:] @ borders.mu
        imbalance = f + borders.size * unfolding[0] * np.eye(1, n, borders.row)[0]
    small = np.array([first, singular.real, *[singular.imag] * is_hopf, along])
    if is_hopf:
        turning = 1j * (left @ right)
        small = np.column_stack([small, [0.0, turning.real, turning.imag, row[n]]])
    if not np.isfinite(small).all() or not np.linalg.slogdet(small[:, 1:])[0]:
        return None
    solved = np.linalg.solve(small[:, 1:], np.column_stack([-small[:, 0], np.eye(len(small))[-1]]))
    change = moves @ np.vstack([[1.0, 0.0], solved[:3]])
    return Step(np.vstack([change[:n], solved[3:], change[n:]]), f, imbalance, whole, right, left)
