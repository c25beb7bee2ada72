"""The four packages under `foldline` work as libraries, each without those above it."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import catalog
import continuation
import foldline as fl
import impulsive

ROOT = Path(__file__).parents[2]
DECAY = {"x": "-x/4"}
RICKER = [{"every": 2, "jump": {"x": "x*exp(r - x)"}}]


def test_the_core_explores_saves_and_continues_alone(tmp_path):
    script = f"""
import sys, continuation
model = continuation.Model.from_function(lambda t, y, a=1.0: [a - y[0]**2], start=[1.0])
continuation.save(continuation.explore(model, vary={{"a": (-1, 4)}}), {str(tmp_path / "fold.h5")!r})
diagram = continuation.load({str(tmp_path / "fold.h5")!r})
assert "fold" in str(diagram) and "fold" in diagram._repr_html_()
print(sorted(round(s.state["y0"], 9) for s in diagram.at(a=2.25)))
print(len(continuation.follow(continuation.equilibria(model)[0], {{"a": (-1, 4)}}).points))
print(sorted({{"foldline", "impulsive", "catalog", "matplotlib"}} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["[-1.5, 1.5]", "1", "[]"]


def test_the_packages_share_their_classes():
    assert (continuation.Model, continuation.Diagram, continuation.Problem) == (fl.Model, fl.Diagram, fl.Problem)
    assert "lai2020" in catalog.names()
    preset = next(iter(catalog.load("lai2020").presets))
    assert catalog.load("lai2020", preset=preset) == fl.read_model("lai2020", preset=preset)
    with pytest.raises(fl.InputError, match="did you mean 'lai2020'"):
        catalog.load("lai2002")


def test_an_impulsive_model_needs_its_package(tmp_path):
    # A Ricker map of rate r - 1/2, which doubles at r = 5/2.
    model = fl.Model(equations=DECAY, parameters={"r": 1}, domain={"x": (0, "inf")}, impulses=RICKER)
    with pytest.raises(fl.InputError, match="package impulsive"):
        continuation.explore(model, {"r": (1, 2.8)})
    diagram = impulsive.explore(model, {"r": (1, 2.8)}, max_order=1)
    assert diagram["PD1"].parameters["r"] == pytest.approx(2.5)
    assert len(pickle.loads(pickle.dumps(diagram)).at(r=2)) == 2
    # The core reads such a diagram whole, and says what would continue it.
    stored = continuation.load(continuation.save(diagram, tmp_path / "a.h5"))
    assert stored["PD1"].before["x"] == pytest.approx(diagram["PD1"].before["x"])
    with pytest.raises(fl.InputError, match="needs the package foldline"):
        stored.at(r=2)
    assert len(fl.load(continuation.save(stored, tmp_path / "b.h5")).at(r=2)) == 2
    with pytest.raises(TypeError, match="max_oder"):
        impulsive.explore(model, {"r": (1, 2.8)}, max_oder=1)


def test_only_a_plug_in_names_a_sort_of_solution():
    def names_a_sort(path):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        return any(isinstance(n, ast.Attribute) and getattr(n.value, "id", None) == "On" for n in nodes)

    plug_ins = ("equilibria", "cycles", "orbits", "connections", "delays")
    files = [path for package in ("continuation", "impulsive", "foldline") for path in (ROOT / package).rglob("*.py")]
    assert [p for p in files if names_a_sort(p) and not set(plug_ins) & set(p.relative_to(ROOT).parts)] == []
