"""The formulas, on systems that are normal forms in disguise, so that their coefficients are known beforehand."""

import functools

import numpy as np
import pytest
import sympy

from normal_forms import codimension_two, oscillatory, real
from normal_forms.centre_manifold import CentreManifold
from normal_forms.expansion import Expansion

x, y, z, w, mu = sympy.symbols("x y z w mu", real=True)


def expand(links, states, scale=None):
    """Expand each link at the origin, with derivatives from SymPy."""
    s, v = sympy.Symbol("s"), sympy.symbols(f"v:{len(states) + 1}")
    along = [sympy.Matrix(f).subs({a: s * b for a, b in zip((*states, mu), v)}, simultaneous=True) for f in links]
    compiled = functools.cache(lambda k: [sympy.lambdify([v], list(f.diff(s, k).subs(s, 0))) for f in along])

    def derivative(order, directions):
        return np.array([[f(d) for f, d in zip(compiled(order), row)] for row in directions], float)

    jacobians = [np.array(sympy.Matrix(f).jacobian(states).subs(dict.fromkeys((*states, mu), 0)), float) for f in links]
    return Expansion(jacobians, derivative, np.ones(len(states) + 1) if scale is None else np.array(scale))


def disguised(rates, states):
    """Change coordinates by a nonlinear shear that is the identity to first order."""
    old = [states[0] + states[1] ** 2 / 3 + states[1] ** 3 / 5, *states[1:]]
    moved = sympy.Matrix(rates).subs(dict(zip(states, old)), simultaneous=True)
    return list((sympy.Matrix(old).jacobian(states).inv() * moved).expand())


@pytest.mark.parametrize("scale", [None, [1e3, 1e-2, 5.0]])
def test_forms_of_complex_vectors(scale):
    f = expand([[x * y, x**2 * y]], [x, y], scale)
    a, b, c = np.array([1 + 2j, 3]), np.array([-1.0, 0.5]), np.array([2j, 1 - 1j])
    assert f.form(a, b) == pytest.approx([a[0] * b[1] + a[1] * b[0], 0], rel=1e-9, abs=1e-9)
    assert f.form(a, b, c)[1] == pytest.approx(
        2 * (a[0] * b[0] * c[1] + a[0] * b[1] * c[0] + a[1] * b[0] * c[0]), rel=1e-5
    )


def test_lyapunov_coefficients():
    # r' = mu r + a r^3 + b r^5. With |q| = 1, r^2 = 2|z|^2, so l1 = 2a/omega and l2 = 4b/omega.
    for a, b in ((-0.75, 0), (0, 0.25)):
        r2 = x**2 + y**2
        growth, turning = mu + a * r2 + b * r2**2, 3 + r2
        f = expand([disguised([growth * x - turning * y, turning * x + growth * y], [x, y])], [x, y])
        mode = f.mode(3j)
        assert oscillatory.first_lyapunov(f, mode) == pytest.approx(2 * a / 3, abs=1e-12)
        assert CentreManifold(f, [mode, mode.conjugate()]).coefficient(0, (2, 1)).real == pytest.approx(
            2 * a, abs=1e-12
        )
        assert real.crossing_speed(f, mode).real == pytest.approx(1)
    assert oscillatory.second_lyapunov(f, mode) == pytest.approx(4 * b / 3)


def test_the_cubic_term_includes_the_centre_manifold():
    # y = x^2/2 on the manifold, so x' = -x^3 + 3x y = x^3/2.
    f = expand([[-(x**3) + 3 * x * y, -2 * y + x**2]], [x, y])
    assert real.quadratic(f, f.mode(0j)) == pytest.approx(0, abs=1e-14)
    assert real.cubic(f, f.mode(0j)) == pytest.approx(0.5)


def test_a_chain_has_the_coefficients_of_its_composition():
    links = [[2 * x + x**2 + mu], [x / 4 + x**3 - x**2], [-2 * x + x**2 / 2]]
    whole = functools.reduce(lambda inner, outer: outer[0].subs(x, inner), links[1:], links[0][0])
    second, third = (float(whole.diff(x, k).subs({x: 0, mu: 0})) for k in (2, 3))
    f = expand(links, [x])
    # For a scalar map c = f''^2/4 + f'''/6.
    assert real.cubic(f, f.mode(-1 + 0j)) == pytest.approx(second**2 / 4 + third / 6)


def test_neimark_sacker_coefficient():
    # r -> r (1 + d r^2), turned by an angle; r^2 = 2|z|^2 doubles d.
    cos, sin, stretch = sympy.Rational(3, 5), sympy.Rational(4, 5), 1 - (x**2 + y**2) / 8
    f = expand([[stretch * (cos * x - sin * y), stretch * (sin * x + cos * y)]], [x, y])
    assert oscillatory.neimark_sacker(f, f.mode(0.6 + 0.8j)) == pytest.approx(-0.25)


def test_points_of_codimension_two():
    f = expand([disguised([y, 2 * x**2 - 5 * x * y], [x, y])], [x, y])
    assert codimension_two.bogdanov_takens(f) == pytest.approx({"a": 2, "b": -5})
    f = expand([disguised([3 * x**2 - (y**2 + z**2), -2 * z + x * y / 2, 2 * y + x * z / 2], [x, y, z])], [x, y, z])
    found = codimension_two.zero_hopf(f, f.mode(0j), f.mode(2j))
    assert found == pytest.approx({"omega": 2, "a": 3, "b": -2, "g": 0.5, "theta": 1 / 6, "s": -1})
    one, two = x**2 + y**2, z**2 + w**2
    g, h = -one + 2 * two, 3 * one - 4 * two
    f = expand([disguised([g * x - 7 * y, 7 * x + g * y, h * z - 3 * w, 3 * z + h * w], [x, y, z, w])], [x, y, z, w])
    found = codimension_two.double_hopf(f, f.mode(7j), f.mode(3j))
    assert found == pytest.approx({"omega1": 7, "omega2": 3, "p11": -2, "p12": 4, "p21": 6, "p22": -8})
