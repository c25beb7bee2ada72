"""Delay equations with switches and timed impulses, against closed forms and a plain integrator."""

import numpy as np
import pytest
from scipy.optimize import brentq

import foldline as fl

RELAY = fl.Model(equations={"x": "-sign(x(t - tau))"}, parameters={"tau": 1}, start={"x": 0.3})
# Adults mature after tau, and are harvested every T.
STAGES = fl.Model(
    equations={"x": "b*x(t - tau)*exp(-x(t - tau)) - d*x"},
    parameters={"b": 6, "d": 1, "tau": 1.3, "T": 1, "p": 0.3},
    impulses=[{"every": "T", "jump": {"x": "(1 - p)*x"}}],
    domain={"x": (0, "inf")},
    start={"x": 1},
)


def heun(rate, tau, start, end, every=None, jump=None, per_unit=2000):
    """Heun's method on a grid that holds the lag and the impulses. It keeps the values on both sides of each node."""
    h, lag = 1 / per_unit, round(tau * per_unit)
    left, right = [start] * (lag + 1), [start] * (lag + 1)
    for k in range(1, round(end * per_unit) + 1):
        x, slope = right[-1], rate(right[-1], right[-1 - lag])
        left.append(x + h * (slope + rate(x + h * slope, left[-lag])) / 2)
        right.append(jump(left[-1]) if every and k % round(every * per_unit) == 0 else left[-1])
    return right[-1]


def test_a_delayed_relay_makes_a_triangle_wave():
    run = fl.simulate(RELAY, 20)
    times = np.linspace(0, 20, 201)
    assert run.at(times)["x"] == pytest.approx(np.abs((times + 0.7) % 4 - 2) - 1, abs=1e-9)


def test_a_delayed_relay_attracts_with_its_exact_exponent():
    # x' = -x - sign(x(t - 1)) has the period 2 log(2 e - 1).
    (found,) = fl.attractors(RELAY.replace(equations={"x": "-x - sign(x(t - tau))"}))
    assert found.kind == "periodic"
    assert np.ptp(found.trajectory.times) / found.order == pytest.approx(2 * np.log(2 * np.e - 1), rel=1e-6)
    assert found.exponents[0] == 0


def test_pulses_with_a_maturation_delay_agree_with_a_plain_integrator():
    run = fl.simulate(STAGES, 10)
    expected = heun(lambda x, past: 6 * past * np.exp(-past) - x, 1.3, 1.0, 10, 1, lambda x: 0.7 * x)
    assert run.final["x"] == pytest.approx(expected, rel=1e-6)
    assert [jump.time for jump in run.impulses] == pytest.approx(range(1, 11))
    assert all(jump.after["x"] == pytest.approx(0.7 * jump.before["x"]) for jump in run.impulses)


def test_two_rules_fire_in_their_order():
    rules = [{"every": "T", "jump": {"x": "x/2"}}, {"every": "2*T", "jump": {"x": "x + 1"}}]
    run = fl.simulate(STAGES.replace(impulses=rules), 4.5)
    assert [(round(jump.time), jump.rule) for jump in run.impulses] == [(1, 0), (2, 0), (2, 1), (3, 0), (4, 0), (4, 1)]


def test_a_kink_agrees_with_a_plain_integrator():
    model = fl.Model(equations={"x": "max(0, 2 - 3*x(t - 1)) - abs(x - 0.2)"}, start={"x": 0.1})
    expected = heun(lambda x, past: max(0, 2 - 3 * past) - abs(x - 0.2), 1, 0.1, 12)
    assert fl.simulate(model, 12).final["x"] == pytest.approx(expected, rel=1e-5)


def test_a_threshold_harvest_slides_until_the_past_lets_go():
    # x rises to 1 at t = 1 and is held there while its inflow, 1 - x(t - 2)/0.5, is positive: until t = 2.5.
    model = fl.Model(equations={"x": "1 - 2*x(t - 2) - 5*step(x - 1)"}, start={"x": 0})
    run = fl.simulate(model, 3)
    assert run.at([0.5, 1.5, 2.4, 3.0])["x"] == pytest.approx([0.5, 1, 1, 0.75], abs=1e-9)


def test_the_exponent_of_a_linear_model_with_pulses_is_exact():
    # With tau = T, the multiplier m of any solution solves m = (1 - p) exp(b/m - d).
    model = STAGES.replace(equations={"x": "b*x(t - tau) - d*x + 1"}, parameters={"b": 0.5, "tau": 1})
    (found,) = fl.attractors(model)
    multiplier = brentq(lambda m: 0.7 * np.exp(0.5 / m - 1) - m, 0.1, 1)
    assert (found.kind, found.order) == ("periodic", 1)
    assert found.exponents[0] == pytest.approx(np.log(multiplier), abs=1e-3)


def test_saltation_gives_the_exponent_of_a_chaotic_switch():
    # The growth of a small difference between two runs is the reference.
    model = fl.Model(equations={"x": "-x + 4*step(x(t - 3) - 1)*step(2.2 - x(t - 3)) + 0.3*x(t - 3)"}, start={"x": 1.4})
    first = fl.attractors(model)[0]
    times = np.arange(60.0, 120.0, 0.01)
    rates = []
    for start in np.linspace(1.2, 2, 12):
        a, b = (fl.simulate(model, 120, start={"x": start + d}, tolerance=1e-12).at(times)["x"] for d in (0, 1e-9))
        rates.append(np.log(np.abs(a - b)[-600:].mean() / np.abs(a - b)[:600].mean()) / 54)
    assert first.exponents[0] == pytest.approx(np.mean(rates), abs=0.02)


def test_a_diagram_shows_the_runs_and_says_so():
    diagram = fl.explore(STAGES, vary={"b": (3, 30)}, parameters={"tau": 3.3})
    assert diagram.complete
    assert any("found by simulation" in note for note in diagram.notes)
    assert "periodic" in diagram.orbit_diagram.fates
    assert "periodic motion that is on no branch" in str(diagram)


def test_equilibria_with_a_kink_keep_their_hopf_point():
    model = fl.Model(equations={"x": "max(0, 2 - 2*x(t - tau)) - x"}, parameters={"tau": 1}, start={"x": 0.5})
    diagram = fl.explore(model, vary={"tau": (0.5, 2)})
    assert diagram["H1"].parameters["tau"] == pytest.approx(np.arccos(-0.5) / np.sqrt(3))
    assert diagram.complete


def test_guards_with_delays_are_refused():
    with pytest.raises(fl.InputError, match="only timed rules"):
        STAGES.replace(impulses=[{"when": "x = 2", "jump": {"x": "1"}}])
