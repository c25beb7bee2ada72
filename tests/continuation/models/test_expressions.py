"""Values, derivatives, messages and limits of expressions. Expected values are closed forms."""

import math
import time

import numpy as np
import pytest

from continuation.compiled.equations import compiled_equations
from continuation.errors import InputError
from continuation.models.model import Model


def derivatives(text, x, order=3, **definitions):
    """Return f, f', f'', ... at x."""
    field = compiled_equations(Model(equations={"x": text}, definitions=definitions).symbolic).field
    return [field.linear()(np.array([x, 0.0]))[0], *field.directional(order)(np.array([x, 0.0, 1.0, 0.0]))]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9), ("2^x^2", 512), ("2**-x", 0.125), ("12/x/2", 2), ("1 - x - 1", -3), ("1 < x < 2", 0),
        ("x > 1 and x < 2 or x == 3", 1), ("5 if x < 0 else 7", 7), ("log(8, 2)*x", 9), ("mod(-x, 2)", 1),
        ("2 × x² − x⁻¹", 18 - 1 / 3), ("ceil(x/2) + floor(x/2)", 3), ("cos(pi*x)", -1),
    ],
)  # fmt: skip
def test_values_at_three(text, value):
    assert derivatives(text, 3.0)[0] == pytest.approx(value, rel=1e-15)


def test_any_declared_name_is_the_users_own():
    names = ["E", "I", "e", "gamma", "lambda", "α", "pi", "exp"]
    model = Model(equations={"x": " + ".join(names)}, parameters={name: 2**i for i, name in enumerate(names)})
    assert compiled_equations(model.symbolic).field.linear()(np.array([0, 0, *model.parameters.values()]))[0] == 255


def test_a_definition_may_share_its_name_with_a_function_that_it_calls():
    assert derivatives("step", 2.0, step="3*step(x)")[0] == 3


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("abs(x^3)", -2, [8, -12, 12, -6]),
        ("abs(x)", 0, [0, 1, 0, 0]),
        ("min(x^2, 4, x + 9)", 1, [1, 2, 2, 0]),
        ("min(x^2, 4)", 3, [4, 0, 0, 0]),
        ("max(x^3, x)", 2, [8, 12, 12, 6]),
        ("sign(x)*x^2", -3, [-9, 6, -2, 0]),
        ("step(x - 1)*x^2", 2, [4, 4, 2, 0]),
        ("if(x > 0, sqrt(x), -x)", -1, [1, -1, 0, 0]),
        ("floor(x)*x^2", 2.5, [12.5, 10, 4, 0]),
        ("mod(x^2, 3)", 2, [1, 4, 2, 0]),
    ],
)
def test_nonsmooth_functions_have_the_derivatives_of_their_pieces(text, x, expected):
    assert derivatives(text, x) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("offset", [0, 1e-13, -1e-7, 1e-4])
def test_a_hodgkin_huxley_rate_is_accurate_at_its_removable_point(offset):
    # u/(1 - exp(-u)) = 1 + u/2 + u^2/12 - u^4/720 + ..., with u = (x + 40)/10.
    x = -40 + offset
    u = (x + 40) / 10
    expected = [1 + u / 2 + u**2 / 12, (1 / 2 + u / 6) / 10, (1 / 6 - u**2 / 60) / 100, -u / 30 / 1000]
    assert derivatives("0.1*(x + 40)/(1 - exp(-(x + 40)/10))", x) == pytest.approx(expected, rel=1e-13, abs=1e-17)


@pytest.mark.parametrize("x", [0.499, 0.501, -3.0])
def test_the_series_joins_the_quotient(x):
    slope = (math.expm1(x) - x * math.exp(x)) / math.expm1(x) ** 2
    assert derivatives("x/(exp(x) - 1)", x, 1) == pytest.approx([x / math.expm1(x), slope], rel=1e-13)


@pytest.mark.parametrize(("text", "x", "limit"), [("sin(x)/x", 0, 1), ("(x^2 - 1)/(x - 1)", 1, 2), ("x*log(x)", 0, 0)])
def test_other_removable_points_are_filled(text, x, limit):
    # The fill averages over a distance of 2e-5, so its error is of the order of the square of that.
    assert derivatives(text, x)[0] == pytest.approx(limit, abs=4e-10)


@pytest.mark.parametrize("text", ["1/x", "1/x^2", "log(x)", "sqrt(x - 1)"])
def test_poles_are_not_filled(text):
    assert not math.isfinite(derivatives(text, 0.0)[0])


def test_a_jump_is_filled_only_at_zero_and_from_above():
    assert math.isnan(derivatives("abs(x - 1)/(x - 1)", 1.0)[0])
    assert derivatives("abs(x)/x", 0.0)[0] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 - alpah", "column 5: unknown name 'alpah'; did you mean 'alpha'"),
        ("2x", r"column 2: an operator is missing; for a product write 2\*x"),
        ("x(1 - x)", r"write x\*\(\.\.\.\)"),
        ("(1 + x", r"'\)' is missing"),
        ("x +", "missing at the end"),
        ("", "missing at the end"),
        ("sine(x)", "did you mean 'sin'"),
        ("sin", "is a function"),
        ("atan2(x)", "takes 2 argument"),
        ("e^x", r"write exp\("),
        ("x = 1", "use '=='"),
        ("x/0", "division by zero"),
        ("mod(1e308, 1e-320)", "not a finite real number"),
        ("sqrt(-1)*x", "not a finite real number"),
        ("__import__('os')", "unexpected character"),
        ("x.real", "unexpected character"),
    ],
)
def test_mistakes_are_placed_and_explained(text, message):
    with pytest.raises(InputError, match=rf"^\[equations\] x.*{message}"):
        Model(equations={"x": text}, parameters={"alpha": 1})


def chained(first, step, count):
    return {"d0": first} | {f"d{i}": step.format(f"d{i - 1}") for i in range(1, count)}


@pytest.mark.parametrize(
    ("text", "definitions", "message"),
    [
        ("9^9^9^9", {}, "not a finite real number"),
        ("((x^999)^999)^999", {}, "power passes the limit of 10,000"),
        ("(" * 5000 + "x" + ")" * 5000, {}, "limit of 100"),
        ("-" * 5000 + "x", {}, "limit of 100"),
        ("x+" * 60_000 + "x", {}, "limit of 100,000 characters"),
        ("d59", chained("x", "sin({0}) + cos({0})", 60), "size passes the limit of 200,000"),
        ("d999", chained("x", "sin({0})", 1000), "depth passes the limit of 400"),
        ("x", {"f0(u)": "sin(u)"} | {f"f{i}(u)": f"f{i - 1}(f{i - 1}(u))" for i in range(1, 40)}, "limit"),
        ("x", {"f0(u)": "u + 1"} | {f"f{i}(u)": f"f{i - 1}(f{i - 1}(1)*u) + 1" for i in range(1, 400)}, "limit|finite"),
        ("abs(" * 60 + "x" + ")" * 60, {}, "size passes the limit"),
        (
            "f29(1)",
            {"f0(u)": "1"} | {f"f{i}(u)": f"f{i - 1}(u + 1) - f{i - 1}(2.1*u)" + " + 1" * 400 for i in range(1, 30)},
            "calls pass the limit of 5,000",
        ),
        ("a", {"a": "b", "b": "c + x", "c": "a"}, "circular definitions: a -> b -> c -> a"),
    ],
    ids=range(12),
)
def test_limits_refuse_quickly(text, definitions, message):
    began = time.process_time()
    with pytest.raises(InputError, match=message):
        Model(equations={"x": text}, definitions=definitions)
    assert time.process_time() - began < 2
