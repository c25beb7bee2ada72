"""The slope and the intercept of an expression that is linear in one name, as text."""

from continuation.models.notation import Formula, binary, negate, written
from continuation.models.syntax import UNARY, Node, walk

ONE = Formula("1")


class NotLinearError(ValueError):
    """The name does not enter linearly."""


def linear_parts(tree: Node, name: str) -> tuple[Formula | None, Formula | None]:
    """Return a and b such that the expression is a*name + b. None stands for zero."""
    if not _mentions(tree, name):
        return None, written(tree)
    if tree.kind == "name":
        return ONE, None
    if tree.kind == "negate":
        slope, intercept = linear_parts(tree.children[0], name)
        return slope and negate(slope), intercept and negate(intercept)
    if tree.kind == "sum":
        slopes, intercepts = zip(*(linear_parts(child, name) for child in tree.children))
        return _total(slopes), _total(intercepts)
    inner = [child for child in tree.children if _mentions(child, name)]
    if tree.kind != "product" or len(inner) > 1:
        raise NotLinearError
    slope, intercept = linear_parts(inner[0], name)
    others = [child for child in tree.children if child is not inner[0]]
    return slope and _scaled(slope, others), intercept and _scaled(intercept, others)


def _mentions(tree: Node, name: str) -> bool:
    return any(node.kind == "name" and node.text == name for node in walk(tree))


def _total(terms: tuple[Formula | None, ...]) -> Formula | None:
    total = None
    for term in filter(None, terms):
        if total is None:
            total = term
        else:
            is_negative = term.binding == UNARY
            total = binary("-", total, Formula(term.text[1:])) if is_negative else binary("+", total, term)
    return total


def _scaled(value: Formula, factors: list[Node]) -> Formula:
    for factor in factors:
        if factor.kind == "invert":
            value = binary("/", value, written(factor.children[0]))
        else:
            value = written(factor) if value == ONE else binary("*", value, written(factor))
    return value
