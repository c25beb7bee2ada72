import csv
import json
import subprocess
import sys

import pytest

import foldline as fl
from foldline.cli.main import main


def test_explore_writes_its_files_and_show_repeats_its_table(tmp_path, capsys):
    assert main(["explore", "li2023", "--set", "r0=4", "--vary", "m1=0:3.5", "--out", str(tmp_path)]) == 0
    table = capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["diagram.h5", "diagram.png", "points.csv"]
    # The predator is lost at m1 = (r0 - 2)/2, and the prey at r0 - 1.
    with (tmp_path / "points.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["m1"]) for row in csv.DictReader(file)] == pytest.approx([1, 3])
    assert main(["show", str(tmp_path / "diagram.h5")]) == 0
    assert capsys.readouterr().out == table


def test_json_is_all_that_is_printed(tmp_path, capsys):
    assert main(["explore", "lai2020", "--no-cycles", "--json", "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert {
        "label",
        "kind",
        "on",
        "parameters",
        "state",
        "period",
        "order",
        "criticality",
        "coefficients",
        "error",
    } <= result["points"][0].keys()
    assert {branch["kind"] for branch in result["branches"]} == {"equilibrium"}
    assert all(end["reason"] for branch in result["branches"] for end in branch["ends"])


def test_an_incomplete_diagram_is_written_and_has_status_three(tmp_path, capsys):
    assert main(["explore", "rossler", "--max-seconds", "1e-6", "--out", str(tmp_path)]) == 3
    assert "Incomplete: stopped at the time limit" in capsys.readouterr().out
    assert not fl.load(tmp_path / "diagram.h5").complete


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lai2021"], "did you mean 'lai2020'"),
        (["lai2020", "--vary", "qq=0:1"], "did you mean 'q'"),
        (["lai2020", "--vary", "q=1:1"], "empty"),
        (["lai2020", "--vary", "q=1"], "expected LO:HI"),
        (["lai2020", "--set", "E"], "expected NAME=VALUE"),
        (["lai2020", "--set", "E=9^9^9^9"], "not a finite"),
        (["lai2020", "--max-order", "0"], "whole number"),
    ],
)
def test_bad_input(tmp_path, capsys, arguments, message):
    assert main(["explore", *arguments, "--out", str(tmp_path)]) == 2
    printed = capsys.readouterr()
    assert (printed.out, message in printed.err) == ("", True)


def test_equations_that_are_not_finite_at_the_start(tmp_path, capsys):
    (tmp_path / "m.toml").write_text('[parameters]\np = 1\n[equations]\nx = "log(x) - p"\n[start]\nx = -1\n')
    assert main(["explore", str(tmp_path / "m.toml"), "--vary", "p=0:1", "--out", str(tmp_path)]) == 2
    assert "[equations] x: not finite at the start (x = -1)" in capsys.readouterr().err


def test_importing_loads_no_library_that_may_not_be_needed():
    script = (
        "import sys, foldline.cli.main; print({'matplotlib', 'h5py', 'networkx', 'sympy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
