"""One interactive HTML page that holds the diagram, its script and Plotly, and needs no network."""

import base64
import html
import json
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from continuation.arrays import Array
from continuation.diagram import text
from continuation.diagram.attraction import irregular_values
from continuation.diagram.branch import Branch, title_of
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import Stability
from continuation.diagram.regions import can_change_attractors
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.diagram.square import Square
from continuation.display import html_table, paragraph, printable
from continuation.flows.trajectory import Trajectory
from continuation.models.entries import Interval
from continuation.models.markup import model_html
from foldline._extras import require
from foldline._figures import views
from foldline._figures.drawing import Stroke, Style, for_page
from foldline._figures.orbit_diagram import exponent_strokes
from foldline._figures.plane import region_numbers, shades
from foldline._figures.stretches import (
    SAMPLED,
    Stretch,
    branch_colours,
    firm_curves,
    line_key,
    plane_stretches,
    stretches_of,
)
from foldline._figures.style import line, marker
from foldline._formats.latex import escape
from foldline._formats.quantities import Observed, branches_in_view, curves, lively_states, telling_runs
from foldline._formats.records import plain, point_record

_MOST_STATES = 16
_MOST_EIGENVALUES = 24
# The numbers that all the cycles together may take, and the fewest nodes that one is thinned to.
_PROFILE_BUDGET = 1_500_000
_FEWEST_NODES = 48
_DOTS_PER_RUN = 32


def to_html(diagram: Diagram, observed: Observed, one_period: Callable[[Solution], Trajectory]) -> str:
    """Return the page. `one_period` supplies the flights between the impulses at special points."""
    library = require("plotly.offline", "html").get_plotlyjs()
    files = resources.files(__package__)
    return page_template("page.html").substitute(
        name=html.escape(printable(diagram.model.name)),
        ranges=escape(text.ranges(diagram.vary) + ("" if diagram.complete else " (incomplete)")),
        points=html_table(*text.point_rows(diagram), most=None) or paragraph("No special points."),
        remarks="".join(map(paragraph, text.remarks(diagram))),
        branches=html_table(*text.branch_rows(diagram), most=None),
        model=model_html(diagram.model.to_dict()),
        data=script_data(page_data(diagram, observed, one_period)),
        plotly=library,
        axes=(files / "axes.html").read_text("utf-8"),
        script=(files / "drawing.js").read_text("utf-8"),
        style=(files / "drawing.css").read_text("utf-8"),
    )


def page_template(body: str) -> Template:
    """Return the file `body` below the head, with its security policy, that all exported pages share."""
    files = resources.files(__package__)
    return Template("".join((files / name).read_text("utf-8") for name in ("head.html", body)))


