"""What XPPAUT and SBML mean where their files say little."""

import math

import pytest

import foldline as fl
from foldline._importers.xpp import from_ode

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
TIME, DELAY = (
    f'<csymbol definitionURL="http://www.sbml.org/sbml/symbols/{name}">s</csymbol>' for name in ("time", "delay")
)


def final(text, time=1):
    return fl.simulate(from_ode(text), time).final


@pytest.mark.parametrize(("start", "x"), [("init x=2", 2), ("x(0)=2", -2), ("x(0)=2+t", -1), ("x(0)=t\ninit x=5", 6)])
def test_the_past_is_zero_unless_it_is_given(start, x, tmp_path):
    model = from_ode(f"x'=-2*delay(x,1)\n{start}")
    assert fl.simulate(fl.read_model(fl.save(model, tmp_path / "m.toml")), 1).final["x"] == pytest.approx(x)


def test_a_flag_of_sign_zero_fires_when_a_jump_reaches_it():
    text = "x'=1\ny'=0\nglobal 1 x-2 {x=1}\nglobal 0 x-1 {y=y+1}"
    assert final(text, 4.5) == pytest.approx({"x": 1.5, "y": 3})


def test_a_stepped_table_is_linear_beyond_its_ends(tmp_path):
    (tmp_path / "f.tab").write_text("i3\n0\n2\n1\n3\n8\n")
    places = {"a": -1.5, "b": -0.5, "c": 1.5, "d": 2, "e": 2.5}
    model = from_ode("table f f.tab\n" + "\n".join(f"{k}'=f({x})" for k, x in places.items()), folder=tmp_path)
    assert list(fl.simulate(model, 1).final.values()) == pytest.approx([-2, 1, 3, 8, 10.5])


def test_odd_spellings():
    assert final("par a=2, x(0)=3, b=1\nx'=a \\\\\n+b\ndone.\nx'=1")["x"] == pytest.approx(3)
    assert final("x'=besselj(0,1)")["x"] == pytest.approx(0.7651976865579666)


def test_the_old_numbered_style():
    model = from_ode(
        "2\nvariables x=2,y=1,s\nparams k=1\nfixed z\nuser f 1 2*arg1\node -z\node f(k)\node x+y\node k*x\ndone"
    )
    assert fl.simulate(model, 1).final == pytest.approx({"x": 2 / math.e, "y": 3})
    assert "s" in model.definitions


def sbml(body, rate, *, dimensions=3, species='initialAmount="6" hasOnlySubstanceUnits="false"'):
    pytest.importorskip("libsbml")
    from foldline._importers.sbml import from_sbml

    return from_sbml(
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="m">'
        f'<listOfCompartments><compartment id="c" size="2" spatialDimensions="{dimensions}" constant="true"/>'
        f'</listOfCompartments><listOfSpecies><species id="S" compartment="c" {species} boundaryCondition="true" '
        'constant="true"/></listOfSpecies><listOfParameters><parameter id="x" value="0" constant="false"/>'
        f'</listOfParameters>{body}<listOfRules><rateRule variable="x">{MATH.format(rate)}</rateRule></listOfRules>'
        "</model></sbml>"
    )


def initially(formula):
    assignment = f'<initialAssignment symbol="x">{MATH.format(formula)}</initialAssignment>'
    return f"<listOfInitialAssignments>{assignment}</listOfInitialAssignments>"


@pytest.mark.parametrize("dimensions", [0, 3])
def test_a_constant_amount_is_diluted(dimensions):
    model = sbml("", "<ci>S</ci>", dimensions=dimensions)
    assert [fl.simulate(model, 1, parameters={"c": c}).final["x"] for c in (2, 4)] == pytest.approx([3, 1.5])


def test_the_amount_of_a_constant_concentration_grows_with_its_volume():
    model = sbml("", "<ci>S</ci>", species='initialConcentration="3" hasOnlySubstanceUnits="true"')
    assert fl.simulate(model, 1, parameters={"c": 4}).final["x"] == pytest.approx(12)


def test_an_initial_assignment_in_time_is_the_history():
    model = sbml(initially(f"<apply><times/><ci>S</ci>{TIME}</apply>"), f"<apply>{DELAY}<ci>x</ci><cn>2</cn></apply>")
    assert fl.simulate(model, 1).final["x"] == pytest.approx(-4.5)


def test_an_unused_piece_is_not_evaluated():
    pole = "<apply><divide/><cn>1</cn><apply><minus/><ci>c</ci><cn>2</cn></apply></apply>"
    test = "<apply><gt/><ci>c</ci><cn>2</cn></apply>"
    model = sbml(
        initially(f"<piecewise><piece>{pole}{test}</piece><otherwise><cn>7</cn></otherwise></piecewise>"), "<cn>1</cn>"
    )
    assert fl.simulate(model, 1).final["x"] == pytest.approx(8)
