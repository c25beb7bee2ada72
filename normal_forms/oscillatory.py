"""A simple pair of complex critical eigenvalues: Hopf points of flows, Neimark-Sacker points of maps."""

from normal_forms.centre_manifold import CentreManifold
from normal_forms.expansion import Expansion, Mode


def _resonant_cubic(f: Expansion, mode: Mode, neutral: float, doubled: complex) -> complex:
    """Return c1 = <p, C(q,q,q*) + 2B(q,h11) + B(q*,h20)>/2 (Kuznetsov, Elements of Applied Bifurcation Theory, 5.4).

    (neutral I - A) h11 = B(q,q*) and (doubled I - A) h20 = B(q,q).
    """
    q, conjugate = mode.q, mode.q.conj()
    h11 = f.resolve(neutral, f.form(q, conjugate).real)
    h20 = f.resolve(doubled, f.form(q, q))
    return complex(mode.p @ (f.form(q, q, conjugate) + 2 * f.form(q, h11) + f.form(conjugate, h20))) / 2


def first_lyapunov(f: Expansion, mode: Mode) -> float:
    """Return l1 = Re c1/omega, for z' = i omega z + c1 z|z|^2 with x = z q + conj(z q). Negative is supercritical."""
    omega = mode.value.imag
    return _resonant_cubic(f, mode, 0.0, 2j * omega).real / omega


def second_lyapunov(f: Expansion, mode: Mode) -> float:
    """Return l2 = Re c2/omega, the next term, c2 z|z|^4. It is an invariant only where l1 vanishes."""
    return CentreManifold(f, [mode, mode.conjugate()]).coefficient(0, (3, 2)).real / mode.value.imag


def neimark_sacker(f: Expansion, mode: Mode) -> float:
    """Return d = Re(c1/value), for z -> value z + c1 z|z|^2 with x = z q + conj(z q). Negative is supercritical."""
    return (_resonant_cubic(f, mode, 1.0, mode.value**2) / mode.value).real
