"""The code in the tutorial and in the pages on observables and papers runs, and prints what they show.

The tutorial's thresholds and its steady optimum have closed forms: E = e (a h K - 1)/(h (a h K + 1)) - m at the Hopf
point, and the yield (x/2 - 1/10)(1 - x/5) peaks at x = 2.6. Its numbers on cycles and orbits guard the page against
going stale.
"""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from foldline.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", ["tutorial.md", "observables.md", "papers.md"])
def test_page(page, tmp_path, monkeypatch):
    text = (DOCS / page).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for model in blocks(text, "toml"):
        Path("grazer.toml").write_text(model, encoding="utf-8")
    session = doctest.DocTestParser().get_doctest("".join(blocks(text, "pycon")), {}, page, page, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session).failed == 0
    assert all(Path(name).stat().st_size for name in re.findall(r'"(\w+\.png)"', text))
    commands = [shlex.split(line)[1:] for line in "".join(blocks(text, "sh")).splitlines()]
    assert commands
    # The reports have their own tests.
    assert all(main(command) == 0 for command in commands if command[0] != "reproduce")
