import json

import numpy as np
import pytest

from foldline.cli.main import main


def test_simulate_writes_the_series_and_the_impulses(tmp_path, capsys):
    arguments = ["pulse_vaccination", "--time", "10", "--start", "I=0", "--samples", "11", "--json"]
    assert main(["simulate", *arguments, "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["outcome"] == "completed"
    series, jumps = (np.loadtxt(tmp_path / f"{n}.csv", delimiter=",", skiprows=1) for n in ("trajectory", "impulses"))
    assert series[:4, 1] == pytest.approx(1 - 0.6 * np.exp(-0.05 * np.arange(4)))  # S' = mu (1 - S)
    assert jumps[:, 0] == pytest.approx([4, 8]) and jumps[:, 4] == pytest.approx(0.8 * jumps[:, 2])


def test_a_run_that_ends_early_says_so(tmp_path, capsys):
    (tmp_path / "m.toml").write_text('[equations]\nx = "x^2"\n[start]\nx = 1')
    assert main(["simulate", str(tmp_path / "m.toml"), "--time", "2", "--out", str(tmp_path)]) == 3
    assert "blow_up" in capsys.readouterr().out


@pytest.mark.parametrize(
    "words",
    [
        "portrait brusselator --start x=2,y=1 --start x=3 --xlim=-1:5",
        "map logistic_map --iterates 1,2 --cobweb 0.1",
        "basins lai2020 --set q=3.05 --box u=0:6 --box v=0:1 --grid 5",
    ],
)
def test_figures_are_written(words, tmp_path):
    assert main([*words.split(), "--out", str(tmp_path)]) == 0
    assert (tmp_path / f"{words.split()[0]}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate lorenz", "--time END"),
        ("simulate lorenz --time 1 --start w=1", "unknown state"),
        ("portrait logistic_map", "has no portrait"),
        ("map lorenz", "needs a map"),
        ("basins lorenz --box x=0:1 --grid 1", "at least two"),
        ("dulac brusselator 1/(x*w)", "unknown name 'w'"),
        ("lyapunov lorenz x^2", "say which is meant"),
    ],
)
def test_bad_input(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
