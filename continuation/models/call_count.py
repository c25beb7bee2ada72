"""The limit on calls of a model's own functions, checked before any of their bodies is written out."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import symengine as se

from continuation.models.functions import Expr
from continuation.models.syntax import Node, Source

#: The most different calls that writing out one expression may make. Each takes up to a few milliseconds.
MAX_CALLS = 5_000
#: The deepest nesting of operations, with those inside called functions. It keeps within Python's recursion.
MAX_LEVEL = 200


class Definition(NamedTuple):
    """A named sub-expression, or a function if it has `arguments`."""

    arguments: tuple[str, ...]
    source: Source
    tree: Node


class CallCounter:
    """Counts calls that differ in their arguments. Only the arguments are evaluated, by `apply`."""

    def __init__(self, functions: Mapping[str, Definition], apply: Callable[[Node, list[Expr]], Expr]) -> None:
        self._functions, self._apply = functions, apply
        self._inner = {name: self._calls_in(own.tree) for name, own in functions.items()}
        self._bounds: dict[str, int] = {}
        self._seen: set[tuple[Expr, ...]] = set()

    def check(self, tree: Node, source: Source, name: str = "") -> None:
        """Raise `InputError` if an expression makes too many. Functions must come in order, each with its `name`."""
        calls = self._calls_in(tree) if self._functions else []
        self._bounds[name] = sum(1 + self._bounds.get(call.text, 0) for call, _ in calls)
        if self._bounds[name] <= MAX_CALLS:
            return
        limit = len(self._seen) + MAX_CALLS
        waiting: list[tuple[Node, dict[str, Expr], int]] = [(call, {}, level) for call, level in calls]
        while waiting:
            call, local, depth = waiting.pop()
            if depth > MAX_LEVEL:
                raise source.error(calls[0][0].column, f"operations are nested deeper than the limit of {MAX_LEVEL}")
            values = [self._value(child, local) for child in call.children]
            if (key := (call.text, *values)) not in self._seen:
                self._seen.add(key)
                bound = dict(zip(self._functions[call.text].arguments, values))
                waiting += [(inner, bound, depth + level) for inner, level in self._inner[call.text]]
            if len(self._seen) > limit:
                raise source.error(
                    calls[0][0].column, f"written out, the expression's calls pass the limit of {MAX_CALLS:,}"
                )

    def _calls_in(self, node: Node, level: int = 1) -> list[tuple[Node, int]]:
        """Return the calls of the model's own functions, each with its depth in the tree."""
        inner = [call for child in node.children for call in self._calls_in(child, level + 1)]
        return [(node, level), *inner] if node.kind == "call" and node.text in self._functions else inner

    def _value(self, node: Node, local: Mapping[str, Expr]) -> Expr:
        if node.kind == "name":
            return local[node.text] if node.text in local else se.Symbol(node.text)
        values = [self._value(child, local) for child in node.children]
        try:
            value = se.Mul(*values) if node.kind == "product" else self._apply(node, values)
        except (ArithmeticError, ValueError, TypeError, RuntimeError, KeyError):
            value = se.Function(node.text)(*values)
        return value
