"""Tables and paragraphs for a terminal or a notebook, in which a user's text stays text."""

import html
import math
import re
from collections.abc import Sequence

_MOST_ROWS = 40
_LEFT = 'style="text-align:left"'


def printable(text: str) -> str:
    """Replace control characters, which a terminal would obey, by spaces."""
    return "".join(c if c.isprintable() else " " for c in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Align rows under a header, leaving out the columns that are empty."""
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    widths = {j: max(len(row[j]) for row in (header, *rows)) for j in used}
    return ["  ".join(printable(row[j]).ljust(widths[j]) for j in used).rstrip() for row in (header, *rows)]


def escape(words: str) -> str:
    """Make a user's text safe from HTML, and from a notebook's mathematics, which does not reach across elements."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(printable(words)))


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int | None = _MOST_ROWS) -> str:
    """Write the first rows of a table, leaving out the columns that are empty."""
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]

    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag} {_LEFT}>{escape(row[j])}</{tag}>" for j in used) + "</tr>"

    body = "".join(line(row, "td") for row in rows[:most])
    rest = paragraph(f"... and {len(rows) - most} more") if most and len(rows) > most else ""
    return f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>{rest}" if rows else ""


def paragraph(words: str) -> str:
    """Write a paragraph of plain text as HTML."""
    return f"<p>{escape(words)}</p>"


def to_its_error(value: float, error: float) -> str:
    """Write a number and its error, with no digit beyond that of the error, and at most ten."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g} ± {error:.0e}"
    return f"{round(value, -int(f'{error:.0e}'.partition('e')[2])) + 0.0:.10g} ± {error:.0e}"
