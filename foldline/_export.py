"""Results as tables, text and an interactive page."""

import importlib.util
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError, shorten
from continuation.export import tables
from continuation.export.quantities import Observed, observe
from continuation.export.records import to_json
from continuation.extras import require
from continuation.models import entries
from continuation.storage.atomic import write_atomically
from foldline._files import PathLike
from foldline._plots import as_diagram
from foldline._simulation import one_period

if TYPE_CHECKING:
    import pandas

ENDINGS = (".csv", ".json", ".graphml", ".tex", ".html")


def export(
    subject: Diagram | Branch, path: PathLike, *, table: str | None = None, observables: Sequence[str] = ()
) -> list[Path]:
    """Write a diagram or a branch for other programs, and return the files that were written.

    Args:
        subject: what to write.
        path: a file ending in .csv, .json, .graphml, .tex or .html; or a folder, which gets one of each sort.
        table: for a CSV file, `points`, `branches`, `profiles`, `orbit_diagram` or `survey`; by default, the one
            that the file's name holds, or else `branches`.
        observables: expressions such as `mean(x)` or `total = x + y`, which become further columns or axes.
    """
    diagram = _diagram(subject, "export")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"export() takes a diagram and then a path, not {shorten(path)}")
    target = Path(path)
    is_folder = target.is_dir() or not target.suffix or str(path).endswith(("/", os.sep))
    if not is_folder and target.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: the name must end in {', '.join(ENDINGS)}, or be that of a folder")
    if table is not None and (is_folder or target.suffix.lower() != ".csv"):
        raise InputError("table: it chooses the contents of a CSV file, so give a name that ends in .csv")
    observed = observe(diagram, observables)
    files = [target / name for name in _everything(diagram)] if is_folder else [target]
    return [write_atomically(file, _content(diagram, file, table, observed).encode(errors="replace")) for file in files]


def to_frame(
    subject: Diagram | Branch, table: str = "points", *, observables: Sequence[str] = ()
) -> "pandas.DataFrame":
    """Return a table as a pandas frame. The arguments are those of `export`."""
    diagram, library = _diagram(subject, "to_frame"), require("pandas", "pandas")
    columns = _table(diagram, table, observe(diagram, observables))
    # Kinds are of a subclass of str, which Parquet and other writers refuse.
    plain = {name: [str(v) if isinstance(v, str) else v for v in column] for name, column in columns.items()}
    frame = library.DataFrame(plain)
    return frame.astype({name: sort for name, sort in (("order", "Int64"), ("period", float)) if name in frame})


def _diagram(subject: object, caller: str) -> Diagram:
    if not isinstance(subject, Diagram | Branch):
        raise InputError(f"{caller}() takes a diagram or a branch, not {shorten(subject)}")
    return as_diagram(subject) if isinstance(subject, Branch) else subject


def _everything(diagram: Diagram) -> list[str]:
    names = ["points.csv", "branches.csv", "points.tex", "diagram.json", "diagram.graphml"]
    names += ["profiles.csv"] * any("profile" in branch._columns for branch in diagram.branches)
    names += ["orbit_diagram.csv"] * (diagram.orbit_diagram is not None) + ["survey.csv"] * (diagram.survey is not None)
    return names + ["diagram.html"] * (importlib.util.find_spec("plotly") is not None)


def _table(diagram: Diagram, name: object, observed: Observed) -> tables.Table:
    return tables.TABLES[entries.option(name, "table", tables.TABLES)](diagram, observed)


def _content(diagram: Diagram, file: Path, table: str | None, observed: Observed) -> str:
    from continuation.export import graphml, latex, page

    match file.suffix.lower():
        case ".csv":
            named = (name for name in ("branches", *tables.TABLES) if name in file.stem.lower())
            return tables.table_csv(_table(diagram, next(named, "branches") if table is None else table, observed))
        case ".json":
            return to_json(diagram, observed)
        case ".graphml":
            return graphml.to_graphml(diagram, observed)
        case ".tex":
            return latex.to_latex(diagram, observed)
    return page.to_html(diagram, observed, one_period)
