"""The sheet that a figure is drawn on: its size, title, labels and legend, and saving it."""

import io
import logging
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import AutoLocator, ScalarFormatter

from continuation.errors import InputError, shorten
from continuation.storage.atomic import PathLike, write_atomically
from foldline._figures.fonts import mend_fonts
from foldline._figures.look import FORMATS, choices, customised
from foldline._figures.style import as_given, literal, small

# The dots per inch for a screen, and for print.
_SCREEN, _PRINT = 160, 400
# The width of a letter, in units of the type's size; and the height of a row of a legend.
_LETTER, _ROW = 0.56, 1.35
# Given only a width, the panels are this much higher than the proportion would have it, as type shrinks less than they.
_TALLER = 1.25


def canvas(
    ax: Axes | None, path: PathLike | None, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return the figure and axes to draw on. A figure that is only saved is never handed to pyplot."""
    if path is not None:
        image_format(path)
    if ax is not None:
        return _adopted(ax, rows * columns), [ax]
    usual, chosen = options.pop("size", (7.6, 4.6) if rows == 1 else (7.6, 0.9 + 2.3 * rows)), choices()
    size: Any = chosen.size or customised("figure.figsize") or usual
    if len(size) == 1:
        size = (size[0], usual[1] * min(1.0, size[0] / usual[0] * _TALLER))
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, dpi=chosen.dpi, layout="constrained")
    else:
        figure = Figure(figsize=size, dpi=chosen.dpi, layout="constrained")
    chosen.panels = figure.subplots(rows, columns, squeeze=False, **options).tolist()
    is_plain = not any(
        map(customised, ("axes.edgecolor", "axes.linewidth", "xtick.top", "xtick.direction", "axes.grid"))
    )
    for each in (panel for row in chosen.panels for panel in row):
        if is_plain:
            each.spines[["top", "right"]].set_visible(False)
        for axis in (each.xaxis, each.yaxis):
            axis.set_major_formatter(_Ticks())
        each.xaxis.set_major_locator(_Roomy())
    return figure, [panel for row in chosen.panels for panel in row]


def _adopted(ax: Axes, count: int) -> Figure:
    """Note what the user's Axes holds, for `settle`."""
    if not isinstance(ax, Axes):
        raise InputError(f"ax: expected one Matplotlib Axes, not {shorten(ax)}")
    if count > 1:
        raise InputError("one Axes can show only one panel; choose one quantity for y")
    chosen, figure, old = choices(), ax.figure, ax.get_legend()
    while not isinstance(figure, Figure):
        figure = figure.figure
    chosen.panels, chosen.kept = [[ax]], {"xlabel": ax.get_xlabel(), "ylabel": ax.get_ylabel()}
    pairs = (
        zip(old.legend_handles, (text.get_text() for text in old.texts))
        if old
        else zip(*ax.get_legend_handles_labels())
    )
    chosen.kept["legend"] = {label: handle for handle, label in pairs}
    for name, view, is_free in (
        ("xlim", ax.get_xlim(), ax.get_autoscalex_on()),
        ("ylim", ax.get_ylim(), ax.get_autoscaley_on()),
    ):
        if ax.has_data() or not is_free:
            chosen.kept[name] = view, ax.has_data()
    return figure


def keep_view(*given: object) -> None:
    """Let the limits that were asked for, of x and of y, take the place of those that an Axes had."""
    for name, limits in zip(("xlim", "ylim"), given):
        if limits is not None:
            choices().kept.pop(name, None)


def settle() -> None:
    """Apply the labels that the user chose. An Axes of theirs keeps its own, and a view of all that it held."""
    chosen = choices()
    if not chosen.panels:
        return
    first, kept = chosen.panels[0][0], chosen.kept
    first.set(**{name: kept[name] for name in ("xlabel", "ylabel") if kept.get(name)})
    for name in (name for name in ("xlim", "ylim") if name in kept):
        (old, has_data), new = kept.pop(name), getattr(first, f"get_{name}")()
        both = (min(*old, *new), max(*old, *new))[:: 1 if old[0] < old[1] else -1]
        first.set(**{name: both if has_data else old})
    if chosen.title is not None:
        title(first, "")
    for panel in chosen.panels[-1] if chosen.xlabel is not None else ():
        panel.set_xlabel(as_given(chosen.xlabel or ""))
    for row, text in zip(chosen.panels, chosen.ylabels):
        row[0].set_ylabel(as_given(text))


class _Roomy(AutoLocator):
    """Takes fewer ticks along a level axis until their labels stand apart."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        self.set_params(nbins="auto")
        ticks, width = super().tick_values(vmin, vmax), abs(vmax - vmin)
        panel: Any = self.axis.axes  # type: ignore[union-attr]
        room = panel.bbox.width * 72 / panel.figure.dpi / (_LETTER * matplotlib.rcParams["font.size"])
        for count in (6, 4, 3, 2):
            letters = min(max(len(f"{tick:.10g}") for tick in ticks), 9)
            if len(ticks) < 2 or (ticks[1] - ticks[0]) * room > (letters + 2.5) * width:
                break
            self.set_params(nbins=count)
            ticks = super().tick_values(vmin, vmax)
        return ticks


class _Ticks(ScalarFormatter):
    """Ticks in plain text, which is far quicker to lay out than mathematics, with a typeset power of ten."""

    def __init__(self) -> None:
        # An offset such as "+3.569" in the corner is overlooked, and the ticks are then misread.
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits((-3, 5))

    def get_offset(self) -> str:
        power = super().get_offset().removeprefix("1e").replace("\N{MINUS SIGN}", "-")
        return power and rf"$\times 10^{{{power}}}$"


def title(ax: Axes, text: str, detail: str = "") -> None:
    """Head a panel with a user's text, and with a second line if there is a `detail`; or with the chosen title."""
    size = customised("axes.titlesize") or 1.05 * matplotlib.rcParams["font.size"]
    letters = min(
        64, int(60 * ax.figure.bbox.width / ax.figure.dpi / (_LETTER * 1.05 * matplotlib.rcParams["font.size"]))
    )
    lines = textwrap.wrap(literal(text), letters) + textwrap.wrap(literal(detail), letters + letters // 8)
    own = choices().title
    place: Any = customised("axes.titlelocation") or "left"
    ax.set_title("\n".join(lines) if own is None else as_given(own), loc=place, fontsize=size)


def legend(ax: Axes, handles: Sequence[Any], *, own: bool, place: str = "right", **style: Any) -> Legend | None:
    """Add a legend, clear of the data if the figure is our `own`. On the user's Axes it joins theirs."""
    chosen, figure = choices(), ax.figure
    entries = {**chosen.kept.get("legend", {}), **{handle.get_label(): handle for handle in handles}}
    place = chosen.legend or ("below" if own and chosen.is_narrow else place if own else "inside")
    if place == "none" or not entries:
        return None
    size = customised("legend.fontsize") or small()
    style |= {"handles": list(entries.values()), "labels": list(entries), "fontsize": size}
    if place == "inside":
        return ax.legend(**style)
    style["frameon"] = False
    if not own:
        anchor: Any = {"right": ("center left", (1.01, 0.5)), "below": ("upper center", (0.5, -0.15))}[place]
        return ax.legend(loc=anchor[0], bbox_to_anchor=anchor[1], **style)
    if place == "right":
        return figure.legend(loc="outside right center", **style)
    assert isinstance(figure, Figure)
    widest = max(len(part) for label in entries for part in label.split("\n"))
    columns = max(1, int(72 * figure.get_figwidth() / (small() * (_LETTER * widest + 3.2))))
    if len(chosen.size) == 1 and not chosen.kept.get("is_lengthened"):
        figure.set_figheight(figure.get_figheight() + -(-len(entries) // columns) * _ROW * small() / 72)
        chosen.kept["is_lengthened"] = True
    tight = {"columnspacing": 0.8, "handlelength": 1.8, "handletextpad": 0.5, "labelspacing": 0.3, "borderpad": 0}
    return figure.legend(loc="outside lower center", ncols=columns, **tight, **style)


def image_format(path: PathLike) -> str:
    """Return the format that a file's name asks for."""
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join('.' + name for name in FORMATS)}")
    return ending


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Save the figure if a path is given, and return it."""
    settle()
    mend_fonts(figure)
    if path is not None:
        image, ending, log = io.BytesIO(), image_format(path), logging.getLogger("matplotlib.backends.backend_ps")
        dpi = choices().dpi or customised("savefig.dpi") or (_SCREEN if ending == "png" else _PRINT)
        more: dict[str, Any] = {"pil_kwargs": {"compression": "tiff_lzw"}} if ending.startswith("tif") else {}
        # Journals refuse the Type 3 fonts that Matplotlib embeds by default. EPS draws a legend's frame opaque,
        # unasked.
        with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            was, log.disabled = log.disabled, True
            try:
                figure.savefig(image, format=ending, dpi=dpi, **more)
            finally:
                log.disabled = was
        write_atomically(path, image.getbuffer())
    return figure
