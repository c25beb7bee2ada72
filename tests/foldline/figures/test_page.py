"""The interactive page, in headless Chromium. The closed forms are those of the fixtures."""

import dataclasses
import html
import json
import math
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import foldline as fl

pytest.importorskip("plotly")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--window-size=1400,1000", "--virtual-time-budget=20000"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
WATCH = """<script>const faults = [];
for (const sort of ["error", "unhandledrejection", "securitypolicyviolation"])
  addEventListener(sort, (e) => faults.push(String(e.message || e.reason || e.blockedURI)));</script>"""
# The mouse is moved and pressed over the figure, at places given in the diagram's own units.
DRIVE = """<script>(async () => {
  const pause = () => new Promise((done) => setTimeout(done, 500));
  const plot = element("diagram"), seen = {faults};
  const mouse = async (sort, u, v) => {
    const box = plot.querySelector(".nsewdrag").getBoundingClientRect(), {xaxis, yaxis} = plot._fullLayout;
    const at = {clientX: box.left + xaxis.d2p(u), clientY: box.top + yaxis.d2p(v), bubbles: true, buttons: 1};
    document.elementFromPoint(at.clientX, at.clientY).dispatchEvent(new MouseEvent(sort, at));
    await pause();
  };
  const click = async (u, v) => { for (const sort of ["mousemove", "mousedown", "mouseup"]) await mouse(sort, u, v); };
  const pick = async (id, name) => {
    element(id).value = data.axes.indexOf(name);
    element(id).dispatchEvent(new Event("change"));
    await pause();
  };
  const panel = () => ({
    heading: element("heading").textContent,
    facts: Object.fromEntries([...document.querySelectorAll("dt")].map((t) => [t.innerText, t.nextSibling.innerText])),
    orbit: element("orbit").hidden ? null : element("orbit").data.map((trace) => [trace.x, trace.y]),
    spectrum: [element("spectrum").data[0].x, element("spectrum").data[0].y],
  });
  const texts = (selector) => [...plot.querySelectorAll(selector)].map((node) => node.textContent).filter(Boolean);
  try {
    for (let i = 0; i < 20 && !document.body.dataset.ready; i++) await pause();
    STEPS
  } catch (error) { faults.push(String(error.stack)); }
  seen.requests = performance.getEntriesByType("resource").length;
  document.body.replaceChildren(Object.assign(document.createElement("pre"), {textContent: JSON.stringify(seen)}));
})();</script>"""


def visit(diagram, folder, steps, **options):
    (path,) = fl.export(diagram, folder / "page.html", **options)
    page = path.read_text("utf-8").replace("<title>", WATCH + "<title>", 1)
    path.write_text(page + DRIVE.replace("STEPS", steps), "utf-8")
    command = [BROWSER, *FLAGS, f"--user-data-dir={folder / 'profile'}", "--dump-dom", path.as_uri()]
    output = subprocess.run(command, capture_output=True, timeout=180, check=True).stdout.decode()
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", output)[1]))
    assert (seen["faults"], seen["requests"]) == ([], 0)
    return seen


def test_hover_click_axes_zoom_and_hostile_names(hopf_diagram, hostile_names, tmp_path):
    name, cycle = " ".join(hostile_names), hopf_diagram["C1"][-8]
    mu = cycle.parameters["mu"]
    point = dataclasses.replace(hopf_diagram["H1"], note=name)
    diagram = dataclasses.replace(hopf_diagram, model=hopf_diagram.model.replace(name=name), _points=(point,))
    seen = visit(
        diagram,
        tmp_path,
        f"""await mouse("mousemove", {mu}, {math.sqrt(mu)}); seen.hover = texts(".hovertext tspan.line");
        await click({mu}, {math.sqrt(mu)}); seen.cycle = panel();
        await click(0, 0); seen.hopf = panel();
        seen.names = [document.title, document.querySelector("h1").textContent, element("note").textContent];
        await pick("y", "if(1<2, mean(x^2), 0)"); seen.title = texts(".ytitle");
        seen.range = plot._fullLayout.yaxis.range;
        await mouse("mousedown", -0.5, 0.1); await mouse("mousemove", 0.5, 0.4); await mouse("mouseup", 0.5, 0.4);
        seen.zoom = plot._fullLayout.xaxis.range;""",
        observables=["if(1<2, mean(x^2), 0)"],
    )
    assert seen["hover"][:2] == ["C1: stable cycle", f"mu = {mu:.7g}"]
    np.testing.assert_allclose(np.hypot(*seen["cycle"]["orbit"][0]), math.sqrt(mu), rtol=1e-5)
    assert seen["cycle"]["spectrum"][0] == pytest.approx([math.exp(-4 * math.pi * mu)], rel=1e-3)
    assert (seen["hopf"]["heading"], seen["hopf"]["orbit"]) == ("H1: Hopf on equilibrium", None)
    # With |q| = 1, z' = iz - 2z|z|^2.
    assert (seen["hopf"]["facts"]["l1"], seen["hopf"]["facts"]["criticality"]) == ("-2", "supercritical")
    assert sorted(seen["hopf"]["spectrum"][1]) == pytest.approx([-1, 1])
    assert seen["names"] == [name] * 3
    assert seen["title"] == ["if(1<2, mean(x^2), 0)"] and seen["range"] == pytest.approx([0, 0.5], abs=0.06)
    assert seen["zoom"] == pytest.approx([-0.5, 0.5], abs=0.01)


def test_an_impulsive_orbit_and_the_orbit_diagram(pulse_diagram, tmp_path):
    after = 2 * math.exp(0.5)
    seen = visit(
        pulse_diagram, tmp_path, f'await click(2.5, {after}); seen.at = panel(); seen.keys = texts(".legendtext");'
    )
    flight, jump = (np.array(trace, float) for trace in seen["at"]["orbit"])
    assert seen["at"]["heading"] == "PD1: period doubling on orbit" and "attractor" in seen["keys"]
    np.testing.assert_allclose(flight[1, :5], after * np.exp(-(flight[0, :5] - flight[0, 0]) / 4), rtol=1e-5)
    np.testing.assert_allclose(jump[1, :2], [2, after], rtol=1e-5)
    assert seen["at"]["spectrum"][0] == pytest.approx([-1])


def test_two_parameters_open_on_their_plane(cusp_diagram, tmp_path):
    steps = """seen.plane = texts(".ytitle, .legendtext"); await click(0, 0); seen.at = panel();
        await pick("y", "x"); seen.slice = texts(".legendtext");"""
    seen = visit(cusp_diagram, tmp_path, steps)
    assert {"b", "fold curve on equilibrium", "cusp"} <= set(seen["plane"])
    assert seen["at"]["heading"] == "CP1: cusp on equilibrium"
    assert set(seen["slice"]) == {"equilibrium", "stable", "unstable", "fold"}
