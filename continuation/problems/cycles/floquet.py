"""Floquet multipliers, and how far they can be trusted.

The multipliers are the eigenvalues of the monodromy matrix Y(1), where Y' = T f_x(x(t)) Y and Y(0) = I. Collocation
gives it as a product of one transfer matrix for each interval.

There are two independent checks. The direction of the flow must come back as the trivial multiplier, one. And the
product of all multipliers must be exp of the integral of the Jacobian's trace (Liouville). The second fails when a
fast decay is not resolved by the mesh, since Gauss collocation does not damp it enough; the intervals are then split
for the multipliers alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.calls import ADDRESS
from continuation.compiled.jit import allocating, kernel, portable
from continuation.compiled.products import product_eigenvalues
from continuation.problems.collocation.condensation import TRUNCATION, transfer_matrices
from continuation.problems.collocation.linearisation import LESSER, TRACE, Collocation, Condensed, Equations
from continuation.problems.collocation.mesh import DEGREE, GAUSS, RADAU, Mesh

# Errors and sizes of multipliers are given here for the logs of their moduli.

# No error is reported as less than this, the rounding in a product of many matrices.
_FLOOR = 1e-11
# The error of Liouville's integral is taken to be at most this for each unit of the summed stiffness. It is a Gauss
# quadrature, which needs the cycle resolved but not its decay.
_QUADRATURE_ERROR = 1e-8
# The smallest multiplier stands apart if it is below the first, and the second below its neighbour. The whole gap to
# Liouville's sum can then be blamed on it.
_FAST_DECAY, _WELL_APART = -8.0, 2
# That gap is added to it only if it is this far below its neighbour; otherwise the gap could belong to either.
_APART = 1
# Safety factors on the estimate of the truncation error, which rests on rough bounds of the eigenvalues, and on the
# error of the trivial multiplier, which is only a sample of the error of the others.
_TRUNCATION_SAFETY, _TRIVIAL_SAFETY = 10, 3
# Intervals are split above this error: the first for a single exact result, the second along a branch, where mainly
# the signs of the test functions matter.
_EXACT_ERROR, _BRANCH_ERROR = 1e-9, 0.02
# The largest |h eigenvalue| of a piece in those two cases. `TRUNCATION` makes its error about 1e-10 and 2e-5.
_EXACT_PIECE, _BRANCH_PIECE = 0.5, 2.0
# Limits on the number of pieces, which bound time and memory. Along a branch the cost is paid at every step.
_MOST_PIECES, _MOST_BRANCH_PIECES = 30_000, 3000
# This many pieces for each interval are affordable on any mesh: they cost about as much as a few Newton steps.
_PIECES_PER_INTERVAL = 8
# Radau's scheme is of one order less than Gauss's, so it gets this many times the pieces.
_RADAU_PIECES = 1.5
# Added before rounding up, so that an interval with no rate to resolve still gets one piece.
_ROUND_UP = 1e-9
# If only growth was resolved, the largest multiplier must be below this for the cycle to count as surely stable.
_SURELY_STABLE = -1
# Noise is capped at the first if every multiplier is the second times the doubt from the unit circle, so that its
# side is sure. Otherwise so large a doubt leaves the test functions without signs.
_MOST_NOISE, _CLEAR = 0.05, 3
# In the doubt of a forced cycle, |h eigenvalue| counts up to this. More is taken for fast decay, which Liouville's
# formula checks.
_UNSTIFF = 0.7
# The work of the periodic Schur form, for each interval and for the cube of the number of states.
_SCHUR_WORK = 0.01
# The least doubt of a forced cycle, since the error of the cycle itself is not in that estimate.
_LEAST_FORCED_DOUBT = 1e-9


@allocating
def _estimate(f: Equations, part: Condensed, u: Array, logs: Array, phases: Array) -> tuple[float, float]:
    """Write logs and phases. Return the error that the trivial multiplier shows, and the gap to Liouville's sum."""
    factors = np.empty((part.links.shape[0], logs.size, logs.size))
    trivial, defect = transfer_matrices(
        f.handle, part.inputs, u, f.edges, f.logarithmic, f.drift, part.scale, part.stiffness, part.links, factors
    )
    if not math.isfinite(trivial + defect):
        for i in range(logs.size):
            logs[i], phases[i] = 0.0, 1.0
        return math.inf, 0.0
    product_eigenvalues(factors, logs, phases)
    missing, doubt = part.sums[TRACE] - trivial, _LEAST_FORCED_DOUBT
    for i in range(logs.size):
        missing -= logs[i]
    if not f.length[ADDRESS]:
        return _TRIVIAL_SAFETY * (abs(trivial) + defect), missing
    # A forced cycle has no trivial multiplier; the truncation error of the unstiff intervals stands in for it.
    for i in range(part.stiffness.size):
        doubt += TRUNCATION * min(part.stiffness[i], _UNSTIFF) ** 9
    return doubt, missing


