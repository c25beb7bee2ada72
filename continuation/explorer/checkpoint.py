"""Keeping each finished branch on disk while a run goes on.

Beside FILE.h5 the folder FILE.h5.partial receives one small diagram for each branch. So the cost is linear in the
number of branches, and an earlier FILE.h5 stays as it was until the new one is complete enough to replace it.
"""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError
from continuation.explorer.explorer import Explorer
from continuation.explorer.resumption import adopt, single
from continuation.storage import hdf5
from continuation.storage.atomic import PathLike


class Checkpoint:
    """The files of one run."""

    def __init__(self, path: PathLike, explorer: Explorer, settings: dict[str, Any], *, resume: bool) -> None:
        self.path, self.explorer, self.settings = Path(path), explorer, settings
        self.folder = self.path.with_name(self.path.name + ".partial")
        self._resumed = resume and not self._parts()
        self._stale = [] if resume else self._parts()
        self._is_continued = False
        if resume:
            self._resume()

    def _parts(self) -> list[Path]:
        return sorted(self.folder.glob("branch-*.h5"))

    def _is_same_run(self, diagram: Diagram) -> bool:
        return diagram.model.to_dict() == self.explorer.model.to_dict() and diagram.settings == self.settings

    def _resume(self) -> None:
        parts = [hdf5.load(part, self.explorer.plugins) for part in self._parts()]
        whole = [hdf5.load(self.path, self.explorer.plugins)] if self.path.exists() else []
        if not all(map(self._is_same_run, parts or whole)):
            raise InputError(
                f"{self.folder if parts else self.path}: cannot resume, as it comes from another model, range or "
                "settings; repeat the earlier ones, or start afresh"
            )
        self._is_continued = all(map(self._is_same_run, whole))
        adopt(self.explorer, _distinct([*filter(self._is_same_run, whole), *parts]))

    def keep(self, branch: Branch) -> None:
        """Write one finished branch. If the disk is full the run goes on, and the final write reports it."""
        with contextlib.suppress(InputError, OSError):
            while self._stale:
                self._stale.pop().unlink()
            part = dataclasses.replace(single(branch, self.explorer), settings=self.settings)
            hdf5.save(part, self.folder / f"branch-{len(self._parts()):05d}.h5")

    def finish(self, diagram: Diagram, *, interrupted: bool) -> None:
        """Write the whole diagram, and only then remove its parts. An interrupt never replaces another run's file."""
        if interrupted and self.path.exists() and not self._resumed:
            return
        hdf5.save(diagram, self.path, keep=not self._is_continued)
        with contextlib.suppress(OSError):
            for part in (*self._parts()[::-1], *self.folder.glob(".*.part")):
                part.unlink()
            self.folder.rmdir()


def _distinct(diagrams: list[Diagram]) -> list[Diagram]:
    """Drop the parts that the whole file holds too, as after a kill just before they were removed."""
    seen: set[bytes] = set()
    kept = []
    for diagram in diagrams:
        marks = {branch.records.state.tobytes() + branch.records.parameters.tobytes() for branch in diagram.branches}
        if not marks <= seen:
            kept.append(diagram)
        seen |= marks
    return kept
