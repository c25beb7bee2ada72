"""Impulses and the outcomes of runs. Every expected value is a closed form."""

import math

import numpy as np
import pytest

import foldline as fl


def model(equations, start, *rules):
    return fl.Model(equations=equations, start=start, impulses=rules)


def when(condition, direction, **jump):
    return {"when": condition, "direction": direction, "jump": jump}


def times(run):
    return [jump.time for jump in run.impulses]


def test_each_impulse_has_its_time_and_both_states():
    run = fl.simulate(model({"x": "x"}, {"x": 1}, when("x = 2", "up", x="x/4")), 4)
    assert times(run) == pytest.approx(math.log(2) * np.array([1, 3, 5]), rel=1e-9)
    assert (run.impulses[1].before["x"], run.impulses[1].after["x"]) == pytest.approx((2, 0.5))
    assert run.at([1.0, 2.5])["x"] == pytest.approx(np.exp([1.0, 2.5]) / [4, 16], rel=1e-8)


@pytest.mark.parametrize("height", [1e-2, 1e-9])
def test_a_crossing_within_one_step_is_not_missed(height):
    # The method integrates a parabola exactly, so its steps are long.
    thrown = model(
        {"x": "v", "v": "-2", "k": "0"}, {"x": -100, "v": 20, "k": 0}, when(f"x = {-height}", "either", k="k + 1")
    )
    assert times(fl.simulate(thrown, 50)) == pytest.approx([10 - height**0.5, 10 + height**0.5], abs=1e-7)
    assert fl.simulate(thrown, 50, start={"x": -100 - 2 * height}).impulses == ()


def test_a_guard_that_varies_faster_than_the_flow():
    run = fl.simulate(model({"x": "1", "k": "0"}, {"x": 0, "k": 0}, when("sin(40*x) = 0.999", "up", k="k + 1")), 3)
    assert times(run) == pytest.approx((math.asin(0.999) + 2 * np.pi * np.arange(19)) / 40, abs=1e-7)


def test_rules_of_both_sorts_and_at_the_same_time():
    rules = ({"every": 1, "jump": {"x": "x + 1"}}, {"every": 2, "jump": {"x": "2*x"}}, when("y = 0.7", "up", y="0"))
    run = fl.simulate(model({"x": "0", "y": "1"}, {"x": 0, "y": 0}, *rules), 2.2)
    assert [(round(jump.time, 9), jump.rule) for jump in run.impulses] == [
        (0.7, 2),
        (1, 0),
        (1.4, 2),
        (2, 0),
        (2, 1),
        (2.1, 2),
    ]
    assert run.final["x"] == 4


def test_two_guards_that_are_met_at_once_both_fire():
    run = fl.simulate(
        model({"x": "1", "y": "1"}, {"x": 0, "y": 0}, when("x = 1", "up", x="0"), when("y = 1", "up", y="0")), 3.5
    )
    assert times(run) == pytest.approx([1, 1, 2, 2, 3, 3])


def test_thousands_of_impulses_keep_time():
    run = fl.simulate(model({"x": "-x"}, {"x": 0}, {"every": 0.1, "offset": 0.03, "jump": {"x": "x + 1"}}), 500)
    assert times(run) == pytest.approx(0.03 + 0.1 * np.arange(5000), abs=1e-9)


@pytest.mark.parametrize("restitution", [0.1, 0.8])
def test_a_bouncing_ball_chatters(restitution):
    run = fl.simulate(model({"x": "v", "v": "-2"}, {"x": 1, "v": 0}, when("x = 0", "down", v=f"-{restitution}*v")), 100)
    assert (run.outcome, run.impulses[-1].time) == (
        "chatter",
        pytest.approx(1 + 2 * restitution / (1 - restitution), abs=1e-3),
    )


@pytest.mark.parametrize(
    ("rate", "jump", "outcome"),
    [
        ("0.5 - x", "0", "no_return"),
        ("1", "2", "reset_beyond_guard"),
        ("1", "1", "reset_beyond_guard"),
        ("1", "x + 1", "reset_beyond_guard"),
        ("-1 - x^2", "0", "blow_up"),
    ],
)
def test_named_outcomes(rate, jump, outcome):
    impulsive = model({"x": rate}, {"x": 0}, when("x = 1", "up", x=jump))
    assert fl.simulate(impulsive, impulses=3).outcome == outcome
    assert fl.simulate(impulsive, 100).outcome == outcome


def test_a_stop_at_a_wall_that_the_force_pulls_away_from():
    # It arrives at x = 1 with the spring pulling back, stops dead, and swings to -1 and back without crossing.
    run = fl.simulate(model({"x": "v", "v": "-x"}, {"x": 0, "v": 2}, when("x = 1", "up", v="0")), 4)
    assert (run.outcome, run.final["x"]) == ("completed", pytest.approx(math.cos(4 - math.pi / 6), abs=1e-8))


def test_a_jump_that_changes_nothing_is_a_plain_crossing():
    run = fl.simulate(model({"x": "1"}, {"x": 0}, when("x = 1", "up", x="x")), 100)
    assert (run.outcome, len(run.impulses), run.final["x"]) == ("completed", 1, pytest.approx(100))
