"""Charts, against closed forms, and all that can be done with one."""

import csv
import json

import numpy as np
import pytest

import foldline as fl
from continuation import cores
from continuation.budget import polling
from foldline.cli.main import main

# The logistic map with the rate a b.
LOGISTIC = fl.Model(
    name="=1+1 <b>", kind="map", equations={"x": "a*b*x*(1 - x)"}, parameters={"a": 2, "b": 1}, start={"x": 0.3},
    domain={"x": (0, 1)}, vary={"a": (0.61, 3.9), "b": (0.9, 1.1)},
)  # fmt: skip


@pytest.fixture(scope="module")
def logistic():
    return fl.chart(LOGISTIC, grid=(60, 9))


def test_orders_exponents_and_escape_are_those_of_the_logistic_map(logistic):
    r = np.outer(*logistic.axes.values())
    assert logistic.kinds.shape == (60, 9) and logistic.complete
    for order, low, high in ((1, 0, 2.99), (2, 3.01, 3.44), (4, 3.455, 3.54)):
        assert set(logistic.orders[(r > low) & (r < high)]) == {order}
    steady = (r > 1.01) & (r < 2.99)
    assert logistic.exponents[steady] == pytest.approx(np.log(np.abs(2 - r[steady])), abs=2e-3)
    assert logistic.absent["x"][r < 0.99].all() and not logistic.absent["x"][r > 1.01].any()
    assert set(logistic.kinds[r > 4.02]) == {"escape"}
    assert (r[logistic.kinds == "chaotic"] > 3.5699).all() and (logistic.kinds == "chaotic").sum() > 20


def test_the_rotation_number_of_a_rigid_rotation_and_of_a_tongue():
    chart = fl.chart("circle_map", {"Omega": (0.0137, 0.9713), "K": (0, 1)}, grid=(24, 5))
    turn, strength = np.meshgrid(*chart.axes.values(), indexing="ij")
    assert chart.rotations[:, 0] == pytest.approx(np.minimum(turn, 1 - turn)[:, 0], abs=1e-4)
    locked = np.minimum(turn, 1 - turn) < strength / (2 * np.pi)
    assert (locked == (chart.orders == 1)).all() and set(chart.rotations[locked]) == {0}


def test_a_flow_a_pulsed_flow_and_a_delay_equation_change_where_formulas_say():
    prey = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "x*y/(1 + x) - m*y"}
    flow = fl.Model(equations=prey, parameters={"K": 1, "m": 0.4}, start={"x": 1, "y": 1})
    chart = fl.chart(flow, {"K": (0.3, 7.1), "m": (0.2, 0.6)}, grid=7)
    capacity, death = np.meshgrid(*chart.axes.values(), indexing="ij")
    assert ((chart.kinds == "periodic") == (capacity > (1 + death) / (1 - death))).all()
    assert (chart.absent["y"] == (capacity < death / (1 - death))).all()
    pulses = [{"every": "T", "jump": {"x": "(1 - p)*x"}}]
    pulsed = fl.Model(equations={"x": "x*(1 - x)"}, impulses=pulses, parameters={"T": 1, "p": 0.5}, start={"x": 1})
    chart = fl.chart(pulsed, {"T": (0.1, 10), "p": (0.15, 0.95)}, grid=6, log="x")
    period, share = np.meshgrid(*chart.axes.values(), indexing="ij")
    assert chart.axes["T"] == pytest.approx(np.logspace(-1, 1, 6))
    assert chart.exponents == pytest.approx(-np.abs(1 + np.log(1 - share) / period), abs=1e-4)
    delayed = fl.Model(equations={"x": "r*x*(1 - x(t - tau))"}, parameters={"r": 1, "tau": 1}, start={"x": 0.5})
    chart = fl.chart(delayed, {"r": (0.5, 1.4), "tau": (0.6, 2)}, grid=3)
    assert ((chart.kinds == "periodic") == (np.outer(*chart.axes.values()) > np.pi / 2)).all()


def same(one, other):
    arrays = ("orders", "exponents", "rotations")
    return (one.kinds == other.kinds).all() and all(
        np.array_equal(getattr(one, name), getattr(other, name), equal_nan=True) for name in arrays
    )


def test_a_stopped_chart_is_a_picture_and_resumes_to_the_same(logistic, tmp_path, monkeypatch):
    monkeypatch.setenv(cores.LIMIT, "1")
    path = tmp_path / "chart.h5"
    stopped = fl.chart(LOGISTIC, grid=(60, 9), path=path, max_seconds=1e-9)
    assert not stopped.complete and (stopped.kinds[::4, ::4] != "pending").all() and "pending" in stopped.kinds
    assert "not computed" not in [text.get_text() for text in fl.plot(stopped).legends[0].texts]
    assert same(fl.chart(LOGISTIC, grid=(60, 9), path=path, resume=True), logistic) and same(fl.load(path), logistic)
    with pytest.raises(fl.InputError, match="another model, range or grid"):
        fl.chart(LOGISTIC, grid=8, path=path, resume=True)


def test_an_interrupt_keeps_the_finished_pixels(tmp_path, monkeypatch):
    monkeypatch.setenv(cores.LIMIT, "1")
    calls = []
    with polling(lambda: calls.append(0)):
        fl.chart(LOGISTIC, grid=20)
    limit = iter(range(len(calls) - 2))

    def interrupt():
        if next(limit, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), polling(interrupt):
        fl.chart(LOGISTIC, grid=20, path=tmp_path / "chart.h5")
    assert 0 < (fl.load(tmp_path / "chart.h5").kinds == "pending").sum() < 400


def test_a_cluster_gives_the_same_chart(logistic):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "dashboard_address": None, "protocol": "tcp://", "host": "127.0.0.1"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        assert same(fl.chart(LOGISTIC, grid=(60, 9), scheduler=cluster), logistic)


def test_the_colours_of_periods_keep_their_order_in_grey(logistic):
    key = fl.plot(logistic).legends[0]
    shades = [np.dot(patch.get_facecolor()[:3], [0.299, 0.587, 0.114]) for patch in key.get_patches()]
    labels = [text.get_text() for text in key.texts]
    assert labels[:2] == ["order 1", "order 2"] and (np.diff(shades[: labels.index("chaos") + 1]) < -0.02).all()


def test_the_command_and_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fl.save(LOGISTIC, "m.toml")
    assert main(["chart", "m.toml", "--grid", "12x3", "--json", "--out", "o"]) == 0
    assert json.loads(capsys.readouterr().out)["grid"] == [12, 3]
    rows = list(csv.DictReader((tmp_path / "o/chart.csv").read_text().splitlines()))
    assert len(rows) == 36 and (rows[0]["a"], rows[0]["kind"], rows[0]["absent.x"]) == ("0.61", "periodic", "True")
    assert (
        main(["plot", "o/chart.h5", "--by", "exponent", "--x", "b", "--out", "e.pdf"])
        == main(["show", "o/chart.h5"])
        == 0
    )
    assert main(["chart", "m.toml", "--vary", "a=1:2"]) == 2 and "two parameters" in capsys.readouterr().err


def test_the_page_keeps_text_as_text(logistic, tmp_path):
    pytest.importorskip("plotly")
    page = fl.export(logistic, tmp_path / "chart.html")[0].read_text(encoding="utf-8")
    assert "=1+1 &lt;b&gt;" in page and "=1+1 <b>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": 1}, "at least 2"),
        ({"log": "y", "vary": {"a": (1, 2), "b": (0, 1)}}, "positive"),
        ({"resume": True}, "path"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.chart(LOGISTIC, **options)
