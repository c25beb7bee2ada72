"""The defaults of figures, and that the page draws what Matplotlib does."""

import itertools

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb

import foldline as fl
from continuation.display import to_its_error
from foldline._figures import fonts
from foldline._figures.page import page_data
from foldline._figures.plane import _SHADES
from foldline._runs import TOOLS

TWO_RULES = fl.Model(
    equations={"x": "1", "y": "-y"},
    start={"x": 0, "y": 1},
    impulses=[
        {"when": "x = 1 and y < 2", "direction": "up", "jump": {"y": "y + 1"}},
        {"when": "x = 2", "direction": "up", "jump": {"x": "0", "y": "y + 1"}},
    ],
)


def key_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def lines(figure, label):
    found = [line for line in figure.axes[0].lines if line.get_label() == label]
    assert found
    return found


def test_the_page_has_the_figure_s_colours_key_and_limits(each_diagram, tmp_path):
    figure, data = fl.plot(each_diagram, tmp_path / "a.png"), page_data(each_diagram, {}, TOOLS.trajectory)
    is_plane = len(each_diagram.vary) == 2
    for branch in (each for each in data["branches"] if each["curve"] == is_plane):
        own = [style["line"]["color"] for *_, style in branch["inPlane" if is_plane else "stretches"]]
        drawn = [line for line in figure.axes[0].lines if line.get_label().lstrip("_") == branch["label"]]
        assert own == [to_hex(line.get_color()) for line in drawn] != []
    assert {name for name, _ in data["keys"]["plane" if is_plane else "slice"]} <= {
        name.partition("\n")[0] for name in key_of(figure)
    }
    assert data["ranges"][data["first"][1]] == pytest.approx(figure.axes[0].get_ylim(), rel=0.05, abs=0.02)


def test_branches_are_named_by_their_species_and_mirror_images_share_an_entry(tmp_path):
    key = key_of(fl.plot(fl.explore("lai2020"), tmp_path / "a.png"))
    assert key[:4] == ["extinction", "prey only", "coexistence", "cycle"]
    pitchfork = fl.explore(fl.Model(equations={"x": "p*x - x^3"}, parameters={"p": 1}), {"p": (-1, 1)})
    assert key_of(fl.plot(pitchfork, tmp_path / "b.png")).count("equilibrium") == 1
    assert "2 × E2 (equilibrium); bistable" in str(pitchfork)


def test_only_attractors_choose_the_panels_and_the_limits(tmp_path):
    model = fl.Model(equations={"x": "(x - p)*(x - 8)", "z": "1 - z"}, parameters={"p": 1})
    (panel,) = fl.plot(fl.explore(model, {"p": (1, 2)}), tmp_path / "a.png").axes
    assert panel.get_ylabel() == "x" and panel.get_ylim()[1] < 3
    rule = {"when": "x = 1", "direction": "up", "jump": {"x": "p/2", "y": "y + p"}}
    reset = fl.Model(equations={"x": "1", "y": "-y"}, parameters={"p": 1}, start={"x": 0, "y": 1}, impulses=[rule])
    figure = fl.plot(fl.explore(reset, {"p": (0.5, 1)}), tmp_path / "b.png")
    assert [panel.get_ylabel() for panel in figure.axes] == ["y", "Lyapunov\nexponent"]


def test_markers_are_thinned_unless_they_were_asked_for(logistic_diagram, tmp_path):
    whole = fl.plot(logistic_diagram, tmp_path / "a.png", size=3.3)
    assert not lines(whole, "_PD5")[0].get_visible()
    asked = fl.plot(logistic_diagram, tmp_path / "b.png", branches="attractors", points=["PD2", "PD5"], size=3.3)
    assert {text.get_text() for text in asked.axes[0].texts} == {"PD2", "PD5"}
    assert lines(asked, "_PD5")[0].get_visible()
    assert all(line.get_label().startswith("_") for line in asked.axes[0].lines)


def test_an_envelope_keeps_to_its_curve_between_the_solutions(hopf_diagram, tmp_path):
    across, up = lines(fl.plot(hopf_diagram, tmp_path / "a.png", y="x"), "C1")[0].get_xydata().T
    stored = hopf_diagram["C1"].parameters["mu"]
    assert len(across) > 6 * len(stored)
    assert np.nanmax(np.abs(up**2 - across)) < np.abs(np.diff(np.sqrt(np.abs(stored)))).max() ** 2 / 8


