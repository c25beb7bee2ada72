import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import foldline as fl
from continuation.compiled.system import System
from continuation.problems.collocation.mesh import Mesh
from continuation.problems.cycles.problem import Cycles

POSITIVE = (0, math.inf)


def circle(growth, turning="1", **more):
    """r' = r growth and theta' = turning, in x and y, where s = r^2."""
    equations = {"x": "g*x - w*y", "y": "w*x + g*y", **more}
    return fl.Model(
        equations=equations, definitions={"s": "x^2 + y^2", "g": growth, "w": turning}, parameters={"p": 0.5}
    )


def cycles(solutions):
    return [solution for solution in solutions if solution.on == "cycle"]


def test_the_period_converges_with_order_eight():
    # On the unit circle theta' = 1 + x/2, whose period is 2 pi/sqrt(3/4).
    problem, errors = Cycles(System(circle("1 - s", "1 + p*x"), {"p": (0, 1)})), []
    for count in (8, 16):
        mesh = Mesh(np.linspace(0, 1, count + 1), np.zeros(2, bool))
        angle = 2 * np.pi * mesh.nodes + 0.5 * np.sin(2 * np.pi * mesh.nodes)
        sample = problem.converge(
            problem.guess(mesh, np.column_stack([np.cos(angle), np.sin(angle)]), 7.0, np.array([0.5]))
        )
        errors.append(abs(problem.period(sample) - 2 * np.pi / math.sqrt(0.75)))
    assert 7 < math.log2(errors[0] / errors[1]) < 9.5


def test_fold_of_cycles_and_its_normal_form():
    diagram = fl.explore(circle("p + 2*s - s^2"), {"p": (-1.5, 1)})
    fold = diagram["F1"]
    assert abs(fold.parameters["p"] + 1) <= fold.error < 1e-8
    # Near r = 1, r' = (p + 1) - 4 (r - 1)^2, and one turn takes 2 pi.
    assert (abs(fold.coefficients["a"]), abs(fold.coefficients["b"])) == pytest.approx((8 * np.pi, 2 * np.pi), rel=1e-6)
    small, large = sorted(cycles(diagram.at(p=-0.75)), key=lambda cycle: cycle.maximum["x"])
    # s = 1/2 and 3/2; the exponent is 4 s (1 - s).
    assert (small.multipliers[0], large.multipliers[0]) == pytest.approx(
        np.exp([2 * np.pi, -6 * np.pi]), rel=1e-8, abs=0
    )


