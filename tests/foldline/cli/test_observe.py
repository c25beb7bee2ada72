"""`foldline observe`, `foldline sensitivities` and `--define`, on Example 5.3 of Li, Yue and Chen (2023)."""

import json
import math

import pytest

import foldline as fl
from foldline.cli.main import main


def run(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_observe(capsys):
    # The stable prey density is 1 + m1 up to m1 = 1/2, and then 2 - m1.
    result = run(capsys, "observe", "li2023", "m1*u - 3/4")
    best = result["optimum"]["max"]
    assert (best["kind"], best["parameters"]["m1"], best["value"]) == ("maximum", pytest.approx(1), pytest.approx(0.25))
    assert sorted({round(zero["parameters"]["m1"], 9) for zero in result["zeros"]}) == [0.5, 1.5]
    assert main(["observe", "li2023", "u"]) == 0
    assert "stable max on" in capsys.readouterr().out


def test_sensitivities_of_a_stored_threshold(capsys, tmp_path):
    path = str(fl.save(fl.explore("li2023", {"m1": (0, 1)}), tmp_path / "run.h5"))
    # The threshold is (r0 - 2)/2.
    (result,) = run(capsys, "sensitivities", path, "--point", "T1")["solutions"]
    assert (result["derivatives"]["m1"]["r0"], result["elasticities"]["m1"]["r0"]) == pytest.approx((0.5, 3))
    assert main(["sensitivities", path, "--set", "k=2"]) == 2
    assert "stored diagram cannot be changed" in capsys.readouterr().err


@pytest.mark.parametrize("definition", ["fear=exp(-k*v)", "fear = exp(-v*k)"])
def test_another_fear_function(capsys, definition):
    solutions = run(capsys, "sensitivities", "li2023", "--define", definition, "--of", "v")["solutions"]
    coexistence = max(solutions, key=lambda solution: solution["state"]["v"])
    v = coexistence["values"]["v"]
    # At m1 = 0.2 the predator solves 3 exp(-k v) = 2.4 + v.
    assert 3 * math.exp(-v) == pytest.approx(2.4 + v, rel=1e-12)
    assert coexistence["derivatives"]["v"]["k"] == pytest.approx(-v * (2.4 + v) / (3.4 + v), rel=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["equilibria", "li2023", "--define", "feer=1"], "did you mean 'fear'"),
        (["equilibria", "li2023", "--define", "k=2"], "use --set"),
        (["equilibria", "li2023", "--define", "fear"], "NAME=EXPR"),
        (["equilibria", "li2023", "--define", "fear=exp(-k*w)"], "unknown name 'w'"),
        (["observe", "li2023", "before(u)"], "needs a model with impulses"),
        (["sensitivities", "li2023", "--point", "E1"], "that is a branch"),
        (["sensitivities", "li2023", "--at", "m1=9"], "outside"),
    ],
)
def test_bad_input(capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
