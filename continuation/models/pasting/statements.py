"""Cutting pasted text into statements. Comments go, wrapped lines are joined, and prose is set aside."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from continuation.errors import InputError
from continuation.models.expressions import names_in
from continuation.models.pasted import restored_powers, uncommented
from continuation.models.pasting import latex, matlab
from continuation.models.syntax import MAX_LENGTH, NAME, TYPOGRAPHY

#: The sign that makes a statement an equation or an assignment.
EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
INEQUALITY = re.compile("[<>≤≥]")
_RELATION = re.compile("[=<>≤≥≠∈→←]")
_PLAIN_SIGNS = (
    TYPOGRAPHY
    | str.maketrans("[]’′∆₊₋，；∗", "()''Δ+-,;*")
    | str.maketrans({"″": "''", "ₜ": "_t", "ₙ": "_n", "ₖ": "_k"})
)
_SPELLINGS = {":=": "=", "!=": "≠", "~=": "≠", "->": "→", "\u0307": "'", "\u0308": "''"}
_DECLARATION = re.compile(
    r"(?i)\s*(?:(?P<start>init\w*)|p|par|params?|parameters?|number)\s+(?=[^\W\d]\w*(\(0\))?\s*=)"
)
_LABEL = re.compile(r"[^=<>≤≥≠:]*:(?!=)")
# What parts two statements, outside brackets. The `if` of `a if test else b` and the function if(...) do not.
_BREAK = re.compile(
    r"[()]|[,;:]|\b(?:where|with|when|then|at|for)\s(?!\s*[-+*/^=)])|\bif\s(?!.*\belse\b)(?!\s*\([^=]*,)"
    rf"|\band\s(?=[^<>≤≥=,]*=(?!=))|(?<=[\d.])\s+(?={NAME}(?:\(0\))?\s*=(?!=))"
)
# A range of an index, such as n = 1, 2, ...
_COUNTING = re.compile(r"\b[ijkmn]\s*(=\s*\d\s*,\s*\d[\d,\s]*(…|\.\.\.)|∈\s*[NZℕℤ][\w^+⁺*]*)")


class Statement(NamedTuple):
    """One equation, value or condition. A `row` is a line of the mathematics; `line` is its line in the file."""

    text: str
    line: int
    row: int
    is_start: bool = False

    def error(self, cause: str) -> InputError:
        """Build an error that shows the statement."""
        return InputError(f"line {self.line}: {cause}\n    {self.text[:100]}")

    @property
    def sides(self) -> tuple[str, str]:
        """The text on each side of the first equals sign. Without one, the right side is empty."""
        left, *right = EQUALS.split(self.text, maxsplit=1)
        return left.strip(), "".join(right).strip()


class Sheet(NamedTuple):
    """Pasted text: its `title`, its `statements`, and `notes` on what was assumed."""

    title: str
    statements: list[Statement]
    notes: list[str]
    is_matlab: bool


def read_sheet(text: str) -> Sheet:
    """Cut `text` into statements."""
    notes: list[str] = []
    names = {"t"}.union(*(names_in(line.partition("=")[0]) for line in text.split("\n") if "=" in line))
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LENGTH:
            raise InputError(f"line {number}: longer than the limit of {MAX_LENGTH:,} characters")
        code = re.sub(r"(?<=\d)\\?%(?=\s*(,|$))", "/100", line)
        code = restored_powers(uncommented(code, names))
        if code.rstrip() != uncommented(line, names).rstrip():
            notes.append(f"line {number} was read as {code.strip()}")
        lines.append(code)
    is_matlab = matlab.is_matlab(text := "\n".join(lines))
    text = latex.plain(matlab.without_vectors(text))
    title, rows = _rows(text, notes)
    found = [each for row, (line, own) in enumerate(rows) for each in _statements(own, line, row)]
    return Sheet(title, found, notes, is_matlab)


def _normal(row: str) -> str:
    row = "".join(
        unicodedata.normalize("NFD", c) if "DOT ABOVE" in unicodedata.name(c, "") or c in "ẍÿ" else c for c in row
    )
    for typed, sign in _SPELLINGS.items():
        row = row.replace(typed, sign)
    row = re.sub(r"\^\+(?![\w(])|\+(?=\s*\))", "⁺", _COUNTING.sub("", row).translate(_PLAIN_SIGNS))
    return re.sub(r"(\^-|⁻)(?![\w(.])|-(?=\s*\))", "", row).replace('"', "").strip()


def _rows(text: str, notes: list[str]) -> tuple[str, list[tuple[int, str]]]:
    """Return the title, and each row with the lines that continue it."""
    typed = [(number, row) for number, line in enumerate(text.split("\n"), 1) for row in line.split(latex.ROW)]
    used = set().union(*(names_in(row) for _, row in typed if "=" in row))
    title, rows = "", list[tuple[int, str]]()
    for number, raw in typed:
        if not (row := _normal(raw)).strip(",.;{} "):
            continue
        before = rows[-1][1] if rows else ""
        is_marked = before.endswith(("...", "\\"))
        if is_marked or (re.search(r"[-+*/^=(]$", before) and not EQUALS.search(row)):
            rows[-1] = rows[-1][0], f"{before.removesuffix('...').removesuffix(chr(92))} {row}"
        elif rows and row[0] in "+-*/^)=" and not re.match(r"[^,=]*('|/\s*dt)[^,=]*=", row):
            rows[-1] = rows[-1][0], f"{before.rstrip(',')} {row}"
        elif _RELATION.search(row):
            rows.append((number, row.lstrip("{").rstrip("}")))
        elif not rows:
            title = title or ("" if row.endswith(":") else " ".join(raw.split()))
        elif _is_prose(row, used):
            if not row.endswith(":") and len(row.split()) > 1:
                notes.append(f"line {number} was taken for prose, and left out")
        elif row[0] == "(" or before.count("(") > before.count(")"):
            rows[-1] = rows[-1][0], f"{before} {row}"
        else:
            cause = "this is no equation; if it continues the line before, begin it with its operator"
            raise Statement(row, number, 0).error(cause)
    return title, rows


def _is_prose(row: str, used: set[str]) -> bool:
    """Prose has no arithmetic, and has a word that is no symbol. A lone word must be a heading."""
    words = [word for word in names_in(row) - used if word.isalpha() and word.lower() not in latex.GREEK]
    is_wording = len(row.split()) > 1 or row.istitle()
    return row.endswith(":") or (
        is_wording and not re.search("[+*/^]| - ", row) and any(len(word) > 2 for word in words)
    )


def _statements(text: str, line: int, row: int) -> Iterator[Statement]:
    is_start = False
    if declared := _DECLARATION.match(text):
        text, is_start = text[declared.end() :], bool(declared["start"])
    elif label := _LABEL.match(text):
        text, is_start = text[label.end() :], bool(re.search("(?i)init|start", label[0]))
    pieces = [piece for piece in (each.strip().removesuffix(".").strip() for each in _pieces(text)) if piece]
    for i, piece in enumerate(pieces):
        own = Statement(piece, line, row, is_start)
        if _RELATION.search(piece):
            *names, value = EQUALS.split(piece)
            is_chain = len(names) > 1 and all(re.fullmatch(rf"\s*{NAME}(\(0\))?\s*", name) for name in names)
            yield from (own._replace(text=f"{name.strip()} ={value}") for name in names) if is_chain else [own]
        elif re.fullmatch(NAME, piece) and (
            shared := re.search(rf"^(?:{NAME},)+{NAME}\s*([<>≤≥].*)", ",".join(pieces[i:]))
        ):
            yield own._replace(text=f"{piece} {shared[1].partition(',')[0]}")
        elif piece[0].isdigit() and i and pieces[i - 1][-1].isdigit():
            raise own._replace(text=text).error("write decimals with a point, and no separator between thousands")
        else:
            raise own._replace(text=text).error(f"'{piece[:40]}' is neither name = value nor dx/dt = rate")


def _pieces(text: str) -> Iterator[str]:
    depth = first = 0
    for mark in _BREAK.finditer(text):
        if mark[0] in "()":
            depth += 1 if mark[0] == "(" else -1
        elif depth <= 0:
            yield text[first : mark.start()]
            first = mark.end()
    yield text[first:]
