"""Files as people save and type them give the same model as clean ones, or a message with the cause."""

import codecs
import importlib.util
from pathlib import Path

import pytest

import foldline as fl
from continuation.models.toml_file import from_toml

TOML = """name = "Réaction à 20 °C"
[parameters]
b = 0.5  # per µs
[equations]
x = "b - x^2"
[explore]
vary = { b = [-1, 2.5] }
"""
SAMPLES = Path(__file__).parents[2] / "foldline" / "importers" / "samples"
TEXTS = {"m.toml": TOML, "m.ode": (SAMPLES / "neuron.ode").read_text(encoding="utf-8")}
if importlib.util.find_spec("libsbml"):
    TEXTS["m.xml"] = (SAMPLES / "enzyme.xml").read_text(encoding="utf-8")
SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked utf-16": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "declared": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "fenced": lambda text: f"```text\n{text}```\n".encode(),
}


def read(folder, name, content):
    (folder / name).write_bytes(content)
    return fl.read_model(folder / name)


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_the_way_of_saving_changes_nothing(name, way, tmp_path):
    assert read(tmp_path, name, SAVED[way](TEXTS[name])) == read(tmp_path, name, TEXTS[name].encode())


@pytest.mark.parametrize("name", TEXTS)
def test_an_unknown_suffix_leaves_the_format_to_the_text(name, tmp_path):
    assert read(tmp_path, "m.txt", TEXTS[name].encode()) == read(tmp_path, name, TEXTS[name].encode())


def test_an_assumed_code_page_is_told_where_it_matters(tmp_path):
    assert "line 1 is not UTF-8" in read(tmp_path, "m.toml", TOML.encode("cp1252")).notes[0]
    assert read(tmp_path, "m.ode", TEXTS["m.ode"].encode("cp1252")).notes == ()
    with pytest.raises(fl.InputError, match="line 2 is not UTF-8"):
        read(tmp_path, "m.toml", '[equations]\n"α" = "1"'.encode("gbk"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n", "HDF5"),
        (b"PK\x03\x04", "zip"),
        (bytes(range(200)), "not a text"),
        (b"\x89PNG\0", "a picture"),
        (b"\xff\xfea", "utf-16"),
    ],
)
def test_other_files_are_told_apart(content, message, tmp_path):
    with pytest.raises(fl.InputError, match=rf"m\.toml: .*{message}"):
        read(tmp_path, "m.toml", content)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.5", '"0.5"'),
        ("0.5", "1/2"),
        ("0.5", ".5"),
        ("0.5", "5×10⁻¹"),
        ("0.5", "max(0.5, 0)"),
        ("[-1, 2.5]", "[−1, 5/2]"),
        ("[-1, 2.5]", "[\n  min(-1, 0), # low\n  '2.5',\n]"),
        ("b = 0.5", "b\u00a0=\u00a00.5"),
        ('"b - x^2"', "b - x^2  # unquoted"),
        ('"b - x^2"', "“b - x^2”"),
        ("[parameters]", "[ Parameters ]"),
        ("vary", "VARY"),
    ],
)
def test_the_way_of_typing_changes_nothing(clean, typed):
    assert from_toml(TOML.replace(clean, typed)) == from_toml(TOML)


def test_greek_keys_and_function_headings_need_no_quotes():
    model = from_toml(
        "[parameters]\nα = 2\n[definitions]\nf(u, v) = u*v\n[equations]\nx = f(α, x)\n[explore]\nvary = {α = [0, 1]}"
    )
    assert (dict(model.definitions), dict(model.vary)) == ({"f(u, v)": "u*v"}, {"α": (0, 1)})


@pytest.mark.parametrize(
    ("clean", "typed"), [("0.5", "0,5"), ("0.5", '"0,5"'), ("2.5", "2,5"), ("[-1, 2.5]", "0,5"), ("x^2", "0,5*x")]
)
def test_a_decimal_comma_is_named(clean, typed):
    with pytest.raises(fl.InputError, match=r"decimals.* point"):
        from_toml(TOML.replace(clean, typed))


def test_pasted_characters_in_an_ode_file(tmp_path):
    pasted = read(tmp_path, "m.ode", "par alpha=−2\nx′ = α×x² − x⁻¹\n".encode())
    assert pasted == read(tmp_path, "m.ode", b"par alpha=-2\nx'=alpha*x^2-x^(-1)\n")
