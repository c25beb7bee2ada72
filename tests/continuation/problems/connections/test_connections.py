"""Curves of connections against closed forms."""

import math

import numpy as np
import pytest

import foldline as fl

# Sandstede's model: at mu = 0 the curve y^2 = x^2 (1 - x) is a loop for every a, and the eigenvalues are a + 1, a - 1.
LOOP = {"x": "a*x + y - a*x^2 + mu*x*(2 - 3*x)", "y": "x + a*y - 1.5*x^2 - 1.5*a*x*y - 2*mu*y"}
HARVEST = fl.Model(
    equations={"x": "x*(1 - x) - a*x*y/(b + x)", "y": "a*x*y/(b + x) - 0.0444*y - 0.2067*y*step(y - alpha)"},
    parameters={"a": 0.3556, "b": 0.33, "alpha": 1},
    domain={"x": (0, "inf"), "y": (0, "inf")},
    start={"x": 0.5, "y": 0.5},
)


def curves(diagram, condition):
    return [branch for branch in diagram.branches if branch.condition == condition]


def test_the_front_of_nagumo_s_equation_has_its_speed():
    model = fl.Model(equations={"u": "v", "v": "-c*v - u*(1 - u)*(u - a)"}, parameters={"c": 0.2, "a": 0.3})
    diagram = fl.explore(model, {"c": (0.05, 0.6), "a": (0.1, 0.45)})
    (front,) = curves(diagram, "heteroclinic")
    assert diagram.warnings == ()
    assert front.parameters["c"] == pytest.approx(math.sqrt(2) * (0.5 - front.parameters["a"]), abs=1e-6)
    (exact,) = [each for each in diagram.at(a=0.2) if each.family.condition == "heteroclinic"]
    assert exact.parameters["c"] == pytest.approx(0.3 * math.sqrt(2), abs=1e-9)
    assert sorted(saddle["u"] for saddle in exact.saddles) == pytest.approx([0, 1], abs=1e-12)
    # Part of no loop, it gives birth to no cycle.
    assert exact.saddle_quantity is None


def test_the_loop_leaves_a_bogdanov_takens_point_on_melnikov_s_parabola():
    model = fl.Model(equations={"x": "y", "y": "b1 + b2*x + x^2 - x*y"}, parameters={"b1": -0.01, "b2": -0.2})
    diagram = fl.explore(model, {"b1": (-0.05, 0.05), "b2": (-0.3, 0.1)})
    (loop,) = curves(diagram, "homoclinic")
    assert "BT1" in [end.point for end in loop.ends]
    ratios = []
    for b2 in (-0.02, -0.01):
        (exact,) = [each for each in diagram.at(b2=b2) if each.family.condition == "homoclinic"]
        ratios.append(exact.parameters["b1"] / b2**2)
        assert exact.saddle_quantity < 0
    # b1 = -6/25 b2^2 + O(b2^3) (Kuznetsov, Elements of Applied Bifurcation Theory, 8.4), so extrapolate once.
    assert 2 * ratios[1] - ratios[0] == pytest.approx(-6 / 25, abs=1e-5)
    found = sorted(region.attractors for region in diagram.regions)
    assert found == ["cycle", "equilibrium", "unbounded growth"]


def test_a_neutral_saddle_parts_the_loops_that_attract_from_those_that_repel():
    diagram = fl.explore(
        fl.Model(equations=LOOP, parameters={"mu": 0, "a": -0.2}), {"mu": (-0.1, 0.13), "a": (-0.4, 0.3)}
    )
    (loop,) = [each for each in curves(diagram, "homoclinic") if abs(each.parameters["mu"]).max() < 1e-6]
    assert np.ptp(loop.parameters["a"]) == pytest.approx(0.7)
    (neutral,) = [point for point in loop.points.values() if point.kind == "neutral_saddle"]
    assert neutral.parameters["a"] == pytest.approx(0, abs=1e-6)
    for solution in (loop[0], loop[-1]):
        assert solution.saddle_quantity == pytest.approx(2 * solution.parameters["a"], abs=1e-5)


