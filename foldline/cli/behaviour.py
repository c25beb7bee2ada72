"""`foldline attractors`, `foldline basins`, `foldline dulac` and `foldline lyapunov`."""

import argparse
import dataclasses
import json
import warnings
from typing import Any

import foldline as fl
from continuation.diagram.attractor import attractor_table
from continuation.display import printable
from continuation.errors import InputError
from continuation.models import entries
from continuation.problems.base.attractors import PRECISION
from continuation.storage.atomic import write_atomically
from foldline._analyses.behaviour.basins import CAVEAT
from foldline._analyses.behaviour.interface import DEFAULT_MAX_STEPS, DEFAULT_VALUES
from foldline._analyses.proofs.interface import DEFAULT_SECONDS
from foldline._formats.records import plain
from foldline._formats.series import basins_csv, shares_csv
from foldline.cli.commands import COMPLETE, FAILED, INCOMPLETE
from foldline.cli.dynamics import add_start, state, wrote
from foldline.cli.look import add_look, look_of
from foldline.cli.options import add_model, add_out, chosen_model, command, output_folder, pairs, ranges

_STATUS = {"proved": COMPLETE, "refuted": FAILED, "undecided": INCOMPLETE}


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "attractors", _attractors)
    add_model(parser)
    add_start(parser, "initial values that differ from the model's own")
    parser.add_argument(
        "--precision",
        default=PRECISION,
        metavar="SHARE",
        help="of the largest exponent in chaos (default: %(default)s)",
    )
    parser.add_argument("--exponents", metavar="K", help="how many leading exponents (default: all, up to twelve)")
    for axis in "xy":
        parser.add_argument(f"--{axis}", metavar="STATE", help=f"the state on the figure's {axis} axis")
    add_out(parser)
    add_look(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    parser = command(commands, "basins", _basins)
    add_model(parser)
    parser.add_argument(
        "--box", action="append", required=True, metavar="STATE=LO:HI", help="one side; may be repeated"
    )
    add_start(parser, "values for the states that are not in the box")
    parser.add_argument("--grid", metavar="N", help="values of each state (default: about 1,700 starts in all)")
    parser.add_argument(
        "--max-steps", default=DEFAULT_MAX_STEPS, metavar="N", help="for one start (default: %(default)s)"
    )
    parser.add_argument(
        "--vary", action="append", default=[], metavar="NAME=LO:HI", help="give each fate's share along this range"
    )
    parser.add_argument("--values", default=DEFAULT_VALUES, metavar="N", help="in that range (default: %(default)s)")
    add_out(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    _add_check(command(commands, "dulac", _dulac))
    parser = command(commands, "lyapunov", _lyapunov)
    _add_check(parser)
    parser.add_argument(
        "--equilibrium", action="append", default=[], metavar="NAME=VALUE,...",
        help="roughly where it is (default: the only stable one); in FUNCTION, x_eq is the exact value of x there",
    )  # fmt: skip


def _add_check(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.epilog = "Exit status: 0 proved, 1 refuted, 2 bad input, 3 undecided."
    parser.add_argument("function", metavar="FUNCTION", help="an expression in the states and parameters, in quotes")
    parser.add_argument(
        "--domain", action="append", default=[], metavar="STATE=LO:HI", help="another range; inf is allowed"
    )
    parser.add_argument("--max-seconds", default=DEFAULT_SECONDS, metavar="SECONDS", help="(default: %(default)g)")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the sentence")


def _attractors(options: argparse.Namespace) -> int:
    model, folder = chosen_model(options), output_folder(options.out)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = fl.attractors(
            model, start=state(model, options.start), precision=options.precision, exponents=options.exponents
        )
    doubts = [str(each.message) for each in caught if each.category is UserWarning]
    if options.json:
        names = ("kind", "order", "description", "exponents", "errors", "dimension", "rotation", "absent")
        listed = [{name: getattr(each, name) for name in names} for each in found]
        print(json.dumps(plain({"attractors": listed, "warnings": doubts}), allow_nan=False))
    else:
        lines = attractor_table(found) if found else ["No run ends on an attractor."]
        print(*map(printable, [model.name, "", *lines, *(f"Incomplete: {doubt}" for doubt in doubts)]), sep="\n")
    if found:
        fl.plot(found, folder / "attractors.png", x=options.x, y=options.y, **look_of(options))
        wrote(folder, "attractors.png")
    return INCOMPLETE if doubts else COMPLETE


def _basins(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    box, start = ranges(options.box, "--box", model.states, "state"), state(model, options.start)
    folder, vary = output_folder(options.out), ranges(options.vary, "--vary", model.parameters, "parameter") or None
    found = fl.basins(
        model, box, start=start, grid=options.grid, max_steps=options.max_steps, vary=vary, values=options.values
    )
    if isinstance(found, fl.BasinShares):
        report = {"parameter": found.parameter, "values": found.values, "shares": found.shares, "note": CAVEAT}
        print(json.dumps(plain(report)) if options.json else found)
        write_atomically(folder / "shares.csv", shares_csv(found).encode())
        fl.plot(found, folder / "shares.png")
        wrote(folder, "shares.csv", "shares.png")
        return max(map(_status, found.basins))
    fates = [
        {
            "kind": a.kind,
            "description": a.description,
            "count": a.count,
            "state": a.solution and a.solution.state,
            "behaviour": a.behaviour,
            "order": a.order,
        }
        for a in found.attractors
    ]
    print(json.dumps({"starts": found.index.size, "attractors": fates, "note": CAVEAT}) if options.json else found)
    write_atomically(folder / "basins.csv", basins_csv(found).encode())
    fl.plot(found, folder / "basins.png")
    wrote(folder, "basins.csv", "basins.png")
    return _status(found)


def _status(found: fl.Basins) -> int:
    return INCOMPLETE if any(fate.kind == "undetermined" for fate in found.attractors) else COMPLETE


def _dulac(options: argparse.Namespace) -> int:
    return _report(fl.check_dulac(_narrowed(options), options.function, max_seconds=options.max_seconds), options)


def _lyapunov(options: argparse.Namespace) -> int:
    model = _narrowed(options)
    near = state(model, options.equilibrium, "--equilibrium") or None
    return _report(
        fl.check_lyapunov(model, options.function, equilibrium=near, max_seconds=options.max_seconds), options
    )


def _narrowed(options: argparse.Namespace) -> fl.Model:
    def span(text: str, place: str) -> entries.Interval:
        if text.count(":") != 1:
            raise InputError(f"{place}: expected LO:HI, not '{text}'")
        return entries.interval(text.split(":"), place, infinite=True)

    model, given = chosen_model(options), pairs(options.domain, "--domain", "STATE=LO:HI")
    return model.replace(domain=entries.table(given, "--domain", span, model.states, "state"))


def _report(verdict: fl.Verdict, options: argparse.Namespace) -> int:
    print(json.dumps(dataclasses.asdict(verdict)) if options.json else printable(str(verdict)))
    return _STATUS[verdict.outcome]
