"""Attractors, their spectra and their rotation numbers, against closed forms and published values."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foldline as fl

LORENZ = fl.read_model("lorenz")
HENON = fl.Model(
    kind="map",
    equations={"x": "1 - a*x^2 + y", "y": "b*x"},
    parameters={"a": 1.4, "b": 0.3},
    start={"x": 0.1, "y": 0.1},
)
LOGISTIC = fl.Model(
    kind="map", equations={"x": "r*x*(1 - x)"}, parameters={"r": 3.9}, domain={"x": (0, 1)}, start={"x": 0.3}
)


def test_the_spectrum_of_the_lorenz_flow():
    # Sprott, Chaos and Time-Series Analysis (2003), appendix A.
    (chaos,) = fl.attractors(LORENZ)
    assert chaos.kind == "chaotic" and chaos.exponents == pytest.approx([0.9056, 0, -14.5723], abs=0.018)
    assert abs(chaos.exponents[0] - 0.9056) < 4 * chaos.errors[0] < 0.04
    assert chaos.dimension == pytest.approx(2.06215, abs=2e-3)


def test_more_precision_can_be_asked_for():
    (chaos,) = fl.attractors(HENON, precision=0.002)
    assert chaos.exponents[0] == pytest.approx(0.41922, rel=0.002) and chaos.errors[0] < 0.001


def test_memory_does_not_grow_with_the_length_of_a_run():
    peaks = []
    for precision in (0.002, 1e-3, 3e-4):
        tracemalloc.start()
        fl.attractors(HENON, precision=precision)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_chaos_beside_two_equilibria_is_listed_once_with_each_of_them():
    found = fl.attractors(LORENZ, parameters={"rho": 24.4})
    assert sorted(each.kind for each in found) == ["chaotic", "equilibrium", "equilibrium"]


def test_a_chaotic_transient_is_no_attractor():
    # Lorenz's chaos attracts only above rho = 24.06 (Yorke and Yorke, 1979).
    assert [each.kind for each in fl.attractors(LORENZ, parameters={"rho": 22})] == ["equilibrium"] * 2


def test_results_do_not_depend_on_the_number_of_cores(monkeypatch):
    results = []
    for cores in ("1", "3"):
        monkeypatch.setenv("FOLDLINE_CORES", cores)
        results.append(fl.attractors(LORENZ)[0].exponents.tolist())
    assert results[0] == results[1]


def test_an_invariant_circle_has_its_rotation_number():
    # In polar coordinates, r -> r (1.2 - 0.2 r^2), whose slope at 1 is 0.6, and the angle advances by one radian.
    radial = "(1.2 - 0.2*(x^2 + y^2))"
    equations = {"x": f"{radial}*(x*cos(1) - y*sin(1))", "y": f"{radial}*(x*sin(1) + y*cos(1))"}
    (circle,) = fl.attractors(fl.Model(kind="map", equations=equations, start={"x": 0.3, "y": 0}))
    assert (circle.kind, circle.dimension) == ("quasi-periodic", 1)
    assert circle.rotation == pytest.approx(1 / (2 * math.pi), abs=1e-9)
    assert circle.exponents == pytest.approx([0, math.log(0.6)], abs=1e-8)


def test_a_torus_under_pulses_is_not_chaos():
    # An oscillator of period 2 pi drives z, which is also halved at each whole time.
    model = fl.Model(
        equations={"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x", "z": "x - z"},
        impulses=[{"every": 1, "jump": {"z": "z/2"}}],
        start={"x": 0.5, "y": 0, "z": 0},
    )
    (torus,) = fl.attractors(model)
    assert torus.kind == "quasi-periodic"
    assert torus.exponents == pytest.approx([0, -1 - math.log(2), -2], abs=1e-4)


def test_an_absent_species_has_its_rate_of_invasion():
    model = fl.Model(
        kind="map",
        equations={"x": "4*x*(1 - x)*0.975", "y": "0.5*y"},
        domain={"x": (0, 1), "y": (0, 1)},
        start={"x": 0.3, "y": 0.5},
    )
    (chaos,) = fl.attractors(model)
    assert (chaos.kind, chaos.absent) == ("chaotic", ("y",))
    assert chaos.exponents[1] == pytest.approx(math.log(0.5), abs=1e-3)


def test_a_delay_equation_has_its_leading_exponents():
    # Farmer (1982) gives the dimension 2.10 for this delay.
    model = fl.Model(equations={"x": "0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x"}, start={"x": 0.9})
    chaos = fl.attractors(model)[0]
    assert chaos.kind == "chaotic" and chaos.dimension == pytest.approx(2.10, abs=0.04)


def test_the_logistic_map_has_chaos_and_no_torus():
    diagram = fl.explore(LOGISTIC, vary={"r": (2.8, 4)}, max_order=8)
    runs, fates = diagram.orbit_diagram, np.array(diagram.orbit_diagram.fates)
    assert "quasi-periodic" not in fates
    assert runs.values[fates == "chaotic"].min() == pytest.approx(3.5699457, abs=5e-4)
    (window,) = diagram.attractors(r=3.835)
    assert (window.kind, window.order) == ("periodic", 3)


def test_a_doubling_of_a_flow_forks_its_maxima():
    runs = fl.explore("rossler", vary={"c": (2.5, 3.3)}).orbit_diagram
    counts = np.array([len(np.unique(row[np.isfinite(row)].round(2))) for row in runs.state["x"]])
    assert np.median(counts[runs.values < 2.8]) == 1 and np.median(counts[runs.values > 2.9]) == 2


def test_a_supercritical_neimark_sacker_point_is_followed_by_its_torus():
    model = fl.Model(
        kind="map", equations={"x": "r*x*(1 - y)", "y": "x"}, parameters={"r": 1.9}, start={"x": 0.4, "y": 0.4}
    )
    assert "r from 2 to 2.1: quasi-periodic motion" in str(fl.explore(model, vary={"r": (1.8, 2.1)}))


def test_a_kicked_rotor_ends_on_periodic_orbits():
    model = fl.Model(
        equations={"theta": "w", "w": "-0.5*w"},
        impulses=[{"every": 1, "jump": {"w": "w - 1.5*sin(theta)"}}],
    )
    found = fl.basins(model, {"theta": (-3, 3), "w": (-6, 6)}, grid=8)
    assert {each.behaviour for each in found.attractors} == {"periodic"}


def test_basins_find_the_period_of_a_forcing():
    found = fl.basins(fl.Model(equations={"x": "x - x^3 + 0.1*cos(2*t)"}), {"x": (-2, 2)}, grid=10)
    assert [(each.kind, each.count) for each in found.attractors] == [("cycle", 5)] * 2


def test_shares_along_a_parameter():
    # Starts above the threshold a end at 1, and those below it at 0.
    model = fl.Model(equations={"x": "x*(x - a)*(1 - x)"}, parameters={"a": 0.5})
    along = fl.basins(model, {"x": (0.005, 0.995)}, vary={"a": (0.2, 0.8)}, values=4, grid=100)
    assert sorted(each.tolist() for each in along.shares.values()) == [
        pytest.approx([0.2, 0.4, 0.6, 0.8]),
        pytest.approx([0.8, 0.6, 0.4, 0.2]),
    ]


def test_a_section_of_a_plain_flow():
    model = fl.Model(equations={"x": "-2*y", "y": "2*x"}, start={"x": 1, "y": 0})
    run = fl.simulate(model, impulses=2, section="y = 0")
    assert [each.time for each in run.impulses] == pytest.approx([math.pi, 2 * math.pi])
    assert fl.simulate(model, impulses=1, section="x = 0", direction="down").impulses[0].time == pytest.approx(
        math.pi / 4
    )
    assert fl.poincare_map(model, section="y = 0")({"x": 3, "y": 0}).time == pytest.approx(math.pi)


def test_a_figure_of_an_attractor_has_no_transient():
    model = fl.Model(equations={"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}, start={"x": 0.01, "y": 0})
    drawn = np.vstack([line.get_xydata() for line in fl.plot(fl.attractors(model)[0]).axes[0].lines])
    assert len(drawn) > 50 and np.hypot(*drawn.T) == pytest.approx(1, abs=1e-3)


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(st.integers(20, 140), st.integers(10, 30))
def test_explore_attractors_and_basins_agree_and_a_spectrum_sums_to_the_divergence(a, b):
    model = HENON.replace(parameters={"a": a / 100 + 1e-3 * math.pi, "b": b / 100})
    value, first = model.parameters["a"], fl.attractors(model)[0]
    assert first.exponents.sum() == pytest.approx(math.log(b / 100), abs=1e-6)
    found = fl.basins(model, {"x": (0.1, 0.2), "y": (0.1, 0.11)}, grid=2)
    reached = found.attractors[found.index[0, 0]]
    assert (reached.behaviour, reached.order) == (first.kind, first.order)
    runs = fl.explore(model, vary={"a": (value - 1e-6, value + 1e-6)}, max_order=64).orbit_diagram
    assert max(set(runs.fates), key=runs.fates.count) == first.kind
    assert np.nanmedian(runs.lyapunov) == pytest.approx(first.exponents[0], abs=0.02)


@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(st.integers(25, 60))
def test_the_spectrum_of_a_flow_sums_to_its_mean_divergence(c):
    # The divergence of Rossler's flow is a + x - c.
    found = fl.attractors("rossler", parameters={"c": c / 10})[0]
    run = found.trajectory
    mean = run.at(np.linspace(run.times[0], run.times[-1], 50_000, endpoint=False))["x"].mean()
    assert found.exponents.sum() == pytest.approx(found.model.parameters["a"] + mean - c / 10, abs=0.02)


def test_a_rotor_that_speeds_up_without_end_escapes():
    found = fl.basins(fl.Model(equations={"x": "y", "y": "0.2*y - sin(x)"}), {"x": (-1, 1), "y": (3, 4)}, grid=2)
    assert [each.description for each in found.attractors] == ["grows without bound"]


def test_a_predator_without_prey_dies_out_and_that_is_no_collapse():
    model = fl.Model(equations={"x": "x*(1 - x - y)", "y": "y*(2*x - 1)"}, domain={"x": (0, 9), "y": (0, 9)})
    found = fl.basins(model, {"x": (0, 1), "y": (0.5, 1)}, grid=2)
    assert found.attractors[found.index[0, 0]].solution.state == pytest.approx({"x": 0, "y": 0})