def test_the_change_to_a_saddle_focus_is_located():
    # The two further eigenvalues are -1/2 +- sqrt(k), and the plane z = w = 0 is invariant.
    equations = LOOP | {"x": LOOP["x"] + " + z^2", "z": "-z/2 + w", "w": "k*z - w/2"}
    model = fl.Model(equations=equations, parameters={"mu": 0, "k": 0.05, "a": -0.2}, start={"x": 0.7})
    diagram = fl.explore(model, {"mu": (-0.1, 0.13), "k": (-0.3, 0.1)})
    (point,) = diagram.points("saddle_focus")
    assert list(point.parameters.values()) == pytest.approx([0, 0], abs=1e-6)
    assert "Shilnikov" in point.note


@pytest.mark.parametrize("way", [1, -1])
def test_a_saddle_node_loop_is_found_whichever_way_time_runs(way):
    equations = {"x": f"{way}*y", "y": f"{way}*(I - sin(x) - g*y)"}
    diagram = fl.explore(
        fl.Model(equations=equations, parameters={"I": 0.5, "g": 0.5}), {"I": (0, 1.5), "g": (0.3, 1.6)}
    )
    (point,) = diagram.points("saddle_node_loop")
    # The damped pendulum's critical damping, as Urabe computed it: 1.193.
    assert list(point.parameters.values()) == pytest.approx([1, 1.193], abs=1e-3)
    (snic,) = curves(diagram, "snic")
    assert (snic.parameters["g"].max(), diagram.warnings) == (pytest.approx(1.6), ())


def test_a_canard_past_the_saddles_of_the_axes_is_no_loop():
    # The stable manifolds of (100, 0) and (0, 0) lie in the axes, so no orbit can come back to either.
    equations = {"x": "x - x*y/(1 + 0.9758*x) - x^2/100", "y": "-y + x*y/(1 + 0.9758*x) - d*y^2"}
    model = fl.Model(equations=equations, parameters={"d": 0.1}, domain={"x": (0, "inf"), "y": (0, "inf")})
    diagram = fl.explore(model, {"d": (0, 1)})
    assert [point.kind for point in diagram.points()] == ["hopf"]
    assert [each.on for each in diagram.at(d=1e-4) if each.stability == "stable"] == ["cycle"]


def test_the_curve_of_an_order_one_homoclinic_cycle():
    rule = {"when": "x = 1", "direction": "up", "jump": {"x": "0.5", "y": "-q*y - c"}}
    model = fl.Model(
        equations={"x": "y", "y": "x - x^2"}, parameters={"q": 0.5, "c": 0.1}, impulses=[rule], start={"x": 1, "y": 0.3}
    )
    diagram = fl.explore(model, {"q": (0.05, 0.9), "c": (0.02, 0.3)}, max_order=1)
    (loop,) = curves(diagram, "homoclinic")
    # On the saddle's level, y is 1/sqrt(3) at x = 1 and 1/sqrt(6) at x = 1/2.
    assert loop.parameters["q"] / 3**0.5 + loop.parameters["c"] == pytest.approx(6**-0.5, abs=1e-6)
    assert np.ptp(loop.parameters["c"]) == pytest.approx(0.28)


def test_a_sliding_cycle_ends_at_a_pseudo_saddle_node():
    diagram = fl.explore(HARVEST.replace(parameters={"b": 0.28}), {"alpha": (0.5, 3)})
    (end,) = diagram.points("snic")
    # Pseudo-equilibria lie on the prey's nullcline, alpha = (1 - x)(b + x)/a, whose top is the fold.
    assert end.parameters["alpha"] == pytest.approx(1.28**2 / 4 / 0.3556, abs=1e-9)
    assert diagram.warnings == ()


def test_a_sliding_cycle_is_not_also_found_run_through_twice():
    diagram = fl.explore(HARVEST.replace(parameters={"b": 0.35942}), {"alpha": (0.5, 3)})
    assert [branch.on for branch in diagram.branches].count("cycle") == 1