def test_multipliers_that_span_forty_orders():
    model = circle("p - s", u="5*u + x*y + v", v="-10*v + x")
    (branch,) = (b for b in fl.explore(model, {"p": (-0.5, 1)}).branches if b.kind == "cycle")
    for cycle in (branch[len(branch) // 2], branch[-1]):
        exponents = 2 * np.pi * np.array([5, -2 * cycle.parameters["p"], -10])
        assert np.abs(np.log(np.abs(cycle.multipliers)) - exponents).max() <= cycle.accuracy < 0.03
    (cycle,) = cycles(fl.explore(model, {"p": (-0.5, 1)}).at(p=0.5))
    assert cycle.multipliers == pytest.approx(np.exp(2 * np.pi * np.array([5, -1, -10])), rel=1e-8, abs=0)


def test_a_family_between_two_hopf_points_is_kept_once():
    diagram = fl.explore(circle("p*(1 - p) - s"), {"p": (-0.5, 1.5)})
    (branch,) = (b for b in diagram.branches if b.kind == "cycle")
    assert {end.point for end in branch.ends} == {"H1", "H2"}
    assert diagram.graph.number_of_edges("H1", "H2") == 2


def test_neimark_sacker_point():
    # A second oscillator loses its damping when the first one's s = p passes 0.5.
    model = circle("p - s", u="(s - 0.5 - u^2 - v^2)*u - 0.3*v", v="0.3*u + (s - 0.5 - u^2 - v^2)*v")
    (point,) = fl.explore(model, {"p": (-0.2, 1)}).points("neimark_sacker")
    assert abs(point.parameters["p"] - 0.5) <= point.error < 1e-8
    # Over one turn, with |q| = 1: d = -2 (2 pi), and the angle is 0.3 (2 pi).
    expected = {"theta": 0.6 * np.pi, "d": -4 * np.pi, "speed": 2 * np.pi}
    assert (point.coefficients, point.criticality) == (pytest.approx(expected, rel=1e-6), "supercritical")


def test_a_predator_invades_a_cycle():
    model = circle("p - s", z="z*(s + x - 0.4 - z)").replace(domain={"z": POSITIVE})
    diagram = fl.explore(model, {"p": (0.1, 1)})
    (point,) = diagram.points(on="cycle")
    assert (point.kind, point.parameters["p"]) == ("transcritical", pytest.approx(0.4, abs=1e-8))
    assert sorted((c.maximum["z"] > 0, c.stability) for c in cycles(diagram.at(p=0.8))) == [
        (False, "unstable"),
        (True, "stable"),
    ]


@pytest.mark.parametrize("span", [(240, 350), (290, 330)])
def test_symmetry_breaking_is_one_pitchfork_from_either_side(span):
    diagram = fl.explore("lorenz", {"rho": span}, max_order=1)
    (point,) = diagram.points(on="cycle")
    # Sparrow, The Lorenz Equations, puts it near 313.
    assert (point.kind, point.criticality, round(point.parameters["rho"])) == ("pitchfork", "supercritical", 313)
    assert len(cycles(diagram.at(rho=300))) == 3


def test_the_doubling_coefficient_predicts_the_amplitude():
    model = fl.Model(equations={"x": "y", "y": "z", "z": "-a*z - y - x + x^2"}, parameters={"a": 1})
    diagram = fl.explore(model, {"a": (0.6, 1.2)}, max_order=2)
    point = diagram["PD1"]
    # An outside value, to the digits given.
    assert (point.parameters["a"], point.period) == pytest.approx((0.6303020, 6.364071), abs=6e-7)
    assert point.criticality == "supercritical"
    shift = -2e-5
    (doubled,) = (c for c in cycles(diagram.at(a=point.parameters["a"] + shift)) if c.order == 2)

    def rates(t, u):
        return [u[1], u[2], -doubled.parameters["a"] * u[2] - u[1] - u[0] + u[0] ** 2]

    base = np.array(list(point.state.values()))

    def section(t, u):
        return np.dot(u - base, rates(0, base))

    section.direction = 1
    run = solve_ivp(
        rates, (0, doubled.period), list(doubled.state.values()), "DOP853", rtol=1e-12, atol=1e-12, events=section
    )
    first, second = (u for u in run.y_events[0] if np.linalg.norm(u - base) < 0.1)
    # xi -> -(1 - speed mu) xi + c xi^3 has a two-cycle at xi^2 = -speed mu/c.
    predicted = math.sqrt(-point.coefficients["speed"] * shift / point.coefficients["c"])
    assert np.linalg.norm(first - second) / 2 == pytest.approx(predicted, rel=2e-3)


def test_a_loop_names_its_saddles_and_no_population_turns_negative():
    diagram = fl.explore("lai2020")
    loop = diagram["HET1"]
    # By shooting along the saddles' manifolds.
    assert abs(loop.parameters["q"] - 3.055507796438368) <= loop.error < 1e-5
    assert sorted(saddle["u"] for saddle in loop.saddles) == pytest.approx([0.01013, 5.34535], abs=2e-5)
    assert 0 < diagram["C1"].minimum["v"].min() < 1e-20


def test_a_stiff_relaxation_oscillation():
    model = fl.Model(equations={"x": "y", "y": "mu*(1 - x^2)*y - x"}, parameters={"mu": 100})
    (cycle,) = cycles(fl.explore(model, {"mu": (90, 110)}).at(mu=100))

    def rising(t, u):
        return u[0]

    rising.direction = 1
    run = solve_ivp(
        lambda t, u: [u[1], 100 * (1 - u[0] ** 2) * u[1] - u[0]],
        (0, 340),
        [2, 0],
        "LSODA",
        rtol=1e-11,
        atol=1e-13,
        events=rising,
    )
    assert (cycle.period, cycle.stability) == (pytest.approx(np.diff(run.t_events[0])[0], rel=1e-7), "stable")


def test_a_forced_oscillator_follows_its_resonance_curve():
    model = fl.Model(equations={"x": "v", "v": "cos(w*t) - x - v/5"}, parameters={"w": 1}, forcing_period="2*pi/w")
    (branch,) = fl.explore(model, {"w": (0.5, 2)}).branches
    w = branch.parameters["w"]
    assert branch.maximum["x"] == pytest.approx(1 / np.hypot(1 - w**2, w / 5), rel=1e-4)
    errors = np.abs(np.log(np.abs(branch.multipliers[:, 0])) + 0.2 * np.pi / w)
    assert all(error <= cycle.accuracy < 2e-3 for error, cycle in zip(errors, branch))
    assert abs(fl.explore(model, {"w": (0.5, 2)}).at(w=1)[0].multipliers) == pytest.approx(
        np.exp(-0.2 * np.pi), rel=1e-9
    )


@pytest.mark.parametrize(("period", "message"), [("1/w", "does not repeat"), ("w - 1", "positive")])
def test_forcing_must_be_stated_truly(period, message):
    model = fl.Model(equations={"x": "cos(w*t) - x"}, parameters={"w": 1}, forcing_period=period)
    with pytest.raises(fl.InputError, match=message):
        fl.explore(model, {"w": (0.5, 2)})


def test_a_conservative_system_is_not_given_false_cycles():
    model = fl.Model(
        equations={"x": "x*(a - y)", "y": "y*(x - 1)"}, parameters={"a": 1}, domain=dict.fromkeys("xy", POSITIVE)
    )
    diagram = fl.explore(model, {"a": (0.5, 2)})
    assert diagram.points() == []
    assert "not isolated" in diagram.warnings[0]
