"""Endless sequences are named and left, strongly unstable solutions go on, and limits say what they are."""

import numpy as np
import pytest

import foldline as fl
from continuation.attractors.engine import ends_of
from continuation.attractors.starts import blurred
from continuation.compiled.system import System
from continuation.explorer import run
from impulsive.library import PLUGINS

# Between resets, the state spirals out to the cycle of radius one. The nearer L is to one, the more swings it needs.
SPIRAL = fl.Model(
    equations={"x": "0.05*x*(1 - x^2 - y^2) - y", "y": "0.05*y*(1 - x^2 - y^2) + x"},
    parameters={"L": 0.5},
    impulses=[{"when": "x = L", "direction": "up", "jump": {"x": "-0.3", "y": "0"}}],
    start={"x": -0.3, "y": 0},
)
HUTCHINSON = fl.Model(equations={"x": "x*(1 - x(t - tau))"}, parameters={"tau": 1}, start={"x": 0.5})


def test_a_ladder_of_grazings_is_one_line_and_the_cycle_beyond_it_is_found():
    diagram = fl.explore(SPIRAL, {"L": (0.4, 1.5)})
    summary = str(diagram)
    assert diagram.complete
    assert summary.count("Sequence: a ladder of grazings") == 1
    assert summary.count("touches a guard") < 5
    (cycle,) = (each for each in diagram.at(L=1.2) if each.stability == "stable")
    assert cycle.period == pytest.approx(2 * np.pi)
    attracting = " ".join(summary.split())
    assert all(f"{b.label} (" in attracting for b in diagram.branches if b.on == "orbit" and "stable" in b.stability)


def test_period_adding_is_named_and_an_orbit_without_a_branch_is_converged(monkeypatch):
    # An orbit takes the least k steps with p (1 - 0.8^k)/0.2 > 1, and one more to reset.
    model = fl.Model(kind="map", equations={"x": "if(x < 1, 0.8*x + p, 0.01*x)"}, parameters={"p": 0.5}, start={"x": 0})
    assert "Sequence: period adding" in str(fl.explore(model, {"p": (0.21, 0.9)}))
    monkeypatch.setattr("continuation.explorer.audit.audit._WINDOW_WORK", -1)
    diagram = fl.explore(model, {"p": (0.21, 9)})
    assert 7 not in {branch.order for branch in diagram.branches}
    assert [each.order for each in diagram.at(p=0.28) if each.stability == "stable"] == [7]


def test_the_folds_beside_a_shilnikov_loop_are_left_at_their_limit():
    # Arneodo's jerk equation, whose saddle-focus contracts slowly beside its turning.
    model = fl.Model(
        equations={"x": "y", "y": "z", "z": "-0.4*z - y + m*x - x^2"},
        parameters={"m": 0.5},
        start={"x": 0.4, "y": 0, "z": 0},
    )
    diagram = fl.explore(model, {"m": (0.2, 2)}, max_order=1)
    first = diagram["C1"]
    folds = [point.parameters["m"] for point in first.points.values() if point.kind == "fold"]
    assert diagram.complete
    assert 6 <= len(folds) < 16
    (note,) = (note for note in diagram.notes if note.startswith("C1") and "endless sequence of folds" in note)
    assert min(folds[-2:]) < float(note.split("m = ")[1].split()[0]) < max(folds[-2:])


def test_an_absent_species_may_have_any_multiplier():
    # The pest-free orbit has the multiplier (1 - p) exp(r T - a release/d), which reaches 1e1000.
    model = fl.Model(
        equations={"x": "x*(r*(1 - x) - y)", "y": "-y + x*y"}, parameters={"r": 0.1},
        impulses=[{"every": 4, "jump": {"x": "0.5*x", "y": "y + 1"}}], domain=dict.fromkeys("xy", (0, "inf")),
    )  # fmt: skip
    free = fl.explore(model, {"r": (0.1, 0.3)}, max_order=1)["O1"][0]
    branch = fl.follow(free, {"r": (0.1, 600)})
    assert branch.parameters["r"].max() == 600
    assert branch.state["y"] == pytest.approx(1 / (1 - np.exp(-4)))


