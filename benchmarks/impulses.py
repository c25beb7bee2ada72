"""The return map of Tian and Li's model beside SciPy and heyoka, and the cost of long orbits.

heyoka is optional: `pip install --only-binary :all: heyoka`.
"""

from impulsive.engine.engine import Engine

from measure import best, report  # isort: skip

import numpy as np
from continuation.problems.orbits.attractors import calibrate
from scipy.integrate import solve_ivp

import foldline as fl
from continuation.compiled.system import System
from impulsive.orbits.return_map import ReturnMap

TOLERANCE = 1e-10
MODEL = fl.read_model("tian_li2022_cascade").replace(parameters={"q1": 0.5})
LEVEL, LEFT = 25.0, 25 * (1 - 0.5 * (0.2 + 0.8 * 15 / 70))
STARTS = np.linspace(5.5, 8, 200)


def rates(t, u):
    x, y = u
    return [
        0.7 * x / (1 + 0.01 * y) - 0.2 * x - 0.005 * x * x - 0.1 * x * y / (1 + 0.036 * x),
        0.044 * x * y / (1 + 0.18 * x) - 0.2 * y,
    ]


def ours(engine: Engine) -> np.ndarray:
    points = engine.place(np.column_stack([np.full(len(STARTS), LEFT), STARTS]))
    runs = engine.run(points, 1, TOLERANCE, 10_000, derivative=True)
    return np.column_stack([runs.images[:, 0, 2], runs.jacobians[:, 0, 1, 1]])


def with_scipy() -> np.ndarray:
    def guard(t, u):
        return u[0] - LEVEL

    guard.terminal, guard.direction = True, 1
    return np.array(
        [
            solve_ivp(rates, (0, 500), [LEFT, y], "DOP853", rtol=TOLERANCE, atol=TOLERANCE / 100, events=guard).t[-1]
            for y in STARTS
        ]
    )


def with_heyoka():
    import heyoka

    x, y = heyoka.make_vars("x", "y")
    system = heyoka.var_ode_sys(list(zip((x, y), rates(0, (x, y)))), heyoka.var_args.vars)
    guard = heyoka.t_event(x - LEVEL, direction=heyoka.event_direction.positive)
    integrator = heyoka.taylor_adaptive(system, [LEFT, 6.0], tol=TOLERANCE, t_events=[guard], compact_mode=False)
    state = integrator.state

    def returns() -> np.ndarray:
        ends = np.empty((len(STARTS), 7))
        for start, end in zip(STARTS, ends):
            integrator.time, state[:] = 0.0, (LEFT, start, 1, 0, 0, 1)
            integrator.reset_cooldowns()
            integrator.propagate_until(500.0)
            end[0], end[1:] = integrator.time, state
        across, up = rates(0, ends[:, 1:3].T)
        return np.column_stack([ends[:, 0], ends[:, 6] - up / across * ends[:, 4]])

    return returns


def one_step(order: int) -> float:
    """Time the linearisation, solve and multipliers of one Newton step, in the chaotic range."""
    dynamics, free = ReturnMap(System(MODEL, {"q1": (0.1, 1)})), np.array([0.12])
    calibrate(dynamics)
    point = dynamics.iterate(np.array([[LEFT, 6.0]]), free[None], 50).points[0, -1]
    problem, rough = dynamics.rough_orbit(point, free, order)
    return best(lambda: problem.advance(rough.aimed(1 / rough.weights), 0.0, np.inf), 20)[0]


if __name__ == "__main__":
    system = System(MODEL)
    system.calibrate(np.array([[LEFT, 6.0]]))
    engine = Engine(system)
    seconds, result = best(lambda: ours(engine), 30)
    theirs, times = best(with_scipy, 2)
    # SciPy looks for the guard only at the ends of its steps, so it misses a few brief crossings.
    assert np.median(np.abs(times - result[:, 0])) < 1e-7
    report(
        "a return by solve_ivp, against ours with its derivative", theirs / len(STARTS), seconds / len(STARTS), ">= 100"
    )
    try:
        theirs, expected = best(with_heyoka(), 30)
        np.testing.assert_allclose(result, expected, rtol=1e-5, atol=1e-6)
        report("a return with its derivative, against heyoka", seconds / len(STARTS), theirs / len(STARTS), "<= 2")
    except ImportError:
        print("heyoka is not installed")
    report("a Newton step for order 256, against order 25", one_step(256), one_step(25), "about 10")
