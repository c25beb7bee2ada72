import numpy as np
import pytest

import foldline as fl

SPRING = fl.Model(equations={"x": "v", "v": "-x"}, start={"x": 1, "v": 0})


def test_dense_output_is_as_accurate_as_the_steps():
    for time in (20, -20):
        times = np.linspace(0, time, 777)
        assert fl.simulate(SPRING, time).at(times)["x"] == pytest.approx(np.cos(times), abs=2e-9)


def test_the_method_has_order_eight():
    runs = [fl.simulate(SPRING, 200, tolerance=tolerance) for tolerance in (1e-7, 1e-12)]
    errors = [np.hypot(run.final["x"] - np.cos(200), run.final["v"] + np.sin(200)) for run in runs]
    assert np.log(errors[0] / errors[1]) / np.log(len(runs[1].times) / len(runs[0].times)) == pytest.approx(8, abs=0.7)


def test_a_stiff_run_switches_method():
    run = fl.simulate(fl.Model(equations={"x": "-1e7*(x - cos(t)) - sin(t)"}, start={"x": 1}), 10)
    times = np.linspace(0, 10, 50)
    assert (run.stiff, run.outcome) == (True, "completed")
    assert run.at(times)["x"] == pytest.approx(np.cos(times), abs=1e-8)


def test_a_blow_up_is_named_and_timed():
    run = fl.simulate(fl.Model(equations={"x": "x^2"}, start={"x": 0.5}), 5)
    assert (run.outcome, run.times[-1]) == ("blow_up", pytest.approx(2))
    with pytest.raises(fl.InputError, match="covers only"):
        run.at(3)


def test_a_vanishing_population_keeps_its_digits():
    assert fl.simulate(fl.Model(equations={"x": "-x"}, start={"x": 1}), 200).final["x"] == pytest.approx(
        np.exp(-200), rel=1e-7, abs=0
    )


def test_a_map_is_iterated():
    run = fl.simulate(fl.Model(equations={"x": "2*x + 1"}, kind="map", start={"x": 0}), 10)
    assert run.state["x"].tolist() == [2**k - 1 for k in range(11)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "expected the end time"),
        ({"time": 1, "impulses": 2}, "no impulses"),
        ({"time": 1, "start": {"y": 1}}, "unknown state 'y'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fl.InputError, match=message):
        fl.simulate(SPRING, **arguments)


def test_a_fine_grid_is_simulated_to_its_steady_state_in_few_steps():
    # u'' + exp(u) = 0 has the lower solution u(1/2) = 2 log cosh(theta/4), where theta = sqrt(2) cosh(theta/4).
    u = ["0", *(f"u{i}" for i in range(999)), "0"]
    rates = {b: f"({a} - 2*{b} + {c})*1e6 + exp({b})" for a, b, c in zip(u, u[1:], u[2:])}
    run = fl.simulate(fl.Model(equations=rates, start=dict.fromkeys(rates, 0)), 10)
    assert run.outcome == "completed" and len(run.times) < 1500
    assert run.final["u499"] == pytest.approx(2 * np.log(np.cosh(1.517164599050803 / 4)), abs=1e-7)
