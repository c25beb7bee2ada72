"""XPPAUT files. Values are worked out by hand, or come from running XPPAUT where it is installed."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import foldline as fl
from continuation.compiled.equations import compiled_equations
from foldline._importers.xpp import from_ode

SAMPLES = Path(__file__).parent / "samples"
needs_xppaut = pytest.mark.skipif(shutil.which("xppaut") is None, reason="xppaut is not installed")

# With a = 2 and b = 3. The values are those that XPPAUT 6.11 prints.
FORMULAS = {
    "-a^2": -4, "a^b^a": 64, "a**b": 8, "a/b/a": 1 / 3, "mod(-7,b)": 2, "a+1<b+1": 4, "(a+1)<(b+1)": 1, "a*b>a": 2,
    "a<b&b<a+2": 2, "1|0&0": 1, "a-a|a+b": 4, "-a<b": -1, "not(a)<5": 0, "not(0)*3": 3, "heav(0)": 1, "flr(-1.5)": -2,
    "a!=b": 1, "LOG(exp(A))": 2, "if(a>1)then(2)else(3)+1": 3, "sum(1,4)of(i'^2)": 30, "shift(a,1)": 3,
}  # fmt: skip


def rates(model, state, t=0.0):
    return compiled_equations(model.symbolic).field.linear()(np.array([*state, t, *model.parameters.values()]))


def run_xppaut(text, folder):
    (folder / "model.ode").write_text(text, encoding="utf-8")
    subprocess.run(["xppaut", "-silent", "model.ode"], cwd=folder, capture_output=True, timeout=30, check=True)
    return np.loadtxt(folder / "output.dat")


@pytest.mark.parametrize(("formula", "value"), FORMULAS.items())
def test_formulas_follow_the_rules_of_xppaut(formula, value):
    assert rates(from_ode(f"par a=2,b=3\nx'={formula}"), [0])[0] == pytest.approx(value, rel=1e-15)


@needs_xppaut
def test_xppaut_gives_the_tabulated_values(tmp_path):
    columns = "".join(f"aux c{i}={formula}\n" for i, formula in enumerate(FORMULAS))
    table = run_xppaut(f"par a=2,b=3\nx'=0\n{columns}@ total=0.1\ndone\n", tmp_path)
    assert table[0, 2:] == pytest.approx(list(FORMULAS.values()), rel=1e-7)  # it prints single precision


def test_each_sort_of_declaration():
    model = fl.read_model(SAMPLES / "neuron.ode")
    assert dict(model.parameters) == {"I": 0.3, "a": 0.7, "b": 0.8, "Tau": 12.5}
    assert dict(model.start) == {"V": -1.2, "w": -0.6}
    assert model.definitions["P_E"] == "V^2/2"
    assert rates(model, [3, 1], t=5) == pytest.approx([3 - 9 - 1 + 0.55, 2.9 / 12.5])
    quiet = model.preset("quiet")
    assert (quiet.parameters["I"], quiet.start["V"], model.notes) == (0, -1, ())


def test_arrays_blocks_and_sums():
    model = fl.read_model(SAMPLES / "ring.ode")
    assert model.states == ("u0", "u1", "u2", "u3", "u4", "z1", "z2")
    assert list(model.start.values()) == [0.5, 0.5, 0.5, 0, -1, 0, 0]
    assert model.definitions["total"] == "u0*(0 + 1) + u1*(1 + 1) + u2*(2 + 1) + u3*(3 + 1) + u4*(4 + 1)"
    assert model.equations["u3"] == "d*(u2 + u4 - 2*u3) + sin(5*u3)"
    assert model.equations["z2"].startswith("u4 - z2*")
    assert from_ode("x[1..2]'=x[1]").equations["x2"] == "x1"


def test_a_flag_assigns_in_turn_and_may_change_a_parameter():
    model = fl.read_model(SAMPLES / "dripping.ode")
    assert (model.states, model.start["inflow"]) == (("level", "spilt", "inflow"), 1.5)
    jump = compiled_equations(model.symbolic).of(model.symbolic.rules[0].jump).linear()
    assert jump(np.array([2, 7, 1, 0, 0.2, 0.25])) == pytest.approx([0.5, 7 + 2 * 0.5, 0.9])
    assert (model.impulses[0].when, model.impulses[0].direction) == ("level - 2 = 0", "up")


@pytest.mark.parametrize("text", ["x(t+1)=x/2", "x'=x/2\n@ METH=Discrete"])
def test_maps(text):
    assert from_ode(text).kind == "map"


def test_names_cannot_capture_one_another():
    model = from_ode("par a=2\nstep(u)=heav(u)+1\nf(A,t)=a*t\nx'=step(x)+f(5,3)+a\naux x=2*x\naux a=a")
    assert rates(model, [1])[0] == 2 + 15 + 2
    assert model.definitions["x_"] == "2*x"


def test_time_is_counted_from_t0():
    assert rates(from_ode("x'=t\n@ t0=4"), [0], t=1)[0] == 5


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("bdry x-x'", "boundary conditions"),
        ("par b=8/3", "XPPAUT reads only a leading number"),
        ("y'=x<n+1", "add brackets"),
        ("y'=sum(1,n)of(x)", "will not follow"),
        ("@ fold=x", "not folded"),
    ],
)
def test_differences_from_what_was_written_are_noted(line, note):
    (found,) = from_ode(f"par n=2\nx'=-x\n{line}").notes
    assert found.startswith("line 3: ") and note in found


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=lgamma(x)", r"gamma functions \(lgamma\) are not supported"),
        ("markov z 2", "Markov variables"),
        ("special k=conv(even,3,1,w,x)", "network sums"),
        ("y(t)=int{exp(-t)#x}", "Volterra"),
        ("y'=int[.5]{1#x}", "Volterra"),
        ("0=x-1", "algebraic equations"),
        ("export {x} {y}", "compiled libraries"),
        ("#include more.ode", "included files"),
        ("global 0 x {x=1}", "global 0"),
        ("y'=shift(x,x)", "depend on 'x'"),
        ("y'=shift(x,5)", "reaches beyond"),
        ("par a=0,5", "decimals with a point"),
        ("y'=0,5*x", "decimals with a point"),
        ("par X=1", "already declared on line 1"),
        ("y'=2x", "operator is missing"),
        ("y'=xx", "did you mean 'x'"),
        ("y'=sin(x,x)", "sin takes 1"),
        ("init z=1", "'z' is not a state"),
        ("y=y+1", "circular"),
        ("y'=x[j]", "needs a range"),
        ("y[1..999999999]'=0", "limit"),
        ("y'=sum(0,999999999)of(x)", "limit"),
        ("y[1..2]'=[2*j-1]", "an index is n, j"),
        ("%[1..2]", "never closed"),
        ("global 1 x {x=1/0}", "division by zero"),
    ],
)
def test_refusals_name_the_line_and_the_cause(line, message):
    with pytest.raises(fl.InputError, match=rf"^line 2\b.*{message}"):
        from_ode(f"x'=-x\n{line}\n")


@pytest.mark.parametrize(
    ("text", "final", "note"),
    [
        ("wiener w\nx'=1+w", 1, "mean|zero"),
        ("x'=ran(4)", 2, "mean"),
        ("x'=1\nthis model is from a lecture", 1, "line 2"),
        ("x'=1\naux late=delay(x,1)", 1, "late"),
        ("table w % 3 0 1 t^2\nx'=w(t)", 0.375, ""),  # The trapezoid rule on two intervals.
        ("x'=y1+y2\ny[1...2]'=[j]", 1.5, ""),
        ("x'=1\nglobal 0 t {x=5}", 6, ""),
    ],
)
def test_what_xppaut_runs_is_run(text, final, note):
    model = from_ode(text + "\n")
    assert fl.simulate(model, 1).state["x"][-1] == pytest.approx(final)
    assert re.search(note, " ".join(model.notes))


@needs_xppaut
@pytest.mark.parametrize("name", ["neuron", "ring", "dripping"])
def test_a_simulation_agrees_with_xppaut(name, tmp_path):
    text = (SAMPLES / f"{name}.ode").read_text(encoding="utf-8").partition("\ndone")[0]
    text = text.replace("\nset ", "\n# ")  # XPPAUT would run each set instead
    table = run_xppaut(f"{text}\n@ meth=rungekutta,dt=1e-5,total=3,nout=25000\ndone\n", tmp_path)
    model = fl.read_model(SAMPLES / f"{name}.ode")
    found = fl.simulate(model, 3.1).at(table[:, 0])
    assert len(table) == 13
    # A fixed step that straddles a switch is in error by about its length, 1e-5.
    for column, state in zip(table.T[1:], model.states):
        assert found[state] == pytest.approx(column, abs=2e-5)
