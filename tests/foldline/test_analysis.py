import math

import numpy as np
import pytest

import foldline as fl


@pytest.fixture(scope="module")
def lai():
    return fl.explore("lai2020", parameters={"E": 0.8}, vary={"q": (0, 14)})


def test_at_converges_every_solution(lai):
    found = lai.at(q=2.5)
    assert all(solution.parameters == {"q": 2.5} for solution in found)
    census = [list(solution.state.values()) for solution in fl.equilibria(found[0].model)]
    assert np.array(sorted(list(s.state.values()) for s in found if s.on == "equilibrium")) == pytest.approx(
        np.array(census), abs=1e-12
    )
    assert sorted(solution.stability for solution in found if solution.on == "cycle") == ["stable", "unstable"]


def test_at_a_special_point_gives_that_point_once(lai):
    assert [solution.label for solution in lai.at(q=3) if isinstance(solution, fl.SpecialPoint)] == ["T1"]


def test_the_graph_holds_segments_with_their_arrays(lai):
    edges = [edge for *_, edge in lai.graph.edges("H1", data=True) if edge["kind"] == "equilibrium"]
    assert {edge["stability"]: edge["parameters"]["q"].max() > 3 for edge in edges} == {
        "stable": False,
        "unstable": True,
    }
    assert all(data["reason"] for _, data in lai.graph.nodes(data=True) if data["kind"] == "end")


def test_follow_takes_the_branch_that_is_born(lai):
    cycles = fl.follow(lai["H1"], vary={"q": (2, 3)})
    assert [point.kind for point in cycles.points.values()] == ["hopf", "fold"]
    assert fl.follow(lai["T2"]).state["v"].max() == pytest.approx(lai["E3"].state["v"].max())
    assert "fold" in [point.kind for point in fl.follow(lai["F1"]).points.values()]
    doubled = fl.follow(fl.explore("logistic_map", max_order=1)["PD1"])
    assert doubled.order == 2
    assert min(abs(point.parameters["r"] - 1 - math.sqrt(6)) for point in doubled.points.values()) < 1e-11


def test_follow_in_another_parameter_and_in_two(lai):
    # The predator holds the prey at m/(c p).
    (inner,) = (solution for solution in fl.equilibria("lai2020") if solution.state["v"] > 0)
    branch = fl.follow(inner, {"m": (0.5, 1.5)})
    assert branch.state["u"] == pytest.approx(branch.parameters["m"])
    curve = fl.follow(lai["H1"], {"q": (0, 14), "E": (0.5, 2)})
    assert [point.parameters["E"] for point in curve.points.values()] == pytest.approx([1.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.at(q=99), "outside the diagram's range"),
        (lambda d: d.at(k=1), "unknown varied parameter 'k'"),
        (lambda d: d.points("hopff"), "did you mean 'hopf'"),
        (lambda d: d["H7"], "nothing labelled 'H7'"),
        (lambda d: fl.follow(d["H1"], {"q": (5, 6)}), "lies outside"),
        (lambda d: fl.follow("lai2020"), "starts from a solution"),
        (lambda d: fl.explore(d.model, {"q": (1, 1)}), "empty"),
        (lambda d: fl.explore(d.model, {}), "no parameter to vary"),
        (lambda d: fl.explore(d.model, resume=True), "path"),
        (lambda d: fl.equilibria(fl.Model(equations={"x": "sin(t) - x"})), "has no equilibria"),
    ],
)
def test_bad_arguments(lai, call, message):
    with pytest.raises(fl.InputError, match=message):
        call(lai)
