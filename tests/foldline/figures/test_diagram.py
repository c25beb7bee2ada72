"""Figures of diagrams. The closed forms are those of the fixtures."""

import dataclasses
import html
import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import foldline as fl


@pytest.fixture
def draw(tmp_path):
    return lambda subject, **view: fl.plot(subject, tmp_path / "figure.png", **view)


def lines(ax):
    return [line for line in ax.lines if line.get_linestyle() != "None"]


def legend(figure):
    (only,) = figure.legends
    return [text.get_text() for text in only.get_texts()]


def test_stable_is_solid_and_cycles_show_their_extremes(hopf_diagram, draw):
    figure = draw(hopf_diagram)
    assert [ax.get_ylabel() for ax in figure.axes] == ["x", "y"]
    found = set()
    for line in lines(figure.axes[0]):
        mu, x = line.get_xydata()[np.isfinite(line.get_ydata())].T
        found.add((round(mu.mean() / abs(mu.mean())), round(x.min(), 4), round(x.max(), 4), line.get_linestyle()))
    assert found == {(-1, 0, 0, "-"), (1, 0, 0, "--"), (1, -1, 1, "-")}
    assert legend(figure) == ["equilibrium", "cycle", "stable", "unstable", "Hopf"]


def test_observables_and_a_view_that_fits_the_limits(hopf_diagram, draw):
    first, second = draw(hopf_diagram, y=["r2 = x^2 + y^2", "period"], xlim=(0.2, 0.5)).axes
    mu, r2 = lines(first)[-1].get_data()
    np.testing.assert_allclose(r2, mu, atol=1e-5)
    assert first.get_ylabel() == "$r_{2}$" and first.get_ylim() == pytest.approx((0.2, 0.5), abs=0.04)
    assert second.get_ylim()[0] < 2 * np.pi < second.get_ylim()[1]


def test_phase_space_and_three_dimensions_show_whole_cycles(hopf_diagram, draw):
    loops = [line for line in lines(draw(hopf_diagram, x="x", y="y").axes[0]) if np.ptp(line.get_xdata()) > 0.1]
    assert len(loops) > 10 and all(np.ptp(np.hypot(*loop.get_data())) < 1e-5 for loop in loops)
    (ax,) = draw(hopf_diagram, z="y", xlim=(-1, 0.5)).axes
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()) == (r"$\mu$", "x", "y")
    mu, x, y = np.hstack([line.get_data_3d() for line in ax.lines])
    assert 0.4 < np.nanmax(mu) <= 0.5
    np.testing.assert_allclose((x**2 + y**2)[x**2 + y**2 > 1e-9], mu[x**2 + y**2 > 1e-9], atol=1e-5)
    x, y, _ = draw(hopf_diagram["C1"][-1], z="t").axes[0].lines[0].get_data_3d()
    np.testing.assert_allclose(np.hypot(x, y), 1, rtol=1e-5)


def test_a_cascade_is_enlarged_and_labelled_from_its_low_orders(logistic_diagram, draw):
    figure = draw(logistic_diagram)
    whole, part = figure.axes[:2]
    assert [text.get_text() for text in (*whole.texts, *part.texts)] == ["T1", "PD1", "PD2", "PD3", "PD4", "PD5"]
    assert "unlabelled" in legend(figure)[-1]
    assert 3.5 < part.get_xlim()[0] < 3.544090 < part.get_xlim()[1]  # the third doubling
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in (*whole.texts, *part.texts)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_ticks_have_no_offset(logistic_diagram, draw):
    (ax,) = draw(logistic_diagram, y="x", xlim=(3.56968, 3.5697)).axes
    assert ax.xaxis.get_offset_text().get_text() == "" and "3.5696" in ax.get_xticklabels()[1].get_text()


def test_decades_get_logarithmic_axes(draw):
    diagram = fl.explore(fl.Model(equations={"x": "(p - 0.01)*x - x^3"}, parameters={"p": 1}), {"p": (1e-4, 100)})
    assert [(ax.get_xscale(), ax.get_yscale()) for ax in draw(diagram).axes] == [("log", "linear")]
    assert draw(diagram, log="none").axes[0].get_xscale() == "linear"


def test_of_coinciding_branches_the_stable_one_is_on_top(draw):
    # In y, the stable branch x = 1 and the unstable x = -1 both lie at zero.
    diagram = fl.explore(fl.Model(equations={"x": "1 - x^2", "y": "-p*y"}, parameters={"p": 1}), {"p": (1, 2)})
    (ax,) = draw(diagram, y="y").axes
    layers = {line.get_linestyle(): line.get_zorder() for line in lines(ax)}
    assert layers["-"] > layers["--"]


def test_two_parameters(cusp_diagram, draw):
    assert draw(cusp_diagram, y=["b"]).axes[0].get_ylabel() == "b"
    for line in lines(draw(cusp_diagram, y="x").axes[0]):
        a, x = line.get_data()
        np.testing.assert_allclose(a, x**3 - x, atol=1e-6)
    assert "fold curve on equilibrium" in legend(draw(cusp_diagram, z="x"))


def test_hostile_names_stay_text(hopf_diagram, hostile_names, tmp_path):
    for name in hostile_names:
        diagram = dataclasses.replace(hopf_diagram, model=hopf_diagram.model.replace(name=name))
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            fl.plot(diagram, tmp_path / "a.svg", y="x")
        assert f">{html.escape(name, quote=False)}</text>" in (tmp_path / "a.svg").read_text("utf-8")


def test_the_users_own_axes(logistic_diagram):
    ax = (figure := Figure()).subplots()
    assert fl.plot(logistic_diagram, ax=ax) is figure
    assert figure.axes == [ax] and ax.get_title("left") == "" and ax.get_legend().get_texts()


@pytest.mark.parametrize(
    ("view", "message"),
    [
        ({"y": "mean(w)"}, "'w'"),
        ({"y": "sum(x)"}, "no value on any branch"),
        ({"zlim": (0, 1)}, "no z axis"),
        ({"z": "y", "y": ["x", "y"]}, "one quantity"),
        ({"z": "y", "ax": Figure().subplots()}, "projection"),
        ({"log": "x", "xlim": (-1, 1)}, "positive"),
    ],
)
def test_bad_views(hopf_diagram, draw, view, message):
    with pytest.raises(fl.InputError, match=message):
        draw(hopf_diagram, **view)


def test_equilibria_alone_have_no_orbit_diagram(draw, tmp_path):
    diagram = fl.explore(fl.Model(equations={"x": "p - x"}, parameters={"p": 1}), {"p": (0, 1)})
    with pytest.raises(fl.InputError, match="cannot plot 'lyapunov'"):
        draw(diagram, y="lyapunov")
    with pytest.raises(fl.InputError, match="no orbit diagram"):
        fl.export(diagram, tmp_path / "orbit_diagram.csv")
