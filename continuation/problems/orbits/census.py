"""The fixed points of a map at fixed parameters: the roots of f(x) - x, which the census of equilibria finds."""

import copy

import numpy as np
import symengine as se

from continuation.compiled.field import SymbolicField
from continuation.compiled.numerical import NumericalField
from continuation.compiled.system import LARGEST_DENSE, System
from continuation.diagram.kinds import On
from continuation.diagram.solution import Family, Solution
from continuation.errors import InputError
from continuation.problems.equilibria.census import census
from continuation.problems.orbits.record import OrbitRecord


def fixed_points(system: System) -> list[Solution]:
    """Return the fixed points in the domain, as orbits of order one, sorted by their states."""
    if not system.is_autonomous or system.is_large:
        raise InputError(f"fixed points are listed for a map of up to {LARGEST_DENSE} states that does not use t")
    system.check_finite()
    family, found = Family(On.ORBIT, system.model, (), (), 1, scale=system.scale), []
    for root in (each.record for each in census(_increments(system))):
        multipliers = (1 + root.spectrum)[np.argsort(-np.abs(1 + root.spectrum), kind="stable")]
        excess, x = np.abs(multipliers) - 1, root.state
        record = OrbitRecord(
            state=x, parameters=root.parameters, spectrum=multipliers, accuracy=root.accuracy,
            unstable=int((excess > root.accuracy).sum()),
            critical=int((np.abs(excess) <= root.accuracy).sum()) + (not len(excess)),
            minimum=x, maximum=x, mean=x, spread=0 * x, times=np.zeros(1), profile=x[None],
        )  # fmt: skip
        found.append(Solution(family, record))
    return found


def _increments(system: System) -> System:
    """Return the system whose field is f(x) - x. For an angle it is a tangent of that, which is zero at whole turns."""
    field, other = system.field, copy.copy(system)
    if isinstance(field, NumericalField):
        other.field = field.shifted(-np.eye(system.n), np.zeros(system.n))
    else:
        assert isinstance(field, SymbolicField)
        steps = (image - x for image, x in zip(field.outputs, field.inputs))
        radii = (system.angles.turns / np.pi).tolist()
        other.field = field.sibling([r * se.tan(step / r) if r else step for step, r in zip(steps, radii)])
    vars(other).pop("linear", None)
    return other
