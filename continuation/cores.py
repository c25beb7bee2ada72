"""Work on other cores, in forked processes, which begin with all that is imported and compiled.

Forking is safe only on Linux, and in a process with one thread. Anywhere else the same work is done in turn, with the
same results.
"""

import contextlib
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
#: The environment variable that limits the cores in use.
LIMIT = "FOLDLINE_CORES"


def cores() -> int:
    """Return the number of cores that this process may use."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    given = os.environ.get(LIMIT, "")
    return min(own, max(1, int(given))) if given.isdecimal() else own


def in_threads(work: Callable[[Any], None], items: Sequence[Any]) -> None:
    """Do compiled `work`, which releases the interpreter's lock, on each item. No thread outlives the call."""
    waiting, failures = iter(items), list[BaseException]()

    def take() -> None:
        try:
            for item in waiting:
                work(item)
        except BaseException as error:
            failures.append(error)

    others = [threading.Thread(target=take) for _ in range(min(cores(), len(items)) - 1)]
    for thread in others:
        thread.start()
    take()
    for thread in others:
        thread.join()
    if failures:
        raise failures[0]


def can_fork() -> bool:
    """Tell whether there is another core, and it is safe to fork for it."""
    return sys.platform == "linux" and cores() > 1 and threading.active_count() == 1


@contextlib.contextmanager
def forked(work: Callable[[], T]) -> Iterator[Callable[[], T | None]]:
    """Do `work` in a child process. Give a function that waits for its result, which is None if it failed."""
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # It counts the idle threads of BLAS.
            child = os.fork()
    except OSError:
        child = -1
    if child == 0:
        try:
            os.environ[LIMIT] = "1"
            with open(writing, "wb") as pipe:
                pipe.write(pickle.dumps(work()))
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as answers:
        try:
            yield lambda: pickle.loads(answer) if (answer := answers.read()) else None
        finally:
            if child > 0:
                with contextlib.suppress(OSError):
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)


def shared_out(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Return `work` of each of up to 256 items. Whatever fails in a child is done again here, and raises here."""
    done: dict[int, T] = {}
    if can_fork() and len(items) > 1:
        queue, filling = os.pipe()
        os.write(filling, bytes(range(len(items))))
        os.close(filling)

        def take() -> dict[int, T]:
            return {job[0]: work(items[job[0]]) for job in iter(lambda: os.read(queue, 1), b"")}

        with contextlib.ExitStack() as stack:
            stack.callback(os.close, queue)
            waits = [stack.enter_context(forked(take)) for _ in range(min(cores(), len(items)) - 1)]
            done = take()
            for wait in waits:
                done |= wait() or {}
    return [done[i] if i in done else work(item) for i, item in enumerate(items)]
