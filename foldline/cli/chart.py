"""`foldline chart`."""

import argparse
import sys
from typing import Any

import foldline as fl
from continuation.charts.run import DEFAULT_GRID
from foldline.cli.commands import COMPLETE, INCOMPLETE
from foldline.cli.dynamics import add_start, state, wrote
from foldline.cli.explore import print_result
from foldline.cli.look import add_colouring, add_look, look_of
from foldline.cli.options import add_model, add_out, chosen_model, command, output_folder, ranges


def register(commands: Any) -> None:
    """Add the command."""
    parser = command(commands, "chart", _chart)
    add_model(parser)
    parser.add_argument("--vary", action="append", default=[], metavar="NAME=LO:HI", help="twice: across, and then up")
    add_start(parser, "initial values that differ from the model's own")
    parser.add_argument("--grid", default=str(DEFAULT_GRID), metavar="N[xM]", help="pixels (default: %(default)s)")
    parser.add_argument("--log", choices=("x", "y", "xy", "none"), help="the axes that are spaced logarithmically")
    add_colouring(parser)
    parser.add_argument(
        "--curves", nargs="?", const="", metavar="FILE.h5", help="lay curves on top: those of this diagram, or new ones"
    )
    parser.add_argument("--max-seconds", metavar="S", help="stop after this long, and write the coarser chart")
    parser.add_argument("--resume", action="store_true", help="go on from what an earlier run left in DIR")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler, such as tcp://HOST:8786")
    add_out(parser)
    add_look(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the table")


def _chart(options: argparse.Namespace) -> int:
    model, look = chosen_model(options), look_of(options)
    vary = ranges(options.vary, "--vary", model.parameters, "parameter") or None
    folder, plane = output_folder(options.out), fl.load(options.curves) if options.curves else None
    settings = {name: getattr(options, name) for name in ("log", "max_seconds", "resume", "scheduler")}
    settings |= {"grid": options.grid.lower().split("x"), "start": state(model, options.start) or None}
    try:
        chart = fl.chart(model, vary, path=folder / "chart.h5", **settings)
    except KeyboardInterrupt:
        print(f"foldline: finished pixels are kept in {folder}; add --resume to go on", file=sys.stderr)
        raise
    print_result(chart, options)
    fl.export(chart, folder / "chart.csv")
    if options.curves == "":
        plane = fl.explore(model.replace(start=chart.model.start), vary, path=folder / "diagram.h5")
    fl.plot(chart, folder / "chart.png", by=options.by, curves=plane, **look)
    wrote(folder, "chart.h5", "chart.csv", "chart.png", *["diagram.h5"] * (options.curves == ""))
    return COMPLETE if chart.complete else INCOMPLETE