@portable
def _by_liouville(part: Condensed, logs: Array, phases: Array, error: float) -> float:
    """Take a single multiplier from Liouville's formula. Return its error, which is at most the given one."""
    logs[0], phases[0] = part.sums[TRACE], 1.0
    return min(error, _QUADRATURE_ERROR * (1 + float(part.stiffness.sum()))) + _FLOOR


@portable
def _unmended(logs: Array, missing: float, lesser: float, has_laws: bool) -> float:
    """Return the error of the logs. If the mesh fails only a decay that stands apart, Liouville's formula mends it."""
    if not has_laws and missing < 0 and logs[-1] < min(_FAST_DECAY, logs[-2] - _WELL_APART):
        return _TRUNCATION_SAFETY * lesser
    return max(abs(missing), _TRUNCATION_SAFETY * lesser)


@portable
def _mend(logs: Array, phases: Array, missing: float) -> None:
    if missing < 0 and phases[-1].imag == 0 and (logs.size == 1 or logs[-1] < logs[-2] - _APART):
        logs[-1] += missing


@portable
def _noise(logs: Array, doubt: float) -> float:
    if doubt + _FLOOR < _MOST_NOISE:
        return doubt + _FLOOR
    for i in range(logs.size):
        if not abs(logs[i]) > _CLEAR * doubt:
            return math.inf
    return _MOST_NOISE


@allocating
def plain_multipliers(f: Equations, part: Condensed, u: Array, logs: Array, phases: Array) -> tuple[float, float]:
    """Do `multipliers` in place, along a branch without conserved totals. Return NaN if the mesh must be split."""
    doubt, missing = _estimate(f, part, u, logs, phases)
    if logs.size == 1:
        error = _by_liouville(part, logs, phases, doubt + abs(missing))
        return error, error
    unmended = _unmended(logs, missing, part.sums[LESSER], False)
    _mend(logs, phases, missing)
    return math.nan if unmended > _BRANCH_ERROR else _noise(logs, doubt), doubt + unmended + _FLOOR


@kernel
def _estimate_kernel(fields: Any, arrays: Any, u: Array, logs: Array, phases: Array) -> tuple[float, float]:
    return _estimate(Equations(*fields), Condensed(*arrays), u, logs, phases)


class Multipliers(NamedTuple):
    """The logs of the moduli and the phases; the noise of the test functions, and the relative accuracy."""

    logs: Array
    phases: Array
    noise: float
    accuracy: float
    needs_split: bool = False


