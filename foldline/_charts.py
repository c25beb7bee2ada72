"""`chart`, on this machine's cores or on a Dask cluster."""

import functools
import pickle
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from continuation.arrays import Array
from continuation.charts.pixels import PixelRunner
from continuation.charts.run import DEFAULT_GRID, Settings, chart_with, on_cores
from continuation.diagram.chart import Chart, Pixels
from continuation.models.model import changed
from continuation.storage.atomic import PathLike
from foldline._importers.reading import ModelLike, as_model
from foldline._runs import TOOLS

_TURN = threading.Lock()


def chart(
    model: ModelLike,
    vary: Mapping[str, Any] | None = None,
    *,
    grid: int | Sequence[int] = DEFAULT_GRID,
    parameters: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    log: str | None = None,
    max_seconds: float | None = None,
    path: PathLike | None = None,
    resume: bool = False,
    progress: bool | None = None,
    scheduler: Any = None,
) -> Chart:
    """Find what the start reaches at each pixel of a plane: its kind, order, exponent and rotation number.

    Args:
        model: a `Model`, a model file or a catalog name.
        vary: two parameters and their ranges; by default, the model's own.
        grid: the number of pixels along a side, the ends included; or one number for each side.
        parameters: other values for some of the model's parameters.
        start: the initial state, or the part of it that differs from the model's own.
        log: the axes whose values are spaced logarithmically: `x` for the first, `y` for the second, or `xy`.
        max_seconds: stop after about this long, and return a coarser chart.
        path: an HDF5 file to write. It is brought up to date as the chart sharpens, and on Ctrl-C.
        resume: go on from what an earlier run, with the same arguments, left at `path`.
        progress: whether to show progress; by default, only on a terminal or in a notebook.
        scheduler: the address of a Dask scheduler, or a client or a cluster, to compute on.
    """
    pool = on_cores if scheduler is None else functools.partial(_on_cluster, scheduler)
    settings = Settings(grid, log, max_seconds, path, resume, progress, pool)
    return chart_with(TOOLS, changed(as_model(model, parameters, start=start), None, vary=vary), settings)


def _on_cluster(scheduler: Any, compute: PixelRunner, batches: Sequence[Array]) -> Iterator[tuple[int, Pixels]]:
    import cloudpickle

    from foldline._sweeps.pools import mapped

    task = functools.partial(_pixels, cloudpickle.dumps(compute.system.model))
    yield from mapped(scheduler, task, dict(enumerate(batches)), _forget)


def _pixels(model: bytes, free: Array) -> Pixels:
    """Compute a batch on a worker. Its threads take turns, since one batch already uses every core."""
    with _TURN:
        return _runner(model)(free)[0]


@functools.lru_cache(maxsize=1)
def _runner(model: bytes) -> PixelRunner:
    return PixelRunner(TOOLS, pickle.loads(model))


def _forget() -> None:
    _runner.cache_clear()
