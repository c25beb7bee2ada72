"""Charts beside a plain parallel Numba loop of the same accuracy: `python benchmarks/charts.py`.

The loop runs every pixel for one fixed number of returns, with a tangent. Accuracy is the share of a sample of pixels
whose kind and order agree with a far longer loop. The loop's length grows by fifths until it is as accurate as
the chart. Its pixels all cost the same, so it is timed on the sample and scaled to the grid.
"""

import math
import time
import tracemalloc
from typing import Any

import numba
import numpy as np

import foldline as fl

SAMPLE, LONGEST_ORDER = 1000, 64
CHAOTIC, QUASI_PERIODIC, LOST = -1, -2, -3
DOMAIN = {"x": (0, "inf"), "y": (0, "inf")}
RICKER = fl.Model(
    kind="map", equations={"x": "x*exp(r/(1 + 0.3*y) - x - a*y)", "y": "x*(1 - exp(-a*y))"}, domain=DOMAIN,
    parameters={"r": 2, "a": 1}, start={"x": 1, "y": 0.5}, vary={"r": (0.5, 3.2), "a": (0.3, 2)},
)  # fmt: skip
PULSED = fl.Model(
    equations={"x": "x*(1 - x/5) - x*y/(1 + 0.8*x)", "y": "0.6*x*y/(1 + 0.8*x) - 0.25*y"}, domain=DOMAIN,
    impulses=[{"every": 8, "jump": {"x": "(1 - p)*x", "y": "y + mu"}}], parameters={"p": 0.3, "mu": 1},
    start={"x": 2, "y": 0.6}, vary={"p": (0, 0.9), "mu": (0.05, 2.5)},
)  # fmt: skip
# Runge and Kutta's classical method takes this many steps between pulses, for an error of about 1e-5.
STEPS = 80


@numba.njit
def ricker(z: Any, r: float, a: float) -> Any:
    x, y, u, v = z
    growth, escape = math.exp(r / (1 + 0.3 * y) - x - a * y), math.exp(-a * y)
    change = growth * (u - x * (u + (a + 0.3 * r / (1 + 0.3 * y) ** 2) * v))
    return x * growth, x * (1 - escape), change, u * (1 - escape) + a * x * escape * v


@numba.njit
def rates(z: Any) -> Any:
    x, y, u, v = z
    share = 1 / (1 + 0.8 * x)
    eaten, change = x * y * share, (y * share * u + x * v) * share
    return x * (1 - x / 5) - eaten, 0.6 * eaten - 0.25 * y, u * (1 - 0.4 * x) - change, 0.6 * change - 0.25 * v


@numba.njit
def plus(z: Any, k: Any, h: float) -> Any:
    return z[0] + h * k[0], z[1] + h * k[1], z[2] + h * k[2], z[3] + h * k[3]


@numba.njit
def pulsed(z: Any, p: float, mu: float) -> Any:
    h = 8 / STEPS
    for _ in range(STEPS):
        k1 = rates(z)
        k2 = rates(plus(z, k1, h / 2))
        k3 = rates(plus(z, k2, h / 2))
        z = plus(plus(plus(plus(z, k1, h / 6), k2, h / 3), k3, h / 3), rates(plus(z, k3, h)), h / 6)
    return (1 - p) * z[0], z[1] + mu, (1 - p) * z[2], z[3]


@numba.njit(parallel=True)
def plain(step: Any, start: Any, places: Any, count: int) -> Any:
    """Return each pixel's order, or what else it is."""
    verdicts = np.empty(len(places), np.int64)
    for i in numba.prange(len(places)):
        z, growth, last = (start[0], start[1], 0.6, 0.8), 0.0, np.empty((LONGEST_ORDER + 1, 2))
        for k in range(count):
            x, y, u, v = step(z, places[i, 0], places[i, 1])
            length = math.sqrt(u * u + v * v) + 1e-300
            # Subnormal numbers would make the loop far slower than it need be.
            z = (max(x, 1e-200), max(y, 1e-200), u / length + 1e-100, v / length + 1e-100)
            growth += math.log(length) if 2 * k >= count else 0.0
            if count - 1 - k <= LONGEST_ORDER:
                last[count - 1 - k] = x, y
        verdict = LOST if not math.isfinite(growth) else CHAOTIC if growth > 10 else QUASI_PERIODIC
        verdict = LONGEST_ORDER + 1 if growth < -10 else verdict
        for order in range(LONGEST_ORDER, 0, -1):
            if abs(last[order, 0] - last[0, 0]) + abs(last[order, 1] - last[0, 1]) < 1e-6:
                verdict = order
        verdicts[i] = verdict
    return verdicts


def timed(work: Any, *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - began


def compare(name: str, chart: fl.Chart, seconds: float, step: Any, longest: int) -> None:
    i, j = np.random.default_rng(0).integers(len(chart.kinds), size=(2, SAMPLE))
    places, start = np.column_stack([x[k] for x, k in zip(chart.axes.values(), (i, j))]), (*chart.model.start.values(),)
    kinds, truth = chart.kinds[i, j], plain(step, start, places, longest)
    sorts = [kinds == "periodic", kinds == "chaotic", kinds == "quasi-periodic"]
    ours = np.select(sorts, [np.minimum(chart.orders[i, j], LONGEST_ORDER + 1), CHAOTIC, QUASI_PERIODIC], LOST)
    accuracy, count = np.mean(ours == truth), 128
    while np.mean(plain(step, start, places, count) == truth) < accuracy:
        count = round(1.2 * count)
    theirs = min(timed(plain, step, start, places, count)[1] for _ in range(3)) * chart.kinds.size / SAMPLE
    print(f"{name}: {accuracy:.1%} right, as {count} returns are", end="; ")
    print(f"{seconds:.1f} s / {theirs:.1f} s = {seconds / theirs:.2f}")


def main() -> None:
    # The charts come first, since a process that has Numba's threads is not forked.
    for model in (RICKER, PULSED):
        fl.chart(model, grid=16)
    (small, brief), (large, long) = (timed(fl.chart, RICKER, grid=grid) for grid in (256, 512))
    flow = timed(fl.chart, PULSED, grid=128)
    tracemalloc.start()
    peaks = [
        (fl.chart(RICKER, {"r": (0.5, 1), "a": (0.3, 0.6)}, grid=n), tracemalloc.get_traced_memory()[1])
        for n in (256, 512)
    ]
    tracemalloc.stop()
    print(f"Four times the pixels take {long / brief:.2f} times as long")
    print(f"Each further pixel takes {(peaks[1][1] - peaks[0][1]) / (large.kinds.size - small.kinds.size):.0f} bytes")
    compare("A map, 512 by 512", large, long, ricker, 2**18)
    compare("A pulsed flow, 128 by 128", *flow, pulsed, 2**13)


if __name__ == "__main__":
    main()
