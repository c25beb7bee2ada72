"""Tables and text formats. The closed forms are those of the fixtures."""

import csv
import dataclasses
import json
import math
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import networkx
import numpy as np
import pytest

import foldline as fl
from foldline._formats.latex import number, symbol
from foldline.cli.main import main


def exported(diagram, path, **options):
    fl.export(diagram, path, **options)
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def numbers(rows, *names):
    return [np.array([float(row[name]) for row in rows]) for name in names]


def renamed(diagram, name):
    return dataclasses.replace(diagram, model=diagram.model.replace(name=name), notes=(name,))


def test_branches_have_one_row_for_each_solution(hopf_diagram, tmp_path):
    rows = exported(hopf_diagram, tmp_path / "out.csv", observables=["r2 = mean(x^2 + y^2)", "x + 1"])
    assert len(rows) == sum(map(len, hopf_diagram.branches))
    cycles = [row for row in rows if row["kind"] == "cycle" and not row["point"]]
    mu, top, bottom, r2, period, leading = numbers(cycles, "mu", "x_max", "x_min", "r2", "period", "leading_real")
    np.testing.assert_allclose([top**2, bottom**2, r2], [mu, mu, mu], atol=1e-5)
    assert leading.tolist() == hopf_diagram["C1"].multipliers[1:, 0].real.tolist()
    np.testing.assert_allclose(period, 2 * np.pi, rtol=1e-6)
    assert {row["x + 1"] for row in cycles} == {""}
    for row in (row for row in rows if row["branch"] == "E1" and not row["point"]):
        assert row["stability"] == ("stable" if float(row["mu"]) < 0 else "unstable")
        assert (row["period"], float(row["x + 1"])) == ("", pytest.approx(1))


def test_points_and_orbits_of_a_map(logistic_diagram, tmp_path):
    points = {row["label"]: row for row in exported(logistic_diagram, tmp_path / "points.csv", observables="sum(x)")}
    # The two points of an orbit of order two add up to 1 + 1/r.
    r = 1 + math.sqrt(6)
    assert [float(points["PD2"][name]) for name in ("r", "sum(x)", "order")] == pytest.approx([r, 1 + 1 / r, 2])
    assert float(points["PD1"]["sum(x)"]) == pytest.approx(2 / 3)
    two = next(branch.label for branch in logistic_diagram.branches if branch.order == 2)
    rows = exported(logistic_diagram, tmp_path / "a.csv", table="profiles")
    r, x = numbers([row for row in rows if row["branch"] == two], "r", "x")
    np.testing.assert_allclose(x[::2] + x[1::2], 1 + 1 / r[::2], rtol=1e-6)
    r, x, exponent = numbers(exported(logistic_diagram, tmp_path / "orbit_diagram.csv"), "r", "x", "lyapunov")
    calm = (r > 1.2) & (r < 1.8)
    np.testing.assert_allclose([x[calm], exponent[calm]], [1 - 1 / r[calm], np.log(2 - r[calm])], atol=1e-2)


def test_two_parameters(cusp_diagram, tmp_path):
    rows = exported(cusp_diagram, tmp_path / "branches.csv")
    a, b = numbers([row for row in rows if (row["kind"], row["condition"]) == ("curve", "fold")], "a", "b")
    assert len(a) > 10
    np.testing.assert_allclose(27 * a**2, 4 * b**3, atol=1e-6)
    a, b, x = numbers(rows, "a", "b", "x")
    np.testing.assert_allclose(a + b * x - x**3, 0, atol=1e-6)
    assert len({row["stable"] for row in exported(cusp_diagram, tmp_path / "survey.csv")}) == 2


def test_every_sort_of_diagram_in_every_format(each_diagram, tmp_path):
    fl.export(each_diagram, tmp_path, observables=["mean(x)"])
    data = json.loads((tmp_path / "diagram.json").read_text(), parse_constant=pytest.fail)
    for record, branch in zip(data["branches"], each_diagram.branches, strict=True):
        assert record["state"]["x"] == branch.state["x"].tolist()
        assert len(record["observables"]["mean(x)"]) == len(record["spectrum"]) == len(branch)
    graph = networkx.read_graphml(tmp_path / "diagram.graphml", force_multigraph=True)
    assert dict(graph.degree) == dict(each_diagram.graph.degree)
    for point in each_diagram.points():
        name, value = next(iter(point.parameters.items()))
        assert (graph.nodes[point.label]["kind"], graph.nodes[point.label][f"parameters.{name}"]) == (point.kind, value)
        assert f"\n{point.label} & " in (tmp_path / "points.tex").read_text()


def test_names_that_clash_with_columns_are_kept(tmp_path):
    model = fl.Model(equations={"kind": "index - kind^2"}, parameters={"index": 1})
    rows = exported(fl.explore(model, {"index": (-1, 1)}), tmp_path / "b.csv", observables=["-kind"])
    index, state, negative = numbers(rows, "parameters.index", "state.kind", "'-kind")
    np.testing.assert_allclose([state**2, negative], [index, -state], atol=1e-6)
    assert (rows[3]["kind"], rows[3]["index"]) == ("equilibrium", "3")


