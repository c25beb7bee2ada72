"""The audit of a plane by runs, and curves at degenerate places."""

import numpy as np
import pytest
import shapely

import foldline as fl


def words_at(diagram, *place):
    return [each for each in diagram.regions if shapely.contains_xy(shapely.Polygon(each.outline), *place)][
        -1
    ].attractors


def curves(diagram, condition):
    return [branch for branch in diagram.branches if branch.condition == condition]


def test_escape_has_a_sampled_boundary_at_the_crisis(tmp_path):
    model = fl.Model(kind="map", equations={"x": "a + b - x^2"}, parameters={"a": 1, "b": 0.1}, start={"x": 0.1})
    plane = fl.explore(model, {"a": (0.5, 2.4), "b": (0, 0.4)}, max_order=2)
    found = [words_at(plane, total - 0.2, 0.2) for total in (0.72, 1.0, 1.6, 1.9, 2.2)]
    assert found == ["orbit of order 1", "orbit of order 2", "chaos", "chaos", "unbounded growth"]
    lines = fl.load(fl.save(plane, tmp_path / "plane.h5")).sampled_boundaries
    # The critical point leaves the invariant interval at a + b = 2.
    assert max(lines, key=lambda line: line.sum(axis=1).mean()).sum(axis=1) == pytest.approx(2, abs=0.02)
    assert "sampled boundary" in [text.get_text() for text in fl.plot(plane).legends[0].texts]


def test_a_closed_curve_between_the_slices_is_found():
    rate = "(0.06^2 - (a - 0.25)^2 - (b - 0.39)^2)*100"
    equations = {"x": f"x*({rate} - x^2 - y^2) - y", "y": f"y*({rate} - x^2 - y^2) + x"}
    model = fl.Model(equations=equations, parameters={"a": 0.9, "b": 0.9}, start={"x": 1, "y": 0})
    plane = fl.explore(model, {"a": (0, 1), "b": (0, 1)})
    (curve,) = curves(plane, "hopf")
    assert np.hypot(curve.parameters["a"] - 0.25, curve.parameters["b"] - 0.39) == pytest.approx(0.06)
    assert [each.attractors for each in plane.regions] == ["equilibrium", "cycle"] and not plane.sampled_boundaries


def test_curves_of_unstable_solutions_cut_no_region_and_axes_may_be_logarithmic():
    # The equilibria at 2 +- sqrt(a b - 1) repel in y, and the origin always attracts.
    equations = {"x": "-x*((x - 2)^2 + 1 - a*b)", "y": "y*(x - 1)"}
    plane = fl.explore(fl.Model(equations=equations, parameters={"a": 1, "b": 1}), {"a": (0.001, 1.5), "b": (0.5, 1.2)})
    assert len(curves(plane, "fold")) == len(plane.regions) == 1
    assert [fl.plot(plane, log=log).axes[0].get_xscale() for log in (None, "none")] == ["log", "linear"]


def test_tongues_end_at_their_tips():
    plane = fl.explore("circle_map", max_order=3)
    ends = [curve.records.parameters[curve.parameters["K"].argmin()] for curve in curves(plane, "fold")]
    tips = np.repeat([0, 1 / 3, 1 / 2, 2 / 3, 1], [1, 2, 2, 2, 1])
    assert plane.complete and np.sort(ends, axis=0) == pytest.approx(np.column_stack([tips, 0 * tips]), abs=0.01)


def test_a_curve_of_invasion_stays_in_its_face():
    equations = {"x": "x*exp(r/(1 + y) - x - y)", "y": "2*x*(1 - exp(-a*y))"}
    model = fl.Model(kind="map", equations=equations, parameters={"r": 1, "a": 0.4}, start={"x": 1, "y": 1})
    plane = fl.explore(model.replace(domain=dict.fromkeys("xy", (0, "inf"))), {"r": (0.5, 1.9), "a": (0.2, 0.7)})
    (curve,) = curves(plane, "branch_point")
    assert plane.complete and curve.parameters["r"] * curve.parameters["a"] == pytest.approx(0.5, abs=1e-7)
    assert words_at(plane, 0.6, 0.3) == "orbit of order 1 (x only)" and words_at(plane, 1.5, 0.5).endswith("(x, y)")


def test_a_level_curve_is_followed_once():
    pulses = [{"when": "x = h", "direction": "up", "jump": {"x": "p*x"}}]
    model = fl.Model(equations={"x": "2 - x"}, impulses=pulses, parameters={"p": 0.5, "h": 1.5}, start={"x": 0})
    plane = fl.explore(model, {"p": (0.1, 0.9), "h": (1, 3)})
    (curve,) = [each for each in curves(plane, "grazing") if each.on == "equilibrium"]
    assert curve.parameters["h"] == pytest.approx(2) and np.ptp(curve.parameters["p"]) == pytest.approx(0.8)


def test_a_centre_is_degenerate_and_gives_no_fold_of_cycles():
    # For a = b = 0 the flow is Hamiltonian.
    model = fl.Model(equations={"x": "y", "y": "-x - x^3 + a*y + b*x^2*y"}, parameters={"a": 0.1, "b": 0.1})
    plane = fl.explore(model, {"a": (-0.2, 0.3), "b": (-0.2, 0.3)})
    assert [point.criticality for point in plane.points("generalized_hopf")] == ["degenerate"]
    assert not [each for each in curves(plane, "fold") if each.on == "cycle"]


@pytest.mark.parametrize("way", [1, -1])
def test_a_front_is_found_in_three_states_in_either_direction_of_time(way):
    """Nagumo's front has the speed sqrt(2) (1/2 - a). The third state follows u, and acts back too weakly to matter."""
    rates = {"u": "v", "v": "c*v - u*(1 - u)*(u - a) + 1e-10*w", "w": "u - 3*w"}
    model = fl.Model(equations={x: f"{way}*({f})" for x, f in rates.items()}, parameters={"c": 0.3, "a": 0.3})
    (front,) = curves(fl.explore(model, {"c": (0.1, 0.6), "a": (0.1, 0.45)}), "heteroclinic")
    assert front.parameters["c"] == pytest.approx(np.sqrt(2) * (0.5 - front.parameters["a"]), abs=1e-5)
