import re
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("page", "check"),
    [
        # The Volterra function gives dV/dt = -(r/k + alpha)(x - x*)^2 - beta (y + y*)(y - y*)^2/c.
        ("dynamics", lambda names: names["verdict"].outcome == "proved" and Path("basins.png").exists()),
        ("catalog", lambda names: names["model"].parameters["V4"] == 30),
    ],
)
def test_the_python_examples_run(page, check, tmp_path, monkeypatch):
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert check(names)
