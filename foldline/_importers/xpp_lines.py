"""The text of an XPPAUT file as single statements: comments dropped, continued lines joined, arrays written out."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from continuation.errors import InputError
from continuation.models.syntax import TYPOGRAPHY

MAX_STATEMENTS = 200_000
_MAX_CHARACTERS = 20_000_000
_RANGE = re.compile(r"\[\s*(-?[0-9]{1,9})\s*\.\.\.?\s*(-?[0-9]{1,9})\s*\]")
_INDEX = re.compile(r"\[([^][]*)\]")
_INDEX_FORM = re.compile(r"(?P<fixed>-?[0-9]{1,9})|j(?:(?P<plus>[-+][0-9]{1,9})|\*(?P<times>[0-9]{1,9}))?")
_INTEGRAL_ORDER = re.compile(r"\bint$", re.IGNORECASE)
_ITEM = re.compile(r"\w+(?:\s*=\s*[^\s,]+)?")
_PRIMES = str.maketrans(dict.fromkeys("′’‘ʹ´", "'"))


class Line(NamedTuple):
    """One statement, and the number of the line on which it begins."""

    number: int
    text: str

    @property
    def place(self) -> str:
        """Where it stands, for messages."""
        return f"line {self.number}"

    def error(self, cause: str) -> InputError:
        """Build an error that quotes the statement."""
        shown = "".join(c if c.isprintable() else " " for c in self.text[:100])
        return InputError(f"{self.place}: {cause}\n    {shown}")

    def unsupported(self, feature: str) -> InputError:
        """Build the error for something that XPPAUT has and Foldline lacks."""
        return self.error(f"{feature} are not supported")


def statements(text: str) -> Iterator[Line]:
    """Yield the statements up to `done`."""
    count = size = 0
    for lines, indices in _groups(text):
        count += len(lines) * max(1, len(indices))
        size += sum(len(line.text) for line in lines) * len(indices)
        if count > MAX_STATEMENTS or size > _MAX_CHARACTERS:
            raise lines[0].error(
                f"with its arrays written out, the file passes the limit of {MAX_STATEMENTS:,} statements "
                f"or {_MAX_CHARACTERS:,} characters"
            )
        yield from (_at(line, j) for j in indices or [None] for line in lines)


def _groups(text: str) -> Iterator[tuple[list[Line], range]]:
    """Yield statements with the values of j for which they repeat; an empty range for those that do not."""
    lines = _modernised(_joined(text))
    for line in lines:
        found = _RANGE.search(line.text)
        indices = range(int(found[1]), int(found[2]) + 1) if found else range(0)
        if found and not indices:
            raise line.error("the array's range is empty")
        if not line.text.startswith("%"):
            yield [Line(line.number, _RANGE.sub("[j]", line.text, count=1))], indices
        elif found:
            block = []
            while (inner := next(lines, None)) and not inner.text.startswith("%"):
                block.append(inner)
            if inner is None:
                raise line.error("this block is never closed by a line with '%'")
            if block:
                yield block, indices


def _joined(text: str) -> Iterator[Line]:
    first, parts = 0, list[str]()
    for number, raw in enumerate([*text.translate(TYPOGRAPHY).translate(_PRIMES).split("\n"), ""], 1):
        line = raw.strip()
        if re.match(r"#include\s+\S+$", line):
            raise Line(number, line).unsupported("included files (#include)")
        if not parts and line.startswith(('"', "''", "“")):
            continue
        line = line.partition("#")[0].rstrip()
        first = first if parts else number
        parts.append(line.rstrip("\\"))
        if line.endswith("\\"):
            continue
        whole, parts = "".join(parts).strip(), []
        if re.fullmatch(r"d|do|don|done(\s+\w.*|[.;!]+)?", whole, re.IGNORECASE):
            return
        if whole:
            yield Line(first, whole)


def _modernised(lines: Iterator[Line]) -> Iterator[Line]:
    """Rewrite the old style: the first line counts the equations, and the formulas follow the order of the names."""
    if (first := next(lines, None)) is None:
        return
    if not re.fullmatch(r"[0-9]{1,6}", first.text):
        yield from itertools.chain([first], lines)
        return
    given = [(line, (word := line.text.split()[0]), line.text[len(word) :].strip()) for line in lines]
    variables, fixed = (
        [item for _, word, rest in given if word.lower().startswith(letter) for item in _ITEM.findall(rest)]
        for letter in "vf"
    )
    count = int(first.text)
    names = [item.partition("=")[0].strip() for item in variables]
    lefts = iter([*(f"{name}'" for name in names[:count]), *(f"aux {name}" for name in names[count:]), *fixed])
    for line, word, rest in given:
        if not variables or not word.isalpha() or word[0].lower() not in "vfuo":
            yield line
        elif word[0].lower() == "o":
            if (left := next(lefts, None)) is None:
                raise line.error("there are more formulas than variables")
            yield Line(line.number, f"{left}={rest}")
        elif word[0].lower() == "u":
            if not (function := re.fullmatch(r"(\w+)\s+([1-9])\s+(.+)", rest)):
                raise line.error("expected user name count formula")
            arguments = ",".join(f"arg{i + 1}" for i in range(int(function[2])))
            yield Line(line.number, f"{function[1]}({arguments})={function[3]}")
        elif word[0].lower() == "v":
            own = [item for item in _ITEM.findall(rest) if "=" in item and item in variables[:count]]
            yield from [Line(line.number, "init " + ",".join(own))] * bool(own)
    if variables and (left := next(lefts, None)):
        raise first.error(f"the formula for {left} is missing")


def _at(line: Line, j: int | None) -> Line:
    def index(match: re.Match[str]) -> str:
        if _INTEGRAL_ORDER.search(line.text, max(0, match.start() - 3), match.start()):
            return match[0]
        # XPPAUT takes other forms without complaint, but reads only a part of them.
        if not (form := _INDEX_FORM.fullmatch("".join(match[1].lower().split()))):
            raise line.error(f"an index is n, j, j+n, j-n or j*n with a whole number n, not {match[0][:30]}")
        if form["fixed"]:
            return str(int(form["fixed"]))
        if j is None:
            raise line.error("the index j needs a range, as in x[1..9]'=-x[j]")
        return str(j * int(form["times"] or 1) + int(form["plus"] or 0))

    if line.text.count("[") != line.text.count("]"):
        raise line.error("the square brackets do not pair up")
    return Line(line.number, _INDEX.sub(index, line.text))
