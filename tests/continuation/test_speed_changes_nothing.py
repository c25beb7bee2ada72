"""The compiled step loop and the second core give the results of Python on one core."""

import math
import subprocess
import sys

import numpy as np
import pytest

import foldline as fl
from continuation import cores
from continuation.follower import blocks
from continuation.follower.corrector import Corrector
from continuation.follower.location import bracketed_zero
from continuation.problems.cycles.problem import Cycles
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.orbits.maps import MapOrbits


def in_python(monkeypatch):
    """Make every problem step by the plain corrector, with NumPy's solver for equilibria."""
    for problem in (DenseEquilibria, Cycles, MapOrbits):
        monkeypatch.setattr(problem, "strider", lambda *_: None)
    monkeypatch.setattr(MapOrbits, "advance", Corrector.advance)
    monkeypatch.setattr(DenseEquilibria, "advance", Corrector.advance)
    monkeypatch.setattr(DenseEquilibria, "observe", observed_by_numpy)


def observed_by_numpy(problem, u, frame, linear):
    values = np.linalg.eigvals(problem.state_jacobian(u))
    sample = problem.guess(u)
    sample.spectrum, sample.walls = values[np.lexsort((-values.imag, -values.real))], problem.box.walls(u, u)
    sample.tests, sample.noise = sample.spectrum.real, 1e-11
    return sample


HENON = fl.Model(
    kind="map", equations={"x": "1 - a*x^2 + y", "y": "0.3*x"}, parameters={"a": 0.5}, vary={"a": (0.3, 1)}
)

# Its cycle has no Hopf point in this range. Beside one, rounding in the multipliers chooses the steps.
ROSSLER = fl.Model(
    equations={"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"},
    parameters={"c": 2},
    vary={"c": (1, 3.5)},
    start={"x": 1, "y": 1, "z": 0},
)


@pytest.mark.parametrize(
    ("model", "options", "label", "kinds", "within"),
    [
        ("hodgkin_huxley", {"cycles": False}, "E1", ["hopf"] * 2, 1e-9),
        (ROSSLER, {"max_order": 1}, "C1", ["period_doubling"], 1e-6),
        (HENON, {"max_order": 2}, "O2", ["period_doubling"], 1e-8),
    ],
)
def test_the_compiled_corrector_takes_the_steps_of_the_plain_one(monkeypatch, model, options, label, kinds, within):
    start = fl.explore(model, **options)[label][3]
    compiled = fl.follow(start)
    in_python(monkeypatch)
    monkeypatch.setattr(blocks.Strider, "_block", None)  # No compiled step of this branch is possible now.
    plain = fl.follow(start)
    assert len(plain) > 10
    assert compiled.records.signature() == pytest.approx(plain.records.signature(), abs=within)
    assert compiled.records.spectrum == pytest.approx(plain.records.spectrum, abs=100 * within)
    assert [point.kind for point in plain.points.values()] == [point.kind for point in compiled.points.values()]
    assert set(kinds) <= {point.kind for point in compiled.points.values()}


@pytest.mark.parametrize(
    ("name", "options"),
    [("lai2020", {"vary": {"q": (0, 14), "E": (0.5, 2)}}), ("tian_li2022_cascade", {"max_order": 2})],
)
def test_a_diagram_is_the_same_on_one_core_and_on_all(monkeypatch, name, options):
    shared = fl.explore(name, **options)
    monkeypatch.setenv(cores.LIMIT, "1")
    alone = fl.explore(name, **options)
    assert str(shared) == str(alone)
    for one, other in zip(shared.branches, alone.branches, strict=True):
        assert np.array_equal(one.records.signature(), other.records.signature())


def test_what_fails_on_another_core_raises_here():
    assert cores.shared_out(math.sqrt, [4, 9, 16]) == [2, 3, 4]
    with pytest.raises(ValueError, match="math domain"):
        cores.shared_out(math.sqrt, [4, -1, 16])


def test_help_imports_no_numerical_library():
    script = """
import contextlib, sys
from foldline.cli.main import main
with contextlib.suppress(SystemExit):
    main(["--help"])
print(sorted({"numpy", "numba", "scipy", "matplotlib", "symengine", "h5py"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "explore" in done.stdout and done.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    ("function", "zero", "most"),
    [(math.cos, math.pi / 2, 9), (lambda x: (x - 1) ** 3, 1, 60), (lambda x: math.copysign(1, x - 0.7), 0.7, 60)],
)
def test_a_zero_is_found_quickly_if_smooth_and_surely_if_not(function, zero, most):
    calls = []
    assert bracketed_zero(lambda x: calls.append(x) or function(x), 0.0, 3.0, 1e-14) == pytest.approx(zero, abs=1e-13)
    assert len(calls) <= most
