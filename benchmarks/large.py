"""Large sparse systems: Bratu's problem beside AUTO, and the growth of time and memory on a Brusselator."""

from measure import best, report  # isort: skip

import io
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import scipy.sparse as sparse
from auto import Auto

import foldline as fl
from foldline.cli.main import main


def bratu(n: int) -> fl.Model:
    u = ["0", *(f"u{i}" for i in range(n)), "0"]
    rates = {b: f"({a} - 2*{b} + {c})*{(n + 1) ** 2} + lam*exp({b})" for a, b, c in zip(u, u[1:], u[2:])}
    return fl.Model(equations=rates, parameters={"lam": 1.0}, start=dict.fromkeys(rates, 0), vary={"lam": (1, 4)})


def beside_auto(n: int = 400) -> None:
    """Both go from lam = 1 round the fold and back to 1, with stability. AUTO's compilation is not counted; ours is."""
    seconds, diagram = best(lambda: fl.explore(bratu(n)), 3)
    assert abs(diagram["F1"].parameters["lam"] - 3.513819350423) < 1e-11
    auto = Auto(bratu(n), ["lam"], fl.equilibria(bratu(n))[0].state, 1)
    run = auto.run(1, ICP=[1], RL0=0.999, RL1=4, DS=0.1, DSMAX=1.0)
    assert any(kind == 2 and abs(value - 3.513819350423) < 1e-6 for kind, _, value, _ in run.rows)
    report(
        f"Bratu, {n} unknowns, AUTO against ours ({len(run.rows)} and {len(diagram['E1'])} points)",
        run.seconds,
        seconds,
        ">= 30",
    )


def brusselator(size: int) -> None:
    """Find the Hopf point, check it against the closed form, and print the seconds and the added megabytes."""
    m = size // 2
    laplace = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(m, m)).tocsr() * (m + 1) ** 2

    def rates(t, y, b):
        u, v = y[:m], y[m:]
        return np.concatenate(
            [
                0.008 * (laplace @ (u - 2)) + 2 - (b + 1) * u + u * u * v,
                0.004 * (laplace @ (v - b / 2)) + b * u - u * u * v,
            ]
        )

    def jacobian(t, y, b):
        u, v, diagonal = y[:m], y[m:], sparse.diags_array
        top = [0.008 * laplace + diagonal(2 * u * v - b - 1), diagonal(u * u)]
        return sparse.block_array([top, [diagonal(b - 2 * u * v), 0.004 * laplace - diagonal(u * u)]])

    fl.explore(bratu(70))  # loads the kernels
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    model = fl.Model.from_function(rates, size, {"b": 4}, start=np.full(size, 2.0), jacobian=jacobian)
    (hopf,) = fl.explore(model, {"b": (4, 5.3)}).points()
    assert abs(hopf.parameters["b"] - 5 - 0.048 * ((m + 1) * np.sin(np.pi / 2 / (m + 1))) ** 2) <= hopf.error
    print(time.perf_counter() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024)


def simulation(what: str, size: str) -> None:
    """Run the command on Bratu's equation in so many states, or a harvest for so long. Print as `brusselator` does."""
    harvest = {"every": 1, "jump": {"x": "0.7*x"}}
    pulsed = fl.Model(equations={"x": "x*(1 - x)", "y": "x - y"}, impulses=[harvest], start={"x": 0.5, "y": 0.5})
    runs = [(bratu(n), "10") for n in (301, int(size))] if what == "states" else [(pulsed, "1"), (pulsed, size)]
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        # The small run loads all that the command needs.
        for model, end in runs:
            fl.save(model, path := f"{folder}/model.toml")
            before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
            assert main(["simulate", path, "--time", end, "--out", folder]) == 0
    print(time.perf_counter() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024)


def growth(title: str, what: str, *sizes: int) -> None:
    runs = [subprocess.check_output([sys.executable, __file__, what, str(size)], text=True).split() for size in sizes]
    (large, large_memory), (small, small_memory) = np.array(runs, float)
    report(title, large, small, "<= about 10")
    print(f"  and the added memory: {large_memory:.0f} MB / {small_memory:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["hopf"]:
        brusselator(int(sys.argv[2]))
    elif sys.argv[1:]:
        simulation(*sys.argv[1:])
    else:
        growth("Brusselator, 10,000 against 1,000 unknowns", "hopf", 10_000, 1_000)
        growth("simulate Bratu, 4,000 against 400 states", "states", 4_000, 400)
        growth("simulate a pulsed harvest, for 1e5 against 1e4 periods", "time", 100_000, 10_000)
        beside_auto()
