"""The result of a sweep."""

import operator
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import format_values
from continuation.display import html_table, paragraph, printable, table
from continuation.errors import InputError, shorten, suggestion
from foldline._formats import tables
from foldline._formats.quantities import Observed, at_points

_MOST_REMARKS = 10
_WITH_DIAGRAM = ("complete", "incomplete")


class Sweep:
    """The diagrams of a sweep, which stay in their file: `sweep[i]` reads that of row i, or is None if there is none.

    `Sweep(path)` opens a stored one.

    Attributes:
        path: the HDF5 file.
        model: the model, before any row's values are put in.
        rows: the parameter values of each row.
        names: the name of each row, if the rows came from a frame that names them.
        status: for each row, `complete`, `incomplete` (its diagram has warnings), `failed` or `pending`.
        messages: for each row, the warnings or the reason for the failure.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        from foldline._sweeps.store import read_index

        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Sweep() opens a stored sweep by its path, not {shorten(path)}; sweep() runs one")
        index = read_index(Path(path))
        self.path, self.model, self.rows = Path(path).absolute(), index.model, index.rows
        self.status, self.messages, self._points = index.status, index.messages, index.points
        self.names = index.names

    @property
    def complete(self) -> bool:
        """Whether every row has a diagram without warnings."""
        return set(self.status) == {"complete"}

    def points(self, kind: str | None = None) -> list[dict[str, Any]]:
        """Return the table of special points, or of those of one `kind`, as one dictionary for each point."""
        known = dict.fromkeys([*Kind, *(point["kind"] for points in self._points for point in points)])
        if kind is not None and kind not in known:
            raise InputError(f"unknown kind of point '{kind}'{suggestion(str(kind), known)}")
        table = sweep_table(self, "points", {})
        records = (dict(zip(table, values)) for values in zip(*table.values()))
        return [record for record in records if kind in (None, record["kind"])]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, row: int) -> Diagram | None:
        from foldline._sweeps.store import read_row

        number = range(len(self))[operator.index(row)]
        return read_row(self.path, number) if self.status[number] in _WITH_DIAGRAM else None

    def __iter__(self) -> Iterator[Diagram | None]:
        return (self[number] for number in range(len(self)))

    def _heading(self) -> str:
        counts = ", ".join(f"{count} {word}" for word, count in Counter(self.status).items())
        return f"{len(self)} rows of {', '.join(self.rows[0])} ({counts})"

    def _spread(self) -> tuple[list[str], list[list[str]]]:
        """Summarise where each point lies. A row's second fold of cycles is matched with that of every other row."""
        found: dict[tuple[str, ...], list[dict[str, float]]] = {}
        for points in self._points:
            seen: Counter[tuple[str, ...]] = Counter()
            for point in points:
                seen[_sort(point)] += 1
                found.setdefault((*_sort(point), str(seen[_sort(point)])), []).append(point["parameters"])
        rows = [
            [*sort, str(len(at)), name, *(f"{q:.7g}" for q in np.quantile([p[name] for p in at], [0, 0.5, 1]))]
            for sort, at in found.items()
            for name in self.model.vary
        ]
        return ["Kind", "On", "Order", "Number", "Rows", "Parameter", "Least", "Median", "Greatest"], rows

    def _remarks(self) -> list[str]:
        said = [
            f"Row {number} ({format_values(row)}) {word}: {message}"
            for number, (row, word, message) in enumerate(zip(self.rows, self.status, self.messages))
            if message
        ]
        if len(said) > _MOST_REMARKS:
            said[_MOST_REMARKS:] = [f"... and {len(said) - _MOST_REMARKS} more rows with a message"]
        with_diagrams = (points for points, word in zip(self._points, self.status) if word in _WITH_DIAGRAM)
        if len({tuple(sorted(map(_sort, points))) for points in with_diagrams}) > 1:
            said.append("The rows differ in their points, so one number or label may stand for different ones.")
        return said

    def __repr__(self) -> str:
        return f"<Sweep of {self.model.name!r}: {self._heading()}>"

    def __str__(self) -> str:
        header, rows = self._spread()
        lines = [f"{self.model.name}: {self._heading()}", ""]
        lines += table(header, rows) if rows else ["No special points."]
        return "\n".join(map(printable, [*lines, *[""] * bool(said := self._remarks()), *said]))

    def _repr_html_(self) -> str:
        heading = paragraph(f"{self.model.name}: {self._heading()}")
        return f"<div>{heading}{html_table(*self._spread())}{''.join(map(paragraph, self._remarks()))}</div>"


def _sort(point: dict[str, Any]) -> tuple[str, ...]:
    return point["kind"], point["on"], str(point["order"] or "")


def sweep_table(sweep: Sweep, name: str, observed: Observed) -> tables.Table:
    """Return `rows`, with one line for each row, or `points`, with one for each special point of each row."""
    if name == "rows":
        last: tables.Table = {"status": sweep.status, "points": list(map(len, _points_of(sweep)))}
        first: tables.Table = _row_columns(sweep, list(range(len(sweep))))
        return tables.join(first, {"parameters": tables.columns_of(sweep.rows)}, last | {"message": sweep.messages})
    numbers = [number for number, points in enumerate(_points_of(sweep)) for _ in points]
    records = [point for points in _points_of(sweep) for point in points]
    first, groups, last = tables.point_columns(records, sweep.model.vary, sweep.model.states)
    swept = tables.columns_of([sweep.rows[number] for number in numbers], sweep.rows[0])
    there = {number: _observe(sweep, number, observed) for number in set(numbers)} if observed else {}
    extra = [there[number][point["label"]] for number, point in zip(numbers, records)] if observed else []
    groups = {"row": swept, **groups, "observables": tables.columns_of(extra, observed)}
    return tables.join(
        _row_columns(sweep, numbers) | first, groups, last | {"status": [sweep.status[i] for i in numbers]}
    )


def _row_columns(sweep: Sweep, numbers: list[int]) -> tables.Table:
    return {"row": numbers, **({"row_name": [sweep.names[i] for i in numbers]} if sweep.names else {})}


def sweep_summary(sweep: Sweep) -> dict[str, Any]:
    """Return what `--json` prints."""
    rows = zip(sweep.rows, sweep.status, sweep.messages, _points_of(sweep))
    return {
        "model": sweep.model.name,
        "vary": dict(sweep.model.vary),
        "complete": sweep.complete,
        "rows": [dict(zip(("parameters", "status", "message", "points"), row)) for row in rows],
    }


def _observe(sweep: Sweep, number: int, observed: Observed) -> dict[str, dict[str, float]]:
    diagram = sweep[number]
    assert diagram is not None
    return at_points(diagram, observed)


def _points_of(sweep: Sweep) -> list[list[dict[str, Any]]]:
    return sweep._points  # noqa: SLF001 (the class is of this module)
