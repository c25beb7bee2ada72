"""The papers' figures, drawn from their captions' parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

import foldline as fl
from catalog.claims import Figure
from continuation.diagram.kinds import Stability
from foldline._figures import maps, style
from foldline._figures.sheet import finish, title
from foldline._figures.solutions import draw_trajectory
from foldline._reproduce.bench import Bench, numbers
from foldline._reproduce.measures import Start

_MOST_COLUMNS = 3
_PANEL = (4.6, 3.7)
_KEY = 2.1


def _phase(bench: Bench, model: fl.Model, ax: Axes, starts: Sequence[Any] | None = None, **view: Any) -> None:
    states = starts and [numbers(model, dict(zip(model.states, start))) for start in starts]
    fl.plot_phase(model, starts=states, ax=ax, **view)


def _series(bench: Bench, model: fl.Model, ax: Axes, time: float, y: Sequence[str], start: Start | None = None) -> None:
    run = fl.simulate(model, time, start=numbers(model, start or {}))
    for name in y:
        draw_trajectory(ax, run, None, name, style.COLOURS[model.states.index(name)], label=f"{name} in time")
    ax.set(xlabel="time", ylabel=", ".join(y))


def _diagram(bench: Bench, model: fl.Model, ax: Axes, **view: Any) -> None:
    fl.plot(bench.diagram(model), ax=ax, **view)


def _map(bench: Bench, model: fl.Model, ax: Axes, **view: Any) -> None:
    fl.plot_map(model, ax=ax, **view)


def _successor(bench: Bench, model: fl.Model, ax: Axes, state: str, xlim: Sequence[float]) -> None:
    """The return map less the identity."""
    across, up = maps.graph(maps.lines_of(model)[0], 1, *xlim)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.plot(across, up - across, color=style.COLOURS[0], linewidth=1.4)
    ax.set(xlim=xlim, xlabel=f"{state} after an impulse", ylabel=f"next {state} − {state}")


def _stable(bench: Bench, model: fl.Model, ax: Axes, curves: Mapping[str, str], ylabel: str) -> None:
    """Observables on the stable part of the diagram, each with its greatest value marked."""
    diagram, (name,) = bench.diagram(model), model.vary
    for colour, (label, expression) in zip(style.COLOURS, curves.items()):
        for branch in diagram.branches:
            points = np.array([branch.parameters[name], fl.observe(branch, expression)])
            for part in (part for part in branch.segments if part.stability == Stability.STABLE):
                ax.plot(*points[:, part.first : part.last + 1], color=colour, label=label if len(curves) > 1 else None)
        best = fl.optimum(diagram, expression)
        ax.plot(best.parameters[name], best.value, "o", color=colour, markersize=5)
    ax.set(xlabel=name, ylabel=ylabel)


_DRAWINGS: dict[str, Callable[..., None]] = {
    "phase": _phase,
    "series": _series,
    "diagram": _diagram,
    "map": _map,
    "successor": _successor,
    "stable": _stable,
}


def draw(bench: Bench, figure: Figure, path: Path) -> None:
    """Draw the panels of a figure under one key, and save it."""
    count = len(figure.panels)
    columns = 2 if count == 4 else min(count, _MOST_COLUMNS)
    rows = math.ceil(count / columns)
    width, height = _PANEL[0] * columns + _KEY, _PANEL[1] * rows + 0.5
    # Fixed margins, in inches: fitting the layout would draw each figure twice.
    sheet = matplotlib.figure.Figure(figsize=(width, height))
    axes = [sheet.add_subplot(rows, columns, place + 1) for place in range(count)]
    sheet.subplots_adjust(0.8 / width, 0.6 / height, 1 - _KEY / width, 1 - 0.75 / height, wspace=0.24, hspace=0.34)
    key: dict[str, Any] = {}
    for ax, panel in zip(axes, figure.panels):
        _DRAWINGS[panel.draw](bench, bench.model(panel.setting), ax, **panel.given)
        ax.spines[["top", "right"]].set_visible(False)
        title(ax, panel.title)
        handles, labels = ax.get_legend_handles_labels()
        key |= dict(zip(labels, handles))
    sheet.suptitle(style.literal(f"{bench.paper.name}: {figure.name}"), x=0.01, ha="left", fontsize=11)
    if key:
        sheet.legend(key.values(), key.keys(), loc="center right", frameon=False, fontsize=8)
    finish(sheet, path)
