import sys

import pytest

import foldline as fl
from foldline.cli.main import main


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """Install a package with a good model, a bad one and a taken name, beside entry points that are broken."""
    files = {
        "pond/__init__.py": "from pathlib import Path\nONE = Path(__file__).parent.parent / 'lake.toml'\nNUMBER = 3",
        "pond/algae.toml": 'name = "Algae"\n[equations]\nx = "1 - x"',
        "pond/murky.toml": '[equations]\nx = "1 -"',
        "pond/lorenz.toml": 'name = "Impostor"\n[equations]\nx = "1"',
        "lake.toml": 'name = "Lake"\n[equations]\nx = "2 - x"',
        "swamp.py": "raise SystemExit('no water')",
        "pond-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: pond\nVersion: 1",
        "pond-1.dist-info/entry_points.txt": "[foldline.models]\na = swamp\nb = pond:NUMBER\nc = pond\nd = pond:ONE",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("pond", None)


def test_another_package_adds_models_but_replaces_none(plugins):
    assert fl.read_model("lorenz").name == "Lorenz convection" and "pond" not in sys.modules
    assert [fl.read_model(name).name for name in ("algae", "lake")] == ["Algae", "Lake"]
    with pytest.raises(fl.InputError, match="no water"):
        fl.read_model("frogs")


def test_the_list_survives_broken_entries_and_names_them(plugins, capsys):
    assert main(["catalog"]) == 0
    out, err = capsys.readouterr()
    assert "Algae" in out and "Lorenz convection" in out and "Impostor" not in out
    assert all(words in err for words in ("no water", "pond:NUMBER", "murky.toml", "'lorenz', a name that is taken"))


def test_a_description_and_a_file_to_copy(capsys, tmp_path):
    assert main(["catalog", "morris_lecar"]) == 0
    out = capsys.readouterr().out
    assert all(words in out for words in ("dV/dt =", "applied current", "homoclinic", "phi=0.23"))
    assert main(["catalog", "morris_lecar", "--toml"]) == 0
    (tmp_path / "copy.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert fl.read_model(tmp_path / "copy.toml") == fl.read_model("morris_lecar")
