"""Which problem continues a stored solution."""

from collections.abc import Callable, Iterable
from weakref import WeakKeyDictionary

import numpy as np

from continuation.compiled.system import System
from continuation.cycles.problem import Cycles
from continuation.diagram.kinds import On
from continuation.diagram.solution import Family, Record, Solution
from continuation.equilibria.problem import DenseEquilibria
from continuation.equilibria.sparse import SparseEquilibria
from continuation.errors import InputError
from continuation.follow.problem import Problem
from continuation.models.equations import Equations
from continuation.orbits.maps import MapOrbits

# For each sort of solution, the problem that continues it. The front door adds the entry for impulsive models.
PROBLEMS: dict[str, Callable[[System, Solution], Problem]] = {
    On.EQUILIBRIUM: lambda system, _: (SparseEquilibria if system.is_large else DenseEquilibria)(system),
    On.CYCLE: lambda system, solution: Cycles(system, solution.order or 1),
    On.ORBIT: lambda system, solution: MapOrbits(system, solution.order or 1),
}


# The equations of users' own problems, while these live.
OWN_PROBLEMS: "WeakKeyDictionary[Equations, Callable[[System], Problem]]" = WeakKeyDictionary()


def problem_for(system: System, solution: Solution) -> Problem:
    """Return the problem whose curve passes through `solution`."""
    if system.equations in OWN_PROBLEMS:
        return OWN_PROBLEMS[system.equations](system)
    sort = "impulsive" if system.model.impulses else solution.on
    if sort not in PROBLEMS:
        raise InputError(f"no problem is known that continues a solution of the sort '{sort}'")
    return PROBLEMS[sort](system, solution)


def calibrated(system: System, records: Iterable[Record], family: Family | None = None) -> System:
    """Take the typical sizes of `system` from records or columns, or from their `family`, and return it."""
    rows = [
        np.atleast_2d(record[key]) for record in records for key in ("state", "minimum", "maximum") if key in record
    ]
    if rows:
        system.calibrate(np.vstack(rows))
    if family is not None and family.scale is not None:
        system.scale[:] = family.scale
    return system
