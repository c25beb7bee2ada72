"""From a located event to a kind and its coefficients. Equilibria, cycles and orbits share this.

The formulas are in `normal_forms`. Here the critical eigenvalue is picked, and the terms in the parameter are added.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from continuation.arrays import generic
from continuation.diagram.kinds import BRANCHING, Kind
from continuation.diagram.solution import SpecialPoint
from continuation.follower.curve import Event, Sample
from continuation.follower.passage import is_complex_pair
from continuation.problems.base.problem import Problem
from normal_forms import criticality, real
from normal_forms.criticality import Critical
from normal_forms.expansion import Expansion, Mode
from normal_forms.result import Criticality, NormalForm

Form = TypeVar("Form", NormalForm, SpecialPoint)
Details = dict[str, Any]
# The second point of a `Critical` lies this many uncertainties along the curve, to be sure of spanning the true one.
_UNCERTAINTIES = 3
# A coefficient can be said to vanish only at a point that is known to within this arclength.
_WELL_LOCATED = 1e-4
# The coefficients that decide a criticality.
_DECIDING = ("a", "c", "d")
UNCERTAIN = "the criticality is undetermined, because the leading coefficient is smaller than its error"


def displaced(event: Event, least: float) -> Sample:
    """Return the second point of a `Critical`: at least `least` away, in no special direction."""
    sample = event.sample
    scatter = generic(len(sample.u), 1) / (sample.weights * np.sqrt(len(sample.u)))
    along = _UNCERTAINTIES * event.uncertainty * sample.tangent
    return replace(sample, u=sample.u + along + max(least, sample.residual) * scatter)


def classify(problem: Problem, event: Event, least: float) -> tuple[Kind, Details]:
    """Return the kind of an event, and the `coefficients`, `criticality` and `note` of its point.

    `least` is the relative error of the problem's `expansion` at an exact point.
    """
    sample, neutral = event.sample, problem.control.neutral
    values = sample.spectrum[list(event.indices) or [int(np.argmin(np.abs(sample.spectrum - neutral)))]]
    value, frequency = complex(values[np.argmax(values.imag)]), {}
    if not is_complex_pair(value, sample.noise, neutral):
        doubles = bool(neutral) and not value.real > 0
        kind = (
            Kind.PERIOD_DOUBLING if doubles else Kind.BRANCH_POINT if event.branching or len(values) > 1 else Kind.FOLD
        )
        exact = complex(-1.0 if doubles else neutral)
    elif neutral:
        kind, exact, frequency = Kind.NEIMARK_SACKER, value / abs(value), {"theta": float(np.angle(value))}
    else:
        kind, exact, frequency = Kind.HOPF, 1j * value.imag, {"omega": value.imag}
    if len(values) != 1 + bool(frequency):
        note = f"multiple crossing: {len(values)} eigenvalues cross together, as symmetry can cause"
        multiplicity = len(values) // 2 if frequency else len(values)
        return kind, {"coefficients": {**frequency, "multiplicity": float(multiplicity)}, "note": note}
    if neutral and problem.system.whole.is_sketch:
        return kind, {"coefficients": frequency, "note": UNCERTAIN}
    try:
        with np.errstate(all="ignore"):
            nearby = displaced(event, max(least, problem.system.field.accuracy**0.5))
            critical = Critical(problem.expansion(sample), problem.expansion(nearby), exact)
            form = _judged(problem, _NORMAL_FORMS[kind](critical), critical, sample.length(nearby.u - sample.u))
            terms = _parameter_terms(form.kind, critical.f, critical.mode, neutral)
            form = replace(form, coefficients=dict(form.coefficients) | terms)
            if neutral:
                form = _resolved(form, critical)
        if np.isfinite(list(form.coefficients.values())).all():
            details = {"coefficients": _ordered(form.coefficients), "criticality": form.criticality, "note": form.note}
            return Kind(form.kind), details
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        pass
    note = "the normal form is undetermined, because the higher derivatives could not be computed here"
    return kind, {"coefficients": frequency, "note": note}


def _judged(problem: Problem, form: NormalForm, critical: Critical, uncertainty: float) -> NormalForm:
    """Take into account what a normal form cannot know: how well its point was located, and the error of a mesh."""
    reach = 1 / np.abs(critical.mode.q[: problem.system.n] / critical.f.scale[: problem.system.n]).max()
    if form.criticality is Criticality.DEGENERATE:
        # In a return map, a term that matters within the size of the states does not vanish; its error is large.
        name, power = ("a", 1) if form.kind == Kind.FOLD else ("c", 2)
        is_large = bool(problem.control.neutral) and abs(form.coefficients.get(name, 0.0)) * reach**power > 1
        if is_large or uncertainty > _WELL_LOCATED:
            return undetermined(form)
    if form.kind == Kind.TRANSCRITICAL and problem.control.blur:
        # The terms a x^2 and c x^3 balance at x = a/c. Within the resolution, a is only the mesh's breach of a
        # symmetry.
        c, error = critical.rated(real.cubic)
        if abs(c) > error and abs(form.coefficients["a"]) < problem.control.resolution * reach * abs(c):
            return NormalForm(Kind.PITCHFORK, {**form.coefficients, "c": c}, Criticality.of(c, error))
    return form


def undetermined(form: Form) -> Form:
    """Return a normal form, or a point, without the coefficients whose errors hide their signs."""
    kept = {name: value for name, value in form.coefficients.items() if name not in _DECIDING}
    return replace(form, coefficients=kept, criticality=None, note=UNCERTAIN)


def _resolved(form: NormalForm, critical: Critical) -> NormalForm:
    """Leave out a return map's term in the parameter, if its error exceeds both it and its natural size.

    Except at a fold, that term is a second derivative, like those of the criticality, which is then left out too.
    """
    name = "speed" if "speed" in form.coefficients else "b"

    def term(f: Expansion, mode: Mode) -> float:
        return form.coefficients[name] if f is critical.f else _parameter_terms(form.kind, f, mode, 1.0)[name]

    value, error = critical.rated(term)
    natural = 1 / critical.f.scale[-1]
    if error <= max(abs(value), natural) and not (name == "speed" and form.note == UNCERTAIN):
        return form
    if form.kind != Kind.FOLD:
        form = replace(undetermined(form), kind=Kind.BRANCH_POINT if form.kind in BRANCHING else form.kind)
    note = "; ".join(filter(None, [form.note, f"{name} is left out, because it is not resolved"]))
    return replace(form, coefficients={key: x for key, x in form.coefficients.items() if key != name}, note=note)


def _parameter_terms(kind: str, f: Expansion, mode: Mode, neutral: float) -> dict[str, float]:
    """Return b, the term that unfolds a real eigenvalue at the neutral value, or the speed of any other."""
    if kind == Kind.FOLD:
        return {"b": real.unfolding(f, mode)}
    if kind in BRANCHING:
        b = real.crossing_speed(f, mode, singular=True).real
        if kind == Kind.TRANSCRITICAL:
            b = float(np.copysign(np.sqrt(max(0.0, real.branching_discriminant(f, mode))), b))
        return {"b": b}
    speed = real.crossing_speed(f, mode, neutral=neutral)
    return {"speed": (speed / mode.value if kind == Kind.NEIMARK_SACKER else speed).real}


def _ordered(coefficients: Mapping[str, float]) -> dict[str, float]:
    order = ("omega", "theta", "a", "b", "c", "d", "l1", "speed", "l2")
    return {name: coefficients[name] for name in order if name in coefficients}


_NORMAL_FORMS: dict[Kind, Callable[[Critical], NormalForm]] = {
    Kind.FOLD: criticality.fold,
    Kind.BRANCH_POINT: criticality.branch_point,
    Kind.HOPF: criticality.hopf,
    Kind.PERIOD_DOUBLING: criticality.period_doubling,
    Kind.NEIMARK_SACKER: criticality.neimark_sacker,
}
