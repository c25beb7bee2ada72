"""The reader of pasted mathematics gives the clean file's model, or names the line that it cannot read."""

import math
import re

import pytest

import foldline as fl
from continuation.models.toml_file import from_typed

VALUES = "\nr = 1.5\nK = 2\nx(0) = 1\n"
LOGISTIC = "r*x*(1 - x/K)"


def rules(model):
    return [rule.to_dict() for rule in model.impulses]


@pytest.mark.parametrize(
    "text",
    [
        r"\frac{dx}{dt} = r x \left(1 - \frac{x}{K}\right)",
        r"$$\dot{x} = rx\bigl(1-\dfrac xK\bigr). \tag{3}$$",
        "\\begin{equation}\\label{eq:one}\n\\frac{\\mathrm{d}x(t)}{\\mathrm{d}t} "
        "= r x(t) \\left[1 - \\frac{x(t)}\n{K}\\right]\n\\end{equation}",
        r"\begin{aligned} x' &= r \cdot x \\ &\quad \times (1 - x/K) \end{aligned} \quad (2.1)",
        r"\frac{d}{dt} x = rx\{1 - x/K\}",
        "dx/dt = rx(1 − x/K),   (4)",
        "dx/dτ = rx[1 − x/K]",
        "ẋ = r x (1 - x/K)",
        "dx/dt = r*x\n   (1 - x/K)",
        "dx/dt = r*x*   # growth\n   (1 - x/K)",
        "dxdt = r.*x.*(1 - x./K);",
        "Logistic growth (Verhulst, 1838)\n\ndx/dt = r*x*(1 - x/K)\nwhere the constants are these",
    ],
)
def test_each_way_to_write_the_logistic_equation(text):
    model = from_typed(text + VALUES)
    assert re.sub("[ .]", "", model.equations["x"]) == LOGISTIC.replace(" ", "")
    assert (dict(model.parameters), dict(model.start)) == ({"r": 1.5, "K": 2}, {"x": 1})


