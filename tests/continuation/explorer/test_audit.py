"""The audit by simulation, the limits on work, and what a second run keeps."""

import math

import numpy as np
import pytest

import foldline as fl
from continuation import budget
from continuation.explorer import run
from continuation.storage.atomic import FOLDER, VERSIONS

CIRCLES = {"x": "x*g - y", "y": "y*g + x"}


def test_the_summary_says_what_attracts_where():
    # Radii grow at the rate mu + 2 r^2 - r^4, so cycles are born in a fold at mu = -1.
    model = fl.Model(equations=CIRCLES, definitions={"s": "x^2 + y^2", "g": "mu + 2*s - s^2"}, parameters={"mu": 0.5})
    lines = str(fl.explore(model, {"mu": (-2, 1)})).partition("What attracts:\n")[2].splitlines()
    assert lines[0].split() == ["mu", "from", "-2", "to", "-1:", "E1", "(equilibrium)"]
    assert "mu from -1 to" in lines[1]
    assert lines[1].endswith("bistable")
    assert "cycle" in lines[2]
    assert "equilibrium" not in lines[2]


def test_a_far_cycle_that_the_start_reaches_is_found():
    definitions = {"r": "sqrt(x^2 + y^2)", "g": "-(r/100 - 1)*(r/1000 - mu)/(1 + r/100)"}
    model = fl.Model(equations=CIRCLES, definitions=definitions, parameters={"mu": 2}, start={"x": 500, "y": 0})
    stable = [s for s in fl.explore(model, {"mu": (1, 3)}).at(mu=2) if s.on == "cycle" and s.stability == "stable"]
    assert [cycle.maximum["x"] for cycle in stable] == pytest.approx([2000])


def test_a_torus_is_recorded_as_quasi_periodic():
    equations = {
        "x": "x*(mu - s) - y",
        "y": "y*(mu - s) + x",
        "u": "u*(s - 1 - w) - v*pi/4",
        "v": "v*(s - 1 - w) + u*pi/4",
    }
    model = fl.Model(equations=equations, definitions={"s": "x^2 + y^2", "w": "u^2 + v^2"}, parameters={"mu": 0.5})
    diagram = fl.explore(
        model.replace(equations={"z": "x + u - z + 0*z", "x": equations["x"] + " + 1e-9*z"}), {"mu": (0.5, 2)}
    )
    runs = diagram.orbit_diagram
    fates = np.array(runs.fates)
    assert (set(fates[runs.values < 1]), set(fates[runs.values > 1.05])) == ({"periodic"}, {"quasi-periodic"})
    # Just beyond mu = 1, runs leave the cycle slowly, and their neighbours with them. That is no chaos.
    assert "chaotic" not in fates and "mu from 1 to 2: quasi-periodic motion" in str(diagram)
    # The second pair circles with the radius sqrt(mu - 1).
    assert np.nanmax(runs.state["u"], axis=1)[runs.values > 1.2] == pytest.approx(
        np.sqrt(runs.values[runs.values > 1.2] - 1), rel=1e-3
    )
    assert diagram.warnings == ()


def test_a_chaotic_flow_gets_its_orbit_diagram():
    runs = fl.explore("lorenz", {"rho": (27, 29)}).orbit_diagram
    assert set(runs.fates) == {"chaotic"}
    assert runs.lyapunov.mean() == pytest.approx(0.9056, abs=0.03)  # The textbook value at rho = 28.
    assert np.nanmin(runs.state["z"]) > 27  # Lorenz's maxima of z lie above the equilibria, at rho - 1.


def test_the_exponent_is_that_of_the_attractor_and_not_of_a_saddle_on_the_way():
    model = fl.Model(kind="map", equations={"x": "r*x*(1 - x) - x*y", "y": "3.5*x*y"}, parameters={"r": 1.5},
                     domain={"x": (0, 1), "y": (0, "inf")})  # fmt: skip
    runs = fl.explore(model, {"r": (1.2, 3)}, max_order=2).orbit_diagram
    near = (np.abs(runs.values - 1.4599) < 0.01) & (np.array(runs.fates) != "leaves")
    # At the fixed point, the trace is 2 - r/3.5 and the determinant r (1 - 2/3.5).
    exact = [math.log(np.abs(np.roots([1, r / 3.5 - 2, r * (1 - 2 / 3.5)])).max()) for r in runs.values[near]]
    assert near.sum() > 4
    assert runs.lyapunov[near] == pytest.approx(exact, abs=1e-3)


def test_a_narrow_locked_window_is_found():
    # Adler's equation in a frame that turns with the forcing locks where |w - 1| < 0.0015: a 400th of the range.
    equations = {"phi": "w - 0.0015*sin(phi - t)"}
    diagram = fl.explore(fl.Model(equations=equations, parameters={"w": 0.7}), {"w": (0.3, 1.5)}, max_order=1)
    assert sorted(point.parameters["w"] for point in diagram.points("fold")) == pytest.approx([0.9985, 1.0015])


def test_a_run_at_its_limit_of_work_is_reproducible_and_has_the_attractors_first(monkeypatch):
    monkeypatch.setattr(run, "MOST_WORK", 2e5)
    first, second = (fl.explore("rossler", {"c": (2, 6)}) for _ in range(2))
    assert "limit of work" in first.warnings[0]
    assert str(first) == str(second)
    assert any(solution.stability == "stable" for solution in first.at(c=2.3))


def test_a_portion_ends_quietly_and_the_whole_does_not():
    whole = budget.Budget(work=100)
    with whole.in_force():
        with whole.portion(0.1) as portion:
            budget.spend(11)
        assert portion.is_spent
        with pytest.raises(budget.OutOfTimeError), whole.portion(5):
            budget.spend(90)


def test_a_second_run_keeps_what_it_replaces(tmp_path, capsys):
    for high in range(1, VERSIONS + 3):
        fl.explore(fl.Model(equations={"x": "r - x"}, parameters={"r": 0}), {"r": (0, high)}, path=tmp_path / "d.h5")
    kept = sorted(fl.load(path).vary["r"][1] for path in (tmp_path / FOLDER).iterdir())
    assert kept == list(range(2, VERSIONS + 2))
    assert FOLDER in capsys.readouterr().err


def test_chaos_ends_at_its_crisis_though_the_rival_orbit_fills_the_same_range():
    # By Runge-Kutta runs of 7,500 periods, chaos lasts at mu = 0.7, and from 0.75 on falls onto an orbit of three
    # periods. That orbit doubles at 1.0928, beside which runs creep, but the map contracts areas and has no torus.
    model = fl.Model(
        equations={"x": "x*(1.32*(1 - x/5.47) - 1.05*y/(1 + 0.604*x))", "y": "y*(0.8778*x/(1 + 0.604*x) - 0.219)"},
        impulses=[
            {"every": 9.66, "offset": 3.864, "jump": {"x": "0.736*x", "y": "0.869*y"}},
            {"every": 9.66, "jump": {"y": "y + mu"}},
        ],
        parameters={"mu": 1},
        domain={"x": (0, math.inf), "y": (0, math.inf)},
        start={"x": 2, "y": 0.6},
    )
    runs = fl.explore(model, {"mu": (0.6, 1.15)}, max_order=12).orbit_diagram
    fates = np.array(runs.fates)
    assert 0.7 < runs.values[fates == "chaotic"].max() < 0.75
    assert "quasi-periodic" not in fates
