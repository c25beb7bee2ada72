"""Only solutions are stored: diagrams are checked again with NumPy alone, and branches keep clear of singularities."""

import numpy as np
import pytest

import foldline as fl
from continuation.compiled.system import System
from continuation.problems.equilibria.sparse import SparseEquilibria


def predator_prey(seed):
    """Return a random model as text, and the same rates as a NumPy function of (x, y, K)."""
    r, a, h, e, m, k = np.round(np.random.default_rng(seed).uniform(0.5, 1.5, 6) * [1.2, 1, 0.8, 0.6, 0.2, 0.3], 3)
    texts = {"x": f"{r}/(1 + {k}*y) - {r}*x/K - {a}*y/(1 + {h}*x)", "y": f"{e}*{a}*x/(1 + {h}*x) - {m}"}

    def growth(x, y, capacity):
        return np.array([r / (1 + k * y) - r * x / capacity - a * y / (1 + h * x), e * a * x / (1 + h * x) - m])

    return texts, growth


def explored(equations, **entries):
    domain, start = dict.fromkeys("xy", (0, "inf")), {"x": 1, "y": 0.5}
    model = fl.Model(equations=equations, parameters={"K": 2}, domain=domain, start=start, **entries)
    return fl.explore(model, {"K": (0.3, 6)}, max_order=2)


def integrated(rates, state, duration, steps):
    """The classical Runge-Kutta method, for many states at once."""
    h = duration / steps
    for _ in range(steps):
        k1 = rates(state)
        k2 = rates(state + h * k1 / 2)
        k3 = rates(state + h * k2 / 2)
        state = state + h * (k1 + 2 * k2 + 2 * k3 + rates(state + h * k3)) / 6
    return state


@pytest.mark.parametrize("seed", range(4))
def test_stored_equilibria_and_cycles_solve_their_equations(seed):
    texts, growth = predator_prey(seed)
    diagram = explored({name: f"{name}*({text})" for name, text in texts.items()})
    assert len(diagram.branches) >= 3
    for solution in (each for branch in diagram.branches for each in branch):

        def rates(state, capacity=solution.parameters["K"]):
            return state * growth(*state, capacity)

        if solution.on == "equilibrium":
            assert rates(np.array(list(solution.state.values()))) == pytest.approx(0, abs=1e-9)
        else:
            points = np.array([solution.profile["x"], solution.profile["y"]])
            arrived = integrated(rates, points[:, :-1], np.diff(solution.times), 2)
            assert arrived == pytest.approx(points[:, 1:], abs=1e-4 * points.max())


