"""`foldline catalog` and `foldline equilibria`."""

import argparse
import sys
import textwrap
from typing import Any

import foldline as fl
from catalog import index
from continuation.diagram.rounding import shown_spectrum, shown_state
from continuation.diagram.solution import format_values
from continuation.diagram.text import ranges
from continuation.display import printable, table
from continuation.errors import InputError
from continuation.models.toml_file import read_toml
from foldline.cli.commands import COMPLETE
from foldline.cli.options import add_model, chosen_model, command


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "catalog", _catalog)
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument("--toml", action="store_true", help="print the model file instead of the description")
    add_model(parser := command(commands, "equilibria", _equilibria))
    parser.add_argument("--out", metavar="FILE", help="write the table to a .csv or .tex file too")


def _catalog(options: argparse.Namespace) -> int:
    if options.toml and not options.name:
        raise InputError("--toml: name the model to print, as in `foldline catalog lorenz --toml`")
    if options.name:
        model = index.load(options.name)
        text = index.locate(options.name).read_text(encoding="utf-8-sig") if options.toml else None
        print(text or "\n".join(_introduction(options.name, model)) + "\n", end="")
        return COMPLETE
    (files, problems), rows = index.scan(), []
    for name, path in files.items():
        try:
            model = read_toml(path)
        except InputError as error:
            problems.append(str(error))
            continue
        states = ", ".join(model.states[:6]) + ", ..." * (len(model.states) > 6)
        rows.append([name, states, ", ".join(model.vary), model.name])
    print("\n".join(table(["Name", "States", "Varies", "Model"], rows)))
    print("\n`foldline catalog NAME` describes one; `foldline explore NAME` draws its diagram.")
    for problem in problems:
        print(f"foldline: warning: left out: {printable(problem)}", file=sys.stderr)
    return COMPLETE


def _introduction(name: str, model: fl.Model) -> list[str]:
    """Return the equations, what each name means, the presets, and how to go on."""
    lines = [
        line for text in (model.name, model.source, model.description) for line in textwrap.wrap(printable(text), 118)
    ]
    # The text of a model ends with the values of its parameters, which the table below gives with their meanings.
    lines += map(printable, str(model.replace(name="", source="", description="", notes=())).split("\n")[:-1])
    for heading, values in (
        (["State", "Start"], {state: model.start.get(state) for state in model.states}),
        (["Parameter", "Value"], model.parameters),
        (["Definition", ""], {key: None for key in model.meanings if key not in (*model.states, *model.parameters)}),
    ):
        rows = [[key, "" if v is None else f"{v:.10g}", model.meanings.get(key, "")] for key, v in values.items()]
        lines += ["", *table([*heading, "Meaning"], rows)] if rows else []
    if model.presets:
        rows = [
            [
                key,
                format_values({**each.get("parameters", {}), **each.get("start", {})}, 12),
                ranges(each.get("vary", {})),
                each.get("description", ""),
            ]
            for key, each in model.presets.items()
        ]
        lines += ["", *table(["Preset", "Sets", "Varies", "Description"], rows)]
    steps = [[f"foldline explore {name}", f"its diagram for {ranges(model.vary)}"]] if model.vary else []
    steps += [[f"foldline explore {name} --preset {key}", "a preset"] for key in list(model.presets)[:1] if model.vary]
    steps += [[f"foldline catalog {name} --toml", "its model file, to copy and change"]]
    return [*lines, "", *table(["Try", "For"], steps)]


def _equilibria(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    rows, every = [], fl.equilibria(model)
    if options.out:
        fl.export(every, options.out)
    for found in every:
        spectrum = shown_spectrum(found)[:8]
        values = [f"{v.real:.7g}" + (f" ± {v.imag:.7g}i" if v.imag else "") for v in spectrum if v.imag >= 0]
        rows.append(
            [*(f"{value + 0.0:.10g}" for value in list(shown_state(found).values())[:8]), found.type, ", ".join(values)]
        )
    spectrum_name, sort = ("Multipliers", "fixed point") if model.kind == "map" else ("Eigenvalues", "equilibrium")
    print("\n".join(table([*model.states[:8], "Type", spectrum_name], rows)) if rows else f"No {sort} was found.")
    if model.impulses:
        print("Note: these are the equilibria of the flow between the impulses")
    return COMPLETE
