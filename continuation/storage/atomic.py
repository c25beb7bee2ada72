"""The one way to write a file: in one step, with a copy of what it replaces, and never over an input."""

import contextlib
import filecmp
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from continuation.errors import InputError
from continuation.inputs import is_input, note_written, refuse_input

PathLike = str | os.PathLike[str]
#: The folder, beside the results, that holds the earlier versions of each file.
FOLDER = "foldline-previous"
#: It holds so many of each, which outlasts a few mistaken runs.
VERSIONS = 5


def write_atomically(path: PathLike, content: bytes | memoryview, *, keep: bool = True, is_model: bool = False) -> Path:
    """Write `content`, as `replacing` does."""
    with replacing(path, keep=keep, is_model=is_model) as draft:
        draft.write_bytes(content)
    return Path(path)


@contextlib.contextmanager
def replacing(path: PathLike, *, keep: bool = True, is_model: bool = False) -> Iterator[Path]:
    """Yield a name beside `path`. If the block ends well, that file is flushed to the disk and renamed to `path`.

    Missing folders are made. `keep` is false only where the new file holds all that the old one did. A model file may
    replace the one that was read, if it `is_model`.
    """
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex[:12]}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it exists and is not an ordinary file")
        if not is_model:
            refuse_input(Path(path))
        try:
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
                if keep and target.stat().st_size and not filecmp.cmp(draft, target, shallow=False):
                    _keep(Path(path))
            draft.replace(target)
            note_written(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {os.strerror(error.errno) if error.errno else error}") from None


def retire(paths: Iterable[Path]) -> None:
    """Move an earlier run's files among the copies, lest they be taken for results of this one."""
    for path in paths:
        if path.is_file() and not is_input(path):
            _keep(path)
            path.unlink()


def _keep(path: Path) -> None:
    """Copy a file as NAME.1.SUFFIX, NAME.2.SUFFIX and so on, and say where it went."""
    folder, pattern = path.parent / FOLDER, re.compile(rf"{re.escape(path.stem)}\.(\d+){re.escape(path.suffix)}")
    try:
        folder.mkdir(exist_ok=True)
        earlier = {int(found[1]): each for each in folder.iterdir() if (found := pattern.fullmatch(each.name))}
        # A script that is run again and again must not push out the one result that differs.
        copy = next((each for each in earlier.values() if filecmp.cmp(each, path, shallow=False)), None)
        if copy is None:
            copy = folder / f"{path.stem}.{max(earlier, default=0) + 1}{path.suffix}"
            with replacing(copy) as draft:
                shutil.copyfile(path, draft)
            for number in sorted(earlier)[: 1 - VERSIONS]:
                with contextlib.suppress(OSError):
                    earlier[number].unlink()
    except OSError as error:
        raise InputError(f"{path}: is not replaced, since no copy of it can be kept: {error.strerror}") from None
    print(f"foldline: what is replaced is kept in {copy.parent}, as {copy.name}", file=sys.stderr)


@contextlib.contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Be the only run that works on a file. The claim ends with the process, however that dies."""
    import filelock

    lock = filelock.FileLock(mark := path.with_name(f".{path.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path}: another run is writing this; wait until it ends, or write elsewhere") from None
    except (OSError, NotImplementedError):
        pass  # Some network drives have no locks. A folder that cannot be written is reported by the first write.
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()
        lock.release()
