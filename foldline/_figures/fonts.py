"""Fonts for users' text in scripts that Matplotlib's own font lacks, such as Chinese."""

import contextlib
import warnings
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from foldline._figures.look import choices


def mend_fonts(figure: Figure) -> None:
    """Give each text a system font that has its letters, or warn that there is none."""
    texts = [text for panel in figure.axes for text in (panel.xaxis.label, panel.yaxis.label)]
    # Searching the axes would make their ticks, which takes long and finds no user's text.
    texts += [child for panel in figure.axes for child in panel.get_children() if isinstance(child, Text)]
    texts += [
        text for key in (*figure.legends, *(panel.get_legend() for panel in figure.axes)) if key for text in key.texts
    ]
    for text in (each for each in texts if not each.get_text().isascii()):
        own = _letters(font_manager.findfont(text.get_fontproperties()))
        if not (missing := frozenset(sign for sign in text.get_text() if ord(sign) not in own and sign.isprintable())):
            continue
        if family := _family_with(missing):
            # Text that holds mathematics is set in the first font alone.
            text.set_fontfamily([family, *text.get_fontfamily()])
        elif not choices().kept.get("lacks_font"):
            choices().kept["lacks_font"] = True
            listed = "".join(sorted(missing)[:8])
            warnings.warn(
                f"no installed font has '{listed}', so boxes are drawn; install one, such as Noto", stacklevel=2
            )


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _family_with(signs: frozenset[str]) -> str | None:
    """The system is searched anew, since Matplotlib's list is as old as its cache."""
    for path in sorted(
        font_manager.findSystemFonts(), key=lambda each: ("sans" not in each.lower(), "bold" in each.lower(), each)
    ):
        if {ord(sign) for sign in signs} <= _letters(path):
            with contextlib.suppress(OSError, RuntimeError, NotImplementedError):
                font_manager.fontManager.addfont(path)
                return font_manager.FontProperties(fname=path).get_name()
    return None
