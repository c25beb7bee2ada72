"""Diagrams and models as fragments of HTML, for notebooks and for the interactive page."""

import base64
import html
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from continuation.export import text

if TYPE_CHECKING:
    from continuation.diagram.diagram import Diagram
    from continuation.models.model import Model

_MOST_ROWS = 40
_LEFT = 'style="text-align:left"'


def escape(words: str) -> str:
    """Make a user's text safe from HTML, and from a notebook's mathematics, which does not reach across elements."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text.printable(words)))


def table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int | None = _MOST_ROWS) -> str:
    """Write the first rows of a table, leaving out the columns that are empty."""
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]

    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag} {_LEFT}>{escape(row[j])}</{tag}>" for j in used) + "</tr>"

    body = "".join(line(row, "td") for row in rows[:most])
    rest = paragraph(f"... and {len(rows) - most} more") if most and len(rows) > most else ""
    return f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>{rest}" if rows else ""


def paragraph(words: str) -> str:
    """Write a paragraph of plain text."""
    return f"<p>{escape(words)}</p>"


def diagram_html(diagram: "Diagram") -> str:
    """Show the figure, then the special points, the branches and the remarks."""
    from continuation.plots.choice import plot_flat

    # A figure that goes to a file is unknown to pyplot, so the notebook does not show it a second time.
    with tempfile.TemporaryDirectory() as folder:
        plot_flat(diagram, path := Path(folder, "diagram.png"))
        image = base64.b64encode(path.read_bytes()).decode()
    return (
        f"<div><p><b>{escape(diagram.model.name)}</b>: {escape(text.ranges(diagram.vary))}</p>"
        f'<img alt="Bifurcation diagram" width="720" style="max-width:100%" src="data:image/png;base64,{image}">'
        + (table(*text.point_rows(diagram)) or paragraph("No special points."))
        + f"<details><summary>Branches</summary>{table(*text.branch_rows(diagram))}</details>"
        + "".join(map(paragraph, text.remarks(diagram)))
        + "</div>"
    )


def model_html(model: "Model") -> str:
    """Show the equations, the impulses, the definitions and the parameters."""

    def span(limits: tuple[float, float] | None) -> str:
        return "{:g} to {:g}".format(*limits) if limits else ""

    meaning = model.meanings.get
    equations = [
        [
            f"next {name}" if model.kind == "map" else f"d{name}/dt",
            rate,
            span(model.domain.get(name)),
            meaning(name, ""),
        ]
        for name, rate in model.equations.items()
    ]
    impulses = [
        [
            f"when {rule.when} ({rule.direction})" if rule.when else f"every {rule.every}",
            ", ".join(f"{name} ← {value}" for name, value in rule.jump.items()),
        ]
        for rule in model.impulses
    ]
    definitions = [[name, value, meaning(name, "")] for name, value in model.definitions.items()]
    parameters = [
        [name, f"{value:.10g}", span(model.vary.get(name)), meaning(name, "")]
        for name, value in model.parameters.items()
    ]
    forcing = model.forcing_period and f"Forcing period: {model.forcing_period}"
    said = (model.source, model.description, forcing, *model.to_dict().get("notes", ()))
    return (
        f"<div><p><b>{escape(model.name)}</b></p>"
        + "".join(paragraph(words) for words in said if words)
        + table(["Equation", "Right-hand side", "Domain", "Meaning"], equations)
        + table(["Impulse", "Jump"], impulses)
        + table(["Definition", "Value", "Meaning"], definitions)
        + table(["Parameter", "Value", "Varied from", "Meaning"], parameters)
        + "</div>"
    )
