"""Naming the special points on curves of equilibria, and computing their normal forms."""

from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np

from continuation.arrays import TINY, Array
from continuation.diagram.kinds import Kind
from continuation.follower.curve import Event, Sample
from continuation.problems.base.problem import Problem
from normal_forms import codimension_two, oscillatory, real
from normal_forms.criticality import Critical
from normal_forms.expansion import Expansion
from normal_forms.result import Criticality

Details = dict[str, Any]
# Relative size below which a singular value of the scaled Jacobian counts as zero. It is far above rounding, because a
# double eigenvalue is known only to the square root of the error.
_RANK = 1e-6
# Rows are also sized this many units from the point, so that one that vanishes at the point is not blown up.
_NEARBY = 0.05
# A point is taken to be uncertain by at least this arclength, over which a coefficient changes by more than rounding.
_LEAST_UNCERTAINTY = 1e-9
_UNDETERMINED: Details = {
    "coefficients": {},
    "note": "the normal form is undetermined, because of a further degeneracy",
}


class Linearisable(Protocol):
    """What is needed here of the problem of a curve."""

    n: int
    condition: str

    def linearised(self, u: Array) -> tuple[Array, Array]: ...

    def expansion(self, sample: Sample) -> Expansion: ...


def classify(problem: Linearisable, event: Event, second: complex | None) -> tuple[Kind | None, Details]:
    """Name the zero of the leading coefficient or, if it is given, of the real part of a `second` eigenvalue."""
    sample = event.sample
    f, hopf = problem.expansion(sample), problem.condition == Kind.HOPF
    omega = abs(sample.spectrum[-1].imag)
    if second is None and hopf:
        return generalized_hopf(cast(Problem, problem), event, omega)
    if second is None:
        if np.sort(np.abs(sample.spectrum))[1:2].sum() < _RANK * np.abs(_scaled(problem, sample)).max() * (
            len(sample.spectrum) > 1
        ):
            return None, {}
        kind = Kind.FOLD_TRANSCRITICAL if is_branch_point(problem, sample) else Kind.CUSP
        return _computed(kind, lambda: {"c": real.cubic(f, f.mode(0j))})
    other = abs(second.imag) if abs(second.imag) > _RANK * np.abs(_scaled(problem, sample)).max() else 0.0
    if hopf and other:
        modes = [f.mode(1j * value) for value in sorted((omega, other), reverse=True)]
        return _computed(Kind.DOUBLE_HOPF, lambda: codimension_two.double_hopf(f, *modes))
    if hopf or other:
        return _computed(
            Kind.ZERO_HOPF, lambda: codimension_two.zero_hopf(f, f.mode(0j), f.mode(1j * (other or omega)))
        )
    return double_zero(problem, sample)


def generalized_hopf(problem: Problem, event: Event, omega: float) -> tuple[Kind, Details]:
    """Compute l2, and its error from a second point that is as far off as the first may be wrong."""
    nearby = problem.advance(event.sample, max(event.uncertainty, _LEAST_UNCERTAINTY)) or event.sample
    try:
        critical = Critical(problem.expansion(event.sample), problem.expansion(nearby), 1j * omega)
        l2, error = critical.rated(oscillatory.second_lyapunov)
    except np.linalg.LinAlgError:
        return Kind.GENERALIZED_HOPF, dict(_UNDETERMINED)
    details: Details = {"coefficients": {"omega": omega, "l2": l2}, "criticality": Criticality.of(l2, error)}
    if details["criticality"] is Criticality.DEGENERATE:
        details["note"] = "the second Lyapunov coefficient vanishes too, as at a centre"
    return Kind.GENERALIZED_HOPF, details


def double_zero(problem: Linearisable, sample: Sample) -> tuple[Kind, Details]:
    """Name a point with two zero eigenvalues: Bogdanov-Takens if they share one eigenvector."""
    scaled = _scaled(problem, sample)
    if problem.n > 1 and np.linalg.svd(scaled[:, :-2], compute_uv=False)[-2] < _RANK * np.abs(scaled).max():
        return Kind.DOUBLE_ZERO, {"note": "two independent zero eigenvalues, as where two species can invade at once"}
    kind, details = _computed(Kind.BOGDANOV_TAKENS, lambda: codimension_two.bogdanov_takens(problem.expansion(sample)))
    if is_branch_point(problem, sample):
        details["note"] = "it lies on a curve of branch points, so its unfolding is not the generic one"
    return kind, details


def is_branch_point(problem: Linearisable, sample: Sample) -> bool:
    """Tell whether neither parameter unfolds the zero eigenvalue, as one would at a fold."""
    scaled = _scaled(problem, sample)
    beside = _scaled(problem, sample, _NEARBY)
    sizes = np.fmax(np.abs(scaled), np.abs(beside)).max(axis=1, keepdims=True) + TINY
    return bool(np.linalg.svd(scaled / sizes, compute_uv=False)[-1] < _RANK)


def _scaled(problem: Linearisable, sample: Sample, shift: float = 0.0) -> Array:
    units = 1 / sample.weights[[*range(problem.n), -2, -1]]
    return np.asarray(problem.linearised(sample.u + shift / sample.weights)[1] * units / units[:-2, None])


def _computed(kind: Kind, formula: Callable[[], dict[str, float]]) -> tuple[Kind, Details]:
    try:
        return kind, {"coefficients": {name: float(value) for name, value in formula().items() if np.isfinite(value)}}
    except np.linalg.LinAlgError:
        return kind, dict(_UNDETERMINED)
