"""`foldline simulate`, `foldline portrait` and `foldline map`."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import foldline as fl
from continuation.diagram.solution import format_values
from continuation.display import printable
from continuation.errors import InputError
from continuation.flows.trajectory import Outcome
from continuation.models import entries
from continuation.storage.atomic import replacing, retire
from foldline._formats.series import impulses_csv, series_csv
from foldline.cli.commands import COMPLETE, INCOMPLETE
from foldline.cli.look import add_look, figure_file, look_of
from foldline.cli.options import add_model, add_out, chosen_model, command, output_folder, pairs, span

_MOST_SAMPLES = 1_000_000


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "simulate", _simulate)
    add_model(parser)
    parser.add_argument("--time", metavar="[BEGIN:]END", help="how long to run; for a map, the number of iterations")
    parser.add_argument("--impulses", metavar="K", help="stop after this many impulses")
    parser.add_argument(
        "--section", metavar="EQUATION", help="list the crossings of this section as impulses, and draw them"
    )
    parser.add_argument("--direction", metavar="WAY", help="of those crossings: up (the default), down or either")
    add_start(parser, "initial values that differ from the model's own")
    parser.add_argument("--samples", metavar="N", help="write N evenly spaced times instead of the integrator's steps")
    add_out(parser)
    add_look(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the summary")

    parser = command(commands, "portrait", _portrait)
    add_model(parser)
    for axis in "xy":
        parser.add_argument(f"--{axis}", metavar="STATE", help=f"the state on the {axis} axis")
        parser.add_argument(f"--{axis}lim", metavar="LO:HI", help=f"its limits; if negative, write --{axis}lim=-1:1")
    add_start(parser, "where a trajectory begins; repeat it for more trajectories")
    parser.add_argument("--time", metavar="END", help="how long the trajectories run")
    add_out(parser, or_file=True)
    add_look(parser)

    parser = command(commands, "map", _map)
    add_model(parser)
    parser.add_argument("--iterates", default="1", metavar="K,...", help="which iterates to draw (default: 1)")
    parser.add_argument("--cobweb", metavar="VALUE", help="draw the cobweb from this value")
    parser.add_argument("--xlim", metavar="LO:HI", help="the limits of both axes; if negative, write --xlim=-1:1")
    add_out(parser, or_file=True)
    add_look(parser)


def add_start(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Add `--start`, which `state` reads."""
    parser.add_argument("--start", action="append", default=[], metavar="NAME=VALUE,...", help=meaning)


def state(model: fl.Model, items: list[str], flag: str = "--start") -> dict[str, float]:
    """Read NAME=VALUE pairs, given one by one or joined by commas."""
    given = pairs((part.strip() for item in items for part in item.split(",")), flag, "NAME=VALUE")
    return entries.table(given, flag, entries.number, model.states, "state")


def wrote(folder: Path, *names: str) -> None:
    """Say what was written, apart from the results on standard output."""
    print(f"Wrote {', '.join(names)} in {folder}", file=sys.stderr)


def _simulate(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    if options.time is None and options.impulses is None:
        raise InputError("say how long to run: --time END" + ", or --impulses K" * bool(model.impulses))
    time = tuple(options.time.split(":")) if ":" in (options.time or "") else options.time
    samples = None if options.samples is None else entries.count(options.samples, "--samples", _MOST_SAMPLES)
    if samples and model.kind == "map":
        raise InputError("--samples: a map has no states between its iterations")
    folder = output_folder(options.out)
    run = fl.simulate(
        model,
        time,
        start=state(model, options.start),
        impulses=options.impulses,
        section=options.section,
        direction=options.direction,
    )
    tables = {"trajectory.csv": series_csv(run, samples)} | (
        {"impulses.csv": impulses_csv(run)} if run.model.impulses else {}
    )
    for name, parts in tables.items():
        with replacing(folder / name) as draft, draft.open("wb") as file:
            file.writelines(part.encode() for part in parts)
    fl.plot(run, folder / "trajectory.png", **look_of(options))
    figures = ["trajectory.png"]
    if options.section and run.impulses:
        figures.append("section.png")
        fl.plot(run, folder / "section.png", stroboscopic=True, **look_of(options))
    retire(folder / name for name in ("impulses.csv", "section.png") if name not in (*tables, *figures))
    for note in run.model.notes:
        print(f"foldline: note: {printable(note)}", file=sys.stderr)
    if options.json:
        report = {"outcome": run.outcome, "reason": run.reason, "time": float(run.times[-1]), "final": run.final}
        print(json.dumps(report | {"impulses": len(run.impulses)}))
    else:
        print(f"Outcome: {run.outcome} ({run.reason.removeprefix('completed ')})")
        print(
            f"Impulses: {len(run.impulses)}\n" * bool(run.model.impulses)
            + f"Final state: {format_values(run.final, 8)}"
        )
    wrote(folder, *tables, *figures)
    return COMPLETE if run.outcome in (Outcome.COMPLETED, Outcome.NO_RETURN) else INCOMPLETE


def _portrait(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    starts = [state(model, [item]) for item in options.start] or None
    xlim, ylim = _limits(options.xlim, "--xlim"), _limits(options.ylim, "--ylim")
    path, view = figure_file(options.out, "portrait.png"), {"x": options.x, "y": options.y, "xlim": xlim, "ylim": ylim}
    fl.plot_phase(model, path, starts=starts, time=options.time, **view, **look_of(options))
    wrote(path.parent, path.name)
    return COMPLETE


def _map(options: argparse.Namespace) -> int:
    model, xlim = chosen_model(options), _limits(options.xlim, "--xlim")
    path = figure_file(options.out, "map.png")
    fl.plot_map(model, path, iterates=options.iterates.split(","), cobweb=options.cobweb, xlim=xlim, **look_of(options))
    wrote(path.parent, path.name)
    return COMPLETE


def _limits(text: str | None, flag: str) -> entries.Interval | None:
    return None if text is None else span(text, flag)
