"""A loop is recognised although its cycles also pass close to saddles that are no part of it."""

import pytest

import foldline as fl


def test_bazykin_s_large_loop_passes_the_origin_by():
    model = fl.Model(
        equations={"x": "x - x*y/(1 + a*x) - x^2/100", "y": "x*y/(1 + a*x) - y - d*y^2"},
        parameters={"d": 0.1, "a": 0.867061},
        domain={"x": (0, "inf"), "y": (0, "inf")},
    )
    diagram = fl.explore(model, {"d": (0, 1)})
    assert diagram.complete
    loop = max(point.parameters["d"] for point in diagram.points("homoclinic"))
    runs = [fl.simulate(model, 5000, parameters={"d": loop + side * 1e-7}, start={"x": 1, "y": 1}) for side in (-1, 1)]
    swings = [run.state["x"][run.times > 4000].max() - run.state["x"][run.times > 4000].min() for run in runs]
    assert swings[0] > 50 and swings[1] == pytest.approx(0, abs=0.1)
