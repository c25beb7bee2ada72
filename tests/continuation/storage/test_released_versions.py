"""Files of each released format open whole, and can be continued. They are never rewritten."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import foldline as fl


def load(name):
    return fl.load(Path(__file__).parent / "fixtures" / f"{name}.h5")


def sorts(diagram):
    return {(branch.kind, branch.on, branch.condition) for branch in diagram.branches}


def test_version_1_of_a_flow_in_two_parameters():
    # r' = r (a + b r^2 - r^4) at b = 0.2: the cycles fold at a = -b^2/4.
    diagram = load("v1_flow")
    assert {branch.kind for branch in diagram.branches} == {"equilibrium", "cycle", "curve"}
    assert {("curve", "equilibrium", "hopf"), ("curve", "cycle", "fold")} < sorts(diagram)
    assert (diagram["F1"].parameters["a"], diagram["GH1"].coefficients["l2"]) == pytest.approx((-0.01, -4))
    radii = [solution.maximum["x"] for solution in diagram.at(a=-0.0075) if solution.on == "cycle"]
    assert sorted(radii) == pytest.approx([0.05**0.5, 0.15**0.5])
    assert "cycle + equilibrium, x = y = 0" in diagram.survey.stable
    assert "cycle + equilibrium, x = y = 0" in [region.attractors for region in diagram.regions]


def test_version_1_of_a_forced_flow():
    (cycle,) = load("v1_forced").at(A=1.5)
    assert (cycle.maximum["x"], cycle.multipliers[0]) == pytest.approx((1.5 / math.sqrt(2), math.exp(-2 * math.pi)))


def test_version_1_of_a_map():
    diagram = load("v1_map")
    assert (diagram["PD1"].parameters["r"], diagram["PD1"].criticality) == (pytest.approx(3), "supercritical")
    assert fl.follow(diagram["PD1"]).order == 2
    assert np.nanmax(diagram.orbit_diagram.lyapunov) < 0.01


def test_version_1_of_an_impulsive_model():
    # Growth by exp(T) makes up for the cull where h exp(T) = 1.
    diagram = load("v1_impulsive")
    assert sorts(diagram) == {("orbit", "orbit", None), ("curve", "orbit", "branch_point")}
    (edge,) = diagram.at(h=0.55)
    assert edge.parameters["T"] == pytest.approx(-math.log(0.55))
    (alive,) = (orbit for orbit in diagram.at(T=0.9) if orbit.stability == "stable")
    assert alive.before["x"] * 0.5 == pytest.approx(alive.profile["x"])


def test_version_1_of_a_sweep_opens_and_grows(tmp_path):
    # x' = p - k - x^2 folds at p = k.
    path = shutil.copy(Path(__file__).parent / "fixtures" / "v1_sweep.h5", tmp_path)
    sweep = fl.Sweep(path)
    assert [diagram["F1"].parameters["p"] for diagram in sweep] == pytest.approx([1, 2])
    more = fl.sweep(sweep.model, grid={"k": [1, 2, 2.5]}, path=path, workers=1)
    assert [diagram["F1"].parameters["p"] for diagram in more] == pytest.approx([1, 2, 2.5])


def test_version_2_of_a_model_with_timed_rules():
    # Growth by e makes up for both culls where (1 - p) e = 2.
    diagram = load("v2_timed")
    assert diagram["T1"].parameters["p"] == pytest.approx(1 - 2 / math.e)
    assert diagram.orbit_diagram.on_section.mean() == 0.5 and len(diagram.at(p=0.1)) == 2


def test_version_2_of_a_sliding_flow():
    assert [s.state["x"] for s in load("v2_sliding").at(L=0.9) if "pseudo" in s.type] == pytest.approx([0.9])


def test_version_2_of_a_plane_with_connections_and_regions():
    # The damped pendulum with a torque rests only below I = 1, and rotates above the homoclinic curve.
    diagram = load("v2_plane")
    assert {("curve", "cycle", "homoclinic"), ("curve", "cycle", "snic")} < sorts(diagram)
    assert sorted(region.attractors for region in diagram.regions) == ["cycle", "cycle + equilibrium", "equilibrium"]
    assert [each.parameters["I"] for each in diagram.at(g=1.25)] == pytest.approx([1, 1])
    (loop,) = [each for each in diagram.at(g=1.1) if each.family.condition == "homoclinic"]
    assert loop.saddle_quantity == pytest.approx(-1.1)


def test_version_2_of_a_delay_equation():
    # Hutchinson's equation has the roots +-i pi/2 at r = pi/2, where its cycles are born with the period 4.
    diagram = load("v2_delay")
    assert diagram["H1"].eigenvalues[0] == pytest.approx(1.5707963268j)
    assert diagram.at(r=1.571)[-1].period == pytest.approx(4, abs=1e-3)


def test_version_3_of_chaos_is_sampled_again_in_an_enlarged_view():
    diagram = load("v3_chaos")
    runs = diagram.orbit_diagram
    assert runs.final.shape == (len(runs.values), 2) and (runs.values > 3.99).sum() < 10
    (dots,) = (line for line in fl.plot(diagram, xlim=(3.99, 4)).axes[0].lines if line.get_label() == "_attractor")
    assert len(np.unique(dots.get_xdata()[dots.get_xdata() > 3.99])) > 200
