"""Curves in two parameters of systems above sixty states."""

import numpy as np
import pytest

import foldline as fl

N = 70
#: The least eigenvalue of minus the second difference on N inner points of the unit interval.
LEAST = 4 * (N + 1) ** 2 * np.sin(np.pi / (2 * (N + 1))) ** 2


def diffusing(name, kinetics, edge, count=N):
    around = [edge, *(f"{name}{i}" for i in range(count)), edge]
    second = [f"{(count + 1) ** 2}*({around[i]} - 2*{name}{i} + {around[i + 2]})" for i in range(count)]
    return {f"{name}{i}": kinetics.format(i=i, second=second[i]) for i in range(count)}


def curves(diagram, condition):
    return [branch for branch in diagram.branches if branch.condition == condition]


def test_the_fold_of_bratus_problem_scales_with_the_diffusion():
    equations = diffusing("u", "d*{second} + lam*exp(u{i})", "0")
    model = fl.Model(equations=equations, parameters={"lam": 1, "d": 1}, domain=dict.fromkeys(equations, (-1, 4)))
    plane = fl.explore(model, vary={"lam": (0.1, 8), "d": (0.5, 2)}, cycles=False)
    (curve,) = curves(plane, "fold")
    ratios = curve.parameters["lam"] / curve.parameters["d"]
    # The continuous problem folds at 3.51383; the grid's error is of second order.
    assert ratios == pytest.approx(plane["F1"].parameters["lam"], rel=1e-9) and ratios == pytest.approx(
        3.51383, rel=3e-4
    )
    assert np.ptp(curve.parameters["d"]) == pytest.approx(1.5) and plane.complete
    assert {region.attractors for region in plane.regions} == {"equilibrium", "none found"}
    assert plane.at(d=1.7)[0].parameters["lam"] == pytest.approx(1.7 * ratios[0], rel=1e-9)


def test_a_pitchfork_lies_at_the_least_eigenvalue_of_diffusion():
    model = fl.Model(equations=diffusing("u", "d*{second} + r*u{i} - u{i}^3", "0"), parameters={"r": 5, "d": 1})
    plane = fl.explore(model, vary={"r": (1, 22), "d": (0.7, 2)}, cycles=False)
    (curve,) = curves(plane, "branch_point")
    assert curve.parameters["r"] == pytest.approx(LEAST * curve.parameters["d"], rel=1e-9)
    assert np.ptp(curve.parameters["d"]) == pytest.approx(1.3) and plane.complete


def test_the_hopf_curve_of_the_brusselator_is_that_of_its_first_mode():
    equations = diffusing("u", "0.1*{second} + a - (b + 1)*u{i} + u{i}^2*v{i}", "a", 35)
    equations |= diffusing("v", "0.1*{second} + b*u{i} - u{i}^2*v{i}", "b/a", 35)
    model = fl.Model(equations=equations, parameters={"a": 2, "b": 5}, start=dict.fromkeys(equations, 2))
    plane = fl.explore(model, vary={"b": (4, 9), "a": (1.5, 2.2)}, cycles=False)
    (curve,) = [each for each in curves(plane, "hopf") if plane["H1"] in each.points.values()]
    least = 4 * 36**2 * np.sin(np.pi / 72) ** 2
    assert curve.parameters["b"] == pytest.approx(1 + curve.parameters["a"] ** 2 + 0.2 * least, rel=1e-9)
    assert set(curve.criticality) == {"supercritical"}


def test_points_of_codimension_two_are_those_of_the_small_system_within():
    """The normal form of Bogdanov and Takens, with a cubic term that adds a cusp, drives a long stable chain."""
    core = {"x": "y", "y": "p + q*x + x^2 - x^3/3 - x*y"}
    chain = {f"z{i}": f"{f'z{i - 1}' if i else 'x'} - {3 + i / 10}*z{i}" for i in range(N)}
    vary, values = {"p": (-1, 1), "q": (-1.5, 0.5)}, {"p": 0, "q": -0.5}
    small = fl.explore(fl.Model(equations=core, parameters=values), vary, cycles=False)
    # The last state acts back too weakly to move a point, but keeps the chain from being set aside.
    equations = core | {"y": core["y"] + f" + 1e-12*z{N - 1}"} | chain
    large = fl.explore(fl.Model(equations=equations, parameters=values), vary, cycles=False)
    for kind in ("cusp", "bogdanov_takens"):
        wanted, found = ([*each.points(kind)[0].parameters.values()] for each in (small, large))
        assert found == pytest.approx(wanted, abs=1e-6) and len(large.points(kind)) == len(small.points(kind))