def test_long_ticks_stand_apart_in_a_column(tmp_path):
    diagram = fl.explore(fl.Model(equations={"x": "p - x"}, parameters={"p": 1}), {"p": (1234.51, 1234.59)})
    figure = fl.plot(diagram, tmp_path / "a.png", size=3.3)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) > 2 and all(right.x0 - left.x1 > 4 for left, right in itertools.pairwise(boxes))


def test_the_first_fills_differ_in_grey():
    greys = np.sort([np.dot(to_rgb(shade), [0.299, 0.587, 0.114]) for shade in _SHADES[:5]])
    assert np.diff(greys).min() > 0.04


def test_a_saddle_focus_is_no_saddle(tmp_path):
    figure = fl.plot_phase("lorenz", tmp_path / "a.png", starts=[])
    assert lines(figure, "saddle")[0].get_marker() != lines(figure, "saddle-focus")[0].get_marker()


def test_two_thresholds(tmp_path):
    figure = fl.plot_map(TWO_RULES, tmp_path / "a.png")
    assert {"return to x = 1", "return to x = 2"} <= set(key_of(figure))
    fixed = 1 / (1 - 1 / np.e)
    assert [line.get_xdata()[0] for line in lines(figure, "stable fixed point")] == pytest.approx([fixed] * 2, 1e-4)
    assert figure.axes[0].get_xlim()[0] < fixed < figure.axes[0].get_xlim()[1] < 3 * fixed
    portrait = fl.plot_phase(TWO_RULES, tmp_path / "b.png", ylim=(0, 5))
    assert np.nanmax(lines(portrait, "image of the guard")[0].get_ydata()) == pytest.approx(3, abs=0.05)
    assert any(name.endswith("(rules 1, 2)") for name in key_of(portrait))


@pytest.mark.parametrize("meaning", ["mRNA", "pH", "µM of glucose"])
def test_meanings_keep_their_case(meaning, tmp_path):
    run = fl.Model(equations={"x": "-x"}, meanings={"x": meaning})
    assert fl.plot_phase(run, tmp_path / "a.png", meanings=True).axes[0].get_xlabel() == f"{meaning}, x"


def test_text_gets_a_font_that_has_its_letters_or_a_warning(hopf_diagram, tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda signs: None)
    with pytest.warns(UserWarning, match="no installed font has '食'"):
        fl.plot(hopf_diagram, tmp_path / "a.png", xlabel="食")
    monkeypatch.setattr(fonts, "_family_with", lambda signs: "STIXGeneral")
    figure = fl.plot(hopf_diagram, tmp_path / "b.png", xlabel="食")
    assert figure.axes[-1].xaxis.label.get_fontfamily()[0] == "STIXGeneral"


def test_a_delayed_state_is_an_axis(tmp_path):
    model = fl.read_model("hutchinson").replace(parameters={"r": 2})
    run = fl.simulate(model, 60)
    now, before = fl.plot(run, tmp_path / "a.png", x="x", y="x(t - tau)").axes[0].lines[0].get_xydata().T
    assert before[np.argmax(now)] == pytest.approx(1, abs=0.03)  # The rate r x (1 - x(t - tau)) vanishes at the top.
    assert "t − " in fl.plot_phase(model, tmp_path / "b.png").axes[0].get_ylabel()


def test_a_number_has_the_digits_of_its_error():
    assert [to_its_error(5.641180964, error) for error in (0.4, 2e-4)] == ["5.6 ± 4e-01", "5.6412 ± 2e-04"]


def test_a_curve_that_starts_at_a_special_point_has_it():
    equations = {"x": "a*x - y + x*(x^2 + y^2)*(b - x^2 - y^2)", "y": "x + a*y + y*(x^2 + y^2)*(b - x^2 - y^2)"}
    hopf = fl.explore(fl.Model(equations=equations, parameters={"a": 0, "b": 0}), {"a": (-1, 1)}, cycles=False)["H1"]
    (point,) = fl.follow(hopf, {"a": (-1, 1), "b": (-1, 1)}).points.values()
    assert (point.kind, point.parameters["b"]) == ("generalized_hopf", pytest.approx(0, abs=1e-9))
