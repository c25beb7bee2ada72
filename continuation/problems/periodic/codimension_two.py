"""The test functions along curves of cycles and orbits, and the points of codimension two at their zeros.

| Curve          | Its own coefficient              | A second multiplier           |
|----------------|----------------------------------|-------------------------------|
| fold           | cusp: the parameters stand still | at +1: the resonance 1:1      |
| doubling       | generalized doubling: c = 0      | at -1: the resonance 1:2      |
| Neimark-Sacker | Chenciner point: d = 0           | angles of the 1:3 and 1:4     |

A coefficient is multiplied by the factors that vanish at its poles, so that only its zeros change the sign.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.diagram.kinds import Kind
from continuation.follower.curve import Sample
from continuation.problems.periodic.problem import PeriodicProblem
from normal_forms import oscillatory, real
from normal_forms.codimension_two import bogdanov_takens, resonance_one_two
from normal_forms.expansion import Expansion

Details = dict[str, Any]
Formula = Callable[[Expansion], dict[str, float]]
# A tangent's parameter is zero below the first number, its error by differences. At a cusp both are below the second.
_TANGENT_NOISE, _STANDING = 1e-7, 1e-3
# A coefficient, in units of the states' sizes, is zero below this: some hundreds of the return map's errors.
_COEFFICIENT_NOISE = 1e-7
# A zero of a coefficient is no point of its own within this distance of a pole's factor from zero.
_AT_POLE = 1e-4
_FAILURES = (np.linalg.LinAlgError, FloatingPointError, ValueError)


def _second(spectrum: Array, critical: float) -> float:
    """Return the product of m - critical over all multipliers but the one that is there, smoothly as two meet."""
    factors = (spectrum - critical) / (1 + np.abs(spectrum))
    return float(sum(np.prod(np.delete(factors, i)) for i in range(len(factors))).real)


def critical_pair(spectrum: Array) -> complex:
    """Return the multiplier of a Neimark-Sacker point, on the unit circle."""
    value = spectrum[np.argmin(np.where(spectrum.imag > 0, np.abs(np.abs(spectrum) - 1), np.inf))]
    return complex(value / abs(value)) if value.imag > 0 else 1 + 0j


def onset(base: PeriodicProblem, condition: str, sample: Sample, *, is_rough: bool) -> float:
    """Return -c at a doubling and d at a Neimark-Sacker point, in units of the states' sizes; zero if there is none."""
    value = -1 + 0j if condition == Kind.PERIOD_DOUBLING else critical_pair(sample.spectrum)
    if not has_onset(condition) or value == 1:
        return 0.0
    try:
        mode = (f := base.rough_expansion(sample) if is_rough else base.expansion(sample)).mode(value)
        coefficient = oscillatory.neimark_sacker(f, mode) if value.imag else -real.cubic(f, mode)
    except _FAILURES:
        return 0.0
    scaled = coefficient / float(np.abs(mode.q[: f.n] / f.scale[:-1]).max()) ** 2
    return scaled if _COEFFICIENT_NOISE * 1e-3 < abs(scaled) < math.inf else 0.0


def has_onset(condition: str) -> bool:
    """Tell whether the first of the `tests` is to be multiplied by the `onset`."""
    return condition in (Kind.PERIOD_DOUBLING, Kind.NEIMARK_SACKER)


def tests(condition: str, spectrum: Array, direction: Array) -> list[float]:
    """Return the test functions. `direction` is the parameters' part of the unit tangent, oriented by the equations."""
    if condition == Kind.FOLD:
        return [*np.where(np.abs(direction) > _TANGENT_NOISE, direction, 0.0), _second(spectrum, 1.0)]
    if condition == Kind.PERIOD_DOUBLING:
        poles = _second(spectrum, -1.0) * float(np.prod((spectrum - 1) / (1 + np.abs(spectrum))).real)
        return [poles, _second(spectrum, -1.0)]
    if condition == Kind.NEIMARK_SACKER:
        cosine = critical_pair(spectrum).real if spectrum.imag.any() else math.copysign(1.0, spectrum.real.sum())
        return [(cosine + 0.5) * (1 - cosine**2), cosine + 0.5, cosine]
    return []


def resonance(base: PeriodicProblem, sample: Sample, q: int) -> Details:
    """Describe the strong resonance 1:q."""
    formulas: dict[int, Formula] = {1: lambda f: bogdanov_takens(f, 1.0), 2: resonance_one_two}
    value = cmath.exp(2j * math.pi / q)
    details = _computed(base, sample, formulas.get(q, lambda f: oscillatory.resonance(f, f.mode(value), q)))
    note = f"1:{q} resonance" + (f": two multipliers are at {value.real:.0f}" if q in formulas else "")
    return {
        "coefficients": {"q": float(q), **details.get("coefficients", {})},
        "note": "; ".join(filter(None, [note, details.get("note")])),
    }


def classify(
    base: PeriodicProblem, condition: str, sample: Sample, indices: Sequence[int], values: Array
) -> tuple[Kind, Details] | None:
    """Name the zero of the `values` of `tests` that have these `indices`."""
    index = indices[0]
    if condition == Kind.FOLD and index < 2:
        leading = 0 if sample.bend is None else np.argmax(np.abs(sample.bend * sample.weights)[-2:])
        if np.abs(values[:2]).max() > _STANDING or leading not in indices:
            return None
        return Kind.CUSP, _computed(base, sample, lambda f: {"c": real.cubic(f, f.mode(1 + 0j))})
    if condition != Kind.NEIMARK_SACKER and index == len(values) - 1:
        return Kind.RESONANCE, resonance(base, sample, 1 if condition == Kind.FOLD else 2)
    if condition == Kind.PERIOD_DOUBLING:
        if min(abs(values[1]), np.abs(sample.spectrum - 1).min()) < _AT_POLE:
            return None
        details = _computed(base, sample, lambda f: {"g": real.quintic(f, f.mode(-1 + 0j))})
        return Kind.GENERALIZED_PERIOD_DOUBLING, {"note": "the cubic coefficient c changes its sign"} | details
    if index > 0:
        return Kind.RESONANCE, resonance(base, sample, index + 2)
    value = critical_pair(sample.spectrum)
    if min(abs(value.real + 0.5), abs(value.imag)) < _AT_POLE:
        return None
    details = _computed(
        base, sample, lambda f: {"theta": cmath.phase(value), "l2": oscillatory.chenciner(f, f.mode(value))}
    )
    return Kind.CHENCINER, {"note": "the coefficient d changes its sign"} | details


def _computed(base: PeriodicProblem, sample: Sample, formula: Formula) -> Details:
    try:
        return {"coefficients": formula(base.expansion(sample))}
    except _FAILURES:
        return {"note": "the normal form is undetermined, because the higher derivatives could not be computed here"}
