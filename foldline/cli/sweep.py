"""`foldline sweep`."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

import foldline as fl
from continuation.errors import InputError
from continuation.inputs import note_read, refuse_input
from continuation.models import entries
from foldline._sweeps.result import sweep_summary
from foldline._sweeps.rows import MOST_ROWS
from foldline.cli.commands import COMPLETE, INCOMPLETE
from foldline.cli.options import add_model, chosen_model, command, output_folder, pairs, ranges

_GRID = "NAME=LO:HI:N"
_TABLES = ("points.csv", "rows.csv")


def register(commands: Any) -> None:
    """Add the command."""
    parser = command(commands, "sweep", _sweep)
    add_model(parser)
    parser.add_argument("--vary", action="append", default=[], metavar="NAME=LO:HI", help="the range of each diagram")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--grid", action="append", metavar=_GRID, help="N even steps, or NAME=A,B,C; may be repeated")
    source.add_argument("--sample", action="append", metavar="NAME=LO:HI", help="draw uniformly; may be repeated")
    source.add_argument("--rows", metavar="FILE.csv", help="a header of parameter names, then one line for each row")
    parser.add_argument("--count", type=int, metavar="N", help="the size of the sample (default 100)")
    parser.add_argument("--seed", type=int, metavar="N", help="the seed of the sample (default 0)")
    parser.add_argument("--no-cycles", dest="cycles", action="store_false", help="follow equilibria only")
    parser.add_argument("--max-order", type=int, metavar="K", help="as for explore")
    parser.add_argument("--max-step", type=float, metavar="S", help="as for explore")
    parser.add_argument("--max-seconds", type=float, metavar="T", help="a row that takes longer counts as failed")
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    place.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler, such as tcp://HOST:8786")
    parser.add_argument("--out", default="foldline-sweep", metavar="DIR", help="where to write (default: %(default)s)")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the table")


def _sweep(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    vary = ranges(options.vary, "--vary", model.parameters, "parameter") or None
    given = {
        name: getattr(options, name)
        for name in ("rows", "count", "seed", "cycles", "max_order", "max_step", "max_seconds", "workers", "scheduler")
    }
    if options.grid:
        given["grid"] = entries.table(
            pairs(options.grid, "--grid", _GRID), "--grid", _axis, model.parameters, "parameter"
        )
    if options.sample:
        given["sample"] = ranges(options.sample, "--sample", model.parameters, "parameter")
    folder = output_folder(options.out)
    if options.rows:
        note_read(Path(options.rows))
    for name in _TABLES:
        refuse_input(folder / name)
    try:
        result = fl.sweep(model, vary, path=folder / "sweep.h5", **given)
    except KeyboardInterrupt:
        print(f"foldline: the finished rows are kept in {folder}; the same command goes on from them", file=sys.stderr)
        raise
    try:
        for name in _TABLES:
            fl.export(result, folder / name)
        fl.plot(result, folder / "sweep.png")
    finally:
        print(json.dumps(sweep_summary(result), allow_nan=False) if options.json else result, flush=True)
    print(f"Wrote sweep.h5, sweep.png, points.csv and rows.csv in {folder}", file=sys.stderr)
    return COMPLETE if result.complete else INCOMPLETE


def _axis(text: str, place: str) -> list[float]:
    """Read LO:HI:N or A,B,C. Steps are rounded to 14 digits, so that a finer grid has the rows of a coarser one."""
    if ":" not in text:
        return [entries.number(value, place) for value in text.split(",")]
    if text.count(":") != 2:
        raise InputError(f"{place}: expected LO:HI:N, with N the number of values, or a list A,B,C; not '{text}'")
    low, high, count = text.split(":")
    values = np.linspace(
        entries.number(low, place), entries.number(high, place), entries.count(count, place, MOST_ROWS)
    )
    return [float(f"{value:.14g}") if abs(value) > 1e-15 * np.abs(values[[0, -1]]).max() else 0.0 for value in values]
