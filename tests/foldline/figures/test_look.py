"""What users can choose about a figure, and what is never done to one."""

import matplotlib.style
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from PIL import Image

import foldline as fl
from foldline.cli.main import main


@pytest.fixture(scope="module")
def diagram():
    model = fl.Model(
        equations={"x": "x*(1 - x/5) - x*y/(1 + x)", "y_1": "0*y_1 - y_1", "y": "beta*x*y/(1 + x) - mu_0*y"},
        parameters={"beta": 0.6, "mu_0": 0.35},
        domain={"x": (0, "inf"), "y": (0, "inf")},
        meanings={"mu_0": "death rate"},
    )
    return fl.explore(model, {"mu_0": (0.3, 0.6)})


def branch_lines(figure, label=None):
    return [
        line for line in figure.axes[0].lines if line.get_label() == label or (not label and line.get_label()[0] != "_")
    ]


def test_a_column_s_figure_keeps_its_legend_clear_and_its_type_legible(diagram, tmp_path):
    figure = fl.plot(diagram, tmp_path / "a.tiff", y="y", size=3.3, dpi=300, meanings=True, title="", ylabel="$P$")
    (panel,), (key,) = figure.axes, figure.legends
    assert Image.open(tmp_path / "a.tiff").size[0] == 990
    assert (panel.get_xlabel(), panel.get_ylabel(), panel.get_title("left")) == (r"Death rate, $\mu_{0}$", "$P$", "")
    figure.draw_without_rendering()
    assert key.get_window_extent().y1 < panel.get_tightbbox().y0 + 2 and key.get_window_extent().x0 >= 0
    assert panel.bbox.width > 0.75 * figure.bbox.width and min(text.get_size() for text in key.texts) >= 7


def test_branches_and_points_are_chosen_and_coloured_by_label(diagram, tmp_path):
    figure = fl.plot(
        diagram, tmp_path / "a.eps", y="x", branches=["E3", "cycle"], points="hopf", colours={"C1": "navy"}
    )
    assert (tmp_path / "a.eps").read_bytes().startswith(b"%!PS")
    assert {line.get_label() for line in branch_lines(figure)} == {"E3", "C1"}
    assert [text.get_text() for text in figure.axes[0].texts] == ["H1"]
    assert {to_hex(line.get_color()) for line in branch_lines(figure, "C1")} == {"#000080"}
    # Without its points, a branch is still stable on one side only.
    bare = fl.plot(diagram, tmp_path / "b.png", y="x", points="none", grey=True, legend=False)
    assert {line.get_linestyle() for line in branch_lines(bare, "E3")} == {"-", "--"} and not bare.legends
    assert all(np.ptp(to_rgb(line.get_color())) == 0 for line in branch_lines(bare))


def test_a_style_sheet_is_obeyed(diagram, tmp_path):
    with matplotlib.style.context(["ggplot", {"font.size": 20, "lines.linewidth": 3, "figure.figsize": (9, 7)}]):
        figure = fl.plot(diagram, tmp_path / "a.png", y="x")
    assert tuple(figure.get_size_inches()) == (9, 7) and figure.legends[0].texts[0].get_size() == 16
    assert to_hex(branch_lines(figure, "E1")[0].get_color()) == "#e24a33"
    assert max(line.get_linewidth() for line in branch_lines(figure)) == pytest.approx(3.6)


def test_drawing_onto_an_axes_keeps_what_is_there(diagram):
    panel = Figure().subplots()
    (data,) = panel.plot([0.1, 0.9], [20, 30], "o", label="census")
    panel.set(xlabel="mortality", title="Mine")
    fl.plot(diagram, ax=panel, y="x")
    assert (panel.get_xlabel(), panel.get_ylabel(), panel.get_title()) == ("mortality", "x", "Mine")
    assert panel.get_xlim()[0] <= 0.1 and panel.get_ylim()[0] <= 0 < 30 <= panel.get_ylim()[1]
    assert data in panel.lines and panel.get_legend().texts[0].get_text() == "census"


def test_an_extinct_species_is_drawn_at_zero(diagram, tmp_path):
    figure = fl.plot(diagram, tmp_path / "a.png", y="y")
    assert branch_lines(figure, "E1") and branch_lines(figure, "E2")
    for line in branch_lines(figure, "E1") + branch_lines(figure, "E2"):
        assert line.get_transform() == figure.axes[0].transData and not np.nanmax(np.abs(line.get_ydata()))


def test_a_crowded_hundredfold_range_is_logarithmic_and_a_runaway_branch_is_cut(tmp_path):
    fold = fl.explore(fl.Model(equations={"x": "(p - 2)*x - x^2"}, parameters={"p": 1}), {"p": (1, 100)})
    assert fl.plot(fold, tmp_path / "a.png").axes[0].get_xscale() == "log"
    far = fl.explore(fl.Model(equations={"x": "(x - p)*(x - 5000)"}, parameters={"p": 1}), {"p": (1, 2)})
    figure = fl.plot(far, tmp_path / "b.png")
    assert figure.axes[0].get_ylim()[1] < 3
    assert sum("beyond the view" in text.get_text() for text in figure.legends[0].texts) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0.1}, "size: expected a width"),
        ({"dpi": 1e6}, "dpi: 1e"),
        ({"colours": ["bleu"]}, "'bleu' is not a colour"),
        ({"branches": "E9"}, "branches: the diagram has no 'E9'"),
        ({"legend": "left"}, "legend"),
    ],
)
def test_bad_choices_are_named(diagram, tmp_path, options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.plot(diagram, tmp_path / "a.png", **options)


def test_the_command_line(diagram, tmp_path):
    assert main(["portrait", "lai2020", "--out", str(tmp_path / "fig.pdf"), "--size", "3.3x4", "--grey"]) == 0
    assert (tmp_path / "fig.pdf").read_bytes().startswith(b"%PDF")
    stored = str(fl.save(diagram, tmp_path / "a.h5"))
    assert main(["plot", stored, "--size", "4x3", "--dpi", "50", "--colours", "E3=red", "--title", r"$\broken{$"]) == 0
    assert Image.open(tmp_path / "a.png").size == (200, 150)
