"""Each of Foldline's commands in the README runs as it is written, and produces what the README says."""

import re
import runpy
import shlex
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import foldline as fl

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"(?:bin/|`)foldline ([^\n`]+)", README)


def run(command, folder):
    assert command in COMMANDS
    words = [sys.executable, "-m", "foldline", *shlex.split(command)]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_no_command_is_without_a_test():
    source = Path(__file__).read_text(encoding="utf-8")
    assert len(COMMANDS) >= 5 and [command for command in COMMANDS if f'"{command}"' not in source] == []


def test_the_first_diagram(tmp_path):
    assert re.search(r"H1 +hopf", run("explore lai2020", tmp_path))
    written = {path.name for path in (tmp_path / "foldline-out").iterdir()}
    assert written == {"diagram.png", "diagram.h5", "points.csv"}


def test_a_new_model_file(tmp_path):
    run("new model.toml", tmp_path)
    assert fl.explore(tmp_path / "model.toml").points()


def test_the_cascade_ends_in_chaos_and_looks_like_its_picture(tmp_path):
    (onset,) = re.findall(r"to (0\.123\d*): chaos\n", run("explore tian_li2022_cascade", tmp_path))
    diagram = fl.load(tmp_path / "foldline-out" / "diagram.h5")
    assert float(onset) == pytest.approx(diagram.cascades()[0].accumulation, abs=2e-4)
    runs = diagram.orbit_diagram
    assert len(runs.values) >= 800 and np.median(runs.lyapunov[runs.values < 0.115]) > 0.05
    drawn, shown = (imread(path) for path in (tmp_path / "foldline-out/diagram.png", ROOT / "docs/cascade.png"))
    assert drawn.shape == shown.shape
    # Single dots of chaos differ between machines, so the ink is compared in blocks of 32 by 32 pixels.
    rows, columns = np.array(shown.shape[:2]) // 32
    blocks = [im[: rows * 32, : columns * 32, :3].reshape(rows, 32, columns, -1).mean((1, 3)) for im in (drawn, shown)]
    assert np.corrcoef(blocks[0].ravel(), blocks[1].ravel())[0, 1] > 0.9


def test_the_attractor_beyond_the_cascade(tmp_path):
    assert re.search(r"1 +chaotic", run("attractors tian_li2022_cascade --set q1=0.105", tmp_path))
    assert (tmp_path / "foldline-out" / "attractors.png").exists()


def test_the_workbench_serves_its_page(tmp_path):
    pytest.importorskip("flask")
    command = "serve lai2020"
    assert command in COMMANDS
    words = [sys.executable, "-m", "foldline", *command.split(), "--no-browser"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor())
            with opener.open(server.stdout.readline().strip(), timeout=60) as page:
                assert 'id="diagram"' in page.read().decode()
        finally:
            server.terminate()


def test_every_picture_has_a_command_that_draws_it():
    commands = runpy.run_path(str(ROOT / "docs" / "draw.py"))["commands"]()
    assert set(commands) == {path.name for path in (ROOT / "docs").glob("*.png")}
    assert commands["cascade.png"][2:] == ["explore", "tian_li2022_cascade"]
    assert commands["workbench.png"][2:] == ["serve", "lai2020"]
    assert all(Path(words[0]).stem == Path(name).stem for name, words in commands.items() if len(words) == 1)
