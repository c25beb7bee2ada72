"""XPPAUT's lookup tables as definitions: linear or constant between the points, and linear beyond the ends."""

import re
from pathlib import Path
from typing import NamedTuple

from continuation.errors import InputError
from continuation.inputs import note_read
from continuation.models import entries
from continuation.models.notation import number
from continuation.models.text_file import MAX_FILE_BYTES, decode
from foldline._importers.xpp_lines import Line

# The values of a file are written into one expression, whose length is limited.
_MOST_VALUES = 2000


class Table(NamedTuple):
    """`size` points from `low` to `high`. Their values come from a `formula` in t, or are listed."""

    size: int
    low: float
    high: float
    formula: str = ""
    values: tuple[float, ...] = ()
    is_stepped: bool = False

    def lookup(self, at: str, x: str) -> str:
        """Return the text of the value at `x`. `at` is the function that gives the value of a point by its index."""
        place = f"({x} - ({self.low!r}))/{self.spacing!r}"
        index = f"max(0, min(floor({place}), {self.size - 2}))"
        linear = f"{at}({index}) + ({place} - {index})*({at}({index} + 1) - {at}({index}))"
        # XPPAUT truncates the index towards zero, so the first step reaches one spacing below the table.
        return f"if(-1 < {place} < {self.size - 1}, {at}({index}), {linear})" if self.is_stepped else linear

    @property
    def spacing(self) -> float:
        """The distance between two points."""
        return (self.high - self.low) / (self.size - 1)

    def listed(self, index: str, first: int = 0, last: int | None = None) -> str:
        """Return the text that chooses among the listed values by bisection."""
        last = self.size if last is None else last
        if last - first == 1:
            return number(self.values[first]).text
        middle = (first + last) // 2
        return f"if({index} < {middle}, {self.listed(index, first, middle)}, {self.listed(index, middle, last)})"


def read_table(text: str, line: Line, folder: Path | None) -> Table:
    """Read what follows a table's name: `% count low high formula`, or the name of a file in `folder`."""
    if given := re.fullmatch(r"%\s*(\S+)\s+(\S+)\s+(\S+)\s+(.+)", text):
        return Table(*_extent(given.groups()[:3], line), formula=given[4])
    if text.startswith(("%", "@")):
        raise line.error("expected table name % count low high formula, or table name file")
    path = folder and (folder / text).resolve()
    if folder is None or path is None or not path.is_relative_to(folder.resolve()) or not path.is_file():
        raise line.error(f"the table's file '{text[:50]}' does not lie beside the model")
    try:
        with path.open("rb") as file:
            rows = [row.split()[0] for row in decode(file.read(MAX_FILE_BYTES))[0].split("\n") if row.strip()]
    except (OSError, InputError) as error:
        raise line.error(f"the table's file cannot be read: {error}") from None
    note_read(path)
    count, low, high = _extent([rows[0].lstrip("is"), *rows[1:3]] if rows else [], line)
    if not count <= min(len(rows) - 3, _MOST_VALUES):
        raise line.error(f"the table's file must hold all of its {count} values, and at most {_MOST_VALUES:,}")
    if rows[0].startswith("s") and count > 3:
        raise line.unsupported("tables that are interpolated by splines")
    values = tuple(entries.number(row, f"{line.place}, {text}") for row in rows[3 : 3 + count])
    return Table(count, low, high, values=values, is_stepped=rows[0].startswith("i"))


def _extent(words: list[str] | tuple[str, ...], line: Line) -> tuple[int, float, float]:
    numbers = [entries.number(word, f"{line.place}, table") for word in words]
    if len(numbers) < 3 or numbers[0] < 2 or not numbers[1] < numbers[2]:
        raise line.error("a table needs two or more points, and then its lower and its upper end")
    return int(numbers[0]), numbers[1], numbers[2]
