"""Writing and simulating delay equations."""

import math

import numpy as np
import pytest

import foldline as fl


def scalar(rate, **others):
    return fl.Model(equations={"x": rate}, **{"parameters": {"tau": 1}, "start": {"x": 1}} | others)


@pytest.mark.parametrize("rate", ["-x(t - tau)", "-delay(x, tau)", "delay(-delay(x, tau/4), 3*tau/4)"])
def test_the_method_of_steps_has_a_closed_form(rate):
    exact = sum((-1) ** k * (7.5 - k + 1) ** k / math.factorial(k) for k in range(9))
    assert fl.simulate(scalar(rate), 7.5).final["x"] == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("tau", [0, 1e-9, 1e-3, 0.3])
def test_steps_may_be_longer_than_the_delay(tau):
    model = scalar("-exp(-tau)*x(t - tau)", parameters={"tau": tau})
    run = fl.simulate(model, 10, history={"x": "exp(-t)"})
    assert run.final["x"] == pytest.approx(math.exp(-10), rel=1e-8)
    assert len(run.times) < 200


def test_a_history_may_be_a_function_or_a_run_and_the_start_may_jump():
    model = scalar("-x(t - tau)", parameters={"tau": math.pi / 2})
    assert fl.simulate(model, 9, history=math.sin).final["x"] == pytest.approx(math.sin(9), abs=1e-8)
    first = fl.simulate(model, 9, history={"x": "sin(t)"})
    assert fl.simulate(model, (9, 14), history=first).final["x"] == pytest.approx(math.sin(14), abs=1e-8)
    jumped = fl.simulate(scalar("-x(t - tau)"), 3, history={"x": 0}, start={"x": 1})
    assert jumped.at(np.array([1, 2, 3]))["x"] == pytest.approx([1, 0, -0.5], abs=1e-12)


@pytest.mark.parametrize(
    ("rate", "others", "cause"),
    [
        ("-delay(x, 1 + x^2)", {}, "depend on the state"),
        ("-x(t/2)", {}, "depend on the time"),
        ("-x(t + 1)", {}, "negative"),
        ("-x - x'(t - 1)", {}, "neutral"),
        ("-integral(x, 0, tau)", {}, "distributed"),
        ("-delay(x, tau)", {"kind": "map"}, "a map has no delays"),
    ],
)
def test_other_delays_are_refused_by_their_cause(rate, others, cause):
    with pytest.raises(fl.InputError, match=cause):
        scalar(rate, **others)


def test_analyses_without_a_meaning_are_refused():
    model = scalar("x*(1 - x(t - tau))")
    for call, cause in (
        (lambda: fl.explore(model, {"tau": (-1, 1)}), "tau is -1 at tau = -1"),
        (lambda: fl.simulate(model, -1), "backwards"),
        (lambda: fl.basins(model, {"x": (0, 1)}), "whole history"),
        (lambda: fl.explore(scalar("x(t - tau)^2 - x^2"), {"tau": (0, 1)}), "integral over their past"),
        (lambda: fl.simulate("lorenz", 1, history={"x": 0}), "no delays"),
    ):
        with pytest.raises(fl.InputError, match=cause):
            call()
    assert "delays" in fl.formulas(model).omitted[0]
    assert "delays" in fl.check_dulac("lai2020_gestation", "1/(u*v)").reason


def test_xppaut_delays_are_imported(tmp_path):
    (path := tmp_path / "ring.ode").write_text(
        "x'=-del_shft(x,1,tau)\ny'=-delay(y,tau)\nx(0)=1\ny(0)=1\npar tau=1\n@ delay=2\ndone"
    )
    assert fl.simulate(fl.read_model(path), 2).final == pytest.approx({"x": -0.5, "y": -0.5})


def test_sbml_delays_are_imported(tmp_path):
    libsbml = pytest.importorskip("libsbml")
    document = libsbml.SBMLDocument(3, 1)
    state, rule = (model := document.createModel()).createParameter(), model.createRateRule()
    state.setId("x"), state.setValue(1), state.setConstant(False)
    rule.setVariable("x"), rule.setMath(libsbml.parseL3Formula("-delay(x, 1)"))
    libsbml.writeSBMLToFile(document, str(path := tmp_path / "delay.xml"))
    assert fl.simulate(fl.read_model(path), 2).final["x"] == pytest.approx(-0.5)
