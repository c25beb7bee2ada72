"""Points of codimension two on cycles and orbits. Each model is a normal form, seen in curved coordinates."""

import math

import numpy as np
import pytest

import foldline as fl

PLANE = {"b1": (-0.11, 0.1), "b2": (-0.13, 0.1)}
SMALL = {"x": (-0.6, 0.6), "y": (-0.6, 0.6)}


def bent(u, v, parameters):
    """The map (x, w) -> (u, v), with y = w + x^2 as its second state. That leaves the eigenvectors as they are."""
    return fl.Model(
        kind="map", definitions={"w": "y - x^2", "u": u, "v": v}, equations={"x": "u", "y": "v + u^2"},
        parameters=parameters, domain=SMALL, max_order=1,
    )  # fmt: skip


def turning(angle, growth, twist="0", more=("0", "0"), **parameters):
    """z -> exp(i angle) z (growth + i twist) + more."""
    re, im = f"(({growth})*x - ({twist})*w)", f"(({growth})*w + ({twist})*x)"
    u, v = f"cos({angle})*{re} - sin({angle})*{im}", f"sin({angle})*{re} + cos({angle})*{im}"
    return bent(f"{u} + {more[0]}", f"{v} + {more[1]}", {"b1": 0.01, "b2": -0.05} | parameters)


def only(diagram, kind):
    (point,) = diagram.points(kind)
    assert list(point.parameters.values()) == pytest.approx([0, 0], abs=1e-6)
    return point.coefficients


def test_three_cycles_merge_in_a_cusp():
    # The radii are the roots of m1 + m2 R + 3 R^2 - R^3, with R = r^2.
    rate = "(m1 + m2*R + 3*R^2 - R^3)"
    model = fl.Model(
        definitions={"R": "x^2 + y^2"}, equations={"x": f"{rate}*x - y", "y": f"{rate}*y + x"},
        parameters={"m1": 0, "m2": -2.5},
    )  # fmt: skip
    diagram = fl.explore(model, {"m1": (-0.5, 1.5), "m2": (-3.5, -2)})
    (cusp,) = diagram.points("cusp")
    assert list(cusp.parameters.values()) == pytest.approx([1, -3], abs=1e-6)
    labels = ["2 cycles", "cycle", "cycle + equilibrium", "equilibrium"]
    assert sorted(region.attractors for region in diagram.regions) == labels


@pytest.mark.parametrize("sort", ["map", "impulses"])
def test_a_generalized_doubling_has_its_coefficient_and_its_folds(sort):
    # With s = x/(1 + x), s -> -(1 + b1) s + b2 s^3 + 2 s^5.
    image = "(-(1 + b1)*S + b2*S^3 + 2*S^5)"
    shared = {"parameters": {"b1": 0.01, "b2": -0.05}, "domain": {"x": (-0.35, 0.6)}, "max_order": 2}
    if sort == "map":
        model = fl.Model(kind="map", equations={"x": f"{image}/(1 - {image})".replace("S", "(x/(1 + x))")}, **shared)
    else:
        # In one unit of time, x' = -x^2 takes x to s.
        rule = {"every": 1, "jump": {"x": f"{image}/(1 - {image})".replace("S", "x")}}
        model = fl.Model(equations={"x": "-x^2"}, impulses=[rule], **shared)
    diagram = fl.explore(model, PLANE)
    assert only(diagram, "generalized_period_doubling")["g"] == pytest.approx(2, rel=1e-4)
    (folds,) = [each for each in diagram.branches if each.condition == "fold" and each.order == 2]
    assert folds.parameters["b1"] == pytest.approx(-(folds.parameters["b2"] ** 2) / 8, abs=1e-7)
    assert not diagram.points("cusp")


def test_a_chenciner_point_has_its_coefficient():
    model = turning("1", "1 + b1 + b2*(x^2 + w^2) - 3*(x^2 + w^2)^2", "x^2 + w^2")
    # The radius is multiplied by 1 + (-3 + 1/2) r^4, and r^2 = 2 |z|^2 for a unit eigenvector.
    assert only(fl.explore(model, PLANE), "chenciner")["l2"] == pytest.approx(-10, rel=1e-4)


