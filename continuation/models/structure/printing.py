"""From SymEngine expressions back to the text of a model file."""

import math
from collections.abc import Mapping

import symengine as se

from continuation.errors import InputError
from continuation.models.functions import FUNCTIONS, Expr
from continuation.models.notation import Formula, binary, call, chain, negate, number
from continuation.models.removable import is_removable_seam

_SIGNS = {"StrictLessThan": "<", "LessThan": "<=", "Equality": "==", "Unequality": "!="}
_CHAINS = {"Add": "+", "And": "and", "Or": "or"}


def text_of(expression: Expr, names: Mapping[Expr, str]) -> str:
    """Write an expression with these `names` for its symbols."""
    return _formula(se.sympify(expression), names).text


def _formula(node: Expr, names: Mapping[Expr, str]) -> Formula:
    kind = type(node).__name__
    if node.is_Symbol:
        return Formula(names[node])
    if kind in ("BooleanTrue", "BooleanFalse"):
        return number(kind == "BooleanTrue")
    if node.is_Number or node in (se.pi, se.E):
        return number(float(node) if node.is_real else math.nan)
    if kind == "Piecewise":
        return _cases(node.args, names)
    if kind == "Mul" or (kind == "Pow" and _is_reciprocal(node)):
        return _quotient(node.args if kind == "Mul" else (node,), names)
    parts = [_formula(argument, names) for argument in node.args]
    if kind in _CHAINS:
        return chain(_CHAINS[kind], parts)
    if kind == "Pow":
        return call("exp", parts[1]) if node.args[0] == se.E else binary("^", *parts)
    if kind in _SIGNS:
        return binary(_SIGNS[kind], *parts)
    if kind.lower() not in FUNCTIONS:
        raise InputError(f"the function {kind} cannot be written in a model file")
    return call(kind.lower(), *parts)


def _cases(pairs: tuple[Expr, ...], names: Mapping[Expr, str]) -> Formula:
    """The series beside a removable 0/0 is left out, since reading the text makes it again."""
    if len(pairs) == 2:
        return _formula(pairs[0], names)
    rest = _cases(pairs[2:], names)
    if is_removable_seam(pairs[1]):
        return rest
    return call("if", _formula(pairs[1], names), _formula(pairs[0], names), rest)


def _is_reciprocal(node: Expr) -> bool:
    return bool(node.is_Pow and node.args[1].is_Number and float(node.args[1]) < 0)


def _quotient(factors: tuple[Expr, ...], names: Mapping[Expr, str]) -> Formula:
    result = chain("*", (_formula(factor, names) for factor in factors if factor != -1 and not _is_reciprocal(factor)))
    for factor in filter(_is_reciprocal, factors):
        result = binary("/", result, _formula(factor.args[0] ** -factor.args[1], names))
    return negate(result) if any(factor == -1 for factor in factors) else result
