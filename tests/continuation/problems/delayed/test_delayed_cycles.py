"""Cycles of delay equations, against simulation and closed forms."""

import numpy as np
import pytest

import foldline as fl


@pytest.fixture(scope="module")
def cascade():
    return fl.explore("mackey_glass", {"tau": (4, 17.5)}, max_order=4)


def test_mackey_glass_doubles_into_chaos(cascade):
    # The values are those of Fourier collocation.
    doublings = cascade.points("period_doubling")
    assert [point.parameters["tau"] for point in doublings[:2]] == pytest.approx(
        [13.2492152576, 15.7929619415], abs=1e-6
    )
    assert {point.criticality for point in doublings[:2]} == {"supercritical"}
    assert cascade.complete
    runs = cascade.orbit_diagram
    # The customary exponent at tau = 17 is about 0.005.
    assert np.nanmedian(runs.lyapunov[np.abs(runs.values - 17) < 0.1]) == pytest.approx(0.005, abs=0.002)


def test_a_stored_diagram_can_be_continued_and_observed(cascade, tmp_path):
    again = fl.load(fl.save(cascade, tmp_path / "delay.h5"))
    cycle = again.at(tau=7)[-1]
    assert cycle.period == pytest.approx(22.95839645, abs=1e-7)
    assert fl.follow(again["H1"], {"tau": (4, 6)}).on == "cycle"
    slope = (again.at(tau=7.001)[-1].period - again.at(tau=6.999)[-1].period) / 0.002
    assert fl.sensitivities(cycle, ["period"]).derivatives["period"]["tau"] == pytest.approx(slope, rel=1e-5)
    fl.plot(again, tmp_path / "delay.png")


def test_the_multipliers_of_a_rotating_wave_solve_its_characteristic_equation():
    # z' = (m + i - |z|^2) z + k z(t - tau) has the wave r exp(i w t), with w = 1 - k sin(w tau).
    rates = {"x": "(m - s)*x - y + k*delay(x, 2)", "y": "x + (m - s)*y + k*delay(y, 2)"}
    model = fl.Model(equations=rates, definitions={"s": "x^2 + y^2"}, parameters={"m": 1, "k": 0.2})
    cycle = fl.explore(model, {"m": (-0.5, 1)}).at(m=0.5)[-1]
    w = 2 * np.pi / cycle.period
    assert w == pytest.approx(1 - 0.2 * np.sin(2 * w), abs=1e-10)
    c, s = 0.2 * np.cos(2 * w), 0.2 * np.sin(2 * w)
    z = np.log(cycle.multipliers[0]) / cycle.period + 1j * w * np.arange(-3, 4)
    e = np.exp(-2 * z) - 1
    assert np.abs((z + 2 * (0.5 + c) - c * e) * (z - c * e) + (s * e) ** 2).min() < 1e-7


def test_a_torus_is_born_where_a_driven_mode_loses_stability():
    rates = {"x": "(m - s)*x - 0.7*y", "y": "0.7*x + (m - s)*y", "u": "-(1 + s)*delay(u, 1)*(1 + u)"}
    model = fl.Model(equations=rates, definitions={"s": "x^2 + y^2"}, parameters={"m": 0}, domain={"u": (-0.9, 3)})
    (torus,) = fl.explore(model, {"m": (-0.2, 0.6)}).points("neimark_sacker")
    assert torus.parameters["m"] == pytest.approx(np.pi / 2 - 1, abs=1e-7)
    assert torus.criticality == "supercritical"  # As the Hopf point of Hutchinson's equation is.


def test_a_deep_cycle_agrees_with_simulation():
    diagram = fl.explore("hutchinson", {"r": (1, 4)})
    assert diagram.complete
    cycle, run = diagram.at(r=3.9)[-1], fl.simulate("hutchinson", 200, parameters={"r": 3.9}, tolerance=1e-12)
    assert cycle.minimum["x"] < 1e-4
    late = run.at(np.linspace(200 - cycle.period, 200, 100_000))["x"]
    assert (late.min(), late.max()) == pytest.approx((cycle.minimum["x"], cycle.maximum["x"]), rel=1e-5)


def test_a_forced_equation_has_the_linear_response():
    model = fl.Model(equations={"x": "-a*x(t - 1) + cos(2*t)"}, parameters={"a": 1})
    diagram = fl.explore(model, {"a": (0.5, 1.7)})
    assert diagram.at(a=1)[0].maximum["x"] == pytest.approx(1 / abs(2j + np.exp(-2j)), rel=1e-8)
    assert diagram["NS1"].parameters["a"] == pytest.approx(np.pi / 2, abs=1e-7)


def test_a_delayed_phase_locks_and_then_rotates():
    model = fl.Model(equations={"p": "w - sin(p(t - 0.5))"}, parameters={"w": 0.5})
    diagram = fl.explore(model, {"w": (0, 2)})
    assert (abs(diagram["F1"].coefficients["a"]), diagram["F1"].criticality) == (pytest.approx(0.5), None)
    (rotation,), run = diagram.at(w=1.5), fl.simulate(model, 200, start={"p": 0}, parameters={"w": 1.5})
    assert np.diff(run.at(np.array([200 - rotation.period, 200]))["p"]) == pytest.approx(2 * np.pi, abs=1e-7)


def test_a_torus_is_not_taken_for_chaos():
    model = fl.Model(equations={"x": "r*x*(1 + 0.2*sin(t) - x(t - 1))"}, parameters={"r": 1}, start={"x": 1})
    for r in (1.64, 1.7):
        torus = fl.attractors(model, parameters={"r": r})[0]
        assert (torus.kind, torus.exponents[0]) == ("quasi-periodic", 0)
    # Here it is barely locked: over 600 laps of 21 periods, a run closes in by a factor of 0.992 in each.
    assert fl.attractors(model, parameters={"r": 1.83})[0].exponents[0] == pytest.approx(0, abs=1e-4)


def test_a_curve_of_folds_ends_at_its_generalized_hopf_point():
    # For c < 0 equilibria come in from infinity, which makes the cycles look tiny.
    model = fl.Model(equations={"x": "-a*(x(t - 1) + c*x(t - 1)^3)/(1 + x(t - 1)^4)"}, parameters={"a": 1, "c": 0.5})
    diagram = fl.explore(model, {"a": (0.8, 1.8), "c": (-0.5, 1)})
    assert diagram["GH1"].parameters == pytest.approx({"a": np.pi / 2, "c": 0}, abs=1e-8)
    (folds,) = [branch for branch in diagram.branches if (branch.condition, branch.on) == ("fold", "cycle")]
    assert folds.parameters["a"].min() == pytest.approx(1.3219124827, abs=1e-6)  # By Kaplan and Yorke's reduction.
    assert diagram.complete
