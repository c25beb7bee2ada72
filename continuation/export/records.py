"""A diagram as plain data: JSON, and CSV of its special points."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import Kind, On
from continuation.diagram.solution import SpecialPoint


def summary(diagram: Diagram) -> dict[str, Any]:
    """Return what `--json` prints."""
    return {
        "model": diagram.model.name,
        "vary": diagram.vary,
        "complete": diagram.complete,
        "points": [point_record(point) for point in diagram.points()],
        "branches": [
            {
                "label": branch.label,
                "kind": branch.kind,
                "on": branch.on,
                "order": branch.order,
                "condition": branch.condition,
                "points": [point.label for point in branch.points.values()],
                "ends": [{"point": end.point, "reason": end.reason} for end in branch.ends],
            }
            for branch in diagram.branches
        ],
        "cascades": [
            {
                "points": [point.label for point in cascade.points],
                "ratios": cascade.ratios,
                "accumulation": cascade.accumulation,
                "error": cascade.error,
            }
            for cascade in diagram.cascades()
        ],
        "notes": list(diagram.notes),
        "warnings": list(diagram.warnings),
    }


def point_record(point: SpecialPoint) -> dict[str, Any]:
    """Return a special point as plain data. The period of a Hopf point is that of the cycle born there."""
    omega = point.coefficients.get("omega") if (point.kind, point.on) == (Kind.HOPF, On.EQUILIBRIUM) else None
    return {
        "label": point.label,
        "kind": point.kind,
        "on": point.on,
        "parameters": point.parameters,
        "state": point.state,
        "period": 2 * math.pi / omega if omega else point.period,
        "order": point.order,
        "criticality": point.criticality,
        "coefficients": {name: float(value) for name, value in point.coefficients.items() if math.isfinite(value)},
        "error": point.error,
        "note": point.note,
        "saddles": point.saddles,
    }


def points_csv(diagram: Diagram) -> str:
    """Return one row for each special point. A column that would share a name with another gets its group's too."""
    records = [point_record(point) for point in diagram.points()]
    plain = ["label", "kind", "on", "order", "period", "criticality", "error", "note"]
    groups = {
        "parameters": list(diagram.vary),
        "state": list(diagram.model.states),
        "coefficients": list(dict.fromkeys(name for record in records for name in record["coefficients"])),
    }
    columns: dict[str, tuple[str, str]] = {}
    for group, names in groups.items():
        columns |= {f"{group}.{name}" if name in plain or name in columns else name: (group, name) for name in names}
    rows = [
        {**record, **{title: record[group].get(name) for title, (group, name) in columns.items()}} for record in records
    ]
    return to_csv([*plain[:3], *columns, *plain[3:]], rows)


def to_csv(header: list[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Write CSV in which text that a spreadsheet would run as a formula is kept as text."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows([_inert(row[name]) for name in header] for row in rows)
    return buffer.getvalue()


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else value
