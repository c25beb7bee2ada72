"""SymPy expressions as equations, compared with SymPy's own evaluation."""

import numpy as np
import pytest

from continuation.compiled.equations import compiled_equations
from continuation.errors import InputError
from continuation.models.model import Model

sp = pytest.importorskip("sympy")
x, y, gamma, t = sp.symbols("x y gamma t")


@pytest.mark.parametrize(
    "expression",
    [
        gamma * x * (1 - x / 3) - x * y / (1 + x) ** 2,
        -x / y - sp.Rational(2, 3) * sp.sqrt(y) + sp.pi * sp.E**x - 1 / (x * y),
        sp.Piecewise((x, (x > 1) & (y <= 2)), (-(x**y), sp.Ne(x, y)), (0, True)),
        sp.Abs(x - y) + sp.Max(x, y, 1) + sp.Heaviside(x - 1) + sp.Mod(y, x) + sp.atan2(x, y) + sp.sign(x - 1),
        (x**2) ** y - 2.5e-3 * sp.log(x, 10),
    ],
)
def test_an_expression_keeps_its_value(expression):
    model = Model(equations={x: expression, y: sp.Integer(0)}, parameters={gamma: sp.sqrt(2)}, domain={x: (0, sp.oo)})
    for a, b in [(0.5, 1.7), (1.0, 3.0), (2.2, 0.3)]:
        found = compiled_equations(model.symbolic).field.linear()(np.array([a, b, 0, model.parameters["gamma"]]))[0]
        assert found == pytest.approx(float(expression.subs({x: a, y: b, gamma: sp.sqrt(2)})), rel=1e-13)


def test_states_may_be_functions_of_time():
    u = sp.Function("u")(t)
    assert dict(Model(equations={u: sp.sin(t) - u}).equations) == {"u": "-u + sin(t)"}


@pytest.mark.parametrize(
    ("expression", "message"),
    [(sp.airyai(x), "airyai is not supported"), (sp.I * x, "I is not"), (sp.Piecewise((1, x > 0)), "must end")],
)
def test_what_has_no_counterpart_is_named(expression, message):
    with pytest.raises(InputError, match=rf"\[equations\] x: .*{message}"):
        Model(equations={x: expression})