def test_frames(hopf_diagram):
    pytest.importorskip("pandas")
    assert fl.to_frame(hopf_diagram).set_index("label").loc["H1", "period"] == pytest.approx(2 * math.pi)
    frame = fl.to_frame(hopf_diagram["C1"], "branches", observables=["top = max(y)"])
    np.testing.assert_allclose(frame["top"] ** 2, frame["mu"], atol=1e-5)
    assert type(frame["stability"].iloc[-1]) is str


@pytest.mark.parametrize(("package", "extra"), [("pandas", "pandas"), ("plotly.offline", "html")])
def test_a_missing_extra_names_its_command(hopf_diagram, tmp_path, monkeypatch, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(fl.InputError, match=rf"pip install .*\[{extra}\]"):
        fl.to_frame(hopf_diagram) if extra == "pandas" else fl.export(hopf_diagram, tmp_path / "a.html")


def test_latex_numbers_stop_at_their_error():
    assert [number(2.51046612, 8, 3e-4), number(1e-13, 8, 1e-12), number(-1.25e-7, 5)] == [
        "$2.51$", "$0$", r"$-1.25\times10^{-7}$",
    ]  # fmt: skip
    assert list(map(symbol, ["tau2", "α", "top_rate"])) == [r"$\tau_{2}$", r"$\alpha$", r"\textit{top\_rate}"]


def test_hostile_names_stay_text(hopf_diagram, hostile_names, tmp_path):
    for name in hostile_names:
        diagram = renamed(hopf_diagram, name)
        assert networkx.read_graphml(*fl.export(diagram, tmp_path / "a.graphml")).graph["name"] == name
        assert fl.load(fl.save(diagram, tmp_path / "a.h5")).model.name == name
    noted = dataclasses.replace(hopf_diagram, _points=(dataclasses.replace(hopf_diagram["H1"], note="=1+1"),))
    assert exported(noted, tmp_path / "points.csv")[0]["note"] == "'=1+1"
    (table,) = fl.export(diagram, tmp_path / "a.tex")
    assert r"\$\textbackslash{}bad\{\$ \& 5\% \#\_\textasciicircum{}\textasciitilde{} \textless{}b" in table.read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
@pytest.mark.parametrize("copies", [1, 50])
def test_latex_compiles(hopf_diagram, hostile_names, tmp_path, copies):
    diagram = dataclasses.replace(renamed(hopf_diagram, " ".join(hostile_names)), _points=hopf_diagram._points * copies)
    fl.export(diagram, tmp_path / "table.tex", observables=["mean(x^2)"])
    packages = r"\usepackage{longtable}" * (copies > 1)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}{packages}\begin{{document}}\input{{table}}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True, timeout=60
    )
    assert run.returncode == 0, run.stdout[-800:]


class Reader(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.pieces.append(data)


def test_notebook_display_needs_no_plotly(pulse_diagram, hostile_names, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    diagram = renamed(pulse_diagram, name := " ".join(hostile_names))
    for subject, shown in ((diagram, "period_doubling"), (diagram.model, "x ← x*exp(r - x)")):
        page = Reader(subject._repr_html_())
        assert name in "".join(page.pieces) and shown in page.pieces
        assert "script" not in page.tags and ("img" in page.tags) == (subject is diagram)
        assert all(piece == "$" for piece in page.pieces if "$" in piece)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.xlsx", {}, "must end in"),
        ("a.json", {"table": "points"}, "ends in .csv"),
        ("a.csv", {"table": "point"}, "not one of"),
        ("folder", {"observables": ["mean(z)"]}, "'z'"),
        ("a.csv", {"observables": ["a = x", "a = y"]}, "twice"),
        ("a.csv", {"observables": [3]}, "in quotes"),
    ],
)
def test_bad_requests_write_nothing(hopf_diagram, tmp_path, name, options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.export(hopf_diagram, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_commands(hopf_diagram, tmp_path, capsys):
    file = str(fl.save(hopf_diagram, tmp_path / "run.h5"))
    assert main(["export", file, "--observable", "top=max(x)"]) == 0
    assert ",top," in (tmp_path / "run-export" / "branches.csv").read_text()
    assert main(["plot", file, "--y", "mean(x^2)", "--xlim", "-0.5:1"]) == 0
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert main(["plot", file, "--z", "y", "--out", str(tmp_path / "a.pdf")]) == 0
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert main(["plot", file, "--y", "X"]) == 2
    assert "did you mean 'x'" in capsys.readouterr().err


def test_a_second_export_leaves_no_file_of_the_first_and_loses_none(tmp_path, pulse_diagram, cusp_diagram):
    first = {path.name: path.read_bytes() for path in fl.export(pulse_diagram, tmp_path)}
    second = fl.export(cusp_diagram, tmp_path)
    assert {path for path in tmp_path.iterdir() if path.is_file()} == set(second)
    assert set(first.values()) <= {path.read_bytes() for path in tmp_path.rglob("*.*")}
