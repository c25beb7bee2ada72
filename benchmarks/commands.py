"""Whole commands, against those of another checkout: `python benchmarks/commands.py OTHER_FOLDER`.

Make that with `git worktree add OTHER_FOLDER COMMIT`. Both run with this Python, each with a kernel cache of its own.
"""

import compileall
import itertools
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import tomli_w

HERE = Path(__file__).parents[1]
PACKAGES = ("foldline", "catalog", "impulsive", "continuation", "normal_forms")


def measured(checkout: Path, cache: Path, *arguments: str) -> tuple[float, float]:
    """Return the seconds that a command takes, and the megabytes of its largest process."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "FOLDLINE_CACHE_DIR": str(cache)}
    began = time.perf_counter()
    command = [sys.executable, "-P", "-m", "foldline", *arguments]
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, env=environment, cwd=cache.parent, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    taken, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    assert process.returncode in (0, 3), arguments
    while (cache / "compiling").exists():
        time.sleep(0.5)
    return taken, usage.ru_maxrss / 1e3


def main(other: Path, folder: Path) -> None:
    def compare(what: str, repeats: int, *arguments: str) -> None:
        """A command that is repeated is timed at its best, so the first time serves to warm it up."""
        (ours, memory), (theirs, _) = (
            min(measured(checkout, folder / name, *arguments) for _ in range(repeats))
            for checkout, name in ((HERE, "ours"), (other, "theirs"))
        )
        ratio = f"{ours:6.2f} s / {theirs:6.2f} s = {ours / theirs:5.2f}"
        print(f"{what:<44} {ratio}   {memory:.0f} MB", flush=True)

    # An installed package has its byte code.
    for checkout, package in itertools.product((HERE, other), PACKAGES):
        compileall.compile_dir(checkout / package, quiet=1)

    compare("foldline --help", 5, "--help")
    compare("explore lai2020, with an empty cache", 1, "explore", "lai2020")
    compare("explore lai2020", 5, "explore", "lai2020")
    compare("explore tian_li2022_cascade", 3, "explore", "tian_li2022_cascade")
    for name, model in tomllib.loads((HERE / "benchmarks" / "planes.toml").read_text()).items():
        (folder / "plane.toml").write_text(tomli_w.dumps(model))
        compare(f"explore the plane of {name}", 2, "explore", "plane.toml")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(scratch))
