"""Functions and runs in vector lanes, against those of one point at a time."""

import math

import numpy as np
import pytest
import symengine as se

import foldline as fl
from continuation.compiled.calls import NO_HANDLE, evaluate_rows
from continuation.compiled.field import SymbolicField
from continuation.compiled.lanes import LANES
from continuation.compiled.system import System
from continuation.flows.runner import Limits
from impulsive.runner import runner_of

X, Y = se.symbols("x y")


def in_lanes(expression, x, y):
    routine = SymbolicField([expression], [X, Y]).linear()
    inputs = np.stack([x.reshape(-1, LANES), y.reshape(-1, LANES)], axis=1).reshape(-1, 2 * LANES)
    out = np.zeros((len(inputs), LANES))
    evaluate_rows((*routine.abreast.handle[:2], 0, LANES), out, inputs)
    return out.ravel()


@pytest.mark.parametrize(
    ("expression", "exact", "low", "high", "roundings"),
    [
        (se.exp(X), lambda x, y: np.exp(x), -700, 700, 4),
        (se.log(X), lambda x, y: np.log(x), 0.5, 2, 4),
        (se.log(se.exp(X) + Y**2), lambda x, y: np.log(np.exp(x) + y**2), 5, 700, 4),
        (se.sin(X) + 2, lambda x, y: np.sin(x) + 2, -1e6, 1e6, 2),
        (se.cos(X) + 2, lambda x, y: np.cos(x) + 2, -20, 20, 2),
        (X**Y, lambda x, y: x**y, 0.01, 100, 40),
        (X ** se.Rational(-7, 2) / Y**2, lambda x, y: x**-3.5 / y**2, 0.01, 100, 10),
        (se.tanh(X) * se.floor(Y), lambda x, y: np.tanh(x) * np.floor(y), -3, 3, 4),
        (se.Piecewise((X, se.And(X < Y, X > 0)), (Y, True)), lambda x, y: np.where((x < y) & (x > 0), x, y), -3, 3, 0),
    ],
)
def test_a_function_in_lanes_has_the_values_of_numpy(expression, exact, low, high, roundings):
    x, y = np.random.default_rng(0).uniform([low, 0.5], [high, 3], (100 * LANES, 2)).T
    assert in_lanes(expression, x, y) == pytest.approx(exact(x, y), rel=roundings * np.finfo(float).eps, abs=0)


def test_what_keeps_a_set_invariant_is_exact_and_what_is_out_of_reach_is_not_finite():
    x = np.array([0, -1000, 1000, -1, 1e9, math.nan, 1, 0])
    assert in_lanes(se.exp(X), x, x)[:3].tolist() == [1, 0, math.inf]
    assert in_lanes(se.cos(X) - se.sin(X), x, x)[0] == 1
    assert in_lanes(se.log(X), x, x)[6] == 0
    assert np.isnan([*in_lanes(se.log(X), x, x)[[3, 5]], *in_lanes(se.sin(X), x, x)[[4, 5]]]).all()
    assert SymbolicField([se.atan2(X, Y)], [X, Y]).linear().abreast.handle == NO_HANDLE


PREDATION = {"x": "x*(1 - x/p) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.3)"}
POPULATIONS = {"domain": {"x": (0, math.inf), "y": (0, math.inf)}}


@pytest.mark.parametrize(
    "entries",
    [
        {"equations": PREDATION | {"y": "y*(x/(1 + x) - 0.3 - 0.1*sin(t))"}, "forcing_period": "2*pi", **POPULATIONS},
        {"equations": PREDATION, "impulses": [{"every": 2, "jump": {"x": "0.8*x"}}], **POPULATIONS},
        {
            "equations": PREDATION,
            "impulses": [{"when": "x = 0.7", "direction": "up", "jump": {"x": "0.3"}}],
            **POPULATIONS,
        },
        # The lanes have no value for a power of a negative number, so these runs must fall back on single steps.
        {"equations": {"x": "y", "y": "cos(t) - x^k - p*y"}, "forcing_period": "2*pi"},
    ],
)
def test_runs_abreast_have_the_returns_and_derivatives_of_runs_alone(entries):
    model = fl.Model(**entries, parameters={"p": 3, "k": 3}, vary={"p": (2, 4)})
    runner = runner_of(system := System(model, model.vary), tolerance=1e-11)
    inputs = system.place(np.random.default_rng(1).uniform(0.1, 0.6, (40, 2)), np.linspace(2, 4, 40)[:, None])

    def advanced(rows):
        tangents = (np.ones((len(rows), runner.d, 1)) * np.eye(runner.d)).swapaxes(1, 2)
        returns = runner.advance(runner.start(rows), 2, Limits.of(len(rows), 1e5), tangents, orthonormal=False)
        assert returns.are_complete.all()
        return np.concatenate([returns.points, tangents], axis=1)

    assert advanced(inputs) == pytest.approx(np.concatenate([advanced(row[None]) for row in inputs]), abs=1e-7)
