"""Floors and comparisons of quotients, made to agree with exact arithmetic at whole numbers.

SymEngine divides by multiplying with a reciprocal, so t/49 is just below one at t = 49. A quotient within its rounding
error of a whole number, or of what it is compared with, therefore counts as equal to that.
"""

import math
import sys
from typing import Any

import symengine as se
from symengine.lib.symengine_wrapper import Relational

Expr = Any
# The relative rounding error of a product of a few numbers and reciprocals.
_ROUNDING = 2 * sys.float_info.epsilon


def whole_part(value: float) -> int:
    """Return the floor of a number that may be a quotient."""
    return int(value) if value.is_integer() else math.floor(value + _ROUNDING * abs(value))


def with_whole_quotients(expression: Expr) -> Expr:
    """Allow for the rounding of quotients in each floor, and in each comparison that makes a jump."""
    if not expression.atoms(se.floor, Relational):
        return expression
    changed = {}
    for piecewise in expression.atoms(se.Piecewise):
        # The branches of abs, min and max meet where they change, and must not be taken beyond that.
        chosen = set().union(*(value.free_symbols for value in piecewise.args[::2]))
        for relation in (atom for test in piecewise.args[1::2] for atom in test.atoms(Relational)):
            if isinstance(relation, se.Equality | se.Unequality) or chosen.isdisjoint(relation.free_symbols):
                changed[relation] = _tolerant(relation)
    expression = expression.xreplace(changed)
    floors: dict[Expr, Expr] = {}
    for atom in sorted(expression.atoms(se.floor), key=lambda own: len(own.atoms(se.floor))):
        argument = atom.args[0].xreplace(floors)
        floors[atom] = se.floor(argument + _error(argument))
    return expression.xreplace(floors)


def _tolerant(relation: Expr) -> Expr:
    left, right = relation.args
    if (error := _error(left) + _error(right)) == 0:
        return relation
    if isinstance(relation, se.Equality | se.Unequality):
        return (
            se.Le(se.Abs(left - right), error)
            if isinstance(relation, se.Equality)
            else se.Gt(se.Abs(left - right), error)
        )
    return se.Lt(left + error, right) if isinstance(relation, se.StrictLessThan) else se.Le(left - error, right)


def _error(value: Expr) -> Expr:
    """Return the error that reciprocals can leave in a sum."""
    return se.Add(
        *(_ROUNDING * se.Abs(term) for term in (value.args if value.is_Add else (value,)) if _is_quotient(term))
    )


def _is_quotient(term: Expr) -> bool:
    """A number that is neither whole nor a power of two may be a reciprocal."""
    for factor in term.args if term.is_Mul else (term,):
        if factor.is_Pow and factor.args[1].is_Number and float(factor.args[1]) < 0:
            return True
        number = abs(float(factor)) if term.is_Mul and factor.is_Number else 1.0
        if not number.is_integer() and math.frexp(number)[0] != 1 / 2:
            return True
    return False
