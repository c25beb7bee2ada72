"""Models and diagrams from what the page sends. Nothing here reads a file that a request names."""

import base64
import codecs
import html
import re
import tempfile
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any
from xml.etree.ElementTree import Element

import h5py
from latex2mathml.converter import convert_to_element

from catalog import index
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError
from continuation.models import entries
from continuation.models.model import Model, changed
from continuation.models.text_file import decode, read_bytes
from continuation.models.toml_file import to_toml
from foldline import _runs
from foldline._formats.typeset import typeset
from foldline._importers.formats import reader

#: The limits of the text in the editor, in characters, and of an uploaded diagram's arrays once unpacked, in bytes.
MOST_TEXT, MOST_UNPACKED = 1_000_000, 1 << 30
# So many equations are typeset, each of at most so many characters of LaTeX.
_MOST_LINES, _LONGEST_LINE = 40, 3000
_HDF5 = b"\x89HDF"


def table(request: dict[str, Any], key: str) -> dict[str, Any]:
    """Return one of a request's tables by name."""
    return dict(entries.mapping(request.get(key), key))


def ranges(request: dict[str, Any]) -> dict[str, entries.Interval]:
    """Return the ranges that were typed."""
    for name, ends in (given := table(request, "vary")).items():
        if isinstance(ends, list) and "" in ends:
            raise InputError(f"the range of {name} is empty at one end; type a number in both of its fields")
    return entries.table(given, "the range of", entries.interval)


@lru_cache(maxsize=4)
def _parsed(text: str) -> Model:
    """A model is kept, so that a change of its numbers compiles nothing."""
    if len(text) > MOST_TEXT:
        raise InputError(f"the model is longer than the workbench's limit of {MOST_TEXT:,} characters")
    return reader("", None)(text, "Model")


def model_of(request: dict[str, Any]) -> Model:
    """Return the model in the editor, with the values of the sliders and the ranges."""
    model = _parsed(entries.text(request.get("text"), "text"))
    return changed(model, table(request, "parameters"), vary=ranges(request) or None)


def described(model: Model) -> dict[str, Any]:
    """Return what the controls need, and the equations as trees of MathML."""
    lines = typeset(model)
    return {
        "name": model.name,
        "parameters": list(model.parameters.items()),
        "vary": [[name, *ends] for name, ends in model.vary.items()],
        "meanings": dict(model.meanings),
        "states": model.states,
        "presets": list(model.presets),
        "equations": [
            [_tree(convert_to_element(f"{left} = {right if len(right) < _LONGEST_LINE else '...'}")), when]
            for left, right, when in lines[:_MOST_LINES]
        ],
        "more": max(0, len(lines) - _MOST_LINES),
    }


def _tree(node: Element) -> list[Any]:
    return [node.tag, node.attrib, html.unescape(node.text or ""), [_tree(child) for child in node]]


def place_of(message: str, text: object) -> list[int] | None:
    """Return the stretch of the editor's text that an error is about, if its message tells."""
    if not isinstance(text, str):
        return None
    first, *shown = message.split("\n")
    begin, end = 0, len(text)
    if (number := re.search(r"\bline (\d+)", first)) and int(number[1]) <= len(lines := text.split("\n")):
        begin = sum(len(line) + 1 for line in lines[: int(number[1]) - 1])
        end = begin + len(lines[int(number[1]) - 1])
    elif entry := re.match(r"\[+(\w+)\]+ (?:\d+ )?(?:jump )?([^\s,:(]+)", first):
        section, key = max(0, text.find(f"[{entry[1]}]")), re.escape(entry[2])
        if line := re.compile(rf"(?m)^[ \t]*\"?(?:{key}\b|d{key}/dt)[^=\n]*=.*").search(text, section):
            begin, end = line.span()
    if len(shown) > 1 and shown[1].strip() == "^" and (excerpt := shown[0][4:].rstrip()):
        after = text.find("=", begin, end) + 1 if (begin, end) != (0, len(text)) else 0
        if (at := text.find(excerpt, max(begin, after))) >= 0:
            begin = min(at + len(shown[1]) - 5, at + len(excerpt) - 1)
            end = begin + max(1, len(re.split(r"\W", text[begin:], maxsplit=1)[0]))
    return None if (begin, end) == (0, len(text)) else [begin, end]


def text_of(request: dict[str, Any]) -> str:
    """Return the text for the editor: of a catalog model, of a preset of the present one, or of a file's contents."""
    if "catalog" in request:
        return index.locate(entries.text(request["catalog"], "catalog")).read_text("utf-8")
    if "preset" in request:
        return to_toml(model_of(request).preset(entries.text(request["preset"], "preset")))
    if not isinstance(raw := request.get("content"), bytes):
        raise InputError("there is nothing to open")
    name = PurePath(PurePath(request["name"]).name)
    if not raw.strip(codecs.BOM_UTF8 + codecs.BOM_UTF16_LE + b" \t\r\n\0"):
        raise InputError(f"{name}: the file is empty")
    if name.suffix.lower() in (".toml", ".txt", ".tex") and len(raw) <= MOST_TEXT:
        return decode(raw)[0]  # Its comments are kept, and an error in it can be mended in the editor.
    return to_toml(read_bytes(raw, name, reader(name.suffix, None)))


def stored_diagram(request: dict[str, Any]) -> Diagram | None:
    """Return the diagram in an uploaded file, if that is HDF5."""
    if not (isinstance(raw := request.get("content"), bytes) and raw.startswith(_HDF5)):
        return None
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "upload.h5")).write_bytes(raw)
        try:
            with h5py.File(path) as file:
                _check_contained(file)
            return _runs.load(path)
        except OSError:
            raise InputError(f"{request['name']}: this HDF5 file is damaged") from None
        except InputError as error:
            raise InputError(f"{request['name']}: {str(error).removeprefix(f'{path}: ')}") from None


def _check_contained(file: h5py.File) -> None:
    """HDF5 can point into other files in three ways, and can unpack to any size."""
    waiting, seen, size = [file], set(), 0
    while waiting:
        group = waiting.pop()
        for name in group:
            is_own = isinstance(group.get(name, getlink=True), h5py.HardLink)
            if not is_own or (isinstance(item := group[name], h5py.Dataset) and (item.is_virtual or item.external)):
                raise InputError("it points to other files, which the workbench does not read")
            if (size := size + getattr(item, "nbytes", 0)) > MOST_UNPACKED:
                raise InputError(f"it unpacks to more than the limit of {MOST_UNPACKED >> 30} GB")
            if isinstance(item, h5py.Group) and item.id not in seen:
                seen.add(item.id)
                waiting.append(item)


def attachment(name: str, content: bytes) -> dict[str, str]:
    """Return a file in the form that the page saves."""
    return {"name": name, "content": base64.b64encode(content).decode()}
