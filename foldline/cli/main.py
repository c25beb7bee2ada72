"""The `foldline` command: parsing, dispatch, and errors without tracebacks."""

import argparse
import atexit
import gc
import importlib
import io
import os
import signal
import sys
from collections.abc import Collection, Sequence
from typing import Any

from continuation.errors import FoldlineError, InputError
from foldline.cli.commands import BAD_INPUT, COMMANDS, FAILED, INTERRUPTED

# Garbage is collected after this many new objects, which is more than the imports make.
_RARELY = 1_000_000


class _Version(argparse.Action):
    """Looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib import metadata

        print(f"foldline {metadata.version('foldline')}")
        parser.exit()


def add_commands(commands: Any, wanted: Collection[str]) -> None:
    """Add the `wanted` commands with their arguments, and the others by name alone, which imports nothing."""
    modules = {module for name, (module, _) in COMMANDS.items() if name in wanted}
    for name, (module, summary) in COMMANDS.items():
        if module not in modules:
            commands.add_parser(name, help=summary)
        elif name not in commands.choices:
            importlib.import_module(f"foldline.cli.{module}").register(commands)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    interrupts: list[int] = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if arguments is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        return _run(arguments)
    except (KeyboardInterrupt, Exception) as error:
        # A library that is interrupted while it loads may raise any error in place of the interrupt.
        if not interrupts and not isinstance(error, KeyboardInterrupt):
            raise
        print("foldline: interrupted", file=sys.stderr)
        return INTERRUPTED


def _run(arguments: Sequence[str] | None) -> int:
    if arguments is None:
        # The process is ours. Scanning the libraries' objects for garbage, again and at exit, costs about a second.
        gc.set_threshold(_RARELY)
        atexit.register(gc.freeze)
        # The matrices are small, and idle threads of BLAS would only spin on the core that other work needs.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="foldline",
        description="Continuation and bifurcation analysis: equations in, the whole diagram out.",
        epilog="Exit status: 0 complete, 1 a computation failed or a check was refuted, 2 bad input, "
        "3 written but incomplete, or undecided.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    add_commands(
        parser.add_subparsers(metavar="COMMAND", required=True), (sys.argv[1:] if arguments is None else arguments)[:1]
    )
    options = parser.parse_args(arguments)
    try:
        status = int(options.run(options))
        sys.stdout.flush()
    except FoldlineError as error:
        print(f"foldline: error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    return status
