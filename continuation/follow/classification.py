"""From a located event to a kind and its coefficients. Equilibria, cycles and orbits share this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.diagram.kinds import Criticality, Kind
from continuation.follow.problem import Event
from normal_forms import oscillatory, real
from normal_forms.expansion import Expansion, Mode

Details = dict[str, Any]


class Critical:
    """A critical eigenvalue at a point, and at a second point that is as far off as the first may be wrong.

    The difference between the two tells the error of any coefficient, from location and from rounding alike.
    """

    def __init__(self, here: Expansion, nearby: Expansion, value: complex) -> None:
        self.f, self.mode = here, here.mode(value)
        self._nearby = nearby, nearby.mode(value, self.mode)

    def rated(self, formula: Callable[[Expansion, Mode], float]) -> tuple[float, float]:
        """Return a coefficient and its error."""
        value = formula(self.f, self.mode)
        return value, 10 * abs(value - formula(*self._nearby))


def displaced(event: Event, least: float) -> Array:
    """Return the unknowns of the second point of a `Critical`: at least `least` away, in no special direction."""
    sample = event.sample
    scatter = np.cos(np.arange(1, len(sample.u) + 1) ** 2.0) / (sample.weights * np.sqrt(len(sample.u)))
    return np.asarray(sample.u + 3 * event.uncertainty * sample.tangent + max(least, sample.residual) * scatter)


def classify(event: Event, critical: Callable[[complex], Critical], *, flow: bool) -> tuple[Kind, Details]:
    """Return the kind of an event, and the `coefficients`, `criticality` and `note` of its point."""
    sample, neutral = event.sample, 0.0 if flow else 1.0
    values = sample.spectrum[list(event.indices) or [int(np.argmin(np.abs(sample.spectrum - neutral)))]]
    value = complex(values[np.argmax(values.imag)])
    if is_turning(value, sample.noise, flow=flow):
        kind, simple = Kind.HOPF if flow else Kind.NEIMARK_SACKER, len(values) == 2
    elif flow or value.real > 0:
        kind, simple = Kind.BRANCH_POINT if event.branching or len(values) > 1 else Kind.FOLD, len(values) == 1
    else:
        kind, simple = Kind.PERIOD_DOUBLING, len(values) == 1
    frequency = {Kind.HOPF: {"omega": value.imag}, Kind.NEIMARK_SACKER: {"theta": float(np.angle(value))}}.get(kind)
    if not simple:
        note = f"multiple crossing: {len(values)} eigenvalues cross together, as symmetry can cause"
        multiplicity = len(values) // 2 if frequency else len(values)
        return kind, {"coefficients": {**(frequency or {}), "multiplicity": float(multiplicity)}, "note": note}
    try:
        with np.errstate(all="ignore"):
            exact = (
                (1j * value.imag if flow else value / abs(value))
                if frequency
                else complex(np.sign(value.real) * neutral)
            )
            named, details = _FORMULAS[kind](critical(exact))
        if np.isfinite(list(details["coefficients"].values())).all():
            return named, details | {"coefficients": {**(frequency or {}), **details["coefficients"]}}
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        pass
    note = "the normal form is undetermined, because the higher derivatives could not be computed here"
    return kind, {"coefficients": frequency or {}, "note": note}


def is_turning(value: complex, noise: float, *, flow: bool) -> bool:
    """Tell whether a critical eigenvalue is one of a complex pair, and not a real one blurred by `noise`."""
    return abs(value.imag) > (1e4 * noise if flow else max(1e-6, 3 * noise))


def _fold(critical: Critical) -> tuple[Kind, Details]:
    a, error = critical.rated(real.quadratic)
    details: Details = {"coefficients": {"a": a, "b": real.unfolding(critical.f, critical.mode)}}
    if not abs(a) > error:
        details["coefficients"]["c"] = real.cubic(critical.f, critical.mode)
        details |= {"criticality": Criticality.DEGENERATE, "note": "the quadratic term vanishes"}
    return Kind.FOLD, details


def _branch_point(critical: Critical) -> tuple[Kind, Details]:
    a, error = critical.rated(real.quadratic)
    coefficients = {"a": a, "b": real.crossing_speed(critical.f, critical.mode, singular=True).real}
    if abs(a) > error:
        speed = np.sqrt(max(0.0, real.branching_discriminant(critical.f, critical.mode)))
        return Kind.TRANSCRITICAL, {"coefficients": {"a": a, "b": float(np.copysign(speed, coefficients["b"]))}}
    coefficients["c"], error = critical.rated(real.cubic)
    criticality = Criticality.of(coefficients["c"], error)
    if criticality is Criticality.DEGENERATE:
        note = "the quadratic and cubic terms both vanish"
        return Kind.BRANCH_POINT, {"coefficients": coefficients, "criticality": criticality, "note": note}
    return Kind.PITCHFORK, {"coefficients": coefficients, "criticality": criticality}


def _hopf(critical: Critical) -> tuple[Kind, Details]:
    l1, error = critical.rated(oscillatory.first_lyapunov)
    coefficients = {"l1": l1, "speed": real.crossing_speed(critical.f, critical.mode, neutral=0.0).real}
    details: Details = {"coefficients": coefficients, "criticality": Criticality.of(l1, error)}
    if details["criticality"] is Criticality.DEGENERATE:
        coefficients["l2"], error = critical.rated(oscillatory.second_lyapunov)
        then = Criticality.of(coefficients["l2"], error)
        verdict = "and so does l2" if then is Criticality.DEGENERATE else f"and l2 makes the onset {then}"
        details["note"] = f"l1 vanishes within its error, {verdict}"
    return Kind.HOPF, details


def _doubling(critical: Critical) -> tuple[Kind, Details]:
    c, error = critical.rated(real.cubic)
    speed = real.crossing_speed(critical.f, critical.mode, neutral=1.0).real
    return Kind.PERIOD_DOUBLING, {"coefficients": {"c": c, "speed": speed}, "criticality": Criticality.of(-c, error)}


def _neimark_sacker(critical: Critical) -> tuple[Kind, Details]:
    value = critical.mode.value
    speed = (real.crossing_speed(critical.f, critical.mode, neutral=1.0) / value).real
    for k in (3, 4):
        if abs(value**k - 1) < 1e-6:
            note = f"strong 1:{k} resonance: the usual normal form does not hold"
            return Kind.NEIMARK_SACKER, {"coefficients": {"speed": speed}, "note": note}
    d, error = critical.rated(oscillatory.neimark_sacker)
    return Kind.NEIMARK_SACKER, {"coefficients": {"d": d, "speed": speed}, "criticality": Criticality.of(d, error)}


_FORMULAS = {
    Kind.FOLD: _fold,
    Kind.BRANCH_POINT: _branch_point,
    Kind.HOPF: _hopf,
    Kind.PERIOD_DOUBLING: _doubling,
    Kind.NEIMARK_SACKER: _neimark_sacker,
}
