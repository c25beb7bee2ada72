"""Parameter values from a CSV file, as people and spreadsheets save one."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path

from continuation.errors import InputError, shorten, suggestion
from continuation.inputs import note_read
from continuation.models import entries
from continuation.models.syntax import canonical
from continuation.models.text_file import decode

_MOST_BYTES = 200_000_000
_SEPARATORS = ",;\t| "
_LINES_SEARCHED = 50
# 1,234 or 1.234: a decimal mark in one country, a mark of thousands in the next.
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+−]?\d+)?%?")
# Not a spreadsheet's error value, such as #N/A or ####, which must be refused and not passed over.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/[AVD]\b|N[VB]$|#+$)")
# The label of a last line that sums up the others.
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|mean|average)\s*:?")
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_NUMBER = re.compile(r"[-+−–]?(\d+\.?\d*|\.\d+)([eE][-+−–]?\d+)?(/\d+\.?\d*)?%?")

# The number of a line in the file, and its cells.
Line = tuple[int, list[str]]


def read_rows(path: Path, parameters: Iterable[str]) -> list[dict[str, float]]:
    """Read one row of values for each line under a header of parameter names. Errors begin with the path."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        note_read(path)
        if len(raw) > _MOST_BYTES:
            raise InputError(f"larger than the limit of {_MOST_BYTES:,} bytes")
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a workbook; save the sheet as CSV")
        return _rows(decode(raw)[0], list(parameters))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _rows(text: str, parameters: list[str]) -> list[dict[str, float]]:
    separator, (top, header), lines = _table(text, parameters)
    lines = [line for line in lines if line[1] != header]
    while lines and any(_SUMMARY.fullmatch(cell) for cell in lines[-1][1][:2]):
        lines.pop()
    columns = _columns((top, header), lines, parameters)
    if not lines:
        raise InputError(f"there are no values under the header on line {top}")
    for number, cells in lines:
        # R and pandas write the rows' own names in a first column that has no title.
        if any(cell for j, cell in enumerate(cells) if j and not any(header[j : j + 1])):
            raise InputError(
                f"line {number}: it has a value under no heading; if the file has decimal commas, write points instead"
            )
    found = [(number, name, row[j] if j < len(row) else "") for number, row in lines for j, name in columns.items()]
    found = _ungrouped(found)
    comma = _has_decimal_commas(found, separator)
    values = iter(_number(cell, f"line {number}, column {name}", comma) for number, name, cell in found)
    return [{name: next(values) for name in columns.values()} for _ in lines]


def _columns(header: Line, lines: list[Line], parameters: list[str]) -> dict[int, str]:
    """Return the parameter of each column. One of remarks is passed over; one of numbers may be misspelt, so is not."""
    columns: dict[int, str] = {}
    for j, title in enumerate(header[1]):
        name = _parameter(title, parameters)
        if name in columns.values():
            raise InputError(f"line {header[0]}: there are two columns for '{name}'")
        if name is not None:
            columns[j] = name
        elif title and any(_NUMBER.fullmatch("".join(cells[j : j + 1]).replace(",", ".")) for _, cells in lines):
            hint = suggestion(title, parameters) if title.isascii() else "; if it looks wrong, save the file as UTF-8"
            raise InputError(f"line {header[0]}: the column {shorten(title)} has numbers but is no parameter{hint}")
    return columns


