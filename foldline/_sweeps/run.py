"""Running a sweep."""

import contextlib
import os
import shutil
import sys
import tempfile
import time
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from continuation.cores import cores
from continuation.errors import InputError, shorten
from continuation.explorer.progress import ProgressLine
from continuation.explorer.run import checked_step, with_range
from continuation.models import entries
from continuation.models.external.placeholders import function_of
from continuation.models.model import Model
from continuation.storage.atomic import PathLike, claimed
from foldline._importers.reading import ModelLike, as_model
from foldline._sweeps import pools
from foldline._sweeps.result import Sweep
from foldline._sweeps.rows import Row, from_grid, from_sample, from_table, row_names

if TYPE_CHECKING:
    from foldline._sweeps.store import Store

_DEFAULT_COUNT = 100
_MOST_WORKERS = 1024


def sweep(
    model: ModelLike,
    vary: Mapping[str, Any] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    sample: Mapping[str, Any] | None = None,
    count: int | None = None,
    seed: int | None = None,
    rows: Any = None,
    path: PathLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    cycles: bool = True,
    max_order: int | None = None,
    max_step: float | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Explore a model once for each row of values of other parameters. Give one of `grid`, `sample` and `rows`.

    Args:
        model, vary, parameters, cycles, max_order, max_step, progress: as for `explore`.
        grid: values for each parameter; every combination is a row.
        sample: for each parameter a range, drawn from uniformly, or a distribution from `scipy.stats`.
        count, seed: the size of the sample, 100 by default, and its seed, 0 by default.
        rows: a CSV file, a pandas frame or a list of dictionaries. A frame's row names are kept.
        path: the HDF5 file. Rows that it already holds are not computed again. By default, a temporary one.
        max_seconds: a row that takes longer than about this counts as failed.
        workers: the number of local processes; by default, one for each core.
        scheduler: instead, the address of a Dask scheduler, or a Dask client or cluster.
    """
    from foldline._sweeps.store import Store

    model = with_range(as_model(model, parameters, vary=vary, max_order=max_order))
    table = _rows(model, grid, sample, count, seed, rows)
    if scheduler is not None and workers is not None:
        raise InputError("workers: it counts local processes, so it cannot be given with a scheduler")
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, not {shorten(path)}")
    workers = cores() if workers is None else entries.count(workers, "workers", _MOST_WORKERS)
    options = {"cycles": bool(cycles), "max_step": checked_step(max_step)}
    max_seconds = None if max_seconds is None else entries.positive(max_seconds, "max_seconds")
    job = _pickled(model, options | {"max_seconds": max_seconds})
    with contextlib.ExitStack() as cleanup:
        if path is None:
            cleanup.callback(shutil.rmtree, folder := tempfile.mkdtemp(prefix="foldline-"), ignore_errors=True)
        file = Path(folder, "sweep.h5") if path is None else Path(path)
        with claimed(file):
            store = Store(file, model, options | _fingerprint(model), table, row_names(rows))
            _run(store, job, workers, scheduler, progress)
            result = Sweep(file)
        weakref.finalize(result, cleanup.pop_all().close)
    return result


def _rows(model: Model, grid: Any, sample: Any, count: int | None, seed: int | None, rows: Any) -> list[Row]:
    if sum(given is not None for given in (grid, sample, rows)) != 1:
        raise InputError("a sweep takes its rows from exactly one of grid, sample and rows")
    if sample is not None:
        table = from_sample(model, sample, _DEFAULT_COUNT if count is None else count, seed or 0)
    elif count is not None or seed is not None:
        raise InputError("count and seed belong to a random sample; give sample too, or leave them out")
    else:
        table = from_table(model, rows) if grid is None else from_grid(model, grid)
    if not table or not table[0]:
        raise InputError("the sweep has no rows: give at least one value of at least one parameter")
    if (varied := next(iter(model.vary))) in table[0]:
        raise InputError(f"'{varied}' is varied within each diagram, so it cannot also be set by the rows")
    return table


def _pickled(model: Model, options: Mapping[str, Any]) -> bytes:
    """Pack what each worker needs. Unlike `pickle`, cloudpickle carries a function from a script or a notebook."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((model, options)))
    except Exception as error:
        raise InputError(f"the model's Python function cannot be sent to other processes: {error}") from None


def _fingerprint(model: Model) -> dict[str, list[str]]:
    """Return some values of a model's Python function, by which a rerun notices that the function was edited."""
    if (function := function_of(model.equations.values())) is None:
        return {}
    values = []
    for point in function.typical * np.random.default_rng(0).uniform(0.3, 0.9, (3, len(function.typical))):
        try:
            values.append(f"{function(point[None]).ravel() @ np.sqrt(np.arange(2.0, function.size + 2)):.10g}")
        except Exception as error:
            values.append(type(error).__name__)
    return {"function": values}


class _RowProgress(ProgressLine):
    """The count of finished rows."""

    def count(self, done: int, total: int, failed: int) -> None:
        """Show the count."""
        if self.on:
            line = f"{time.monotonic() - self.began:.0f} s: {done} of {total} rows" + f", {failed} failed" * bool(
                failed
            )
            print("\r" + line, end="", file=sys.stderr, flush=True)
            self.width = len(line)


def _run(store: "Store", job: bytes, workers: int, scheduler: Any, progress: bool | None) -> None:
    """Compute the missing rows. However that ends, those that are finished are gathered into the file."""
    missing, total, report = store.missing(), len(set(store.keys)), _RowProgress(progress)
    results = pools.locally(job, missing, workers) if scheduler is None else pools.on_cluster(job, missing, scheduler)
    try:
        with report, contextlib.closing(results):
            report.count(total - len(missing), total, 0)
            for done, (key, result) in enumerate(results if missing else (), total - len(missing) + 1):
                if result.image:
                    store.keep(key, result.image)
                else:
                    store.failures[key] = result.failure
                report.count(done, total, len(store.failures))
    finally:
        store.gather()
