import numpy as np
import pytest

import foldline as fl
from continuation.models.external.placeholders import is_external
from foldline._analyses.behaviour.periodic import LimitSets
from foldline._analyses.behaviour.portrait import limits, survey


def test_nested_cycles_are_found_with_their_stability():
    # r' = -r (r^2 - 1)(r^2 - 4)(r^2 - 9)/200, angle' = 1: circles of radius 1, 2 and 3; multiplier exp(2 pi dr'/dr).
    model = fl.Model(
        equations={"x": "g*x - y", "y": "g*y + x"},
        definitions={"s": "x^2 + y^2", "g": "-(s - 1)*(s - 4)*(s - 9)/200"},
    )
    cycles = sorted((cycle for cycle, _ in survey(model, []).periodic), key=lambda cycle: cycle.maximum["x"])
    assert [cycle.maximum["x"] for cycle in cycles] == pytest.approx([1, 2, 3], abs=1e-6)
    assert [cycle.stability for cycle in cycles] == ["stable", "unstable", "stable"]
    exponents = np.array([-48, 120, -720]) / 200
    assert [abs(cycle.multipliers[0]) for cycle in cycles] == pytest.approx(np.exp(2 * np.pi * exponents), rel=1e-4)


def test_separatrices_of_a_conservative_saddle_keep_its_energy_and_no_cycle_is_claimed():
    portrait = survey(fl.Model(equations={"x": "y", "y": "x - x^3"}), [])
    assert sorted(curve.stable for curve in portrait.separatrices) == [False, False, True, True]
    for curve in portrait.separatrices:
        x, y = curve.states.T
        assert np.abs(y**2 / 2 - x**2 / 2 + x**4 / 4).max() < 1e-5
        assert np.abs(x).max() == pytest.approx(np.sqrt(2), abs=1e-3)
    assert portrait.periodic == []


def test_limits_hold_the_equilibria_and_ignore_an_escaping_trajectory():
    portrait = survey(fl.Model(equations={"x": "x^2 - 1", "y": "-y"}), [np.array([2.0, 1.0])])
    low, high = limits(portrait, 0)
    assert -2 < low < -1 and 2 < high < 4


def test_orbits_of_a_map():
    # Henon's map: fixed points solve a x^2 + (1 - b) x = 1, and the two points of order two sum to (1 - b)/a.
    model = fl.Model(kind="map", equations={"x": "1 - 0.5*x^2 + y", "y": "0.3*x"}, start={"x": 0, "y": 0})
    orbits = [orbit for orbit, _ in survey(model, None).periodic]
    fixed = sorted(orbit.state["x"] for orbit in orbits if orbit.order == 1)
    assert fixed == pytest.approx(sorted(np.roots([0.5, 0.7, -1])))
    (pair,) = (orbit for orbit in orbits if orbit.order == 2)
    assert pair.stability == "stable" and pair.profile["x"].sum() == pytest.approx(1.4)


def test_a_python_function_that_is_not_traced_has_its_cycle():
    def rates(t, y, size=4.0):
        growth = (size - y[0] ** 2 - y[1] ** 2) / 4
        return [growth * y[0] - y[1], growth * y[1] + y[0]]

    model = fl.Model.from_function(rates, ["x", "y"], sparsity=np.ones((2, 2)))
    assert is_external(model.equations.values())
    found = LimitSets(model, 1).search([np.ones(2)])
    assert [cycle.maximum["x"] for cycle in found.solutions] == pytest.approx([2])  # the circle of radius sqrt(size)
