"""Where the equations have no derivative, as y/x, xy/(x + y) and sqrt(x) have none at zero.

That is on a face where some states vanish, and with them a denominator or the argument of a root.
"""

from functools import lru_cache

import numpy as np
import symengine as se

from continuation.arrays import TINY, Array, generic
from continuation.compiled.field import SymbolicField
from continuation.compiled.system import System
from continuation.models.functions import value_of

#: Stands for zero on a face, so that a quotient takes its limit there; its low powers are still floats.
NEARLY_ZERO = 1e-70
#: A state is on the face within this share of its size.
ON_FACE = 1e-9
# On the face a rate is unbounded if it is above this.
_UNBOUNDED = 1e30
# The Jacobian is compared at these distances, far below any scale of a model,
_DISTANCES = np.array([1e-20, 1e-40])
# along so many rays,
_RAYS = 3
# and has a limit if it agrees to this share.
_AGREEMENT = 1e-3
# At most this many faces are searched, since each costs a search for equilibria.
_MOST_FACES = 8
# Those of so many systems are remembered.
_KEPT = 16


@lru_cache(maxsize=_KEPT)
def singular_faces(system: System) -> list[Array]:
    """Return the sets of states that vanish where a denominator, or the argument of a root, does."""
    if not isinstance(system.field, SymbolicField) or system.whole is not system:
        return []
    states, values = system.equations.inputs[: system.n], system.samples[0]
    powers = {atom for rate in system.equations.rates for atom in rate.atoms(se.Pow, se.log)}
    bases = {p.args[0] for p in powers if not p.is_Pow or value_of(p.args[1], values | dict.fromkeys(states, 2.0)) < 1}
    point = np.abs(system.scale) * (1 + generic(system.n) / 2)
    may_vanish, faces = (system.lower <= 0) & (system.upper >= 0), {}
    for base in sorted(bases, key=str):
        own = np.array([x in base.free_symbols for x in states]) & may_vanish
        for zero in (*np.diag(own)[own], own) if own.any() else ():
            if (
                value_of(base, values | dict(zip(states, np.where(zero, 0.0, point))) | {system.equations.time: 0.0})
                == 0
            ):
                rates = system.compiled.field.linear()(system.place(np.where(zero, NEARLY_ZERO, point), _free(system)))
                face = zero | (may_vanish & (np.abs(rates) > _UNBOUNDED))
                faces[face.tobytes()] = face
    return list(faces.values())[:_MOST_FACES]


def _free(system: System) -> Array:
    return np.array([system.samples[0][system.equations.inputs[slot]] for slot in system.slots])


def is_singular(system: System, state: Array, free: Array) -> bool:
    """Tell whether a point lies on a singular face, and the Jacobian has no limit there."""
    zero = np.abs(state) <= ON_FACE * system.scale
    if not any(zero[face].all() for face in singular_faces(system)):
        return False
    points = _approaches(system, state)
    # That of y sqrt(x) has a limit along each ray, but is infinite on the face however near.
    edges = [
        np.where(face, 0.0, points[0]) for face in singular_faces(system) if zero[face].all() and (zero > face).any()
    ]
    if edges and np.isinf(system.linear(system.place(np.array(edges), free))).any():
        return True
    return bool(np.isnan(limit_of_jacobian(system, state, free)).any())


def _approaches(system: System, state: Array) -> Array:
    """Return points that approach a state on a face along several rays."""
    rays = _inward(system) * np.exp([2 * generic(system.n, k) for k in range(_RAYS)])
    zero = np.abs(state) <= ON_FACE * system.scale
    return np.where(zero, _DISTANCES[:, None, None] * rays, state).reshape(-1, system.n)


def _inward(system: System) -> Array:
    return np.asarray(np.where(system.upper > 0, 1.0, -1.0) * system.scale)


def limit_of_jacobian(system: System, state: Array, free: Array) -> Array:
    """Return the Jacobian at a state on a face, in the typical sizes, with NaN for the entries that have no limit."""
    n, nearby = system.n, np.where(np.abs(state) <= ON_FACE * system.scale, _inward(system), state)
    values = system.linear(system.place(np.vstack([nearby, _approaches(system, state)]), free))
    scaled = values[:, n:].reshape(len(values), n, -1)[..., :n] * system.scale / system.scale[:, None]
    size = np.abs(scaled[1:]).min(axis=0) + _AGREEMENT * np.abs(np.nan_to_num(scaled[0])).max()
    return np.where(np.ptp(scaled[1:], axis=0) <= _AGREEMENT * size + TINY, scaled[-1], np.nan)