@pytest.mark.parametrize(
    ("rate", "read"),
    [
        (r"\alpha_1 x^2y - \frac{1}{2} ab", "alpha_1*x^2*y - 1/2*a*b"),
        ("α₁x²y + alpha1", "alpha_1*x^2*y + alpha_1"),
        (r"e^{-ax} + \sqrt{y} + \sqrt[3]{b}", "exp(-a*x) + sqrt(y) + b^(1/3)"),
        (r"\sin at + \cos^2(x) + b\ln y", "sin(a*t) + cos(x)^2 + b*ln(y)"),
        (r"|x - a| + \left|y\right|", "abs(x - a) + abs(y)"),
        ("ax(t - b) - x(1 - y)", "a*x(t - b) - x*(1 - y)"),
        ("axf(y, b) + f", "a*x*f(y, b) + f(a, x)"),
        ("2.5e-1x + 3 × 10−2", "2.5e-1*x + 3e-2"),
        ("x.^a.^b", "(x^a)^b"),
        ("x^a^b;", "(x^a)^b"),
        (r"\begin{cases} 0, & x < a \\ bx, & \text{otherwise} \end{cases}", "if(x < a, 0, b*x)"),
        ("a if x > b else y", "a if x > b else y"),
    ],
)
def test_right_sides(rate, read):
    model = from_typed(f"x' = {rate}\ny' = -y\na = 1, b = 2\n\\alpha_{{1}} = 3\nf(a, x) = a/(1 + ax)")
    assert model.equations["x"] == read


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x' = a/bx", "line 2.*quotient or its divisor"),
        ("x' = a/(1 + x)(1 - x)", "line 2.*quotient or its divisor"),
        ("x' = e^-ax", "line 2.*where this exponent ends"),
        ("x' = abx\nab = 3", r"line 2.*may be a\*b\*x or ab\*x"),
        ("x' = ax2", r"line 2.*superscript.*ax\^2"),
        ("x' = a(1 + x)2", "line 2.*superscript"),
        ("x' = acx", "line 2.*unknown name 'acx'"),
        ("x' = beta*x\ne = 1", "line 2.*unknown name 'beta'"),
        ("x' = a*x\n  b*x", "line 3.*continues the line before"),
        ("x' = a*x\nc = 1,5", "line 3.*decimals with a point"),
        ("x' = a*x\na = 2", "line 3.*twice.*line 1"),
        ("x' = \\int_0^t x", r"line 2.*\\int"),
        ("x' = \\frac{a}{x", "line 2.*missing"),
        ("x'^2 = a", "line 2.*linear"),
        ("x' = a\ny(n+1) = y(n)", "line 3.*not both"),
        ("x' = a\nΔx = -x/2", "line 3.*when this jump happens"),
        ("x' = a\nΔx = -x/2, t = t_k", "line 3.*evenly spaced"),
        ("x' = a, x < 3", "line 2.*no equation holds"),
        ("x' = a/(b - b)\nc = 1/0", "line 3.*division by zero"),
        ("c = 3", "no equation"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_line(text, cause):
    with pytest.raises(fl.InputError, match=cause) as error:
        from_typed(f"a = 1, b = 2\n{text}")
    assert not re.search(r"TOML|\[equations\]|\[parameters\]", str(error.value))


@pytest.mark.parametrize(
    "left", ["m*x'' + c*x' + k*x = 0", "mx'' = -cx' - kx", r"m\ddot{x} + c\dot x = -kx", "m d²x/dt² = -c dx/dt - kx"]
)
def test_a_damped_oscillator_of_second_order(left):
    run = fl.simulate(from_typed(f"{left}\nm = 2, c = 4, k = 10\nx(0) = 1, x'(0) = -1"), 1)
    assert run.state["x"][-1] == pytest.approx(math.exp(-1) * math.cos(2), rel=1e-6)


def test_a_factor_on_the_left():
    assert from_typed("(1/N) dN/dt = r - N\nr = 1").equations["N"] == "(r - N)/(1/N)"
    assert from_typed("εv' + v = 1\nε = 0.1\nv(0) = 0").equations["v"] == "(1 - v)/ε"


@pytest.mark.parametrize(
    "text",
    [
        "x(n+1) = rx(n)(1 - x(n)/K)",
        "x_{n+1} = rx_n(1 - x_{n}/K)",
        "xₜ₊₁ = rxₜ(1 - xₜ/K)",
        "x[k+1] = r*x[k]*(1 - x[k]/K)",
    ],
)
def test_maps(text):
    model = from_typed(text + VALUES)
    assert (model.kind, model.equations["x"].replace(" ", "")) == ("map", LOGISTIC.replace(" ", ""))


def test_a_map_remembers_earlier_iterates_and_may_use_new_ones():
    assert from_typed("x_{n+1} = x_n(2 - x_{n-1})").equations == {"x": "x*(2 - x_lag1)", "x_lag1": "x"}
    model = from_typed("p_{n+1} = p_n + 2q_n\nq_{n+1} = q_n + p_{n+1}")
    assert model.equations["q"] == "q + (p + 2*q)"


def test_declarations_among_plain_lines(tmp_path):
    (path := tmp_path / "model.txt").write_text(
        "Growth\npar r=1.5 K=2\nx' = rx(1 - x/K) - h\nh = 10%\ninit x=1\nx ≥ 0\n"
    )
    model = fl.read_model(path)
    assert (model.name, dict(model.parameters), dict(model.start)) == ("Growth", {"r": 1.5, "K": 2, "h": 0.1}, {"x": 1})
    assert model.domain["x"] == (0, math.inf)
    assert f"line 3 was read as dx/dt = {LOGISTIC} - h" in model.notes


def test_a_function_for_ode45():
    model = from_typed(
        "function dydt = f(t, y)\n% prey and predator\na = 2;\nu = y(1);\ndydt = zeros(2,1);\n"
        "dydt = [a*u - u.*y(2);\n        u*y(2) - y(2)];\nend"
    )
    assert model.equations == {"u": "a*u - u.*y2", "y2": "u*y2 - y2"}


def test_equations_by_cases():
    model = from_typed("x' = 1 - x, x < 2\nx' = -3, x ≥ 2")
    assert model.equations["x"] == "if(x < 2, 1 - x, -3)"


FLOW = "x' = x - xy\ny' = xy - y\np = 0.5, q = 0.1, T = 2, h = 3, l = 0.25\n"
PULSE = {"every": "T", "jump": {"x": "x - p*x", "y": "y + q"}}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Δx = -p x, Δy = q, t = nT, n = 1, 2, ...", [PULSE]),
        ("Δx = -px, t = kT\nΔy = q, t = kT", [PULSE]),
        ("at t = nT:\nΔx = -px\nΔy = q", [PULSE]),
        ("Δx(t) = x(t+) - x(t) = -px(t)\nΔy = q\nt = nT", [PULSE]),
        ("x(nT^+) = (1 - p)x(nT)", [{"every": "T", "jump": {"x": "(1 - p)*x"}}]),
        ("x(t+) = (1 - p) x, x = h", [{"when": "x = h", "direction": "up", "jump": {"x": "(1 - p)*x"}}]),
        ("x^+ = x + 1 if x = p, y > q", [{"when": "x = p and y > q", "direction": "down", "jump": {"x": "x + 1"}}]),
        ("y -> -y when x = h", [{"when": "x = h", "direction": "either", "jump": {"y": "-y"}}]),
        (
            "Δx = -px, t = (n + l - 1)T\nΔy = q, t = nT",
            [{"every": "T", "offset": "(l - 1)*T", "jump": {"x": "x - p*x"}}, {"every": "T", "jump": {"y": "y + q"}}],
        ),
    ],
)
def test_impulses(text, expected):
    assert rules(from_typed(FLOW + text)) == expected


def test_a_system_with_its_conditions_at_the_side():
    model = from_typed(
        r"""$$\left. \begin{aligned} \frac{dS}{dt} &= S(a - I) \\ \frac{dI}{dt} &= (S - 1)I \\
        \Delta S &= -p_1S \\ \Delta I &= \tau \end{aligned} \right\}, \quad
        \begin{aligned} S &\neq L, \\ S &= L. \end{aligned} \quad (4)$$
        a = 1, p_1 = 0.3, \tau = 0.1, L = 2"""
    )
    assert rules(model) == [{"when": "S = L", "direction": "up", "jump": {"S": "S - p_1*S", "I": "I + tau"}}]


@pytest.mark.parametrize(
    ("typed", "value"), [("2 × 10−3", 2e-3), ("2*10-3", 2e-3), ("1.5 × 104", 1.5e4), ("10−2", 0.01)]
)
def test_a_lost_superscript_is_restored_with_a_note(typed, value):
    model = fl.Model(equations={"x": "r - x"}, parameters={"r": typed})
    assert model.parameters["r"] == value
    assert "superscript" in model.notes[0]


@pytest.mark.parametrize(
    ("typed", "value"), [("2*10 - 3", 17), ("2 × 10^-3", 2e-3), ("2 × 10⁻³", 2e-3), ("2 × 100", 200)]
)
def test_other_products_with_ten_stay(typed, value):
    assert fl.Model(equations={"x": "r - x"}, parameters={"r": typed}).parameters["r"] == pytest.approx(value)
