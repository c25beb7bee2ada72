"""`foldline convert` and `foldline new`, which write model files."""

import argparse
import os
import sys
from importlib import resources
from typing import Any

import foldline
from continuation.errors import InputError
from continuation.library import check_model_suffix
from continuation.models.toml_file import to_toml
from continuation.storage.atomic import write_atomically
from foldline.cli.commands import COMPLETE
from foldline.cli.options import add_model, chosen_model, command


def register(commands: Any) -> None:
    """Add the commands."""
    convert = command(commands, "convert", _convert)
    add_model(convert)
    convert.add_argument(
        "--out", metavar="FILE", help="a .toml file, or a table in .tex or .csv; by default, standard output"
    )
    new = command(commands, "new", _new)
    new.add_argument("out", nargs="?", default="model.toml", metavar="FILE.toml", help="by default, model.toml")
    for parser in (convert, new):
        parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def _convert(options: argparse.Namespace) -> int:
    model = chosen_model(options)
    if options.out is None:
        # TOML is UTF-8, whatever the encoding of the terminal that the output is redirected from.
        sys.stdout.buffer.write(to_toml(model).encode())
    elif options.out.lower().endswith((".tex", ".csv")):
        _refuse_to_replace(options)
        print(f"Wrote {foldline.export(model, options.out)[0]}")
    else:
        _write(options, to_toml(model).encode())
    for note in model.notes:
        print(f"foldline: note: {note}", file=sys.stderr)
    return COMPLETE


def _new(options: argparse.Namespace) -> int:
    _write(options, resources.files(__package__).joinpath("starter.toml").read_bytes())
    print(f"Edit it, then run: foldline explore {options.out}")
    return COMPLETE


def _refuse_to_replace(options: argparse.Namespace) -> None:
    if os.path.lexists(options.out) and not options.force:
        raise InputError(f"{options.out}: already exists; give another name, or --force to replace it")


def _write(options: argparse.Namespace, content: bytes) -> None:
    check_model_suffix(options.out)
    _refuse_to_replace(options)
    write_atomically(options.out, content, is_model=True)
    print(f"Wrote {options.out}")
