import array
import math

import numpy as np
import pytest

import foldline as fl

POSITIVE = (0, math.inf)


def curves(diagram, condition, on="equilibrium"):
    return [branch for branch in diagram.branches if (branch.condition, branch.on) == (condition, on)]


def places(diagram, kind):
    return np.array([list(point.parameters.values()) for point in diagram.points(kind)])


@pytest.fixture(scope="module")
def catalytic():
    model = fl.Model(
        equations={"x": "5*z^2 - 2*x^2 - 10*x*y", "y": "q2*z - 0.1*y - 10*x*y", "s": "0.0675*(z - k*s)"},
        definitions={"z": "1 - x - y - s"},
        parameters={"q2": 2, "k": 0.4},
        domain=dict.fromkeys("xys", (0, 1)),
    )
    return fl.explore(model, {"q2": (0.5, 2.3), "k": (0.1, 1.2)})


def test_the_catalytic_oscillator_agrees_with_the_manual_of_matcont(catalytic):
    (cusp,) = catalytic.points("cusp", on="equilibrium")
    assert list(cusp.parameters.values()) == pytest.approx([1.006408, 0.355991], abs=1e-6)
    assert places(catalytic, "bogdanov_takens") == pytest.approx(
        np.array([[1.161199, 0.722339], [1.417628, 0.971398]]), abs=1e-6
    )
    assert places(catalytic, "generalized_hopf") == pytest.approx(
        np.array([[0.891319, 0.232487], [0.924255, 0.305879]]), abs=1e-6
    )
    assert cusp.coefficients["c"] == pytest.approx(0.36279, rel=5e-4)
    for point, (a, b) in zip(catalytic.points("bogdanov_takens"), [(0.0482257, 1.937633), (0.0837844, 2.136280)]):
        assert np.sign(point.coefficients["a"]) * np.array(list(point.coefficients.values())) == pytest.approx(
            [a, b], rel=5e-4
        )
    scaled = [point.coefficients["omega"] * point.coefficients["l2"] for point in catalytic.points("generalized_hopf")]
    assert scaled == pytest.approx([-776.90, -240.12], rel=5e-4)


def test_curves_end_where_they_should_and_join_the_slice(catalytic):
    (hopf,), (fold_of_cycles,) = curves(catalytic, "hopf"), curves(catalytic, "fold", "cycle")
    assert {end.point for end in hopf.ends} == {"BT1", "BT2"}
    assert {end.point for end in fold_of_cycles.ends} == {"GH1", "GH2"}
    assert {edge["kind"] for *_, edge in catalytic.graph.edges("H1", data=True)} == {"equilibrium", "cycle", "curve"}
    assert catalytic.complete


def agree_with_a_slice(diagram, value, **options):
    """Compare the curves' points at one value of the second parameter with an independent run there."""
    first, second = diagram.vary
    along = fl.explore(diagram.model, {first: diagram.vary[first]}, parameters={second: value}, **options)
    expected = sorted(point.parameters[first] for point in along.points())
    assert expected
    assert sorted(solution.parameters[first] for solution in diagram.at(**{second: value})) == pytest.approx(
        expected, abs=1e-7
    )


def test_folds_hopf_points_and_folds_of_cycles_agree_with_a_slice(catalytic):
    agree_with_a_slice(catalytic, 0.37)


def test_transcritical_curves_on_faces_have_closed_forms():
    diagram = fl.explore("li2023", {"m1": (0, 2.5), "r0": (0.5, 5)})
    lines = sorted(
        np.polyfit(*branch.parameters.values(), 1).round(9).tolist() for branch in curves(diagram, "branch_point")
    )
    # The prey invades at r0 = d + q1 E m1, and the predator at that plus a (m + q2 E m1)/(c p).
    assert lines == [[1, 1], [2, 2]]
    assert set(diagram.survey.stable) == {f"equilibrium ({each})" for each in ("u, v", "u only", "extinction")}


def test_a_fold_curve_meets_a_transcritical_one():
    model = fl.Model(equations={"x": "x*(a + b*x - x^2)"}, parameters={"a": 0, "b": -0.5}, domain={"x": POSITIVE})
    diagram = fl.explore(model, {"a": (-1, 1), "b": (-1, 1.5)})
    assert places(diagram, "fold_transcritical") == pytest.approx(np.zeros((1, 2)), abs=1e-8)
    (fold,) = curves(diagram, "fold")
    assert fold.parameters["a"] == pytest.approx(-(fold.parameters["b"] ** 2) / 4, abs=1e-10)