def multipliers(equations: Collocation, u: Array, mesh: Mesh, part: Condensed) -> Multipliers:
    """Return the multipliers of the cycle that `part` was condensed at, on a finer mesh if they need one."""
    d, laws, exacting = equations.n - (equations.length is None), equations.system.held, mesh.exacting
    logs, phases = np.empty(d), np.empty(d, complex)

    def estimate(u: Array, mesh: Mesh, part: Condensed) -> tuple[float, float]:
        spend(len(mesh.widths) * _SCHUR_WORK * d**3)
        return _estimate_kernel(equations.fields(mesh, GAUSS), tuple(part), u, logs, phases)

    if not d:
        return Multipliers(logs, phases, _FLOOR, _FLOOR)  # A rotation on a circle has only the trivial one.
    doubt, missing = estimate(u, mesh, part)
    if d == 1 and not laws:
        return Multipliers(logs, phases, error := _by_liouville(part, logs, phases, doubt + abs(missing)), error)
    unmended = _unmended(logs, missing, part.sums[LESSER], laws > 0)
    pieces, scheme, resolved = None, GAUSS, "all"
    if unmended > (_EXACT_ERROR if exacting else _BRANCH_ERROR):
        pieces, scheme, resolved = _pieces(equations, u, mesh, part.stiffness, exacting)
    if pieces is not None and (resolved != "all" or pieces.max() > 1):
        fine, g = mesh.split(pieces), equations.globals
        fine_u = np.concatenate([mesh.interpolate(u[:-g].reshape(-1, equations.n), fine.nodes).ravel(), u[-g:]])
        if (fine_part := equations.condensed(fine_u, fine, scheme)) is not None:
            doubt, missing = estimate(fine_u, fine, fine_part)
            unmended = max(abs(missing), _TRUNCATION_SAFETY * fine_part.sums[LESSER])
        # Decay that is not resolved is underrated, so a verdict of "stable" still stands.
        if fine_part is None or resolved == "nothing" or (resolved == "growth" and logs[0] > _SURELY_STABLE):
            doubt = math.inf
    _mend(logs, phases, missing)
    kept = np.arange(d)
    for _ in range(laws):
        kept = np.delete(kept, np.argmin(np.abs(logs[kept] + equations.system.restoring_rate * u[-equations.globals])))
    return Multipliers(
        logs[kept], phases[kept], _noise(logs[kept], doubt), doubt + unmended + _FLOOR, pieces is not None
    )


def _pieces(equations: Collocation, u: Array, mesh: Mesh, stiffness: Array, exacting: bool) -> tuple[Array, Array, str]:
    """Return how many pieces to cut each interval into, the scheme for them, and what they resolve."""
    longest = _EXACT_PIECE if exacting else _BRANCH_PIECE
    pieces = np.maximum(1, np.ceil(stiffness / longest))
    if pieces.sum() <= (_MOST_PIECES if exacting else _PIECES_PER_INTERVAL * len(pieces)):
        return pieces.astype(int), GAUSS, "all"
    # Radau's scheme damps the decays that are too fast to resolve. The modes that could ever grow, and one more for
    # the direction of the flow, must still be resolved.
    system, n, g = equations.system, equations.n, equations.globals
    states = mesh.to_states(u[:-g].reshape(-1, n)[DEGREE // 2 :: DEGREE], mesh.nodes[DEGREE // 2 :: DEGREE])
    values = system.linear(system.place(states, u[1 - g :], u[-g] * mesh.nodes[DEGREE // 2 :: DEGREE]))
    jacobians = np.nan_to_num(values[:, n:].reshape(len(states), n, -1)[:, :, :n])
    for j in np.flatnonzero(mesh.logarithmic):
        jacobians[:, j, j] -= values[:, j] / states[:, j]
    rates = np.linalg.eigvals(jacobians) * (u[-g] * mesh.widths[:, None])
    growth = np.where(rates.real > 0, np.abs(rates), 0.0).max(axis=1)
    slow = np.sort(np.abs(rates))[:, min(max(1, int((rates.real > 1).sum(axis=1).max())), n - 1)]
    for rate, resolved in ((np.maximum(growth, slow), "slow modes"), (growth, "growth")):
        pieces = np.ceil(_RADAU_PIECES * rate / longest + _ROUND_UP)
        if pieces.sum() <= max(_MOST_PIECES if exacting else _MOST_BRANCH_PIECES, _PIECES_PER_INTERVAL * len(pieces)):
            return pieces.astype(int), RADAU, resolved
    return np.ones(len(stiffness), int), RADAU, "nothing"