def test_equilibria_go_on_when_their_unstable_roots_are_too_many_to_count():
    diagram = fl.explore(HUTCHINSON, {"tau": (0.5, 1e6)}, cycles=False)
    assert diagram.complete
    assert [(b.parameters["tau"].min(), b.parameters["tau"].max()) for b in diagram.branches] == [(0.5, 1e6)] * 2
    hopfs = [point.parameters["tau"] for point in diagram.points()]
    assert hopfs[:8] == pytest.approx(np.pi / 2 + 2 * np.pi * np.arange(8))
    assert [each.stability for each in diagram.at(tau=1e5)] == ["unstable"] * 2
    assert any("could not all be counted" in note for note in diagram.notes)


def test_a_cycle_with_many_large_multipliers_is_followed():
    model = fl.Model(equations={"x": "-x - 3*tanh(x(t - tau))"}, parameters={"tau": 9}, start={"x": 0.1})
    hopf = fl.explore(model, {"tau": (9, 10)}, cycles=False)["H1"]
    branch = fl.follow(hopf)
    assert branch.parameters["tau"].max() == 10
    assert set(branch.stability[1:]) == {"unstable"}


def test_a_time_limit_that_is_not_reached_changes_nothing():
    plain, limited = (fl.explore("rossler", max_order=4, max_seconds=seconds) for seconds in (None, 1e4))
    assert str(plain) == str(limited)


def test_a_stop_says_whether_the_work_or_the_clock_ran_out(monkeypatch):
    monkeypatch.setattr(run, "MOST_WORK", 2e4)
    assert "default limit of work" in fl.explore("lai2020").warnings[0]
    assert fl.explore("lai2020", max_seconds=1e4).complete
    monkeypatch.setattr(run, "MOST_SECONDS", 1e-9)
    assert "on the clock" in fl.explore("lai2020").warnings[0]


