"""The workbench as a user meets it: the real command, in a headless Chromium."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import foldline as fl

pytest.importorskip("flask")
playwright = pytest.importorskip("playwright.sync_api")
pytestmark = pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium")
expect = playwright.expect
# The first run compiles its kernels.
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def served():
    command = [sys.executable, "-m", "foldline", "serve", "lai2020", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, playwright.sync_playwright() as driver:
        try:
            yield (
                server.stdout.readline().strip(),
                driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS),
            )
        finally:
            server.terminate()


@pytest.fixture
def page(served):
    address, browser = served
    page, errors, requests = browser.new_page(viewport={"width": 1500, "height": 950}), [], []
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    expect(page.locator("#where")).to_contain_text("q = 2")
    yield page
    page.close()
    assert not errors
    assert all(url.startswith((address.partition("?")[0], "blob:", "data:")) for url in requests)


def click(page, plot, x, y):
    page.locator(f"#{plot}").scroll_into_view_if_needed()
    script = """([id, x, y]) => {
        const plot = document.getElementById(id), {xaxis, yaxis} = plot._fullLayout, box = plot.getBoundingClientRect();
        return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)];
    }"""
    page.mouse.move(*(place := page.evaluate(script, [plot, x, y])))
    page.wait_for_timeout(150)  # Plotly finds what is under the pointer only after a moment.
    page.mouse.click(*place)


def shoot(page, name):
    if folder := os.environ.get("FOLDLINE_SCREENSHOTS"):
        page.wait_for_timeout(600)
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def save(page, name, folder):
    with page.expect_download() as download:
        page.click(f"[data-file='{name}']")
    download.value.save_as(folder / name)
    return folder / name


def test_a_smooth_model_follows_its_sliders_and_its_cursor(page, tmp_path):
    expect(page.locator("#equations math")).to_have_count(2)
    expect(page.locator("#points")).to_contain_text("2.30553")
    page.locator("input[type=range][data-name=a]").fill("0.4")
    expected = fl.explore("lai2020", parameters={"a": 0.4})["H1"]
    expect(page.locator("#points")).to_contain_text(f"{expected.parameters['q']:.1f}")
    click(page, "diagram", expected.parameters["q"], expected.state["u"])
    expect(page.locator("#heading")).to_contain_text("H1: Hopf")
    expect(page.locator("#facts")).to_contain_text("l1")
    click(page, "diagram", expected.parameters["q"] + 0.4, 2.5)
    expect(page.locator("#portrait .legend")).to_contain_text("stable cycle")
    expect(page.locator("#portrait .legend")).to_contain_text("du/dt = 0")
    click(page, "portrait", 3, 0.5)
    page.wait_for_function("() => Math.abs(document.getElementById('series').data[0].y[0] - 3) < 0.1")
    shoot(page, "smooth")
    assert fl.read_model(save(page, "model.toml", tmp_path)).parameters["a"] == 0.4
    assert save(page, "diagram.png", tmp_path).read_bytes().startswith(b"\x89PNG")
    stored = save(page, "diagram.h5", tmp_path).rename(tmp_path / "stored.h5")
    subprocess.run([sys.executable, save(page, "explore.py", tmp_path)], cwd=tmp_path, check=True, capture_output=True)
    assert fl.load(tmp_path / "diagram.h5")["H1"].parameters == fl.load(stored)["H1"].parameters
    page.click("#points tbody tr:has-text('H1')")
    page.select_option("#second", "a")
    page.click("#follow")
    expect(page.locator("#notes")).to_contain_text("the curve through H1")
    expect(page.locator("#diagram .legend")).to_contain_text("Hopf")
    page.set_input_files("#file", stored)
    expect(page.locator("#status")).to_have_text("stored diagram")
    expect(page.locator("#points")).to_contain_text("transcritical")


def test_an_impulsive_model_shows_its_guard_and_can_be_stopped(page):
    page.select_option("#catalog", "pest_threshold")
    expect(page.locator("#portrait .legend")).to_contain_text("image of the guard")
    assert page.evaluate(
        "document.getElementById('portrait').data.some((trace) => trace.line.dash === 'dot' && trace.x.length)"
    )
    shoot(page, "impulsive")
    page.set_viewport_size({"width": 400, "height": 800})
    shoot(page, "narrow")
    page.wait_for_function("() => document.documentElement.scrollWidth <= 400")
    page.select_option("#catalog", "mackey_glass")
    expect(page.locator("#points")).to_contain_text("4.70819")  # The Hopf point comes long before the chaos.
    page.click("#stop")
    expect(page.locator("#warnings")).to_contain_text("stopped before the end")


def test_typed_equations_are_marked_mended_and_explored_in_a_plane(page):
    typed = "dx/dt = x*(1 - x/K) - x*y/(1 + x)\ndy/dt = x*y/(1 + x) - {}*y\nK = 1\nm = 0.4\nx(0) = 1\ny(0) = 0.5"
    page.fill("#text", typed.format("mu"))
    expect(page.locator("#marks mark")).to_have_text("mu")
    expect(page.locator("#mistake")).to_contain_text("unknown name 'mu'")
    shoot(page, "mistake")
    page.reload()
    expect(page.locator("#marks mark")).to_have_text("mu")
    page.fill("#text", typed.format("m"))
    expect(page.locator("#where")).to_contain_text("K = 1")
    page.select_option("#catalog", "rosenzweig_macarthur")
    expect(page.locator("#name")).to_contain_text("Rosenzweig")
    page.select_option("#vary1", "m")
    page.wait_for_function("() => data.regions.length > 2 && document.body.dataset.state === 'ready'")
    region = page.evaluate("data.regions.find((region) => region.attractors === 'cycle (u, v)').parameters")
    click(page, "diagram", *region)
    expect(page.locator("#portrait .legend")).to_contain_text("stable cycle")
    shoot(page, "plane")


def test_a_models_text_stays_text(page):
    markup = "<img src=x onerror=window.ran=1></script>"
    header = f'name = "{markup}"\nnotes = ["{markup}"]\n[parameters]\na = 1\n'
    page.fill("#text", header + f'[equations]\nx = "a - x"\n[meanings]\na = "{markup}"')
    expect(page.locator("#name")).to_have_text(markup)
    expect(page.locator("#notes")).to_contain_text(markup)
    assert page.locator("img").count() == 0
    assert page.evaluate("window.ran") is None
