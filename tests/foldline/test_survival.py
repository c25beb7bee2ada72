"""Runs that are cut short, and machines that get in the way."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import foldline as fl
from continuation import budget
from continuation.explorer.explorer import Explorer

ROOT = Path(fl.__file__).parents[1]
RUN = {"model": "rossler", "vary": {"c": (2.0, 4.2)}, "max_order": 8}


def outline(diagram):
    points = [(point.label, point.order, round(next(iter(point.parameters.values())), 7)) for point in diagram.points()]
    return points, sorted((branch.kind, branch.order or 0) for branch in diagram.branches), diagram.warnings


@pytest.fixture(scope="module")
def whole():
    return outline(fl.explore(**RUN))


def stop_after(monkeypatch, branches, action):
    watch = Explorer._watch

    def stopping(explorer, problem, track):
        if len(explorer.branches) >= branches and len(track.samples) > 3:
            action(explorer)
        return watch(explorer, problem, track)

    monkeypatch.setattr(Explorer, "_watch", stopping)


def interrupt(explorer):
    raise KeyboardInterrupt


def test_an_interrupt_writes_what_is_finished(tmp_path, monkeypatch, whole):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_after(patch, 4, interrupt)
        fl.explore(**RUN, path=tmp_path / "run.h5")
    partial = fl.load(tmp_path / "run.h5")
    assert (len(partial.branches), partial.complete) == (4, False)
    resumed = fl.explore(**RUN, path=tmp_path / "run.h5", resume=True)
    assert outline(resumed) == whole
    assert (resumed.branches[3].period == partial.branches[3].period).all()
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]


def test_a_time_limit_keeps_the_unfinished_branch_too(tmp_path, monkeypatch, whole):
    with monkeypatch.context() as patch:
        stop_after(patch, 3, lambda explorer: budget.pause(-1000))
        partial = fl.explore(**RUN, path=tmp_path / "run.h5", max_seconds=999)
    assert len(partial.branches) == 4
    assert "time limit" in partial.warnings[0]
    assert outline(fl.explore(**RUN, path=tmp_path / "run.h5", resume=True)) == whole
    with pytest.raises(fl.InputError, match="another model, range or settings"):
        fl.explore(**RUN, parameters={"a": 0.19}, path=tmp_path / "run.h5", resume=True)


def test_a_full_disk_loses_neither_the_old_file_nor_the_kept_branches(tmp_path, monkeypatch, whole):
    old = fl.save(fl.explore("li2023"), tmp_path / "run.h5").read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(fl.InputError, match="No space left"):
        stop_after(patch, 3, lambda _: patch.setattr(os, "fsync", full))
        fl.explore(**RUN, path=tmp_path / "run.h5")
    assert (tmp_path / "run.h5").read_bytes() == old
    assert len(list(tmp_path.glob("run.h5.partial/*"))) == 3
    assert outline(fl.explore(**RUN, path=tmp_path / "run.h5", resume=True)) == whole


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_command_resumes(tmp_path):
    command = [
        sys.executable,
        "-m",
        "foldline",
        "explore",
        "lai2020",
        "--vary",
        "q=0:14",
        "--vary",
        "E=0.5:2",
        "--set",
        "E=0.8",
    ]
    command += ["--json", "--out", str(tmp_path)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(tmp_path.glob("*.partial/branch-*"))) < 4:
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    assert not (tmp_path / "diagram.h5").exists()
    done = subprocess.run([*command, "--resume"], cwd=ROOT, capture_output=True, text=True, check=True)
    direct = fl.explore("lai2020", {"q": (0, 14), "E": (0.5, 2)}, parameters={"E": 0.8})
    result = json.loads(done.stdout)
    assert [point["label"] for point in result["points"]] == [point.label for point in direct.points()]
    assert len(result["branches"]) == len(direct.branches)


def simulate_with_cache(cache):
    model = "fl.Model(equations={'x': '2*x'}, kind='map', start={'x': 1})"
    script = f"import foldline as fl; print(fl.simulate({model}, 5).final)"
    environment = os.environ | {"FOLDLINE_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", script],
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_two_processes_fill_the_kernel_cache_at_once(tmp_path):
    first = [process.communicate() for process in [simulate_with_cache(tmp_path), simulate_with_cache(tmp_path)]]
    assert [out for out, _ in first] == ["{'x': 32.0}\n"] * 2
    assert any("compiling" in errors for _, errors in first)
    assert simulate_with_cache(tmp_path).communicate() == ("{'x': 32.0}\n", "")
    # Nothing is written beside the source, so a read-only install works.
    assert not list((ROOT / "continuation").rglob("*.nbi"))


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    out, errors = simulate_with_cache(tmp_path / "file" / "cache").communicate()
    assert (out, "FOLDLINE_CACHE_DIR" in errors) == ("{'x': 32.0}\n", True)
