"""Writing a file so that a failure leaves the old one whole."""

import os
import uuid
from pathlib import Path

from continuation.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes | memoryview) -> Path:
    """Write beside `path`, flush to the disk, then rename. Missing folders are made."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex[:12]}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it exists and is not an ordinary file")
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return Path(path)
