"""Lyapunov spectra beside pynamicalsys, at equal error; memory along a run; and basins beside another checkout.

`python benchmarks/attractors.py [OTHER_FOLDER]` needs `pip install pynamicalsys`.
"""

from measure import best, report  # isort: skip

import os
import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np
from pynamicalsys import ContinuousDynamicalSystem, DiscreteDynamicalSystem

import foldline as fl

HENON = fl.Model(
    kind="map", equations={"x": "1 - a*x^2 + y", "y": "b*x"}, parameters={"a": 1.4, "b": 0.3},
    start={"x": 0.1, "y": 0.1},
)  # fmt: skip
# The scatter of this many short runs gives the peer's standard error, to about a tenth.
TRIALS = 60
GRIDS = {
    "lai2020, 41 by 41": 'fl.basins("lai2020", {"u": (0, 6), "v": (0, 1.2)}, parameters={"q": 3.05})',
    "tian_li2022, 21 by 21": 'fl.basins("tian_li2022", {"x": (0.1, 5), "y": (0.1, 8)}, grid=21)',
    "lorenz at rho = 24.4, 9 by 9": (
        'fl.basins("lorenz", {"x": (-20, 20), "y": (-20, 20)}, parameters={"rho": 24.4}, start={"z": 23}, grid=9)'
    ),
}


def spectrum(model: fl.Model, precision: float, peer: Callable[[np.ndarray, int], np.ndarray], short: int) -> None:
    """Time the whole of `fl.attractors`, and one run of the peer that is long enough for the same standard error."""
    ours, (found,) = best(lambda: fl.attractors(model, precision=precision), 3)
    starts = np.array(list(model.start.values())) + 0.01 * np.random.default_rng(0).random((TRIALS, len(model.states)))
    scatter = np.std([peer(start, short)[0] for start in starts], ddof=1)
    length = round(short * (scatter / found.errors[0]) ** 2)
    began = perf_counter()
    exponents = peer(starts[0], length)
    theirs = perf_counter() - began
    report(f"{model.name}: {found.exponents[0]:.4f} and {exponents[0]:.4f}, +- {found.errors[0]:.0e}", ours, theirs)


def memory() -> None:
    """Compare the peaks of memory of two runs, one of which is eleven times as long."""
    peaks = []
    for precision in (1e-3, 3e-4):
        tracemalloc.start()
        fl.attractors(HENON, precision=precision)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"Peak memory of a run, and of one 11 times as long: {peaks[0]:.0f} MB, {peaks[1]:.0f} MB")


def seconds_in(checkout: Path, call: str) -> float:
    """Time the second of two calls in a checkout, with all cores."""
    code = f"import time, foldline as fl; {call}; t = time.perf_counter(); {call}; print(time.perf_counter() - t)"
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return float(subprocess.check_output([sys.executable, "-P", "-c", code], env=environment))


def main() -> None:
    # The engine uses all cores; the peer has no such option for one run.
    del os.environ["FOLDLINE_CORES"]
    flow, henon = ContinuousDynamicalSystem(model="lorenz system"), DiscreteDynamicalSystem(model="henon map")

    def lorenz_spectrum(start: np.ndarray, time: int) -> np.ndarray:
        return flow.lyapunov(start, time + 20, [10, 28, 8 / 3], transient_time=20)

    def henon_spectrum(start: np.ndarray, count: int) -> np.ndarray:
        return henon.lyapunov(start, count + 100, [1.4, 0.3], transient_time=100)

    for precision in (0.02, 0.002):
        spectrum(fl.read_model("lorenz"), precision, lorenz_spectrum, 500)
    for precision in (0.02, 0.0005):
        spectrum(HENON.replace(name="Henon map"), precision, henon_spectrum, 10_000)
    memory()
    for name, call in GRIDS.items() if sys.argv[1:] else ():
        times = (seconds_in(folder, call) for folder in (Path(__file__).parents[1], Path(sys.argv[1]).resolve()))
        report(f"Basins of {name}", *times)


if __name__ == "__main__":
    main()
