"""No integrator or mesh passes over a smooth pulse. Each total is the integral of its pulse, in closed form."""

import math

import pytest
from scipy.special import ive

import foldline as fl

PULSES = {
    "exp(-((t - 40)/w)^2)": math.sqrt(math.pi) * 1e-3,
    "(tanh((t - 40)/w) - tanh((t - 40.01)/w))/2": 0.01,
    "1/((1 + exp(-(t - 40)/w))*(1 + exp((t - 40.1)/w)))": 0.1,
    "sech((t - 40)/w)^2": 2e-3,
    "1/(1 + ((t - 40)/w)^8)": 2e-3 * (math.pi / 8) / math.sin(math.pi / 8),
}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("other", ["0", "-y(t - 70)", "step(y - 1)"], ids=["flow", "delay", "switch"])
def test_a_brief_pulse_is_integrated(pulse, other):
    model = fl.Model(equations={"x": pulse, "y": other}, parameters={"w": 1e-3}, start={"x": 0, "y": 0})
    assert fl.simulate(model, 100).final["x"] == pytest.approx(PULSES[pulse], rel=1e-7)


def test_a_high_power_of_a_wave_is_integrated():
    model = fl.Model(equations={"x": "sin(t)^8000"}, start={"x": 0})
    each = math.sqrt(math.pi) * math.exp(math.lgamma(4000.5) - math.lgamma(4001))
    assert fl.simulate(model, 10 * math.pi).final["x"] == pytest.approx(10 * each, rel=1e-7)


def test_a_large_stiff_system_meets_its_pulse():
    equations = {f"y{i}": f"-1e5*(y{i} - 1 + 0.1*y{(i + 1) % 70})" for i in range(70)} | {"x": "exp(-1e6*(t - 40)^2)"}
    run = fl.simulate(fl.Model(equations=equations, start=dict.fromkeys(equations, 0)), 100, tolerance=1e-8)
    assert run.final["x"] == pytest.approx(math.sqrt(math.pi) * 1e-3, rel=1e-5)


def test_a_pulse_between_the_sampled_times_flips_a_switch():
    model = fl.Model(equations={"x": "x - a*x^3 + 3000*exp(-1e6*(t - 41.3)^2)"}, parameters={"a": 1}, start={"x": -1})
    assert fl.attractors(model)[0].solution.state["x"] == pytest.approx(1)


def test_the_mesh_of_extinction_resolves_a_pulse_of_births():
    # On x = 0 the mean growth rate is a exp(-k) I0(k) - 1.
    model = fl.Model(
        equations={"x": "x*(a*exp(k*(cos(t - 1) - 1)) - 1 - x)"}, parameters={"a": 100, "k": 4000},
        domain={"x": (0, "inf")}, start={"x": 0.1},
    )  # fmt: skip
    diagram = fl.explore(model, vary={"a": (100, 200)})
    assert diagram["T1"].parameters["a"] == pytest.approx(1 / ive(0, 4000), rel=1e-7)
    assert diagram.complete
