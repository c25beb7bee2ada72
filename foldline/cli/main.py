"""The `foldline` command: parsing, dispatch, and errors without tracebacks."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

import foldline
from continuation.errors import FoldlineError, InputError
from foldline.cli import behaviour, dynamics, explore, inspect, models, observe, reproduce, results, sweep
from foldline.cli.options import BAD_INPUT, FAILED, INTERRUPTED

_MODULES = (explore, inspect, dynamics, behaviour, observe, models, results, sweep, reproduce)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if arguments is None:
        # The process is ours. Scanning the libraries' objects for garbage, again and at exit, costs about a second.
        gc.freeze()
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="foldline",
        description="Continuation and bifurcation analysis: equations in, the whole diagram out.",
        epilog="Exit status: 0 complete, 1 a computation failed or a check was refuted, 2 bad input, "
        "3 written but incomplete, or undecided.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"foldline {foldline.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in _MODULES:
        module.register(commands)
    options = parser.parse_args(arguments)
    try:
        status = int(options.run(options))
        sys.stdout.flush()
    except FoldlineError as error:
        print(f"foldline: error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print("foldline: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    return status
