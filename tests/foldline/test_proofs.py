import json

import foldline as fl
from foldline.cli.main import main


def test_the_dulac_function_of_mohdeb(capsys):
    # Theorem 3.4: the divergence is -r/(k y) - alpha/y - 2 beta y/x.
    assert main(["dulac", "mohdeb2023", "1/(x*y)"]) == 0
    assert capsys.readouterr().out.startswith("proved: no closed orbit lies in the region 0 < x, 0 < y")


def test_the_dulac_function_of_lai_fails_under_heavy_harvest(capsys):
    # Equation (3.12): the divergence has the sign of 2 q - a (1 + 2 u)^2.
    assert main(["dulac", "lai2020", "1/(u*v)", "--set", "q=3.05", "--json"]) == 1
    above, below = json.loads(capsys.readouterr().out)["points"]
    assert 0.51234 * (1 + 2 * above["u"]) ** 2 < 6.1 < 0.51234 * (1 + 2 * below["u"]) ** 2


def test_the_lyapunov_function_of_li():
    # Theorem 3.1 (ii): with m1 = 1.7, u_eq = 0.3 and (m + q2 E m1)/c = 2.7 > (r0 k + p) u_eq = 1.2.
    verdict = fl.check_lyapunov("li2023", "u - u_eq - u_eq*log(u/u_eq) + v/c", parameters={"m1": 1.7})
    assert verdict and "u = 0.3, v = 0 is stable and attracts every start in the region 0 < u, 0 <= v" in verdict.reason


def test_models_outside_the_criteria_are_undecided():
    # The Lorenz flow has a negative divergence, and cycles.
    for model in ("lorenz", "tian_li2022"):
        verdict = fl.check_dulac(model, "1")
        assert verdict.outcome == "undecided" and "holds only" in verdict.reason and not verdict


def test_a_long_computation_is_stopped():
    verdict = fl.check_dulac("brusselator", "((x + y/3 + 1)^99 + x)^99", max_seconds=1)
    assert verdict.outcome == "undecided" and "did not finish in 1 s" in verdict.reason
