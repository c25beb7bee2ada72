"""Where rows are computed: in local processes, or in the same processes started by the workers of a Dask cluster.

Charts send their batches to a cluster in the same way.
"""

import threading
import time
import uuid
from collections.abc import Callable, Generator, Mapping
from concurrent import futures
from functools import partial
from importlib import metadata
from typing import Any, TypeVar, cast

from continuation.diagram.diagram import VERSION
from continuation.errors import FoldlineError, InputError
from foldline._extras import require
from foldline._sweeps.rows import Row
from foldline._sweeps.worker import Result, Worker

Results = Generator[tuple[str, Result], None, None]

K = TypeVar("K")
T = TypeVar("T")

_GO_ON = "then run again, or resume; what was finished is kept"
_CONNECT_SECONDS = 10
# A cluster is asked this often whether it has workers. It may be without for so long, as a queue may have to start
# them.
_POLL_SECONDS, _WORKERLESS_SECONDS = 0.1, 60.0

# For each sweep that is running here, the process of each thread that has computed one of its rows.
_workers: dict[str, dict[int, Worker]] = {}


def compute(sweep: str, job: bytes, row: Row) -> Result:
    """Compute a row in this thread's own process."""
    return _workers.setdefault(sweep, {}).setdefault(threading.get_ident(), Worker()).compute(job, row)


def release(sweep: str) -> None:
    """Stop the processes of a sweep."""
    for worker in list(_workers.pop(sweep, {}).values()):
        worker.close()


def locally(job: bytes, rows: Mapping[str, Row], workers: int) -> Results:
    """Yield the key and the result of each row as it is finished."""
    sweep, pool = uuid.uuid4().hex, futures.ThreadPoolExecutor(workers)
    try:
        keys = {pool.submit(compute, sweep, job, row): key for key, row in rows.items()}
        for future in futures.as_completed(keys):
            yield keys.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        release(sweep)
        pool.shutdown()
        release(sweep)


def on_cluster(job: bytes, rows: Mapping[str, Row], scheduler: Any) -> Results:
    """Like `locally`, through a Dask scheduler."""
    sweep, killed = uuid.uuid4().hex, Result(failure="several workers of the cluster died while they computed it")
    return mapped(scheduler, partial(compute, sweep, job), rows, partial(release, sweep), killed)


def mapped(
    scheduler: Any, task: Callable[[Any], T], items: Mapping[K, Any], clean_up: Callable[[], None],
    if_killed: T | None = None,
) -> Generator[tuple[K, T], None, None]:  # fmt: skip
    """Yield the key of each item and its `task`, as the workers of a cluster finish them. Each then does `clean_up`.

    The scheduler is given by its address, or as a client or a cluster. An item that brings workers down gives
    `if_killed`, or else an error.
    """
    distributed = require("distributed", "dask")
    client, keys = _connect(distributed, scheduler), dict[Any, K]()
    try:
        for address, version in client.run(metadata.version, "foldline", on_error="return").items():
            _check_version(version if isinstance(version, str) else "none", address)
        keys = dict(zip(client.map(partial(_with_version, task), list(items.values()), pure=False), items))
        finished, staffed = distributed.as_completed(keys, loop=client.loop), time.monotonic()
        while keys:
            for future in (batch := finished.next_batch(block=False)):
                yield keys.pop(future), _result(distributed, future, if_killed)
            if batch or client.status != "running" or client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _WORKERLESS_SECONDS:
                raise FoldlineError(f"the cluster has had no worker for {_WORKERLESS_SECONDS:g} s. Start one, {_GO_ON}")
            time.sleep(0 if batch else _POLL_SECONDS)
    finally:
        try:
            if client.status == "running":
                client.cancel(list(keys))
                client.run(clean_up, on_error="ignore")
        except (OSError, futures.CancelledError):
            pass  # The cluster is gone, and the processes went with it.
        if client is not scheduler:
            client.close()


def _with_version(task: Callable[[Any], T], item: Any) -> tuple[str, T]:
    """A worker may join later, so each result says which version made it."""
    return metadata.version("foldline"), task(item)


def _check_version(version: str, worker: str) -> None:
    if version != VERSION:
        raise InputError(
            f"scheduler: the worker {worker} has Foldline {version}, not {VERSION}; install the same on all"
        )


def _connect(distributed: Any, scheduler: Any) -> Any:
    if isinstance(scheduler, distributed.Client):
        return scheduler
    try:
        if isinstance(scheduler, str):
            # A client that fails on a malformed address takes twenty seconds to close.
            distributed.comm.resolve_address(scheduler)
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"scheduler: cannot connect to {scheduler}: {error}") from None


def _result(distributed: Any, future: Any, if_killed: T | None) -> T:
    try:
        version, result = cast(tuple[str, T], future.result())
    except (Exception, futures.CancelledError) as error:
        if if_killed is not None and isinstance(error, distributed.KilledWorker):
            return if_killed
        raise FoldlineError(
            f"the cluster failed ({type(error).__name__}: {error}). Check that it is up and that its scheduler and "
            f"workers have this version of Foldline, {_GO_ON}"
        ) from None
    _check_version(version, "of one task")
    return result
