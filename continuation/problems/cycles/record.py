"""What is kept of a cycle, and that as a motion in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from continuation.arrays import TINY, Array
from continuation.diagram.record import Record
from continuation.flows.trajectory import Path
from continuation.problems.base.course import Course, Pieces
from continuation.problems.collocation.mesh import DEGREE, TO_POWERS, Mesh
from continuation.problems.periodic.record import PeriodicRecord

# A state does not rotate if it returns to within this share of its size.
_CLOSED = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class CycleRecord(PeriodicRecord):
    """The `profile` is at the nodes of the mesh. `logarithmic` marks the states whose logarithm is the polynomial."""

    continuous: ClassVar[bool] = True
    stem: ClassVar[str] = "C"

    logarithmic: Array

    def strands(self, state: int) -> Array:
        return np.column_stack([self.maximum[:, state], self.minimum[:, state]])

    def mesh(self) -> tuple[Mesh, Array]:
        """Return the mesh, and the profile in its coordinates."""
        drift = self.profile[-1] - self.profile[0]
        # A cycle with switches closes only to the error of its integration.
        drift[np.abs(drift) <= _CLOSED * (np.abs(self.profile).max(axis=0) + TINY)] = 0.0
        edges, winding = self.times[::DEGREE] / self.times[-1], drift if drift.any() else None
        mesh = Mesh(edges, np.array(self.logarithmic, bool), winding=winding)
        return mesh, mesh.from_states(self.profile[:-1])


def _intervals(count: int) -> Array:
    """Return the indices of each interval's nodes, among `count` that include the closing one."""
    return np.arange(0, count - 1, DEGREE)[:, None] + np.arange(DEGREE + 1)


def as_path(times: Array, profile: Array) -> Path:
    """Return the polynomials through the nodes of a profile, the closing one included, with their edges at `times`."""
    return Path(times, TO_POWERS @ profile[_intervals(len(profile))], profile[::DEGREE])


def cycle_path(record: Record) -> Path:
    """Return one period of a cycle, as its collocation polynomials."""
    return as_path(record.times[::DEGREE], record.profile)


class CycleCourse(Course):
    """A cycle, as observables read it."""

    record: CycleRecord
    # The error between the mesh points, which `FINENESS` sets.
    row_error = 1e-6

    @cached_property
    def pieces(self) -> Pieces:
        profile, edges = self.jet("profile"), self.jet("times")[::DEGREE]
        logarithmic = np.array(self.record.logarithmic, bool)
        sizes = np.maximum(profile[:, logarithmic, :1], TINY)
        profile[:, logarithmic] = np.concatenate([np.log(sizes), profile[:, logarithmic, 1:] / sizes], axis=-1)
        powers = np.einsum("kj,pjnm->pknm", TO_POWERS, profile[_intervals(len(profile))])
        return Pieces(edges[:-1], np.diff(edges, axis=0), powers, logarithmic)