def script_data(data: Any) -> str:
    """Return JSON that can stand inside a script element, where only "<" can begin markup."""
    return json.dumps(plain(data), allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")


def packed(numbers: Array) -> str:
    """Return an array in little-endian single precision, in Base64."""
    with np.errstate(over="ignore"):
        return base64.b64encode(numbers.astype("<f4").tobytes()).decode()


def page_data(diagram: Diagram, observed: Observed, one_period: Callable[[Solution], Trajectory]) -> dict[str, Any]:
    """Return what the script draws. Quantities are given by their position in `axes`."""
    model, varied = diagram.model, list(diagram.vary)
    states = list(model.states[:_MOST_STATES])
    stored = [*varied, *states]
    stored += ["period"] * ("period" not in stored and any(branch.period is not None for branch in diagram.branches))
    main, curves_shown = branches_in_view(diagram, ()), firm_curves(diagram.branches)
    # A figure shows either the plane or the branches of one slice, and colours each on its own.
    shades_of = branch_colours(diagram.branches) | branch_colours(main) | branch_colours(curves_shown)
    over_chaos = len(irregular_values(telling_runs(diagram))) > 0
    nodes = sum(len(times) for branch in diagram.branches for times in branch.records.times or ())
    share = min(1.0, _PROFILE_BUDGET / max(1, nodes * (len(states) + 1)))
    branches = [
        {
            **_branch(branch, len(states), share),
            "group": shades_of[branch][1],
            "colour": to_hex(shades_of[branch][0]),
            "stretches": _stretches(stretches_of(branch, shades_of[branch][0], over_chaos=over_chaos)),
            "inPlane": _stretches(plane_stretches(branch, shades_of[branch][0]) if branch.condition else ()),
            "marked": can_change_attractors(branch)[list(branch.points)] if branch.condition else None,
            "main": branch in main,
            "values": [curves(branch, name) for name in stored]
            + [curves(branch, expression) for expression in observed.values()],
        }
        for branch in diagram.branches
    ]
    colours = shades(diagram)
    plane = any(branch.condition for branch in diagram.branches)
    height = varied[1] if plane else next((name for name in lively_states(diagram) if name in states), states[0])
    return {
        "axes": [*stored, *observed],
        "varied": len(varied),
        "states": states,
        "first": [0, stored.index(height)],
        "ranges": [_range(diagram, main, name) for name in (*stored, *observed.values())],
        "logs": _logs(diagram, main, stored) if not plane else Square.of(diagram.vary, None).are_log,
        "keys": {
            "slice": _key(line_key(main, {branch: shades_of[branch] for branch in main})),
            "plane": _key(line_key(curves_shown, {branch: shades_of[branch] for branch in curves_shown})),
        },
        "styles": {
            "sampled": for_page(SAMPLED),
            **{str(word): for_page(line(word) | {"color": "k"}) for word in Stability},
        },
        "exponents": _exponents(diagram, {branch: shades_of[branch][0] for branch in main}),
        "numbers": [
            [region.number, place, spot]
            for region, place, spot in (
                region_numbers(diagram, Square.of(diagram.vary, None), slice(None), 0) if diagram.regions else ()
            )
        ],
        "clock": "iteration" if model.kind == "map" else "time",
        "branches": branches,
        "points": {point.label: _point(point, len(states), one_period) for point in diagram.points()},
        "scan": _scan(diagram, stored),
        "sampled": [line.T for line in diagram.sampled_boundaries],
        "regions": [
            {
                **vars(region),
                "outline": region.outline.T,
                "parameters": list(region.parameters.values()),
                "colour": colours[region.attractors],
            }
            for region in diagram.regions
        ],
    }


def stroke_data(strokes: Iterable[Stroke]) -> list[dict[str, Any]]:
    """Return strokes as Plotly's traces, from the lowest to the highest."""
    return [
        {"x": packed(points[:, 0]), "y": packed(points[:, 1]), "name": label, **for_page(style)}
        for points, style, label in sorted(strokes, key=lambda stroke: stroke.style.get("zorder", 2))
    ]


def _stretches(stretches: Iterable[Stretch]) -> list[list[Any]]:
    return [[first, last, for_page(style)] for first, last, style in stretches]


def _key(entries: Mapping[str, Style]) -> list[list[Any]]:
    return [[label, for_page(style)] for label, style in entries.items()]


def _range(diagram: Diagram, branches: list[Branch], name: str) -> Interval | None:
    """Return the first view of a quantity against the first parameter, which is that of the figure."""
    if name in diagram.vary:
        return diagram.vary[name]
    parameter, limits = next(iter(diagram.vary.items()))
    return views.height_view(diagram, branches, (parameter, name), limits, log=False)


def _logs(diagram: Diagram, branches: list[Branch], stored: list[str]) -> list[bool]:
    """Tell which quantities the figure puts on a logarithmic axis."""
    return [
        views.crowds_low(branches, name, diagram.vary[name])
        if name in diagram.vary
        else views.spans_decades(branches, name)
        for name in stored
    ]


def _exponents(diagram: Diagram, colours: Mapping[Branch, str]) -> dict[str, Any] | None:
    if (runs := telling_runs(diagram)) is None or not views.has_exponents(runs):
        return None
    parameter, limits = next(iter(diagram.vary.items()))
    strokes = list(exponent_strokes(diagram, colours, parameter))
    return {"strokes": stroke_data(strokes), "range": views.exponent_view(strokes, limits)}


def _branch(branch: Branch, states: int, share: float) -> dict[str, Any]:
    columns = branch.records
    return {
        "label": branch.label,
        "title": text.words(title_of(branch)),
        "on": branch.on,
        "order": branch.order,
        "curve": bool(branch.condition),
        "points": [[i, point.label] for i, point in branch.points.items()],
        "stability": branch.stability,
        "spectrum": columns.spectrum[:, :_MOST_EIGENVALUES] + 0j,
        "profiles": [
            _thinned(times, profile[:, :states], share if branch.records.continuous else 1.0)
            for times, profile in zip(columns.times or (), columns.profile or ())
        ],
    }


def _point(point: SpecialPoint, states: int, one_period: Callable[[Solution], Trajectory]) -> dict[str, Any]:
    record = point_record(point) | {
        "words": text.words(point.kind),
        "marker": for_page(marker(point.kind))["marker"],
        "spectrum": point.record.spectrum[:_MOST_EIGENVALUES] + 0j,
    }
    if point.before is not None:
        path = one_period(point).path
        times, values = path.drawn(int(np.clip(1500 // len(path.pieces), 1, 6)))
        record["flights"] = _thinned(times, values[:, :states], 1.0)
    return record


def _thinned(times: Array, profile: Array, share: float) -> str:
    """Keep a `share` of the nodes, as `packed` rows of time and states."""
    count = min(len(times), max(_FEWEST_NODES, int(share * len(times))))
    rows = np.linspace(0, len(times) - 1, count).round().astype(int)
    return packed(np.column_stack([times, profile])[rows])


def _scan(diagram: Diagram, stored: list[str]) -> list[Array | None] | None:
    """Return the distinct points of the orbit diagram, as one column for each axis that it has."""
    if (scan := telling_runs(diagram)) is None:
        return None
    columns = {stored[0]: scan.values[:, None]} | {
        name: values[:, -_DOTS_PER_RUN:] for name, values in scan.state.items() if name in stored
    }
    rows = np.column_stack([values.ravel() for values in np.broadcast_arrays(*columns.values())])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows):
        cell = 1e-5 * np.ptp(rows, axis=0) + 1e-12 * np.abs(rows).max(axis=0) + 1e-300
        rows = rows[np.unique(np.round(rows / cell), axis=0, return_index=True)[1]]
    found = dict(zip(columns, rows.T))
    return [found.get(name) for name in stored]
