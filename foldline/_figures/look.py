"""The choices that users make about any figure. They hold for as long as it is drawn, within `styled`."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypedDict

from continuation.errors import InputError, shorten, suggestion
from continuation.models import entries

# Below this many inches a figure is one column of a page. It gets smaller type, and its legend below it.
_NARROW, _SMALL_TYPE = 5.0, 8.0
# Beyond these, in inches and in dots, an image would not fit in memory.
_SIZES, _MOST_PIXELS = (1.0, 60.0), 2e8
FORMATS = ("png", "svg", "pdf", "eps", "tif", "tiff")
#: What the colours of a chart can show.
COLOURINGS = ("period", "exponent", "rotation")
LEGENDS = ("right", "below", "inside", "none")


class Look(TypedDict, total=False):
    """The keyword arguments that every figure takes. `foldline.plot` describes them."""

    title: str | None
    xlabel: str | None
    ylabel: str | Sequence[str] | None
    size: float | Sequence[float] | None
    dpi: float | None
    colours: Sequence[str] | Mapping[str, str] | str | None
    grey: bool
    legend: bool | str | None
    meanings: bool
    labels: bool


@dataclass
class Choices:
    """A checked `Look`. `panels` are the rows of Axes that are being drawn, and `kept` is what a given one held."""

    title: str | None = None
    xlabel: str | None = None
    ylabels: Sequence[str] = ()
    size: Sequence[float] = ()
    dpi: float | None = None
    colours: Sequence[str] = ()
    by_label: Mapping[str, str] = field(default_factory=dict)
    grey: bool = False
    legend: str | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)
    has_labels: bool = True
    is_narrow: bool = False
    asked_points: bool = False
    panels: Sequence[Sequence[Any]] = ()
    kept: dict[str, Any] = field(default_factory=dict)


_CURRENT: ContextVar[Choices | None] = ContextVar("choices", default=None)


def choices() -> Choices:
    """Return the choices in force."""
    return _CURRENT.get() or Choices()


@contextlib.contextmanager
def styled(look: Look, meanings: Mapping[str, str]) -> Iterator[None]:
    """Check a look, and put it in force. `meanings` are those of the model that is drawn."""
    import matplotlib

    for name in look.keys() - Look.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{name}'{suggestion(name, Look.__annotations__)}")
    chosen = _checked(look, meanings)
    width = chosen.size[0] if chosen.size else (customised("figure.figsize") or [_NARROW])[0]
    chosen.is_narrow = width < _NARROW
    token = _CURRENT.set(chosen)
    try:
        with matplotlib.rc_context(
            {"font.size": _SMALL_TYPE} if chosen.is_narrow and not customised("font.size") else {}
        ):
            yield
    finally:
        _CURRENT.reset(token)


def customised(key: str) -> Any:
    """Return a setting of Matplotlib's if the user or a style sheet has changed it, and otherwise None."""
    import matplotlib

    now: Any = matplotlib.rcParams
    before: Any = matplotlib.rcParamsDefault
    current, usual = now[key], before[key]
    return None if current == usual else current


def _checked(look: Look, meanings: Mapping[str, str]) -> Choices:
    from matplotlib.colors import is_color_like

    title, xlabel = (
        None if (text := look.get(name)) is None else entries.text(text, name) for name in ("title", "xlabel")
    )
    size = [entries.number(each, "size") for each in _listed(look.get("size"))]
    if len(size) > 2 or not all(_SIZES[0] <= each <= _SIZES[1] for each in size):
        raise InputError(
            f"size: expected a width, or a width and a height, of 1 to 60 inches, not {shorten(look['size'])}"
        )
    dpi = None if look.get("dpi") is None else entries.positive(look["dpi"], "dpi")
    if dpi is not None and not 10 <= dpi <= (_MOST_PIXELS / max(size, default=10.0) ** 2) ** 0.5:
        raise InputError(f"dpi: {dpi:g} would make an image too small to read or too large to hold")
    given, legend = look.get("colours"), look.get("legend")
    colours, by_label = ([], dict(given)) if isinstance(given, Mapping) else (_listed(given), {})
    for colour in (*colours, *by_label.values()):
        if not is_color_like(colour):
            raise InputError(f"colours: {shorten(colour)} is not a colour; give a name such as 'navy', or '#rrggbb'")
    legend = (
        "none" if legend is False else None if legend in (None, True) else entries.option(legend, "legend", LEGENDS)
    )
    return Choices(
        title, xlabel,
        [entries.text(text, "ylabel") for text in _listed(look.get("ylabel"))], size, dpi, colours, by_label,
        bool(look.get("grey")), legend, meanings if look.get("meanings") else {}, bool(look.get("labels", True)),
    )  # fmt: skip


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
