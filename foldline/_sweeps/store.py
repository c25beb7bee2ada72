"""Sweeps in HDF5, and the rows that wait beside the file until they are gathered into it.

Each finished row goes at once into a small file of its own, so that no way of dying can lose it.
"""

import contextlib
import hashlib
import io
import json
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from continuation.diagram.diagram import VERSION, Diagram
from continuation.errors import InputError
from continuation.models.model import Model
from continuation.models.toml_file import to_toml
from continuation.storage.atomic import replacing, write_atomically
from continuation.storage.hdf5 import (
    FORMAT_VERSION,
    LAYOUT,
    SWEEP_FORMAT,
    check_format,
    opened,
    read_diagram,
    stored_model,
    texts,
    write_diagram,
)
from foldline._runs import TOOLS

COMPLETE, INCOMPLETE, FAILED, PENDING = "complete", "incomplete", "failed", "pending"


@dataclass(frozen=True)
class Index:
    """All that a sweep's file holds but the diagrams. `points` has the records of each row's special points."""

    model: Model
    rows: list[dict[str, float]]
    status: list[str]
    messages: list[str]
    points: list[list[dict[str, Any]]]
    names: list[str]


def read_index(path: Path) -> Index:
    """Read a sweep's file, without its diagrams."""
    with opened(path) as file:
        check_format(file, SWEEP_FORMAT)
        names = list(file["parameter_names"].asstr()[()])
        status, messages, points = (list(file[name].asstr()[()]) for name in ("status", "messages", "points"))
        rows = [dict(zip(names, values)) for values in file["parameters"][()].tolist()]
        titles = list(file["row_names"].asstr()[()]) if "row_names" in file else []
        return Index(stored_model(file), rows, status, messages, list(map(json.loads, points)), titles)


def read_row(path: Path, number: int) -> Diagram:
    """Read the diagram of one row."""
    with opened(path) as file:
        return read_diagram(file[f"diagrams/{number}"], TOOLS)


class Store:
    """The file of a sweep that is running. A row is known by a digest of its values, the model and the settings."""

    def __init__(
        self,
        path: Path,
        model: Model,
        settings: Mapping[str, Any],
        rows: Sequence[dict[str, float]],
        names: Sequence[str] = (),
    ) -> None:
        self.path, self.rows, self.names = path, rows, names
        self.folder = path.with_name(path.name + ".rows")
        self.header = {"model": to_toml(model), "settings": json.dumps(dict(settings))}
        self.keys = [self._key(row) for row in rows]
        self.failures: dict[str, str] = {}
        self._gathered = self._earlier() if path.exists() else {}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        if {part.stem for part in self.folder.glob("*.h5")} - set(self.keys):
            raise InputError(f"{self.folder}: holds finished rows of another sweep; delete it, or write elsewhere")

    def missing(self) -> dict[str, dict[str, float]]:
        """Return the rows that have no diagram yet, by their keys."""
        pairs = zip(self.keys, self.rows)
        return {key: row for key, row in pairs if key not in self._gathered and not self._part(key).exists()}

    def keep(self, key: str, image: bytes) -> None:
        """Put a finished row on the disk."""
        write_atomically(self._part(key), image, keep=False)

    def gather(self) -> None:
        """Replace the file by one that holds every finished row, and only then remove the rows' own files."""
        # HDF5 does not fail cleanly on a full disk.
        needed = sum(file.stat().st_size for file in (self.path, *map(self._part, self.keys)) if file.exists())
        if shutil.disk_usage(self.folder).free < (needed := int(1.1 * needed) + 2**20):
            raise InputError(
                f"{self.path}: cannot be written: it needs {needed / 1e6:.0f} MB of free space. The finished rows are "
                "kept; make room, and run the sweep again"
            )
        with (
            replacing(self.path, keep=False) as draft,
            h5py.File(draft, "w", libver=LAYOUT) as file,
            contextlib.ExitStack() as stack,
        ):
            earlier = stack.enter_context(h5py.File(self.path, "r")) if self._gathered else None
            file.attrs.update(format=SWEEP_FORMAT, format_version=FORMAT_VERSION, foldline_version=VERSION)
            file.update(self.header | {"parameter_names": texts(self.rows[0])})
            file["parameters"] = np.array([list(row.values()) for row in self.rows])
            file.update({"row_names": texts(self.names)} if self.names else {})
            diagrams = file.create_group("diagrams", track_order=True)
            outcomes = [self._copy(earlier, diagrams, number) for number in range(len(self.rows))]
            for name, column in zip(("status", "messages", "points"), zip(*outcomes)):
                file[name] = texts(column)
        self._gathered = {key: i for i, key in enumerate(self.keys) if outcomes[i][0] in (COMPLETE, INCOMPLETE)}
        with contextlib.suppress(OSError):
            for part in (*map(self._part, self._gathered), *self.folder.glob(".*.part")):
                part.unlink(missing_ok=True)
            self.folder.rmdir()

    def _copy(self, earlier: h5py.File | None, diagrams: h5py.Group, number: int) -> tuple[str, str, str]:
        """Copy a row's diagram, if there is one, and return the row's status, message and points."""
        key, name = self.keys[number], str(number)
        if earlier is not None and key in self._gathered:
            old = self._gathered[key]
            earlier.copy(f"diagrams/{old}", diagrams, name)
            return tuple(earlier[column].asstr()[old] for column in ("status", "messages", "points"))
        if not self._part(key).exists():
            return FAILED if key in self.failures else PENDING, self.failures.get(key, ""), "[]"
        try:
            with opened(self._part(key)) as part:
                warnings, points = list(part["diagram/warnings"].asstr()[()]), part["points"].asstr()[()]
                part.copy("diagram", diagrams, name)
        except InputError as error:
            os.unlink(self._part(key))
            return PENDING, str(error), "[]"
        return INCOMPLETE if warnings else COMPLETE, "; ".join(warnings), points

    def _earlier(self) -> dict[str, int]:
        """Return the finished rows of the file that is already there, which must all belong to this sweep."""
        remedy = "delete it, or write elsewhere"
        try:
            index = read_index(self.path)
        except InputError as error:
            raise InputError(f"{error}. A sweep does not overwrite it: {remedy}") from None
        done = {self._key(index.rows[i]): i for i, word in enumerate(index.status) if word in (COMPLETE, INCOMPLETE)}
        with opened(self.path) as file:
            changed = [name for name, text in self.header.items() if file[name].asstr()[()] != text]
        if done and changed:
            what = "another model, range or parameter values" if "model" in changed else "other settings"
            raise InputError(f"{self.path}: holds a sweep with {what}; {remedy}")
        if lost := len(done.keys() - set(self.keys)):
            raise InputError(f"{self.path}: {lost} of its finished rows are not in this sweep; {remedy}")
        return done

    def _key(self, row: Mapping[str, float]) -> str:
        return hashlib.sha256(json.dumps([self.header, row], sort_keys=True).encode()).hexdigest()[:24]

    def _part(self, key: str) -> Path:
        return self.folder / f"{key}.h5"


def row_image(diagram: Diagram, points: str) -> bytes:
    """Return the file of one finished row: its diagram, and the records of its special points as JSON."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LAYOUT, track_order=True) as file:
        write_diagram(file.create_group("diagram", track_order=True), diagram)
        file["points"] = points
    return image.getvalue()