def test_a_chenciner_point_of_cycles_has_its_coefficient():
    # A unit circle that is run through in the time 2 pi, and beside it z' = (b1 + 0.2 i + b2 |z|^2 - 3 |z|^4) z.
    rate = "(b1 + b2*(u^2 + v^2) - 3*(u^2 + v^2)^2)"
    equations = {"u": f"{rate}*u - 0.2*v", "v": f"{rate}*v + 0.2*u"}
    equations |= {"x": "x*(1 - x^2 - y^2) - y*(1 + u*v)", "y": "y*(1 - x^2 - y^2) + x*(1 + u*v)"}
    model = fl.Model(equations=equations, parameters={"b1": -0.01, "b2": -0.05}, start={"x": 1})
    curve = fl.follow(fl.explore(model, {"b1": (-0.11, 0.1)})["NS1"], PLANE)
    (point,) = [each for each in curve.points.values() if each.kind == "chenciner"]
    assert list(point.parameters.values()) == pytest.approx([0, 0], abs=1e-6)
    assert point.coefficients["l2"] == pytest.approx(-3 * 4 * 2 * math.pi, rel=1e-3)


def test_the_resonances_with_real_multipliers():
    parameters = {"b1": -0.002, "b2": -0.05}
    one = only(fl.explore(bent("x + w", "w + b1 + b2*w + 2*x^2 - 3*x*w", parameters), PLANE), "resonance")
    assert (one["q"], one["a"], one["b"]) == pytest.approx((1, 2, -3), rel=1e-4)
    two = only(fl.explore(bent("w - x", "b1*x + (b2 - 1)*w + 2*x^3 - 3*x^2*w", parameters), PLANE), "resonance")
    assert (two["q"], two["c"], two["d"]) == pytest.approx((2, 2, -3), rel=1e-4)


def test_the_resonances_with_complex_multipliers():
    three = turning("2*pi/3 + b2", "1 + b1 - (x^2 + w^2)", more=("0.5*(x^2 - w^2)", "-x*w"))
    assert only(fl.explore(three, PLANE), "resonance") == pytest.approx({"q": 3, "b": 0.5 * 2**0.5}, rel=1e-5)
    four = turning("pi/2 + b2", "1 + b1 - (x^2 + w^2)", "2*(x^2 + w^2)", ("(x^3 - 3*x*w^2)/2", "(w^3 - 3*x^2*w)/2"))
    assert only(fl.explore(four, PLANE), "resonance") == pytest.approx({"q": 4, "a_real": -2, "a_imag": 4}, rel=1e-5)


def test_the_tongues_of_the_circle_map_have_two_edges_each():
    model = fl.Model(kind="map", equations={"x": "x + 2*pi*w - K*sin(x)"}, parameters={"w": 0.3, "K": 0.5})
    diagram = fl.explore(model, {"w": (0.05, 0.95), "K": (0.05, 0.95)}, max_order=3)
    edges = [branch for branch in diagram.branches if branch.condition]
    assert sorted(edge.order for edge in edges) == [1, 1, 2, 2, 3, 3, 3, 3]
    for edge in (edge for edge in edges if edge.order == 1):
        w = edge.parameters["w"]
        assert 2 * np.pi * np.minimum(w, 1 - w) == pytest.approx(edge.parameters["K"], abs=1e-7)


def test_border_collisions_bound_the_tongues_of_a_map_with_a_gap():
    model = fl.Model(kind="map", equations={"x": "a*x + m - step(x)"}, parameters={"m": 0.1, "a": 0.5})
    diagram = fl.explore(model, {"m": (-0.2, 1.2), "a": (0.1, 0.8)}, max_order=2)
    edges = [branch.parameters for branch in diagram.branches if branch.condition == "grazing" and branch.order == 2]
    # The orbit of order two exists for a/(1 + a) < m < 1/(1 + a).
    low, high = sorted(edges, key=lambda edge: edge["m"].mean())
    assert low["m"] == pytest.approx(low["a"] / (1 + low["a"]), abs=1e-8)
    assert high["m"] == pytest.approx(1 / (1 + high["a"]), abs=1e-8)
    assert diagram.warnings == ()


def test_a_curve_that_stops_short_is_replaced_and_not_repeated():
    model = fl.Model(kind="map", equations={"x": "m + if(x < 0, x/2, b*x) - x^2/10"}, parameters={"m": 0.1, "b": -0.5})
    diagram = fl.explore(model, {"m": (-1, 1), "b": (-2.3, 0.5)}, max_order=2)
    doublings = [branch.order for branch in diagram.branches if branch.condition == "period_doubling"]
    assert (sorted(doublings), diagram.warnings) == ([1, 2], ())
    assert "chaos" in [region.attractors for region in diagram.regions]