def test_a_linear_solver_that_fails_costs_only_the_normal_forms(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr("normal_forms.expansion.Expansion.mode", singular)
    diagram = fl.explore("lai2020")
    assert diagram["H1"].criticality is None
    assert "C1" in {branch.label for branch in diagram.branches}


def test_a_dose_that_washes_out_leaves_the_folds_of_its_target():
    equations = {"gut": "-2*gut", "c": "2*gut - c/(1 + c)", "x": "p + x - x^3 - x/(1 + (0.5/c)^0.7)"}
    model = fl.Model(equations=equations, parameters={"p": 0}, start={"gut": 1, "c": 0.1, "x": 0})
    diagram = fl.explore(model, {"p": (-1, 1)})
    assert [point.parameters["p"] for point in diagram.points("fold")] == pytest.approx([-2 / 27**0.5, 2 / 27**0.5])


def test_a_stable_cascade_through_a_root_attracts():
    model = fl.Model(
        equations={"c": "c*(c - 1)", "r": "1 - r - r*sqrt(c)"}, domain={"c": (0, 0.5)}, start={"c": 0.1, "r": 0}
    )
    assert [(each.state["r"], each.attracts) for each in fl.equilibria(model)] == [(pytest.approx(1), "all")]


def test_the_start_is_audited_when_a_conserved_total_leaves_it_no_room():
    equations = {"a": "-a*c", "b": "a*c - k*b", "c": "-c + a", "d": "k*b"}
    model = fl.Model(
        equations=equations, parameters={"k": 1}, domain=dict.fromkeys("abcd", (0, "inf")),
        start={"a": 1, "b": 0, "c": 0, "d": 0},
    )  # fmt: skip
    system = System(model)
    assert len(system.laws.totals) == 1
    assert system.contains(system.levelled(blurred(system, system.guess[None]), np.zeros((1, 0)))).all()


def test_equilibria_lists_fixed_points_and_the_equilibria_between_impulses():
    ricker = fl.Model(kind="map", equations={"x": "x*exp(r*(1 - x))"}, parameters={"r": 2.5}, domain={"x": (0, "inf")})
    found = fl.equilibria(ricker)
    assert [(each.on, each.order, each.stability) for each in found] == [("orbit", 1, "unstable")] * 2
    assert [each.multipliers[0] for each in found] == pytest.approx([np.exp(2.5), -1.5])
    assert fl.follow(found[1], {"r": (1, 3)}).points.popitem()[1].parameters["r"] == pytest.approx(2)
    assert [each.type for each in fl.equilibria(SPIRAL)] == ["unstable focus"]


def test_an_optimum_does_not_end_stability_at_a_point_that_keeps_it():
    model = fl.Model(equations={"x": "x*(1 - x) - 0.16*step(x - p)"}, parameters={"p": 0.9}, domain={"x": (0, "inf")})
    best = fl.optimum(fl.explore(model, {"p": (0.5, 1.2)}), "x")
    assert best.value == pytest.approx(1)
    assert not any("stable stretch ends" in note for note in best.notes)


def test_chaos_is_found_beside_an_attractor_that_lacks_a_species():
    # While y is absent, it cannot invade. Where it is present, x follows the logistic map, through its windows.
    model = fl.Model(
        kind="map", equations={"x": "(2 + (r - 2)*y)*x*(1 - x)", "y": "y^2*(3 - 2*y)"}, parameters={"r": 3},
        domain={"x": (0, 1), "y": (0, 1)}, start={"x": 0.3, "y": 0.9},
    )  # fmt: skip
    diagram = fl.explore(model, {"r": (2.5, 4)}, max_order=4)
    runs = diagram.orbit_diagram
    assert runs.values[np.array(runs.fates) == "chaotic"].min() == pytest.approx(3.56995, abs=0.01)
    assert sorted(each.order for each in diagram.at(r=3.835) if each.stability == "stable") == [1, 3]


def test_a_slow_recovery_from_rarity_is_not_taken_for_a_fixed_point():
    # Under a weak Allee effect, x grows like its square, which rounding hides once x is small enough.
    model = fl.Model(
        kind="map", equations={"x": "x*exp(r*x*(1 - x)/(x + 0.3))"}, parameters={"r": 1}, domain={"x": (0, "inf")},
        start={"x": 0.5},
    )  # fmt: skip
    runner = PLUGINS.runner(System(model, {"r": (0.5, 2)}))
    ends = ends_of(runner, runner.start(runner.system.place(np.array([[1e-9], [0.1]]), np.ones((2, 1)))))
    assert ends.fates.tolist() == ["unsettled", "periodic"]


def test_a_delayed_state_may_change_its_sign_and_its_doubling_has_the_speed_of_its_multiplier():
    model = fl.Model(equations={"x": "x(t - tau) - x(t - tau)^3"}, parameters={"tau": 1.532}, start={"x": 0.5})
    diagram = fl.explore(model, {"tau": (1.53, 1.56)}, max_order=1)
    assert diagram.points("period_doubling")
    for point in diagram.points("period_doubling"):
        value = point.parameters["tau"]
        before, after = (diagram.at(tau=value + step)[-1].multipliers.real.min() for step in (-1e-5, 1e-5))
        assert point.coefficients["speed"] == pytest.approx((after - before) / 2e-5, rel=1e-2)
        assert point.criticality == "supercritical"
    assert "chaotic" in diagram.orbit_diagram.fates
    assert "collapses" not in diagram.orbit_diagram.fates


def test_a_substrate_that_its_enzyme_nearly_uses_up_is_left_over():
    model = fl.Model(
        equations={"e": "-k*e", "s": "-60*e*s", "p": "60*e*s + 1 - p"}, parameters={"k": 1},
        domain=dict.fromkeys("esp", (0, "inf")), start={"e": 1, "s": 1, "p": 0},
    )  # fmt: skip
    (reached,) = fl.explore(model, {"k": (1, 1.5)}).at(k=1.2)
    assert reached.stability == "stable"
    assert reached.state == pytest.approx({"e": 0, "s": 0, "p": 1}, abs=1e-12)


def test_a_cycle_on_which_a_product_of_populations_underflows_ends_without_a_warning():
    equations = {"u": "0.1*u*log(100/u) - u*v/(u + i)", "i": "u*v/(u + i) - k*i", "v": "k*i - 0.1*v"}
    model = fl.Model(
        equations=equations, parameters={"k": 0.01}, domain=dict.fromkeys("uiv", (0, "inf")),
        start={"u": 75, "i": 10, "v": 10},
    )  # fmt: skip
    diagram = fl.explore(model, {"k": (0.001, 0.12)})
    assert not diagram.warnings
    assert any("collapses beyond" in branch.ends[1].reason for branch in diagram.branches)
