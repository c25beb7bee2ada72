"""The flags that every command with a figure takes."""

import argparse
from pathlib import Path
from typing import Any

from continuation.errors import InputError, suggestion
from foldline._figures.look import COLOURINGS, FORMATS, LEGENDS
from foldline.cli.options import output_folder, pairs


def add_look(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `look_of` reads."""
    group = parser.add_argument_group("the look of the figure")
    group.add_argument("--title", metavar="TEXT", help="mathematics goes between dollars; an empty one gives none")
    group.add_argument("--xlabel", metavar="TEXT")
    group.add_argument("--ylabel", action="append", metavar="TEXT", help="once for each panel")
    group.add_argument("--meanings", action="store_true", help="label the axes with the model's [meanings]")
    group.add_argument("--size", metavar="WIDTH[xHEIGHT]", help="in inches")
    group.add_argument("--dpi", metavar="N")
    group.add_argument("--colours", "--colors", metavar="C,...", help="in turn, or by branch: E1=black,C1=#d55e00")
    group.add_argument("--grey", "--gray", action="store_true", help="use no colour")
    group.add_argument("--legend", choices=LEGENDS, help="where it goes")
    group.add_argument("--style", metavar="SHEET", help="one of Matplotlib's style sheets, or a file of your own")


def add_colouring(parser: argparse.ArgumentParser) -> None:
    """Add `--by`."""
    parser.add_argument("--by", choices=COLOURINGS, help="what the colours of a chart show (default: period)")


def look_of(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments for the figure, and put the style sheet in force."""
    if options.style:
        import matplotlib.style

        try:
            matplotlib.style.use(options.style)
        except (OSError, ValueError):
            advice = suggestion(options.style, matplotlib.style.available)
            raise InputError(f"--style {options.style}: no such style sheet or file{advice}") from None
    look = {name: getattr(options, name) for name in ("title", "xlabel", "ylabel", "meanings", "dpi", "grey", "legend")}
    colours = options.colours and options.colours.split(",")
    look["colours"] = pairs(colours, "--colours", "LABEL=COLOUR") if colours and "=" in options.colours else colours
    return look | {"size": options.size and options.size.lower().replace(",", "x").split("x")}


def figure_file(out: str, name: str) -> Path:
    """Return `out` if it names a figure, and otherwise the file `name` in that folder."""
    if Path(out).suffix.lower()[1:] in FORMATS and not Path(out).is_dir():
        return output_folder(str(Path(out).parent)) / Path(out).name
    return output_folder(out) / name
