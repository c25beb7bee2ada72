"""Compiled values and derivatives are mpmath's for the typed expression, at extreme arguments too."""

import mpmath
import numpy as np
import pytest

import foldline as fl
from continuation.compiled.field import SymbolicField
from continuation.models.expressions import constant

NAMES = {**vars(mpmath), "ln": mpmath.log}


def compiled(text, k):
    """Return x -> the value, the first three derivatives in x, and the derivative in k."""
    equations = fl.Model(equations={"x": text}, parameters={"k": k}).symbolic
    field = SymbolicField(equations.rates, equations.inputs)
    first, along = field.linear((2,)), field.directional(3)

    def evaluate(x):
        value, in_k = first(np.array([x, 0, k], float))
        return [value, *along(np.array([x, 0, k, 1, 0, 0], float)), in_k]

    return evaluate


def exact(text, x, k):
    def function(x, k):
        return eval(text.replace("^", "**"), NAMES, {"x": x, "k": k})

    with mpmath.workdps(60):
        point, steps = (mpmath.mpf(x), mpmath.mpf(k)), mpmath.mpf(10) ** -25
        orders = [(0, 0), (1, 0), (2, 0), (3, 0), (0, 1)]
        return [float(mpmath.diff(function, point, order, h=steps)) for order in orders]


def spread(low, high, *, signed):
    random = np.random.default_rng(26)
    return np.exp(random.uniform(np.log(low), np.log(high), 12)) * (random.choice([-1, 1], 12) if signed else 1)


STEEP = [
    ("1/(1 + exp(-k*(x - 0.5)))", 2000, spread(1e-2, 1e3, signed=True), 2000),
    ("exp(k*x)/(exp(k*x) + exp(2*k*x - 1) + x^2)", 30, spread(1e-2, 1e3, signed=True), 60),
    ("sech(k*x)^2", 500, spread(1e-4, 1e2, signed=True), 1000),
    ("sinh(k*x)/cosh(k*x + 1)", 50, spread(1e-3, 1e3, signed=True), 100),
    ("log(1 + exp(k*x))/k", 300, spread(1e-3, 1e3, signed=True), 300),
    ("(1 + exp(k*x))^(-k/100)", 80, spread(1e-3, 1e2, signed=True), 100),
    ("k*x/(exp(k*x) - 1)", 40, spread(1e-6, 1e3, signed=True), 40),
    ("1/(1 + (x/k)^100)", 2000, spread(1e2, 1e7, signed=True), 1),
    ("1/(1 + (x/2000)^101) + k", 0, spread(1e2, 1e7, signed=False), 1),
    ("1/(1 + (1 + exp(x))^k)", 40, spread(1e-2, 1e3, signed=True), 40),
    ("x^k/(2000^k + x^k)", 150, spread(1e2, 1e5, signed=False), 1),
    ("x^k/(0.001^k + x^k)", 150, spread(1e-4, 1e-2, signed=False), 1e6),
    ("x^100/(k^100 + x^100)", 2000, spread(1e2, 1e5, signed=True), 1),
]


@pytest.mark.parametrize(("text", "k", "places", "rate"), STEEP, ids=[case[0] for case in STEEP])
def test_steep_functions(text, k, places, rate):
    """A derivative is only as exact as the rounding of the value, times the `rate` of change."""
    evaluate = compiled(text, k)
    for x in places:
        wanted = exact(text, x, k)
        slack = 1e-13 * abs(wanted[0]) * np.array([0, rate, rate**2, rate**3, max(abs(x), 10)]) + 1e-290
        assert np.all(np.abs(np.subtract(evaluate(x), wanted)) <= 1e-9 * np.abs(wanted) + slack + 1e-45), (
            x,
            evaluate(x),
            wanted,
        )


@pytest.mark.parametrize("text", ["erfc(x - k)", "erfc(-x)", "erfc(k - 2*x)", "1/(1 + exp(x))", "sech(x)^2"])
def test_tails_keep_their_digits(text):
    evaluate = compiled(text, 1)
    for x in (-12, 12, -20 / 3, 25):
        assert evaluate(x)[0] == pytest.approx(exact(text, x, 1)[0], rel=1e-11, abs=0)


@pytest.mark.parametrize("kind", "jyik")
@pytest.mark.parametrize("order", [0, 1, -3, 10])
def test_bessel_functions(kind, order):
    from scipy import special

    evaluate = compiled(f"bessel{kind}({order}, k*x)", 1)
    for x in [*spread(1e-3, 300, signed=kind in "ji"), 1.99, 2.01, 5.99, 6.01, 6.9, 7.1, 10.9, 11.1, 19.9, 20.1, 25.1]:
        wanted = [getattr(special, f"{kind}vp")(order, x, n) for n in range(4)]
        size = np.hypot(wanted[0], wanted[1]) if abs(x) > abs(order) else 0
        for found, own, digits in zip(evaluate(x), wanted, (12, 10, 8, 6)):
            assert abs(found - own) <= 10.0**-digits * (abs(own) + size), x


def test_the_order_of_a_bessel_function_is_a_whole_number():
    with pytest.raises(fl.InputError, match="order of a Bessel function"):
        fl.Model(equations={"x": "besselj(n, x)"}, parameters={"n": 1})


def test_a_bessel_function_is_no_switch():
    found = fl.equilibria(fl.Model(equations={"x": "besselj(0, x)"}, domain={"x": [0, 10]}))
    assert sorted(each.state["x"] for each in found) == pytest.approx(
        [2.404825557695773, 5.520078110286311, 8.653727912911013]
    )


def test_constant_quotients_are_exact():
    assert [constant(text, "") for text in ("mod(49, 49)", "floor(49/49)", "ceil(3/49*49)", "49/49 == 1")] == [
        0,
        1,
        3,
        1,
    ]


@pytest.mark.parametrize("test", ["mod(t, k) == 0", "floor(t/k) == t/k", "ceil(t/k) == floor(t/k)", "mod(t, {0}) < 1"])
@pytest.mark.parametrize("period", [49, 75, 103])
def test_a_map_counts_its_periods(test, period):
    model = fl.Model(
        equations={"x": f"x + ({test.format(period)})"}, parameters={"k": period}, start={"x": 0}, kind="map"
    )
    assert fl.simulate(model, 20 * period + 1).state["x"][-1] == 21


def test_a_sign_alternates_in_a_map_only():
    model = fl.Model(equations={"x": "x + (-2)^(t + 1)"}, start={"x": 0}, kind="map")
    assert list(fl.simulate(model, 3).state["x"]) == pytest.approx([0, -2, 2, -6])
    with pytest.raises(fl.InputError, match="not a finite real number"):
        fl.Model(equations={"x": "(-1)^t"})


def test_a_branch_that_is_never_taken_need_not_be_finite():
    assert constant("if(1 < 2, 3, 1/0)", "") == 3
    with pytest.raises(fl.InputError, match="division by zero"):
        constant("if(1 > 2, 3, 1/0)", "")
