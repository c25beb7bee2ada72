import numpy as np
import pytest
import scipy.integrate

import foldline as fl
from continuation.compiled import cyclic, products
from continuation.compiled.dense import eigenvalues
from continuation.compiled.jit import callable_from_python, kernel
from continuation.compiled.system import System
from continuation.flows.tableau import DOP853

solve_cyclic = callable_from_python(cyclic.solve_cyclic)
product_eigenvalues = callable_from_python(products.product_eigenvalues)


def assembled(links, border):
    count, b, _ = links.shape
    rows = np.zeros((count * b, border.shape[1]))
    for i, link in enumerate(links):
        here, following = slice(i * b, (i + 1) * b), slice((i + 1) % count * b, ((i + 1) % count + 1) * b)
        rows[here, here] += link[:, :b]
        rows[here, following] += link[:, b : 2 * b]
        rows[here, count * b :] = link[:, 2 * b :]
    return np.vstack([rows, border])


@pytest.mark.parametrize(("count", "b", "g"), [(1, 1, 1), (1, 3, 2), (2, 2, 1), (7, 3, 2), (30, 5, 3)])
def test_the_cyclic_solver_agrees_with_numpy(count, b, g):
    random, size, signs = np.random.default_rng(count), count * b + g, set()
    for _ in range(6):
        links, border = random.normal(size=(count, b, 2 * b + g + 2)), random.normal(size=(g, size + 2))
        whole, solution = assembled(links, border), np.empty((2, size))
        sign = solve_cyclic(links, border, solution)
        assert pytest.approx(np.linalg.solve(whole[:, :size], whole[:, size:]), rel=1e-6, abs=1e-8) == solution.T
        signs.add(sign * np.linalg.slogdet(whole[:, :size])[0])
    assert len(signs) == 1


def test_the_cyclic_solver_is_stable_where_row_pivoting_is_not():
    # Wright's example: the flow past a saddle, in steps that are too short to make row pivoting swap.
    step = np.array([[np.cosh(0.3), np.sinh(0.3)], [np.sinh(0.3), np.cosh(0.3)]]) * np.exp(-0.05)
    links = np.tile(np.hstack([-step, np.eye(2), np.zeros((2, 2))]), (300, 1, 1))
    links[:, :, -1] = (np.eye(2) - step) @ [1.0, 2.0]
    border, solution = np.zeros((1, 602)), np.empty((1, 601))
    border[0, 600] = 1.0
    solve_cyclic(links, border, solution)
    assert solution[0, :600] == pytest.approx(np.tile([1.0, 2.0], 300), abs=1e-12)


def test_eigenvalues_of_a_product_that_span_sixty_orders():
    random, count, angle = np.random.default_rng(0), 60, 0.02
    core = np.diag([np.exp(1.0), 1.0, 1.0, np.exp(-0.3), np.exp(-1.4)])
    core[1:3, 1:3] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    bases = np.eye(5) + 0.2 * random.normal(size=(count, 5, 5))
    factors = np.roll(bases, -1, axis=0) @ core @ np.linalg.inv(bases)
    logs, phases = np.empty(5), np.empty(5, complex)
    product_eigenvalues(factors, logs, phases)
    assert logs == pytest.approx(count * np.array([1, 0, 0, -0.3, -1.4]), abs=1e-10)
    assert np.abs(np.angle(phases)) == pytest.approx([0, count * angle, count * angle, 0, 0], abs=1e-10)


def test_a_sum_that_the_optimiser_of_llvm_gets_wrong():
    # At its first level of optimisation, LLVM counted the term in x twice when f and df/dx were compiled together.
    rate = "-(139/97)*y - (190/97)*x - (49/97)*x*y - (88/97)*x*y*y + (120/97)*y*y + p*y"
    system = System(fl.Model(equations={"x": rate, "y": "-y"}, parameters={"p": 0.25}), {"p": (0, 1)})
    x, y = 2.0, 3.0
    by_hand = (-139 * y - 190 * x - 49 * x * y - 88 * x * y * y + 120 * y * y) / 97 + 0.25 * y
    assert system.linear(system.place(np.array([x, y])))[0] == pytest.approx(by_hand, rel=1e-14)


@kernel
def spectrum_of(matrix):
    return eigenvalues(matrix)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_small_eigenvalues_agree_with_numpy_across_scales(n):
    random = np.random.default_rng(n)
    for decades in np.repeat([0, 3, 8], 40):
        matrix = random.normal(size=(n, n)) * 10.0 ** random.uniform(-decades, 0, (n, 1))
        expected = np.sort_complex(np.linalg.eigvals(matrix))
        assert np.sort_complex(spectrum_of(matrix.copy())) == pytest.approx(expected, abs=1e-11 * np.abs(matrix).max())


def test_the_tableau_is_scipy_s():
    for name, entries in vars(DOP853).items():
        assert (entries == getattr(scipy.integrate.DOP853, name)).all()
