"""The papers' reports. The expected differences were established by exact algebra and by independent integration."""

import dataclasses
import json

import pytest

from catalog.claims import paper_names, read_paper
from foldline._reproduce.bench import Bench
from foldline._reproduce.figures import draw
from foldline._reproduce.verdicts import examine, holds
from foldline.cli.main import main

DIFFERING = {
    "li2023": ["Section IV", "Figure 4", "(50)", "Conclusion"],
    "chen2021": ["Theorems 2.1, 2.2", "Example 5.1", "Example 5.2", "(29)"],
    "lai2020": [
        *("(2.27)", "Theorem 2.3", *["Theorem 3.1 (1)"] * 3, "Section 4", "Figure 2", "Figure 2"),
        *("(5.9)", "(5.10)", "Section 6", "Section 6", "Figure 12"),
    ],
}


def findings(name, wanted=lambda claim: True):
    bench = Bench(read_paper(name))
    return [examine(bench, claim) for claim in bench.paper.claims if wanted(claim)]


@pytest.mark.parametrize("name", DIFFERING)
def test_only_the_known_slips_differ(name):
    assert [f.where for f in findings(name) if not f.verdict.startswith("agrees")] == DIFFERING[name]


def test_lai_has_a_stable_cycle_where_extinction_is_predicted():
    (found,) = findings("lai2020", lambda claim: claim.about.startswith("Cycles at q = 3.05"))
    assert (found.printed, found.computed) == ("0", 1)
    assert "stable cycle, period 62.13754" in found.evidence


def test_case_three_needs_the_other_catchability():
    orders = findings("tian_li2022", lambda claim: claim.measure == "order")
    assert [f.computed for f in orders] == [29, "none", 53, 16, 13, 3, 5, 2, 1, 4]
    assert [f.verdict for f in orders] == ["differs"] * 5 + ["agrees as amended"] * 5
    levels = findings("tian_li2022", lambda claim: claim.measure == "reach")
    assert [f.computed for f in levels] == pytest.approx([30.8545184013, 29.8433037038, 32.7819055576], rel=1e-8)


def test_tian_li_cases_one_and_two():
    found = findings("tian_li2022", lambda claim: claim.about.startswith(("R0", "Multiplier", "Second image")))
    assert [f.computed for f in found[:4]] == pytest.approx(
        [0.6211146304] * 2 + [1.0254250974, -1.0657476914], rel=1e-8
    )
    assert [f.verdict for f in found] == ["agrees", "differs", "agrees", "differs", "agrees", "agrees"]


def test_a_verdict_follows_the_computation():
    bench = Bench(read_paper("mohdeb2023"))
    (claim,) = [claim for claim in bench.paper.claims if claim.where == "Example 3.1"]
    # The threshold is alpha = c a r/d - r/k.
    moved = examine(bench, dataclasses.replace(claim, setting=claim.setting.changed({"parameters": {"d": 0.1}})))
    assert (moved.computed, moved.verdict) == (pytest.approx(0.7), "differs")
    vague = examine(bench, dataclasses.replace(claim, measure="solution", given={"of": "x"}))
    assert (vague.computed, vague.verdict) == (None, "undetermined")


@pytest.mark.parametrize(
    ("computed", "relation", "printed", "expected"),
    [
        (1.0254, "=", "1.02", True),
        (1.0254, "=", "1.03", True),
        (1.0254, "=", "1.01", False),
        (4.9094, "=", "4.92", False),
        (-1.0254, "=", "-1.02", True),
        (0.5001, "=", 0.5, False),
        (1e-15, ">", 0, False),
        (-0.1, "<", 0, True),
        ("none", "=", 3, False),
    ],
)
def test_comparison(computed, relation, printed, expected):
    assert holds(computed, relation, printed) is expected


def test_the_command_writes_a_report_with_its_figures(tmp_path, capsys):
    assert main(["reproduce", "mohdeb2023", "--out", str(tmp_path), "--json"]) == 0
    claims = json.loads(capsys.readouterr().out)["claims"]
    assert all(claim["verdict"] == "agrees" for claim in claims if claim["where"].startswith("Example 4"))
    report, images = (tmp_path / "report.md").read_text(), sorted(tmp_path.glob("*.png"))
    assert "| Example 3.1 | Forward bifurcation in alpha | 0.25 | 0.25 | agrees |" in report
    assert len(images) == 4
    assert all(f"({image.name})" in report for image in images)


@pytest.mark.parametrize("name", ["Figure 7", "Figure 14", "Figure 17"])
def test_the_other_sorts_of_panel(name, tmp_path):
    bench = Bench(read_paper("tian_li2022"))
    draw(bench, next(figure for figure in bench.paper.figures if figure.name == name), tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 20_000


def test_an_unknown_paper(tmp_path, capsys):
    assert len(paper_names()) == 5
    assert main(["reproduce", "lai2021", "--out", str(tmp_path / "new")]) == 2
    assert "did you mean 'lai2020'" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
