"""A diagram as plain data, for JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from continuation.diagram.attraction import stretches
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import SpecialPoint
from continuation.models.toml_file import to_toml
from foldline._formats.quantities import Observed, along, at_points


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
        "attractors": [each._asdict() for each in stretches(diagram.branches, diagram.model, diagram.orbit_diagram)],
        "regions": [
            {"number": each.number, "parameters": each.parameters, "attractors": each.attractors}
            for each in diagram.regions
        ],
        "notes": list(diagram.notes),
        "warnings": list(diagram.warnings),
    }


def point_record(point: SpecialPoint) -> dict[str, Any]:
    """Return a special point as plain data. The period of a Hopf point is that of the cycle born there."""
    omega = point.coefficients.get("omega") if point.kind == Kind.HOPF else None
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


def to_json(diagram: Diagram, observed: Observed) -> str:
    """Return the summary, with the model, the arrays of each branch and the orbit diagram."""
    data, there = summary(diagram), at_points(diagram, observed)
    for record, point in zip(data["points"], diagram.points()):
        record |= {"observables": there[point.label], "spectrum": point.record.spectrum + 0j}
    for record, branch in zip(data["branches"], diagram.branches):
        arrays = (
            "parameters",
            "state",
            "period",
            "stability",
            *["minimum", "maximum"] * (not branch.records.stationary),
        )
        record |= {name: getattr(branch, name) for name in arrays}
        record["point_indices"], record["spectrum"] = list(branch.points), branch.records.spectrum + 0j
        record["observables"] = {name: along(branch, text) for name, text in observed.items()}
        if branch.records.discrete:
            record["profile"] = [solution.profile for solution in branch]
    for record, region in zip(data["regions"], diagram.regions):
        record["outline"] = region.outline
    data |= {"model_file": to_toml(diagram.model), "version": diagram.version}
    data["orbit_diagram"] = diagram.orbit_diagram and vars(diagram.orbit_diagram)
    data["sampled_boundaries"] = list(diagram.sampled_boundaries)
    data["survey"] = diagram.survey and vars(diagram.survey)
    return json.dumps(plain(data), allow_nan=False)


def plain(value: Any) -> Any:
    """Turn arrays into lists, complex numbers into pairs, and numbers that are not finite into None."""
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            value = np.stack([value.real, value.imag], axis=-1)
        return value.tolist() if value.dtype.kind != "f" or np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_csv(header: list[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Write CSV in which text that a spreadsheet would run as a formula is kept as text, and NaN is an empty cell."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows([_cell(row[name]) for name in header] for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else value
    return None if isinstance(value, float) and math.isnan(value) else value
