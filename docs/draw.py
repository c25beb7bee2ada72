"""Draw the pictures of the README and the manual, each by the command that stands beside it.

`python docs/draw.py` draws them all, and `python docs/draw.py cascade.png` only that one. The workbench's picture needs
the extras `serve` and `browser`, and Chromium.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
# A command of Foldline's, an example script, or a picture.
_ITEM = re.compile(r"foldline ((?:explore|serve|chart) [^\n#`]*)|`(\w+\.py)`|!\[[^\]]*\]\((?:docs/)?([\w-]+\.png)\)")


def commands() -> dict[str, list[str]]:
    """Return for each picture the arguments of Python that make it: the last command before its first appearance."""
    found: dict[str, list[str]] = {}
    for page in (ROOT / "README.md", *sorted(DOCS.glob("*.md"))):
        last: list[str] = []
        for command, script, picture in _ITEM.findall(page.read_text(encoding="utf-8")):
            if picture:
                found.setdefault(picture, last)
            else:
                last = ["-m", "foldline", *shlex.split(command)] if command else [str(ROOT / "examples" / script)]
    return found


def draw(picture: str, arguments: list[str], folder: Path) -> Path:
    """Run a command in an empty `folder`, and return the file that it drew."""
    if "serve" in arguments:
        return photograph(arguments, folder / picture)
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    drawn = [name for command, name in (("explore", "diagram.png"), ("chart", "chart.png")) if command in arguments]
    return folder / "foldline-out" / drawn[0] if drawn else folder / picture


def photograph(arguments: list[str], path: Path) -> Path:
    """Open the workbench, choose its first Hopf point, and save what the browser shows."""
    from playwright.sync_api import sync_playwright

    command = [sys.executable, *arguments, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
        try:
            assert server.stdout is not None
            flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
            page = browser.new_page(viewport={"width": 1500, "height": 900})
            page.goto(server.stdout.readline().strip())
            page.wait_for_selector("#series .legend", timeout=120_000)
            page.get_by_role("cell", name="H1", exact=True).first.click()
            page.evaluate("window.scrollTo(0, 0)")
            # The point's details are drawn a moment after the click.
            page.wait_for_timeout(2000)
            page.screenshot(path=path)
        finally:
            server.terminate()
    return path


def main(wanted: list[str]) -> None:
    """Replace the `wanted` pictures, or all."""
    every = commands()
    for picture in wanted or every:
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(draw(picture, every[picture], Path(folder)), DOCS / picture)
        print(f"Drew docs/{picture}")


if __name__ == "__main__":
    main(sys.argv[1:])
