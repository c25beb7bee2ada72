"""The code in the manual runs, and does what its comments say."""

import math
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch):
    def page(name):
        monkeypatch.chdir(tmp_path)
        names = {}
        for block in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL):
            exec(block, names)
        return names

    return page


def test_the_readme(run, tmp_path):
    names = run("README.md")
    # The prey rests at m/(1 - m) = 2/3, and the hump of its nullcline is at (K - 1)/2.
    assert (names["hopf"].parameters["K"], names["hopf"].criticality) == (pytest.approx(7 / 3), "supercritical")
    assert names["cycle"].type == "stable cycle"
    assert (tmp_path / "enrichment.png").exists()


def test_exploring(run):
    names = run("docs/exploring.md")
    assert [names[name].kind for name in ("cycles", "in_fear", "hopf_curve")] == ["cycle", "equilibrium", "curve"]


def test_planes(run):
    assert {"cycle (u, v)", "equilibrium (u, v)"} < {
        region.attractors for region in run("docs/planes.md")["plane"].regions
    }


def test_charts(run):
    chart = run("docs/charts.md")["chart"]
    assert chart.orders[-1, 0] == 1 and chart.kinds[0, 0] == "chaotic"


def test_formulas(run):
    names, page = run("docs/formulas.md"), (ROOT / "docs/formulas.md").read_text(encoding="utf-8")
    assert all(
        part in str(names["found"]) for part in re.findall(r"```text\n(.*?)\n```", page, re.DOTALL)[0].split("\n\n")
    )
    assert names["diagram"].notes[-1].startswith(re.findall(r"# (proved .*), \.\.\.", page)[0])


def test_switches(run):
    held = run("docs/switches.md")["held"]
    assert (held.type, held.state["x"]) == ("stable pseudo-node", pytest.approx(0.9))


def test_a_problem_from_outside_the_package(run):
    rod = run("docs/architecture.md")["rod"]
    found = [(point.kind, point.parameters["load"]) for point in rod.points()]
    assert found == [("branch_point", pytest.approx(1)), *[("horizontal", pytest.approx(math.pi / 2))] * 2]
    assert sorted(solution.stability for solution in rod.at(load=2)) == ["stable", "stable", "unstable"]


def test_every_link_between_pages_leads_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for name, anchor in re.findall(r"\]\(([\w./-]+\.(?:md|png))(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / name).exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", (page.parent / name).read_text(encoding="utf-8"))
                assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], (
                    page.name,
                    anchor,
                )
