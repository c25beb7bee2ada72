"""The denominators of a field, whose zeros are the places where it may have a pole."""

import symengine as se

from continuation.compiled.field import Field, SymbolicField
from continuation.compiled.routine import Routine


def denominators(field: Field, columns: tuple[int, ...]) -> Routine | None:
    """Return inputs -> the denominators that depend on the inputs `columns`; None if none is known."""
    if not isinstance(field, SymbolicField):
        return None
    moving, found = {field.inputs[j] for j in columns}, set()
    for atom in set().union(*(output.atoms(se.Pow, se.tan) for output in field.outputs)):
        if not atom.is_Pow:
            found.add(se.cos(atom.args[0]))
        elif atom.args[1].is_Number and float(atom.args[1]) < 0:
            found.add(atom.args[0])
    kept = [base for base in found if base.free_symbols & moving]
    return field.sibling(sorted(kept, key=str)).linear() if kept else None
