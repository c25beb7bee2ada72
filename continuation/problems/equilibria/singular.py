"""Equilibria at which the equations have no derivative, as y/x, xy/(x + y) and sqrt(x) have none at zero.

They lie where some states vanish, and with them a denominator or the argument of a root. The other states solve the
equations on that face, which are smooth.
"""

import copy
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import symengine as se

from continuation.arrays import Array
from continuation.compiled.field import SymbolicField
from continuation.compiled.system import System
from continuation.follower.curve import Event, Sample
from continuation.problems.equilibria.blow_up import attraction
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.equilibria.record import SHARES, EquilibriumRecord
from continuation.problems.equilibria.search import SHARP, iterate
from continuation.problems.equilibria.singular_faces import NEARLY_ZERO, is_singular, singular_faces

# On the face a rate vanishes if it is below this share of its state's size.
_VANISHED = 1e-14


def on_face(system: System, face: Array) -> System:
    """Return the smooth system whose equilibria are those on a singular face, if its own rates vanish there."""
    assert isinstance(system.field, SymbolicField)
    inputs, other = system.equations.inputs, copy.copy(system)
    small = {inputs[i]: se.RealDouble(NEARLY_ZERO) for i in np.flatnonzero(face)}
    rates = [-x if x in small else rate.xreplace(small) for x, rate in zip(inputs, system.field.outputs)]
    vars(other).pop("linear", None)
    other.field, other.faces = system.compiled.of(rates), system.faces | face
    other.scale, other.largest = system.scale.copy(), system.largest.copy()
    return other


def rests(system: System, state: Array, free: Array) -> bool:
    """Tell whether a root on a face is a singular equilibrium of the whole system."""
    rates = system.field.linear()(system.place(np.where(state == 0, NEARLY_ZERO, state), free))
    return bool((np.abs(rates[state == 0]) < _VANISHED * system.scale[state == 0]).all()) and is_singular(
        system, state, free
    )


def singular_record(system: System, state: Array, free: Array) -> EquilibriumRecord:
    """Return the record of a singular equilibrium. It has no eigenvalues; its stability is that of the blow-up."""
    share = "undetermined" if system.equations.delays else attraction(system, state, free)
    return EquilibriumRecord(
        state=state, parameters=free, spectrum=np.zeros(0, complex), unstable=int(share in ("some", "none", "not all")),
        critical=int(share == "undetermined"), accuracy=0.0, singular=SHARES.index(share),
    )  # fmt: skip


class SingularEquilibria(DenseEquilibria):
    """The branch of a singular equilibrium. Its special points are not sought."""

    control = DenseEquilibria.control._replace(tests_are_stability=False)

    def __init__(self, whole: System, face: Array) -> None:
        super().__init__(on_face(whole, face))
        self.whole, self._record_at = whole, cache(self._judged)

    def _judged(self, *u: float) -> EquilibriumRecord:
        return singular_record(self.whole, np.array(u[:-1]), np.array(u[-1:]))

    def sides(self, points: Array) -> Array:
        """No test function tells where the stability changes, so the steps close in on that place instead."""
        return np.array([[-1.0 if self._record_at(*u).unstable else 1.0] for u in points.tolist()])

    def strider(self, origin: Sample) -> None:
        return None

    def identify(self, event: Event) -> None:
        return None

    def record(self, sample: Sample) -> EquilibriumRecord:
        return self._record_at(*sample.u.tolist())

    def tabulate(self, samples: Sequence[Any]) -> EquilibriumRecord:
        return EquilibriumRecord.stacked([self.record(sample) for sample in samples])


def face_of(system: System, state: Array) -> Array:
    """Return the largest singular face that a stored equilibrium lies on."""
    return max((face for face in singular_faces(system) if not state[face].any()), key=np.sum, default=state == 0)


def singular_points(system: System, free: Array, guesses: Array) -> Iterator[Array]:
    """Yield the singular equilibria that Newton's method finds on the faces, from rows of `guesses`."""
    for face in singular_faces(system):
        rows = np.column_stack([np.where(face, 0.0, guesses), np.full(len(guesses), free[0] if len(free) else 0.0)])
        roots, sizes = iterate(on_face(system, face), rows, np.zeros(len(rows)))
        yield from (root for root in roots[sizes < SHARP, :-1] if rests(system, root, free))