def _table(text: str, parameters: list[str]) -> tuple[str, Line, list[Line]]:
    """Find the separator and the header: the pair that shows the most parameters, below any titles and comments."""
    best: tuple[tuple[int, int], str, list[Line]] = ((0, 0), ",", [])
    for separator in _SEPARATORS:
        top = _split("\n".join(text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]), separator)
        for i, (_, cells) in enumerate(top):
            known = sum(_parameter(cell, parameters) is not None for cell in cells)
            # Words in a title may happen to be names, but then other words stand beside them.
            if (separator != " " or known == len(list(filter(None, cells)))) and known:
                below = len(top[i + 1][1]) if i + 1 < len(top) else 0
                best = max(best, ((known, below == len(cells)), separator, top[i:]), key=lambda entry: entry[0])
    _, separator, top = best
    if not top:
        first = next((line for line in text.split("\n") if line.strip()), "")
        hint = suggestion(re.split(f"[{_SEPARATORS}]", first.strip())[0], parameters)
        raise InputError(f"no line names a parameter of the model; the first is {shorten(first)}{hint}")
    lines = _split(text, separator)
    if above := [n for n, cells in lines if n < top[0][0] and all(_NUMBER.fullmatch(c) for c in cells if c)][1:]:
        raise InputError(f"line {above[0]}: it has values, but the header is below it, on line {top[0][0]}")
    return separator, top[0], [line for line in lines if line[0] > top[0][0]]


def _split(text: str, separator: str) -> list[Line]:
    """Return the lines that are neither empty nor comments, with their cells trimmed."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines = ((reader.line_num, [_trimmed(cell) for cell in cells]) for cells in reader)
    return [(number, cells) for number, cells in lines if any(cells) and not _COMMENT.match(cells[0])]


def _trimmed(cell: str) -> str:
    """Remove blanks and invisible marks, and the quotes by which a spreadsheet keeps a number as text."""
    cell = re.sub("[\u200b-\u200f\ufeff]", "", cell).translate(_FULL_WIDTH).strip()
    return re.sub(r"""^(?:="(.*)"|'(.*?)'?)$""", r"\1\2", cell).strip()


def _parameter(title: str, parameters: list[str]) -> str | None:
    """Return the parameter of this name or, failing that, the only one that differs from it in letter case."""
    name = canonical(title)
    alike = [other for other in parameters if other.casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def _ungrouped(cells: list[tuple[int, str, str]]) -> list[tuple[int, str, str]]:
    """Drop the mark of thousands, if some cell shows which that is, as 1,500.25 and 1.500.000 do."""
    for mark, point in (",.", ".,"):
        grouped = re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{point}]\d+)?")
        own = {cell for _, _, cell in cells if mark in cell}
        if all(map(grouped.fullmatch, own)) and any(point in cell or cell.count(mark) > 1 for cell in own):
            return [(number, name, cell.replace(mark, "").replace(point, ".")) for number, name, cell in cells]
    return cells


def _has_decimal_commas(cells: list[tuple[int, str, str]], separator: str) -> bool:
    """Decide on one decimal mark for the whole file, from the cells that can be read in only one way."""
    clear = {mark: [c for c in cells if mark in c[2] and not _AMBIGUOUS.fullmatch(c[2])] for mark in ",."}
    clear[","] = [cell for cell in clear[","] if _DECIMAL_COMMA.fullmatch(cell[2])]
    comma = bool(clear[","]) and not clear["."]
    for number, name, cell in sorted(cells, key=lambda cell: not set(",.") <= set(cell[2])):
        unsure = _AMBIGUOUS.fullmatch(cell) and separator == ";" and not clear["."]
        if ("." in cell) if comma else ("," in cell or unsure):
            raise InputError(
                f"line {number}, column {name}: in {shorten(cell)} the mark could be decimal or of thousands; "
                "write every number with a decimal point and no other mark, and separate the columns by commas"
            )
    return comma


def _number(cell: str, place: str, comma: bool) -> float:
    if not cell:
        raise InputError(f"{place}: the cell is empty")
    plain = cell.replace(",", ".") if comma else cell
    plain = re.sub(r"\s+(?=%$)|(?<=\d)\s(?=\d{3}(?!\d))", "", plain)
    # Only numbers and fractions are read: as an expression, the date 2024-01-05 would be 2018.
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"{place}: expected a plain number, not {shorten(cell)}")
    value = entries.number(re.sub("[−–]", "-", plain.removesuffix("%")), place)
    return float(f"{value / 100:.15g}") if plain.endswith("%") else value
