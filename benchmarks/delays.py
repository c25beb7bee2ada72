"""Delay equations: a simulation beside jitcdde, which needs `pip install jitcdde` and a C compiler; and a cycle's
cost.
"""

from measure import best, report  # isort: skip

import contextlib
import tempfile
import warnings

import numpy as np
from jitcdde import jitcdde, t, y

import foldline as fl
from continuation.compiled.system import System
from continuation.problems.collocation.adaptation import moved
from continuation.problems.collocation.mesh import Mesh
from continuation.problems.delayed.cycles import DelayedCycles

# The error is measured early, before chaos has magnified it; the time, on a long run.
EARLY, END = 300.0, 20_000.0
MODEL = fl.read_model("mackey_glass")


def theirs(solver: jitcdde, tolerance: float, end: float) -> float:
    solver.purge_past()
    solver.constant_past([0.5])
    solver.set_integration_parameters(rtol=tolerance, atol=0.0, first_step=0.1, max_step=17.0)
    solver.adjust_diff(1e-8)
    return solver.integrate(end)[0]


def ours(tolerance: float, end: float) -> float:
    return fl.simulate(MODEL, end, tolerance=tolerance).final["x"]


def simulation() -> None:
    solver = jitcdde([0.2 * y(0, t - 17) / (1 + y(0, t - 17) ** 10) - 0.1 * y(0)], verbose=False)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # Setuptools must not see our project.
        solver.compile_C()
    exact = ours(1e-14, EARLY)
    for tolerance in (1e-5, 1e-8):
        error = abs(theirs(solver, tolerance, EARLY) - exact)
        equal = next(each for each in np.geomspace(1e-3, 1e-13, 21) if abs(ours(each, EARLY) - exact) <= error)
        times = best(lambda each=equal: ours(each, END))[0], best(lambda each=tolerance: theirs(solver, each, END))[0]
        report(f"Mackey-Glass to t = {END:g}, with an early error of {error:.0e}", *times, "1")


def cycle() -> None:
    solution = fl.explore(MODEL, {"tau": (4, 12)}).at(tau=11)[-1]
    problem = DelayedCycles(System(MODEL, {"tau": (4, 12)}))
    sample, times = problem.converge(problem.unpack(solution)), {}
    for count in (100, 1000):
        start = moved(problem, sample, Mesh(np.linspace(0, 1, count + 1), sample.frame.logarithmic), problem)
        times[count] = best(lambda start=start: problem.advance(start, 0.01))[0]
    report("a step, with multipliers: 1,000 intervals over 100", times[1000], times[100], "about 10")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cycle()
    simulation()
