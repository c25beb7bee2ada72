"""`foldline explore` and `foldline show`."""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import foldline as fl
from continuation.cores import can_fork, forked
from foldline._formats.charts import chart_summary
from foldline._formats.records import summary
from foldline._runs import TOOLS, explore
from foldline.cli.commands import COMPLETE, INCOMPLETE
from foldline.cli.options import add_model, add_out, chosen_model, command, output_folder, ranges


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "explore", _explore)
    add_model(parser)
    parser.add_argument(
        "--vary", action="append", default=[], metavar="NAME=LO:HI", help="the parameter and its range; twice for two"
    )
    parser.add_argument("--no-cycles", dest="cycles", action="store_false", help="follow equilibria only")
    parser.add_argument(
        "--max-order", type=int, metavar="K", help="the longest orbit to follow (default 16; 4 in two parameters)"
    )
    parser.add_argument(
        "--max-step", type=float, metavar="S", help="the longest step, for denser output (default 0.03)"
    )
    parser.add_argument("--max-seconds", type=float, metavar="S", help="stop after this long, and write what there is")
    parser.add_argument(
        "--at-time", type=float, metavar="T", help="freeze the inputs at this time (default: their limit)"
    )
    parser.add_argument("--prove", action="store_true", help="show by exact algebra that no equilibrium is missing")
    parser.add_argument("--resume", action="store_true", help="go on from what an earlier run left in DIR")
    add_out(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    parser = command(commands, "show", _show)
    parser.add_argument("file", metavar="FILE.h5")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the table")


def _explore(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    vary = ranges(options.vary, "--vary", model.parameters, "parameter") or None
    folder = output_folder(options.out)
    settings = {
        name: getattr(options, name)
        for name in ("cycles", "max_order", "max_step", "max_seconds", "resume", "at_time", "prove")
    }
    with _painter(folder) as paint:
        try:
            diagram = explore(model, vary, path=folder / "diagram.h5", **settings)
        except KeyboardInterrupt:
            print(f"foldline: finished branches are kept in {folder}; add --resume to go on", file=sys.stderr)
            raise
        finish = paint(diagram)
        print_result(diagram, options)
        fl.export(diagram, folder / "points.csv")
        finish()
    print(f"Wrote diagram.h5, diagram.png and points.csv in {folder}", file=sys.stderr)
    return COMPLETE if diagram.complete else INCOMPLETE


@contextlib.contextmanager
def _painter(folder: Path) -> Iterator[Callable[[fl.Diagram], Callable[[], object]]]:
    """Give what begins to draw the stored diagram, and returns what finishes that.

    Where there is a second core, Matplotlib is loaded there while the diagram is computed.
    """
    picture = folder / "diagram.png"
    if not can_fork():
        yield lambda diagram: partial(fl.plot, diagram, picture)
        return
    waiting, signalling = os.pipe()

    def draw() -> bool:
        os.close(signalling)
        from continuation.storage import hdf5
        from foldline._figures.choice import plot_flat, warm_up

        warm_up()
        return bool(os.read(waiting, 1) and plot_flat(hdf5.load(folder / "diagram.h5", TOOLS), picture))

    with forked(draw) as wait, open(waiting, "rb"), open(signalling, "wb", buffering=0) as signal:

        def paint(diagram: fl.Diagram) -> Callable[[], object]:
            signal.write(b"!")
            return lambda: wait() or fl.plot(diagram, picture)

        yield paint


def _show(options: argparse.Namespace) -> int:
    print_result(fl.load(options.file), options)
    return COMPLETE


def print_result(result: fl.Diagram | fl.Chart, options: argparse.Namespace) -> None:
    """Print the table of a result or, with `--json`, its summary."""
    if options.json:
        print(json.dumps(chart_summary(result) if isinstance(result, fl.Chart) else summary(result), allow_nan=False))
    else:
        print(result)
    sys.stdout.flush()
