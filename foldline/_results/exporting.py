"""Results as tables, text and an interactive page."""

import importlib.util
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from continuation.diagram.branch import Branch
from continuation.diagram.chart import Chart
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution
from continuation.errors import InputError, shorten
from continuation.inputs import refuse_input
from continuation.models import entries
from continuation.models.model import Model
from continuation.storage.atomic import PathLike, retire, write_atomically
from foldline._analyses.observables.formula import formula
from foldline._analyses.sensitivity.result import Sensitivities
from foldline._extras import require
from foldline._formats import tables
from foldline._formats.charts import chart_table
from foldline._formats.listings import Listed, listing, listing_latex
from foldline._formats.quantities import Observed, titled
from foldline._formats.records import to_json
from foldline._formats.section import on_section
from foldline._results.plotting import as_diagram
from foldline._runs import TOOLS
from foldline._sweeps.result import Sweep, sweep_summary, sweep_table

if TYPE_CHECKING:
    import pandas

    from foldline._formats.formulas import Formulas

ENDINGS = (".csv", ".json", ".graphml", ".tex", ".html")
SWEEP_TABLES = ("points", "rows")
_ALL_FILES = (
    *(f"{name}.csv" for name in (*tables.TABLES, "rows")), "points.tex", "sweep.json",
    *(f"diagram.{ending}" for ending in ("json", "graphml", "html")),
)  # fmt: skip


def export(
    subject: "Diagram | Branch | Chart | Sweep | Listed | Formulas",
    path: PathLike,
    *,
    table: str | None = None,
    observables: Sequence[str] = (),
    stroboscopic: bool = False,
) -> list[Path]:
    """Write a diagram, a branch or a sweep for other programs, and return the files that were written.

    A chart is written to .csv, with a row for each pixel, or to .html.
    A list of solutions, sensitivities or a model is written as a table, to .csv or .tex; formulas, to .txt or .tex.

    Args:
        subject: what to write.
        path: a file ending in .csv, .json, .graphml, .tex or .html; or a folder, which gets one of each sort.
        table: for a CSV file, `points`, `branches`, `profiles`, `orbit_diagram`, `regions` or `survey`; by default, the
            one that the file's name holds, or else `branches`. A sweep has `points` and `rows`, and no formats but CSV
            and JSON.
        observables: expressions such as `mean(x)` or `total = x + y`, which become further columns or axes.
        stroboscopic: with timed rules, whether to keep only one point of an orbit for each of their periods.
    """
    if isinstance(subject, Chart):
        return _export_chart(subject, path)
    is_listing = _is_listed(subject) or hasattr(subject, "thresholds")
    result = None if is_listing else _result(subject, "export", stroboscopic)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"export() takes a diagram and then a path, not {shorten(path)}")
    if result is None:
        return [write_atomically(path, _listing(subject, Path(path)).encode(errors="replace"))]
    target = Path(path)
    is_folder = target.is_dir() or not target.suffix or str(path).endswith(("/", os.sep))
    if not is_folder and target.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: the name must end in {', '.join(ENDINGS)}, or be that of a folder")
    if table is not None and (is_folder or target.suffix.lower() != ".csv"):
        raise InputError("table: it chooses the contents of a CSV file, so give a name that ends in .csv")
    observed = titled(observables)
    for expression in observed.values():
        formula(result.model, expression)
    files = [target / name for name in _everything(result)] if is_folder else [target]
    contents = {file: _content(result, file, table, observed).encode(errors="replace") for file in files}
    # The files of an earlier export that this one does not write would be taken for part of it.
    stale = (
        [target / name for name in _ALL_FILES if target / name not in contents]
        if is_folder
        and (target / "points.csv").exists()
        and any((target / name).exists() for name in ("diagram.json", "sweep.json"))
        else []
    )
    for file in files:
        refuse_input(file)
    written = [write_atomically(file, content) for file, content in contents.items()]
    retire(stale)
    return written


