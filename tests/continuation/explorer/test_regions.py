"""The regions of a plane, and all that can be done with a diagram that has them."""

import json

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

import foldline as fl


@pytest.fixture(scope="module")
def thin():
    equations = {"x": "x*(1 - x)*(x - 0.1)/(1 + y/2) - a*x*y - 0.02*x", "y": "s*y*(1 - y/(x + 0.05))"}
    model = fl.Model(equations=equations, parameters={"a": 0.2, "s": 0.05}, domain={"x": (0, "inf"), "y": (0, "inf")})
    return fl.explore(model, {"a": (0.1, 0.5), "s": (0.005, 0.2)})


def region_at(diagram, *place):
    return [region for region in diagram.regions if shapely.contains_xy(shapely.Polygon(region.outline), *place)][-1]


def swing(a, s, start):
    def rates(_, z):
        x, y = z
        return [x * (1 - x) * (x - 0.1) / (1 + y / 2) - a * x * y - 0.02 * x, s * y * (1 - y / (x + 0.05))]

    run = solve_ivp(rates, (0, 8000), start, "LSODA", t_eval=np.linspace(7000, 8000, 500), rtol=1e-9, atol=1e-12)
    return np.ptp(run.y[0])


def test_a_thin_region_has_its_cycle(thin):
    assert thin.warnings == ()
    assert region_at(thin, 0.2382, 0.02).attractors == "cycle (x, y) + equilibrium (y only)"
    assert swing(0.2382, 0.02, [0.5, 0.54]) > 0.05


def test_the_regions_tile_the_plane_and_hold_their_points(thin):
    assert [region.number for region in thin.regions] == list(range(1, len(thin.regions) + 1))
    whole = shapely.union_all([shapely.Polygon(region.outline).buffer(1e-6) for region in thin.regions])
    assert whole.area == pytest.approx(0.4 * 0.195, rel=1e-3)
    for region in thin.regions:
        assert region_at(thin, *region.parameters.values()) is region


def test_regions_and_connections_are_stored_and_exported(thin, tmp_path):
    stored = fl.load(fl.save(thin, tmp_path / "thin.h5"))
    for old, new in zip(thin.regions, stored.regions, strict=True):
        assert (old.number, old.parameters, old.attractors) == (new.number, new.parameters, new.attractors)
        assert (old.outline == new.outline).all()
    loops = [[each for each in d.at(s=0.03) if each.family.condition == "homoclinic"] for d in (thin, stored)]
    assert loops[0][0].saddle_quantity == pytest.approx(loops[1][0].saddle_quantity)
    for suffix in ("csv", "json", "tex", "graphml"):
        fl.export(stored, tmp_path / f"thin.{suffix}")
        assert "homoclinic" in (tmp_path / f"thin.{suffix}").read_text(encoding="utf-8")
    regions = json.loads((tmp_path / "thin.json").read_text())["regions"]
    assert [each["attractors"] for each in regions] == [region.attractors for region in thin.regions]


def test_connections_are_on_the_interactive_page(thin, tmp_path):
    pytest.importorskip("plotly")
    fl.export(thin, tmp_path / "thin.html")
    assert "homoclinic" in (tmp_path / "thin.html").read_text(encoding="utf-8")


def test_one_call_draws_a_portrait_for_each_region(thin):
    titles = [panel.get_title("left") for panel in fl.plot(thin, portraits=True).get_axes()]
    assert sum(title[:1].isdigit() for title in titles) == len(thin.regions)
