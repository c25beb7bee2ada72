"""Whole diagrams against independently computed points.

Each case gives the `origin` of its numbers. A point must be found `within` that distance of `at`. For the sorts under
`exhaustive`, nothing else may be reported. A coefficient in bars is compared in size only.
"""

import tomllib
from pathlib import Path

import pytest

import foldline as fl

CASES = {
    name: case
    for file in Path(__file__).parent.glob("*.toml")
    for name, case in tomllib.loads(file.read_text()).items()
}


def distance(point, known):
    return max(abs(a - b) for a, b in zip(point.parameters.values(), known["at"]))


def is_match(point, known):
    same = (point.kind, point.on) == (known["kind"], known["on"]) and known.get("order", point.order) == point.order
    return same and distance(point, known) <= known["within"]


@pytest.mark.parametrize("name", sorted(CASES))
def test_the_diagram_has_the_known_points_and_no_others(name):
    case = CASES[name]
    diagram = fl.explore(fl.Model(**case["model"]))
    assert diagram.warnings == ()
    for known in case["points"]:
        matches = [point for point in diagram.points() if is_match(point, known)]
        assert matches, known
        for point in matches:
            if "period" in known:
                assert point.period == pytest.approx(known["period"], rel=1e-4)
            assert point.criticality == known.get("criticality", point.criticality)
            for key, value in known.get("coefficients", {}).items():
                found = abs(point.coefficients[key[1:-1]]) if key[0] == "|" else point.coefficients[key]
                assert found == pytest.approx(value, rel=1e-5, abs=0 if value else 1e-8)
    for point in diagram.points():
        if {point.on, f"{point.on}:{point.kind}"} & set(case["exhaustive"]):
            assert any(is_match(point, known) for known in case["points"]), point
