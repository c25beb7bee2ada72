"""A trajectory and its impulses as CSV."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from continuation.flows.trajectory import Trajectory
from foldline._analyses.behaviour.basins import Basins
from foldline._analyses.behaviour.shares import BasinShares
from foldline._formats.records import to_csv

# A table of numbers is turned into text about this many at a time, which bounds the memory.
_NUMBERS_AT_ONCE = 100_000


def series_csv(trajectory: Trajectory, samples: int | None = None) -> Iterator[str]:
    """Yield the time and the states: at each step and on both sides of each impulse, or at evenly spaced times."""
    times = trajectory.times if samples is None else np.linspace(trajectory.times[0], trajectory.times[-1], samples)
    yield columns_csv(["t", *trajectory.model.states], [])
    length = 1 + _NUMBERS_AT_ONCE // len(trajectory.model.states)
    for rows in (slice(first, first + length) for first in range(0, len(times), length)):
        states = trajectory.path.states[rows].T if samples is None else trajectory.at(times[rows]).values()
        yield _lines(np.column_stack([times[rows], *states]).tolist())


def impulses_csv(trajectory: Trajectory) -> Iterator[str]:
    """Yield one row for each impulse. Rules are counted from one, in the order of the model file."""
    names = [f"{side}.{name}" for side in ("before", "after") for name in trajectory.model.states]
    yield columns_csv(["t", "rule", *names], [])
    yield _lines(
        [jump.time, jump.rule + 1, *jump.before.values(), *jump.after.values()] for jump in trajectory.impulses
    )


def _lines(rows: Iterable[list[float]]) -> str:
    """Write rows of numbers as `to_csv` would."""
    return "".join(f"{repr(row)[1:-1]}\n" for row in rows).replace(" ", "").replace("nan", "")


def columns_csv(header: list[str], rows: Iterable[Sequence[object]]) -> str:
    """Write rows under a header. A name that an earlier column has taken is prefixed with `state.`."""
    names = [f"state.{name}" if name in header[:i] else name for i, name in enumerate(header)]
    return to_csv(names, (dict(zip(names, row)) for row in rows))


def basins_csv(basins: Basins) -> str:
    """Return one row for each start."""
    values = np.stack(np.meshgrid(*basins.axes.values(), indexing="ij"), axis=-1).reshape(basins.index.size, -1)
    rows = (
        [
            i,
            basins.attractors[i].kind,
            basins.attractors[i].description,
            impulses,
            *start,
            basins.attractors[i].behaviour,
        ]
        for i, impulses, start in zip(basins.index.ravel().tolist(), basins.impulses.ravel().tolist(), values.tolist())
    )
    return columns_csv(
        ["index", "kind", "fate", "impulses", *basins.axes, "behaviour" + "_" * ("behaviour" in basins.axes)], rows
    )


def shares_csv(shares: BasinShares) -> str:
    """Return one row for each value of the parameter, with the share of each fate."""
    return columns_csv(
        [shares.parameter, *shares.shares], np.column_stack([shares.values, *shares.shares.values()]).tolist()
    )
