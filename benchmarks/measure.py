"""What the benchmarks share: timing, a model, and the report. Import this first: it asks for one thread."""

import os
import time
from collections.abc import Callable
from typing import Any

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "FOLDLINE_CORES"):
    os.environ[_name] = "1"

import foldline as fl  # noqa: E402


def best(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """Return the least time of several calls, after one that warms up, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def report(what: str, ours: float, theirs: float, target: str = "") -> None:
    """Print one ratio, with both times."""
    aim = f"   target {target}" if target else ""
    print(f"{what:<64} {_shown(ours):>9} / {_shown(theirs):>9} = {ours / theirs:7.3g}{aim}", flush=True)


def _shown(seconds: float) -> str:
    return (
        f"{seconds * 1e6:.1f} us"
        if seconds < 1e-3
        else f"{seconds * 1e3:.1f} ms"
        if seconds < 1
        else f"{seconds:.2f} s"
    )


def abc_reactor() -> fl.Model:
    """Build the stirred tank with two reactions from its equations, so that nothing compiled is reused."""
    return fl.Model(
        equations={
            "x": "-x + D*(1-x)*exp(z)",
            "y": "-y + D*exp(z)*(1-x-S*y)",
            "z": "-(1+beta)*z + D*B*exp(z)*(1-x+alpha*S*y)",
        },
        parameters={"D": 0, "alpha": 1, "beta": 1.55, "B": 8, "S": 0.04},
        domain={"x": (0, 1), "y": (0, 1), "z": (0, 10)},
        vary={"D": (0, 0.4)},
    )
