"""No command loses a file, and the surroundings of a run do not break it."""

import os
import subprocess
import sys

import h5py
import pytest

import catalog
import foldline as fl
from continuation.storage.atomic import FOLDER, claimed
from foldline._sweeps.spreadsheet import read_rows
from foldline.cli import main as cli
from foldline.cli.commands import COMMANDS

FLOW = "x' = a - x\ny' = bx - y\na = 1, b = 2\nx(0) = 1, y(0) = 1\n"
MAP = "x(n+1) = ax(n)/(1 + x(n))\na = 2, b = 1\nx(0) = 1\n"
RUNS = {
    "explore": "flow.txt --vary a=0:2 --out out",
    "chart": "map.txt --vary a=2:3 --vary b=0:1 --grid 4 --out out",
    "equilibria": "flow.txt --out out/equilibria.csv",
    "simulate": "flow.txt --time 1 --out out",
    "portrait": "flow.txt --out out",
    "map": "map.txt --out out",
    "attractors": "flow.txt --out out",
    "basins": "flow.txt --box x=0:2 --box y=0:2 --grid 4 --out out",
    "sensitivities": "flow.txt --out out/slopes.csv",
    "convert": "flow.txt --out out/flow.toml --force",
    "new": "out/new.toml --force",
    "export": "diagram.h5 --out out/points.csv",
    "plot": "diagram.h5 --out out/diagram.png",
    "sweep": "flow.txt --vary a=0:2 --grid b=1,2 --workers 1 --out out",
}
# These write nothing, or only what takes long and goes through the same functions.
OTHERS = {"serve", "show", "catalog", "formulas", "dulac", "lyapunov", "observe", "reproduce"}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flow.txt").write_text(FLOW)
    (tmp_path / "map.txt").write_text(MAP)
    return tmp_path


def test_every_command_is_accounted_for():
    assert RUNS.keys() | OTHERS == COMMANDS.keys()


@pytest.mark.parametrize("command", RUNS)
def test_a_second_run_keeps_what_it_replaces(command, here):
    arguments = [command, *RUNS[command].split()]
    if "diagram.h5" in arguments:
        fl.explore("flow.txt", {"a": (0, 2)}, path="diagram.h5")
    assert cli.main(arguments) == 0
    written = [path for path in (here / "out").iterdir() if path.name != "sweep.h5"]
    for path in written:
        path.write_text(f"my own {path.name}")
    assert cli.main(arguments) == 0
    assert written
    assert {path.read_text() for path in (here / "out" / FOLDER).iterdir()} == {f"my own {p.name}" for p in written}


def test_a_sweep_does_not_replace_its_own_table(here, capsys):
    (here / "rows.csv").write_text("b\n1\n2\n")
    assert cli.main(["sweep", "flow.txt", "--vary", "a=0:2", "--rows", "rows.csv", "--out", "."]) == 2
    assert "is an input" in capsys.readouterr().err
    assert (here / "rows.csv").read_text() == "b\n1\n2\n"
    assert not (here / "sweep.h5").exists()


def test_a_diagram_does_not_replace_its_model(here):
    diagram = fl.explore("flow.txt", {"a": (0, 2)})
    with pytest.raises(fl.InputError, match="is an input"):
        fl.save(diagram, here / "flow.txt")
    assert (here / "flow.txt").read_text() == FLOW


def test_a_simulation_leaves_no_impulses_of_another(here):
    (here / "pulsed.txt").write_text(FLOW + "Δx = 1, t = nb\n")
    for name in ("pulsed.txt", "flow.txt"):
        assert cli.main(["simulate", name, "--time", "5", "--out", "out"]) == 0
    assert not (here / "out/impulses.csv").exists()
    assert (here / "out" / FOLDER / "impulses.1.csv").exists()


def test_two_sweeps_do_not_share_a_file(here):
    with claimed(here / "sweep.h5"), pytest.raises(fl.InputError, match="another run is writing"):
        fl.sweep("flow.txt", {"a": (0, 2)}, grid={"b": [1]}, path="sweep.h5")
    assert sorted(os.listdir(here)) == ["flow.txt", "map.txt"]


