"""Writing expressions as text, with no more brackets than the grammar needs. Every importer builds its output here."""

import math
from collections.abc import Container, Iterable
from functools import partial, reduce
from typing import NamedTuple

from continuation.errors import InputError
from continuation.models.syntax import BINDING, COMPARISONS, MAX_LENGTH, UNARY, Node

_POWER, _ATOM = UNARY + 1, UNARY + 2


class Formula(NamedTuple):
    """The text of an expression, and how tightly its outermost operator binds. `Formula("x")` is a name."""

    text: str
    binding: int = _ATOM

    def bracketed(self, weakest: int) -> str:
        """Return the text as an operand that must bind at least as tightly as `weakest`."""
        return self.text if self.binding >= weakest else f"({self.text})"


def number(value: float) -> Formula:
    """Write a number so that it reads back exactly."""
    if not math.isfinite(value):
        raise InputError(f"{value} is not a finite number")
    size = Formula(repr(abs(float(value))).removesuffix(".0"))
    return negate(size) if value < 0 else size


def negate(value: Formula) -> Formula:
    """Write -value."""
    return Formula("-" + value.bracketed(_POWER), UNARY)


def binary(sign: str, left: Formula, right: Formula) -> Formula:
    """Write an operation; `sign` is arithmetic, a comparison, `and` or `or`."""
    if len(left.text) + len(right.text) > MAX_LENGTH:
        raise InputError(f"written out, an expression is longer than the limit of {MAX_LENGTH:,} characters")
    if sign == "^":
        return Formula(f"{left.bracketed(_ATOM)}^{right.bracketed(_ATOM)}", _POWER)
    binding = BINDING[sign]
    first = left.bracketed(binding + (sign in COMPARISONS))
    second = right.bracketed(_POWER if right.binding == UNARY and sign in "+-*/" else binding + 1)
    return Formula(f"{first}{sign}{second}" if sign in "*/" else f"{first} {sign} {second}", binding)


def chain(sign: str, parts: Iterable[Formula]) -> Formula:
    """Join any number of operands by `+`, `*`, `and` or `or`."""
    given = list(parts)
    return reduce(partial(binary, sign), given) if given else number(sign in ("*", "and"))


def call(function: str, *arguments: Formula) -> Formula:
    """Write a call."""
    return Formula(f"{function}({', '.join(argument.text for argument in arguments)})")


def written(tree: Node) -> Formula:
    """Write a syntax tree."""
    if tree.kind in ("name", "number"):
        return Formula(tree.text)
    if tree.kind in ("sum", "product"):
        sign, inverse, undone = ("+", "-", "negate") if tree.kind == "sum" else ("*", "/", "invert")
        total = written(tree.children[0])
        for child in tree.children[1:]:
            is_inverse = child.kind == undone
            total = binary(inverse if is_inverse else sign, total, written(child.children[0] if is_inverse else child))
        return total
    parts = [written(child) for child in tree.children]
    if tree.kind == "call":
        return call(tree.text, *parts)
    return negate(parts[0]) if tree.kind == "negate" else chain(tree.text, parts)


def unused(name: str, taken: Container[str]) -> str:
    """Return `name`, with underscores added until it is not among `taken`."""
    while name in taken:
        name += "_"
    return name
