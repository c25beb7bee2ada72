"""`foldline export` and `foldline plot`."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

import foldline as fl
from continuation.errors import InputError
from foldline._extras import require
from foldline._formats.tables import TABLES
from foldline.cli.commands import COMPLETE
from foldline.cli.look import add_colouring, add_look, look_of
from foldline.cli.options import command, span


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "export", _export)
    _add_file(parser)
    parser.add_argument(
        "--out",
        metavar="PATH",
        help="one .csv, .json, .graphml, .tex or .html file, or a folder for them all (default: FILE-export)",
    )
    parser.add_argument(
        "--table", choices=[*TABLES, "rows"], help="what a CSV file holds (default: as its name says, or branches)"
    )
    parser.add_argument(
        "--observable", action="append", default=[], metavar="EXPR", help="a further column; may be repeated"
    )
    parser = command(commands, "plot", _plot)
    parser.add_argument("--portraits", action="store_true", help="in two parameters, add a portrait for each region")
    _add_file(parser)
    parser.add_argument("--x", metavar="EXPR", help="a varied parameter, a state, period or an observable")
    parser.add_argument("--y", action="append", metavar="EXPR", help="the same, or lyapunov; one panel for each")
    parser.add_argument("--z", metavar="EXPR", help="a third axis")
    for axis in "xyz":
        parser.add_argument(f"--{axis}lim", metavar="LO:HI", help=f"the limits of {axis}")
    parser.add_argument(
        "--log", choices=("x", "y", "xy", "none"), help="the logarithmic axes (default: those that span decades)"
    )
    parser.add_argument("--no-shade", dest="shade", action="store_false", help="leave the regions of a plane white")
    parser.add_argument("--label", metavar="LABEL", help="draw only this branch, or this point's cycle or orbit")
    parser.add_argument("--out", metavar="FIGURE", help="a .png, .svg, .pdf, .eps or .tiff file (default: FILE.png)")
    parser.add_argument("--branches", metavar="A,B", help="draw only these: labels, or sorts such as cycle")
    parser.add_argument("--points", metavar="A,B", help="mark only these: labels, kinds such as hopf, or none")
    add_colouring(parser)
    parser.add_argument("--curves", metavar="FILE.h5", help="of a chart: a diagram whose curves are laid on top")
    add_look(parser)
    # argparse would take the limits -1:2 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # noqa: SLF001 (argparse has no public way)


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.h5", help="a diagram, a chart or a sweep")
    parser.add_argument("--row", type=int, metavar="N", help="of a sweep, the diagram of this row, counted from 0")
    parser.add_argument("--stroboscopic", action="store_true", help="with timed rules, one point for each period")


def _stored(options: argparse.Namespace) -> Any:
    from continuation.storage.hdf5 import SWEEP_FORMAT, format_of

    if options.row is None:
        return fl.Sweep(options.file) if format_of(options.file) == SWEEP_FORMAT else fl.load(options.file)
    sweep = fl.Sweep(options.file)
    if not 0 <= options.row < len(sweep):
        raise InputError(f"--row {options.row}: the sweep has the rows 0 to {len(sweep) - 1}")
    if (diagram := sweep[options.row]) is None:
        raise InputError(f"--row {options.row}: it has no diagram: {sweep.messages[options.row] or 'it is pending'}")
    return diagram


def _name(options: argparse.Namespace, ending: str) -> str:
    """Return the default name of the output, beside the file."""
    return f"{Path(options.file).with_suffix('')}{'' if options.row is None else f'-row{options.row}'}{ending}"


def _export(options: argparse.Namespace) -> int:
    diagram, out = _stored(options), options.out or _name(options, "-export/")
    written = fl.export(
        diagram, out, table=options.table, observables=options.observable, stroboscopic=options.stroboscopic
    )
    print(f"Wrote {', '.join(path.name for path in written)} in {written[0].parent}", file=sys.stderr)
    try:
        if Path(out).is_dir() and not isinstance(diagram, fl.Sweep):
            require("plotly", "html")
    except InputError as error:
        print(f"No interactive page was written: {error}", file=sys.stderr)
    return COMPLETE


def _plot(options: argparse.Namespace) -> int:
    limits: dict[str, Any] = {
        name: span(text, f"--{name}") for name in ("xlim", "ylim", "zlim") if (text := getattr(options, name))
    }
    diagram, out = _stored(options), options.out or _name(options, ".png")
    if options.label and isinstance(diagram, fl.Sweep):
        raise InputError("--label: choose one of the sweep's diagrams with --row")
    if options.label and isinstance(diagram, fl.Chart):
        raise InputError("--label: a chart has no branches")
    subject: Any = diagram[options.label] if options.label else diagram
    view = {name: getattr(options, name) for name in ("x", "y", "z", "log", "shade", "stroboscopic", "portraits")}
    view |= {name: text.split(",") for name in ("branches", "points") if (text := getattr(options, name)) is not None}
    view |= {"by": options.by, "curves": options.curves and fl.load(options.curves)}
    fl.plot(subject, out, **view, **limits, **look_of(options))
    print(f"Wrote {out}", file=sys.stderr)
    return COMPLETE