def test_a_locked_file_is_not_called_damaged(here):
    fl.explore("flow.txt", {"a": (0, 2)}, path="diagram.h5")
    with h5py.File("diagram.h5", "a"):
        shown = subprocess.run([sys.executable, "-m", "foldline", "show", "diagram.h5"], capture_output=True, text=True)
    assert "is locked" in shown.stderr


@pytest.mark.parametrize("harm", ["truncated index", "truncated code", "full disk"])
def test_a_kernel_runs_whatever_befalls_its_cache(harm, here):
    (here / "own.py").write_text(
        "import resource, signal, sys\nfrom continuation.compiled.jit import kernel\n"
        "@kernel\ndef twice(x):\n    return 2 * x\n"
        "if sys.argv[1:]:\n    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\nprint(twice(21))\n"
    )

    def run(*more):
        environment = os.environ | {"FOLDLINE_CACHE_DIR": str(here / "cache")}
        return subprocess.run([sys.executable, "own.py", *more], capture_output=True, text=True, env=environment)

    if harm == "full disk":
        result = run("full")
        assert (result.stdout, "cannot be kept" in result.stderr) == ("42\n", True)
        return
    run()
    (path,) = (here / "cache").rglob("*.nbi" if harm == "truncated index" else "*.nbc")
    path.write_bytes(path.read_bytes()[:20])
    assert run().stdout == "42\n"
    assert "compiling" not in run().stderr


def test_an_interrupt_while_a_command_loads_is_no_traceback(monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(cli, "add_commands", interrupted)
    assert cli.main(["explore", "lai2020"]) == 130
    assert capsys.readouterr().err == "foldline: interrupted\n"


def test_a_start_is_chosen_and_told(here, capsys):
    assert cli.main(["simulate", "lai2020", "--time", "5"]) == 0
    assert "runs begin at u = 1, v = 1" in capsys.readouterr().err


def test_a_folder_of_models_joins_the_catalog(here, monkeypatch):
    (own := here / "mine").mkdir()
    (own / "pond.txt").write_text(FLOW)
    (own / "lai2020.toml").write_text(MAP)
    monkeypatch.setenv("FOLDLINE_MODELS", str(own))
    assert "pond" in catalog.names()
    assert (fl.read_model("pond").states, fl.read_model("lai2020").states) == (("x", "y"), ("u", "v"))


@pytest.mark.parametrize(
    "text",
    [
        'site,a\nA,"1,500.25"\nB,"2,000"\nTotal,"3,500.25"\n',
        "site;a\nA;1.500,25\nB;2.000\n",
        'a\n"1,500.25"\n2000\nTotal\n',
    ],
)
def test_a_sheet_with_thousands_and_a_total(text, here):
    (here / "sheet.csv").write_text(text)
    assert read_rows(here / "sheet.csv", ["a"]) == [{"a": 1500.25}, {"a": 2000}]


def test_rows_of_a_frame(here):
    frame = pytest.importorskip("pandas").DataFrame({"b": [3.0, 4.0]}, index=["north", "=south"])
    for row in (frame.loc["north"], frame.iloc[:1], next(frame.itertuples())):
        assert fl.equilibria("flow.txt", parameters=row)[0].state["y"] == pytest.approx(3)
        assert fl.simulate("flow.txt", 50, parameters=row).final["y"] == pytest.approx(3)
        assert fl.explore("flow.txt", {"a": (0, 2)}, parameters=row).model.parameters["b"] == 3
        assert fl.read_model("flow.txt").replace(parameters=row).parameters["b"] == 3
    fl.sweep("flow.txt", {"a": (0, 2)}, rows=frame, path="sweep.h5", workers=1)
    assert list(fl.to_frame(fl.Sweep("sweep.h5"), table="rows")["row_name"]) == ["north", "=south"]
