"""`foldline catalog` and `foldline equilibria`."""

import argparse
from typing import Any

import foldline as fl
from catalog import index
from continuation.export.text import table
from foldline.cli.options import COMPLETE, add_model, chosen_model, command


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "catalog", _catalog, "list the built-in models, or print one as a model file")
    parser.add_argument("name", nargs="?", metavar="NAME")
    add_model(command(commands, "equilibria", _equilibria, "list the equilibria at fixed parameters, with their types"))


def _catalog(options: argparse.Namespace) -> int:
    if options.name:
        index.read(options.name)
        print(index.model_files()[options.name].read_text(encoding="utf-8"), end="")
        return COMPLETE
    models = {name: index.read(name) for name in index.model_files()}
    rows = [[name, ", ".join(model.states), ", ".join(model.vary), model.name] for name, model in models.items()]
    print("\n".join(table(["Name", "States", "Varies", "Model"], rows)))
    return COMPLETE


def _equilibria(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    rows = []
    for found in fl.equilibria(model):
        spectrum = found._record["spectrum"][:8]
        values = [f"{v.real:.7g}" + (f" ± {v.imag:.7g}i" if v.imag else "") for v in spectrum if v.imag >= 0]
        rows.append(
            [*(f"{value + 0.0:.10g}" for value in list(found.state.values())[:8]), found.type, ", ".join(values)]
        )
    print("\n".join(table([*model.states[:8], "Type", "Eigenvalues"], rows)) if rows else "No equilibrium was found.")
    return COMPLETE
