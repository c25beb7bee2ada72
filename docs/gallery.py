"""Draw the default figure of every catalog model, and of any model files, at full size and for one column.

`python docs/gallery.py FOLDER [MODEL ...]` writes NAME.png and NAME-column.png there, for looking over after a change.
Diagrams are kept in the folder, and a second run only draws them again.
"""

import sys
from pathlib import Path

import catalog
import foldline as fl

# The width of a journal's column, in inches.
_COLUMN = 3.3


def draw(source: str, folder: Path) -> None:
    """Draw a model's diagram or, if it varies nothing, its portrait."""
    model, stored = fl.read_model(source), folder / f"{Path(source).stem}.h5"
    diagram = None if not model.vary else fl.load(stored) if stored.exists() else fl.explore(model, path=stored)
    for ending, size in ((".png", None), ("-column.png", _COLUMN)):
        (path := folder / (stored.stem + ending)).unlink(missing_ok=True)
        if diagram is None:
            fl.plot_phase(model, path, size=size)
        else:
            fl.plot(diagram, path, size=size)


if __name__ == "__main__":
    for each in sys.argv[2:] or catalog.names():
        draw(each, Path(sys.argv[1]))