def test_zero_hopf_and_double_hopf_points():
    rates = {
        "X": "-Y^2 - Z^2 - 0.25*X + 0.25*F - 0.987*U^2",
        "Y": "X*Y - X*Z - Y + 0.25",
        "Z": "X*Y + X*Z - Z",
        "U": "(0.987*X - 1.04)*U + T",
    }
    diagram = fl.explore(
        fl.Model(equations=rates, parameters={"F": 2, "T": 0.04}), {"F": (1, 3), "T": (1e-5, 0.1)}, cycles=False
    )
    for kind, on_the_axis in (("zero_hopf", 3), ("double_hopf", 4), ("bogdanov_takens", 2)):
        (point,) = diagram.points(kind)
        (X, Y, Z, U), (F, T) = point.state.values(), point.parameters.values()
        jacobian = [
            [-0.25, -2 * Y, -2 * Z, -1.974 * U],
            [Y - Z, X - 1, -X, 0],
            [Y + Z, X, X - 1, 0],
            [0.987 * U, 0, 0, 0.987 * X - 1.04],
        ]
        assert pytest.approx([0, 0], abs=1e-10) == [
            Y * Y + Z * Z + 0.25 * (X - F) + 0.987 * U * U,
            (0.987 * X - 1.04) * U + T,
        ]
        # Rounding splits a double zero by its square root.
        assert (np.abs(np.linalg.eigvals(jacobian).real) < (1e-5 if on_the_axis == 2 else 1e-9)).sum() == on_the_axis
        assert diagram.graph.degree(point.label) == (3 if on_the_axis == 2 else 4)


def test_curves_of_a_map_have_closed_forms():
    model = fl.Model(
        equations={"x": "y", "y": "a - b*x - y^2"},
        kind="map",
        parameters={"a": 1, "b": 0.3},
        start={"x": 0.1, "y": 0.1},
    )
    diagram = fl.explore(model, {"a": (-1.5, 3.5), "b": (0.1, 1.2)}, max_order=1)
    for condition, factor in (("fold", -0.25), ("period_doubling", 0.75)):
        (curve,) = curves(diagram, condition, "orbit")
        assert curve.parameters["a"] == pytest.approx(factor * (1 + curve.parameters["b"]) ** 2, abs=1e-7)
    (torus,) = curves(diagram, "neimark_sacker", "orbit")
    assert torus.parameters["b"] == pytest.approx(1, abs=1e-8)
    # On b = 1 the fixed point is x = -cos(theta), where a = x^2 + 2x: the resonances 1:1, 1:4, 1:3 and 1:2.
    assert places(diagram, "resonance") == pytest.approx(np.array([[-1, 1], [0, 1], [1.25, 1], [3, 1]]), abs=1e-6)


def test_doublings_of_cycles_agree_with_a_slice():
    diagram = fl.explore("rossler", {"c": (2.5, 3.5), "a": (0.16, 0.19)}, max_order=1)
    agree_with_a_slice(diagram, 0.175, max_order=1)


def test_neimark_sacker_points_of_cycles_have_a_closed_form():
    rates = {"x": "(a - s)*x - y", "y": "x + (a - s)*y", "u": "(s - b^2 - u^2)*u - 0.3*v", "v": "0.3*u + (s - b^2)*v"}
    model = fl.Model(equations=rates, definitions={"s": "x^2 + y^2"}, parameters={"a": 0.5, "b": 0.5})
    point = fl.explore(model, {"a": (-0.1, 1)})["NS1"]
    curve = fl.follow(point, {"a": (0, 1), "b": (0.3, 0.9)})
    assert curve.parameters["a"] == pytest.approx(curve.parameters["b"] ** 2, abs=1e-7)
    assert np.ptp(curve.parameters["b"]) == pytest.approx(0.6)


def test_doublings_and_grazings_of_an_impulsive_model_agree_with_a_slice():
    agree_with_a_slice(fl.explore("tian_li2022", {"q1": (0.3, 0.9), "tau2": (7.5, 8.5)}, max_order=1), 8.2, max_order=1)
    adding = {"k": 0.01, "q2": 0.6, "l": 50}
    diagram = fl.explore("tian_li2022", {"tau2": (2, 3), "q1": (0.6, 0.9)}, parameters=adding, max_order=1)
    # Taylor integration in 80 bits, at q1 = 0.6: the tangent impact, then the fold.
    assert sorted(solution.parameters["tau2"] for solution in diagram.at(q1=0.6)) == pytest.approx(
        [2.24112119, 2.6031533298], abs=2e-8
    )


def test_a_function_that_cannot_be_traced_gets_curves_too():
    def rates(t, u, a, b):
        (x,) = array.array("d", u)  # No symbol fits into an array of doubles.
        return [a + b * x - x**3]

    diagram = fl.explore(fl.Model.from_function(rates, ["x"], {"a": 0, "b": 1}), {"a": (-1, 1), "b": (-1, 1.5)})
    assert places(diagram, "cusp") == pytest.approx(np.zeros((1, 2)), abs=1e-6)
    assert diagram.notes == diagram.model.notes != ()
