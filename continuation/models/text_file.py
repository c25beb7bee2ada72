"""The one place where a model's file becomes text, whatever its format and however it was saved."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path, PurePath

from continuation.errors import InputError
from continuation.inputs import note_read
from continuation.models.equations import tolerantly
from continuation.models.model import Model

MAX_FILE_BYTES = 20_000_000
# The mark of UTF-32 begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.-]+)")
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# The first and last lines of a block that was copied from Markdown.
_FENCE = re.compile(r"\A```\w*$|^```(?=\s*\Z)", re.MULTILINE)
_NOT_TEXT = {
    b"\x89HDF": "an HDF5 file, such as a diagram",
    b"PK\x03\x04": "a zip archive or an office document",
    b"%PDF": "a PDF file",
    b"{\\rtf": "rich text",
    b"\x1f\x8b": "a gzip archive",
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"), "a picture"),
}


def read_file(path: Path, build: Callable[[str, str], Model]) -> Model:
    """Make a model with `build(text, name)`. Errors begin with the path."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    note_read(path)
    return read_bytes(raw, path, build)


def read_bytes(raw: bytes, path: PurePath, build: Callable[[str, str], Model]) -> Model:
    """Do `read_file`, for the contents of a file of that name."""
    note = ""
    try:
        if len(raw) > MAX_FILE_BYTES:
            raise InputError(f"larger than the limit of {MAX_FILE_BYTES:,} bytes for a model file")
        text, guessed = decode(raw)
        if guessed:
            note = f"line {guessed} is not UTF-8 and was read as Windows-1252; if that is wrong, save the file as UTF-8"
        with tolerantly():
            model = build(text, path.stem.encode(errors="replace").decode())
    except InputError as error:
        raise InputError(f"{path}: {error}" + (f"\n  ({note})" if note else "")) from None
    if note and not repr(model.to_dict()).isascii():
        return model.replace(notes=[*model.notes, note])
    return model


def decode(raw: bytes) -> tuple[str, int | None]:
    """Return the text with plain line ends, and the first line, if any, whose code page had to be assumed."""
    for mark, sort in _NOT_TEXT.items():
        if raw.startswith(mark):
            raise InputError(f"this is {sort}; a model file is plain text")
    if encoding := _marked_encoding(raw):
        try:
            text = raw.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise InputError(f"marked as {encoding}, but cannot be read as that: {error}") from None
    else:
        # Byte by byte, since an editor may have added text in one encoding to a file in another.
        text = raw.decode(errors="surrogateescape")
    text = re.sub(r"\r\r?\n|\r", "\n", text)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("this is not a text file; a model file is plain text")
    stray = re.search("[\udc80-\udcff]", text)
    guessed = text.count("\n", 0, stray.start()) + 1 if stray else None
    return _FENCE.sub("", text.translate(_WINDOWS)), guessed


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if abs(even - odd) > len(raw[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _DECLARED.match(raw)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