@pytest.mark.parametrize("seed", range(4))
def test_stored_orbits_of_maps_solve_their_equations(seed):
    texts, growth = predator_prey(seed)
    diagram = explored({name: f"{name}*exp(2*({text}))" for name, text in texts.items()}, kind="map")
    assert len(diagram.branches) >= 3
    for solution in (each for branch in diagram.branches for each in branch):
        points = np.array([solution.profile["x"], solution.profile["y"]])
        images = points * np.exp(2 * growth(*points, solution.parameters["K"]))
        assert images == pytest.approx(np.roll(points, -1, axis=1), abs=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_stored_impulsive_orbits_solve_their_equations(seed):
    texts, growth = predator_prey(seed)
    rule = {"every": 2, "jump": {"x": "0.7*x", "y": "y + 0.1"}}
    diagram = explored({name: f"{name}*({text})" for name, text in texts.items()}, impulses=[rule])
    assert len(diagram.branches) >= 2
    for branch in diagram.branches:
        points = np.array([[each.profile[name] for each in branch] for name in "xy"])
        capacity = branch.parameters["K"][:, None]
        x, y = integrated(lambda state, capacity=capacity: state * growth(*state, capacity), points, 2, 400)
        assert np.array([0.7 * x, y + 0.1]) == pytest.approx(np.roll(points, -1, axis=2), abs=1e-7)


def rod(n=70):
    """Bratu's rod, whose end conditions are written as rates."""
    inner = {f"u{i}": f"(u{i - 1} - 2*u{i} + u{i + 1})*{n * n} + p*exp(u{i})" for i in range(1, n)}
    equations = {"u0": "-u0", **inner, f"u{n}": f"-u{n}"}
    return fl.Model(equations=equations, parameters={"p": 1}, start=dict.fromkeys(equations, 0.1))


def test_a_small_newton_step_in_wrong_units_is_not_taken_for_convergence():
    system = System(rod(), {"p": (0, 4)})
    system.scale[:] = 1e16
    problem = SparseEquilibria(system)
    u = problem.converge(problem.guess(np.append(np.full(system.n, 0.1), 3.0))).u
    assert np.diff(u[:-1], 2) * 70**2 + 3 * np.exp(u[1:-2]) == pytest.approx(0, abs=1e-6)


def test_a_large_smooth_model_has_no_pseudo_equilibria():
    diagram = fl.explore(rod(), {"p": (1, 4)})
    assert diagram["F1"].parameters["p"] == pytest.approx(3.5138, abs=1e-3)
    assert not any("pseudo" in each.type for branch in diagram.branches for each in branch)


@pytest.mark.parametrize("kind", ["ode", "map"])
def test_a_branch_does_not_hop_over_a_pole(kind):
    # (x - 2 p)(x + 1) = 1e-5 has two roots for every p, which pass each other at a distance of 0.006.
    rate = "1e-5/(x - 2*p) - (x + 1)"
    model = fl.Model(kind=kind, equations={"x": rate if kind == "ode" else f"x + 1e-7*({rate})"}, parameters={"p": 0})
    diagram = fl.explore(model, {"p": (-2, 1)}, max_order=1)
    assert len(diagram.branches) == 2
    for branch in diagram.branches:
        assert len(set(np.sign(branch.state["x"] - 2 * branch.parameters["p"]))) == 1


def test_a_branch_ends_at_a_singular_point_without_a_bifurcation():
    # In N = S + I and I/N, the endemic state has N = (5 - b)/2 and is stable; beyond, the origin attracts.
    model = fl.Model(
        equations={"S": "S*(3 - 2*(S + I)) - b*S*I/(S + I)", "I": "b*S*I/(S + I) - 2*I"}, parameters={"b": 3},
        domain=dict.fromkeys("SI", (0, "inf")),
    )  # fmt: skip
    diagram = fl.explore(model, {"b": (1, 7)})
    assert diagram.complete
    assert [point.kind for point in diagram.points()] == ["transcritical"]
    (origin,) = (branch for branch in diagram.branches if branch[0].type == "singular")
    stable = origin.parameters["b"][np.array(origin.stability) == "stable"]
    assert stable.min() == pytest.approx(5, abs=1e-3)


def test_no_cycle_is_invented_beside_a_transcritical_point():
    equations = {"x": "x*(p + 0.7*cos(2*t) - x - y)", "y": "2*x - y", "z": "y - 3*z"}
    model = fl.Model(
        equations=equations, parameters={"p": 1}, domain=dict.fromkeys("xyz", (0, "inf")), start=dict.fromkeys("xyz", 1)
    )
    diagram = fl.explore(model, {"p": (-0.01, 3)})
    assert (diagram.complete, len(diagram.branches), len(diagram.at(p=-0.004))) == (True, 2, 1)


def test_a_vertical_family_reaches_its_loop():
    model = fl.Model(equations={"u": "v", "v": "-u + 2*u^2 - d*v"}, parameters={"d": 0.5})
    diagram = fl.explore(model, {"d": (-0.7, 1)})
    assert diagram["HOM1"].parameters["d"] == pytest.approx(0, abs=1e-6)


def test_a_stop_names_its_cause():
    model = fl.Model(equations={"x": "p - x + 1e-3*sqrt(2 - p)"}, parameters={"p": 0}, domain={"x": (-5, 5)})
    (warning,) = fl.explore(model, {"p": (0, 3)}).warnings
    assert "no finite value beyond the solution at p = 2;" in warning
