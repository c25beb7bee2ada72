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
    assert page.evaluate("element('portrait').data.some((trace) => !trace.name && trace.line?.dash.includes('px'))")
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
    region = page.evaluate("data.regions.find((region) => region.attractors === 'cycle (N, P)').parameters")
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


def settle(page):
    page.wait_for_function(
        "() => document.body.dataset.state === 'ready' && !document.querySelector('#branches.stale, #dynamics.stale')"
    )


def test_a_reload_keeps_the_whole_set_up_and_opening_can_be_undone(page, tmp_path):
    page.select_option("#catalog", "rosenzweig_macarthur")
    expect(page.locator("#name")).to_contain_text("Rosenzweig")
    page.select_option("#vary0", "m")
    page.locator("input[type=range][data-name=K]").fill("1.5")
    settle(page)
    page.select_option("#y", label="P")
    state = "() => [asked(), element('catalog').value, data.axes[axes()[1]]]"
    before = page.evaluate(state)
    page.reload()
    expect(page.locator("#where")).to_contain_text("m = ")
    settle(page)
    assert page.evaluate(state) == before and before[1:] == ["rosenzweig_macarthur", "P"]
    page.fill("#text", typed := "x' = a - x\na = 1")
    expect(page.locator("#where")).to_contain_text("a = 1")
    for name, content, said in (("a.toml", b" \n", "the file is empty"), ("a.png", b"\x89PNG\0", "a picture")):
        (tmp_path / name).write_bytes(content)
        page.set_input_files("#file", tmp_path / name)
        expect(page.locator("#failure")).to_contain_text(said)
    page.reload()
    expect(page.locator("#text")).to_have_value(typed)
    page.select_option("#catalog", "lai2020")
    expect(page.locator("#name")).to_contain_text("Michaelis")
    page.click("#undo")
    expect(page.locator("#text")).to_have_value(typed)
    expect(page.locator("#where")).to_contain_text("a = 1")


def test_what_is_stale_is_grey_and_mistakes_are_named(page):
    settle(page)
    page.fill("#low0", "")
    page.locator("#low0").blur()
    expect(page.locator("#failure")).to_contain_text("the range of q is empty")
    expect(page.locator("#branches.stale, #dynamics.stale")).to_have_count(2)
    expect(page.locator("[data-file='diagram.png']")).to_be_disabled()
    page.fill("#text", "x' = -x*y\ny = x - a*y\na = 1")
    expect(page.locator("#mistake")).to_contain_text("a prime is missing")
    expect(page.locator("#marks mark")).to_have_text("y = x - a*y")
    page.select_option("#catalog", "mackey_glass")
    expect(page.locator("#where")).to_contain_text("tau = ")  # The portrait does not wait for the diagram.
    page.click("#stop")
    expect(page.locator("#status")).to_have_text("stopped")


def test_a_followed_curve_has_its_ranges_its_points_its_script_and_a_way_back(page, tmp_path):
    settle(page)
    box = page.locator("#diagram").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 200)
    expect(page.locator("#where")).not_to_have_text("Portrait at q = 2")
    assert page.evaluate("asked().parameters.q") == 2
    page.click("#points tbody tr:has-text('H1')")
    page.select_option("#second", "E")
    page.click("#follow")
    expect(page.locator("#points")).to_contain_text("generalized_hopf")
    settle(page)
    assert page.evaluate("element('diagram')._fullLayout.yaxis.range") == [0.5, 2]
    assert "attracts" not in page.inner_text("#notes")
    shoot(page, "curve")
    page.evaluate("Plotly.relayout('diagram', {'xaxis.range': [1, 4]}).then(() => null)")
    page.uncheck("#labels")
    script = save(page, "explore.py", tmp_path)
    assert "xlim=(1.0, 4.0)" in script.read_text() and "labels=False" in script.read_text()
    run = subprocess.run([sys.executable, script], cwd=tmp_path, check=True, capture_output=True, text=True)
    assert "hopf" in run.stdout.lower()
    assert save(page, "diagram.png", tmp_path / "screen").read_bytes() == (tmp_path / "diagram.png").read_bytes()
    page.click("#back")
    expect(page.locator("#points")).to_contain_text("transcritical")


def test_a_map_has_its_cobweb_its_exponent_and_its_attractors(page):
    page.select_option("#catalog", "logistic_map")
    expect(page.locator("#portrait .legend")).to_contain_text("cobweb")
    expect(page.locator("#portrait .legend")).to_contain_text("fixed point")
    settle(page)
    expect(page.locator("#exponents")).to_be_visible()
    page.locator("input[type=number][data-name=r]").fill("3.2")
    page.keyboard.press("Enter")
    expect(page.locator("#attractors:not(.stale)")).to_contain_text("-0.916")  # log(4 + 2r - r^2)/2
    shoot(page, "map")
    page.select_option("#catalog", "tian_li2022_cascade")
    expect(page.locator("#where")).to_contain_text("q1 = ")
    settle(page)
    assert page.evaluate("data.axes[axes()[1]]") == "y"


def test_basins_lie_behind_the_portrait_and_a_chart_can_be_clicked(page):
    page.check("#basins")
    expect(page.locator("#fates li").first).to_be_visible()
    shoot(page, "basins")
    page.select_option("#catalog", "rosenzweig_macarthur")
    expect(page.locator("#name")).to_contain_text("Rosenzweig")
    page.select_option("#vary1", "m")
    settle(page)
    assert "cycle (N, P)" in page.inner_text("#notes")
    page.click("#chart")
    expect(page.locator("#pixels .legend")).to_contain_text("order 1")
    settle(page)
    place = page.evaluate("data.regions.find((region) => region.attractors === 'cycle (N, P)').parameters")
    click(page, "pixels", *place)
    expect(page.locator("#portrait .legend")).to_contain_text("stable cycle")
    shoot(page, "chart")
