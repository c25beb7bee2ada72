"""`foldline new`, `foldline convert`, and saving a model."""

import numpy as np
import pytest

import foldline as fl
from continuation.models.toml_file import from_toml
from foldline.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.ode").write_text("par a=1\nx'=a-x\nbdry x-1\nset big {a=5}\n")
    return tmp_path


def test_the_starter_runs():
    assert main(["new"]) == 0
    # The prey settles at m/(1 - m) = 1. That is the top of its nullcline, (K - 1)/2, at K = 3.
    diagram = fl.explore("model.toml", cycles=False)
    assert [point.parameters["K"] for point in diagram.points("hopf")] == pytest.approx([3], rel=1e-10)


def test_convert_prints_the_model_and_tells_its_notes(capsys):
    assert main(["convert", "m.ode", "--preset", "big"]) == 0
    printed = capsys.readouterr()
    assert from_toml(printed.out) == fl.read_model("m.ode", preset="big")
    assert "note: line 3: the boundary conditions are left out" in printed.err


@pytest.mark.parametrize("command", [["new", "mine.toml"], ["convert", "m.ode", "--out", "mine.toml"]])
def test_a_file_is_replaced_only_when_asked(command, folder, capsys):
    (folder / "mine.toml").write_text("precious")
    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert (folder / "mine.toml").read_text() == "precious"
    assert main([*command, "--force"]) == 0
    assert "x" in fl.read_model("mine.toml").states


def test_the_source_cannot_be_written_over(folder):
    assert main(["convert", "m.ode", "--out", "m.ode", "--force"]) == 2
    assert (folder / "m.ode").read_text().startswith("par a=1")


def test_only_a_traced_function_can_be_saved():
    traced = fl.Model.from_function(lambda t, y, a=2: a - y, 1)
    assert fl.read_model(fl.save(traced, "f.toml")) == traced
    with pytest.raises(fl.InputError, match="was not traced"):
        fl.save(fl.Model.from_function(lambda t, y: -y, 1, sparsity=np.eye(1)), "g.toml")