def _export_chart(chart: Chart, path: PathLike) -> list[Path]:
    from foldline._figures.chart_page import chart_html

    target = Path(path)
    if target.is_dir() or not target.suffix:
        files = [target / "chart.csv", *[target / "chart.html"] * (importlib.util.find_spec("plotly") is not None)]
    elif (files := [target])[0].suffix.lower() not in (".csv", ".html"):
        raise InputError(f"{path}: a chart is written as .csv or .html, or into a folder")
    texts = [
        tables.table_csv(chart_table(chart)) if each.suffix.lower() == ".csv" else chart_html(chart) for each in files
    ]
    return [write_atomically(file, text.encode(errors="replace")) for file, text in zip(files, texts)]


def to_frame(
    subject: Diagram | Branch | Chart | Sweep | Listed,
    table: str = "points",
    *,
    observables: Sequence[str] = (),
    stroboscopic: bool = False,
) -> "pandas.DataFrame":
    """Return a table as a pandas frame. The arguments are those of `export`."""
    if _is_listed(subject):
        columns = listing(subject)
    elif isinstance(subject, Chart):
        columns = chart_table(subject)
    else:
        columns = _table(_result(subject, "to_frame", stroboscopic), table, titled(observables))
    library = require("pandas", "pandas")
    # Kinds are of a subclass of str, which Parquet and other writers refuse.
    plain = {name: [str(v) if isinstance(v, str) else v for v in column] for name, column in columns.items()}
    frame = library.DataFrame(plain)
    return frame.astype({name: sort for name, sort in (("order", "Int64"), ("period", float)) if name in frame})


def _is_listed(subject: object) -> TypeGuard[Listed]:
    are_solutions = isinstance(subject, list | tuple) and all(isinstance(each, Solution) for each in subject)
    return are_solutions or isinstance(subject, Sensitivities | Model)


def _listing(subject: Any, file: Path) -> str:
    writers: dict[str, Callable[[Any], str]] = {".txt": "{}\n".format, ".tex": lambda found: found.latex()}
    if _is_listed(subject):
        writers = {".csv": lambda found: tables.table_csv(listing(found)), ".tex": listing_latex}
    if file.suffix.lower() not in writers:
        raise InputError(f"{file}: the name must end in {' or '.join(writers)}")
    return writers[file.suffix.lower()](subject)


def _result(subject: object, caller: str, stroboscopic: bool) -> Diagram | Sweep:
    if not isinstance(subject, Diagram | Branch | Sweep):
        raise InputError(f"{caller}() takes a diagram, a branch or a sweep, not {shorten(subject)}")
    result = as_diagram(subject) if isinstance(subject, Branch) else subject
    return on_section(result) if stroboscopic else result


def _everything(result: Diagram | Sweep) -> list[str]:
    if isinstance(result, Sweep):
        return ["points.csv", "rows.csv", "sweep.json"]
    names = ["points.csv", "branches.csv", "points.tex", "diagram.json", "diagram.graphml"]
    names += ["profiles.csv"] * any(branch.records.profile is not None for branch in result.branches)
    names += ["orbit_diagram.csv"] * (result.orbit_diagram is not None) + ["survey.csv"] * (result.survey is not None)
    names += ["regions.csv"] * bool(result.regions)
    return names + ["diagram.html"] * (importlib.util.find_spec("plotly") is not None)


def _table(result: Diagram | Sweep, name: object, observed: Observed) -> tables.Table:
    if isinstance(result, Sweep):
        return sweep_table(result, entries.option(name, "table", SWEEP_TABLES), observed)
    return tables.TABLES[entries.option(name, "table", tables.TABLES)](result, observed)


def _content(result: Diagram | Sweep, file: Path, table: str | None, observed: Observed) -> str:
    ending = file.suffix.lower()
    if ending == ".csv":
        names = SWEEP_TABLES if isinstance(result, Sweep) else ("branches", *tables.TABLES)
        named = next((name for name in names if name in file.stem.lower()), names[0])
        return tables.table_csv(_table(result, named if table is None else table, observed))
    if isinstance(result, Sweep):
        if ending != ".json":
            raise InputError(f"{file}: a sweep is written as .csv or .json; for the rest, choose one of its rows")
        return json.dumps(sweep_summary(result), allow_nan=False)
    match ending:
        case ".json":
            return to_json(result, observed)
        case ".graphml":
            from foldline._formats import graphml

            return graphml.to_graphml(result, observed)
        case ".tex":
            from foldline._formats import latex

            return latex.to_latex(result, observed)
    from foldline._figures import page

    return page.to_html(result, observed, TOOLS.trajectory)
