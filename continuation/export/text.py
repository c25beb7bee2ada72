"""A diagram as text for the terminal."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from continuation.diagram.branch import Branch, End
from continuation.diagram.kinds import On
from continuation.diagram.solution import SpecialPoint

if TYPE_CHECKING:
    from continuation.diagram.diagram import Diagram

_MOST_STATES = 4
_WIDTH = 118


def printable(text: str) -> str:
    """Replace control characters, which a terminal would obey, by spaces."""
    return "".join(c if c.isprintable() else " " for c in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Align rows under a header, leaving out the columns that are empty."""
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    widths = {j: max(len(row[j]) for row in (header, *rows)) for j in used}
    return ["  ".join(printable(row[j]).ljust(widths[j]) for j in used).rstrip() for row in (header, *rows)]


def describe(diagram: "Diagram") -> str:
    """Return the special points, the branches, the notes and the warnings."""
    ranges = " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in diagram.vary.items())
    lines = [f"{printable(diagram.model.name)}: {ranges}", ""]
    points, states = diagram.points(), diagram.model.states[:_MOST_STATES]
    header = ["Point", "Kind", "On", "Order", *diagram.vary, "Error", *states, "Period", "Criticality", "Coefficients"]
    lines += table(header, [_point_row(point, states) for point in points]) if points else ["No special points."]
    if diagram.branches:
        lines += ["", *table(["Branch", "Of", "Stability", "From", "To"], list(map(_branch_row, diagram.branches)))]
    remarks = [f"{point.label}: {point.note}" for point in points if point.note]
    remarks += [f"Cascade: {cascade}" for cascade in diagram.cascades()]
    remarks += [f"Note: {note}" for note in diagram.notes] + [f"Incomplete: {warning}" for warning in diagram.warnings]
    if remarks:
        lines += ["", *(textwrap.fill(printable(remark), _WIDTH, subsequent_indent="    ") for remark in remarks)]
    return "\n".join(lines)


def _point_row(point: SpecialPoint, states: Sequence[str]) -> list[str]:
    # A value below its own error is zero; its digits would only mislead.
    values = [f"{value if abs(value) > point.error else 0:.10g}" for value in point.parameters.values()]
    state = point.state
    return [
        point.label,
        point.kind,
        point.on,
        str(point.order or ""),
        *values,
        f"{point.error:.0e}",
        *(f"{state[name] + 0.0:.6g}" if point.on != On.CYCLE else "" for name in states),
        f"{point.period:.7g}" if point.period else "",
        point.criticality or "",
        " ".join(f"{name}={value + 0.0:.5g}" for name, value in point.coefficients.items()),
    ]


def _branch_row(branch: Branch) -> list[str]:
    story = []
    for segment in branch.segments:
        inner = branch.points.get(segment.first) if segment.first else None
        story += [inner.label] if inner else []
        story += [] if branch.condition else [str(segment.stability)]
    shown = " ".join(story if len(story) <= 9 else [*story[:4], "...", *story[-4:]])
    return [branch.label, branch._title(), shown, *map(_end, branch.ends)]


def _end(end: End) -> str:
    reason = end.reason.removeprefix("reached the ").split(";")[0]
    return end.point or textwrap.shorten(reason, 48, placeholder="...")
