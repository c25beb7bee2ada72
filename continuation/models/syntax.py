"""The grammar of expressions. Text becomes a tree of `Node`s; nothing is ever run as Python."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from continuation.errors import InputError

MAX_LENGTH = 100_000
MAX_NESTING = 100

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_RAISED = str.maketrans(_SUPERSCRIPTS, "0123456789+-")
# One character for one, so that columns in messages stay right.
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∙∗•＊", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"＋": "+", "（": "(", "）": ")", "ˆ": "^", "＝": "="}
)
_ALIASES = {
    ".*": "*",
    "./": "/",
    ".^": "^",
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "&&": "and",
    "&": "and",
    "||": "or",
    "|": "or",
}
NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<raised>[{_SUPERSCRIPTS}]+)"
    r"|(?P<sign>\.[*/^]|\*\*|<=|>=|==|!=|&&|\|\||[-+*/^(),<>&|≤≥≠])|(?P<other>\S)"
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5}
UNARY = 6
NEUTRAL = "; a rate cannot use a derivative, so neutral delays are not supported"


class Node(NamedTuple):
    """One operation. `kind` is number, name, call, sum, product, negate, invert, power, and, or, or a comparison."""

    kind: str
    text: str
    column: int
    children: tuple["Node", ...] = ()


class Source(NamedTuple):
    """An expression's text and where it stands, such as `[equations] x`."""

    text: str
    place: str

    def error(self, column: int, cause: str) -> InputError:
        """Build an error that points at `column` (from zero)."""
        first = max(0, column - 50)
        excerpt = "".join(c if c.isprintable() else " " for c in self.text[first : column + 30])
        return InputError(f"{self.place}, column {column + 1}: {cause}\n    {excerpt}\n    {' ' * (column - first)}^")


def canonical(name: str) -> str:
    """Fold the look-alike spellings of a name (micro sign and mu, italic letters, subscripts) into one."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def spelt_out(name: str) -> str:
    """Write a leading Greek letter as a word: `α1` becomes `alpha1`."""
    letter = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(name[0], ""))
    if letter is None:
        return name
    word = letter[2].lower().replace("lamda", "lambda")
    return (word if letter[1] == "SMALL" else word.title()) + name[1:]


def is_name(text: str) -> bool:
    """Tell whether `text` can stand as a name in an expression."""
    return re.fullmatch(NAME, text) is not None


def has_elementwise_signs(text: str) -> bool:
    """Tell whether `text` has MATLAB's .^, .* or ./ in it. The point in 2.*x may belong to the number."""
    return re.search(r"\.\^|(?<!\d)\.[*/]", text) is not None


def parse(source: Source) -> Node:
    """Parse one expression, or raise `InputError` with the column and the cause."""
    if len(source.text) > MAX_LENGTH:
        raise InputError(f"{source.place}: longer than the limit of {MAX_LENGTH:,} characters")
    parser = _Parser(source)
    tree = parser.conditional()
    parser.expect("")
    return tree


def walk(tree: Node) -> Iterator[Node]:
    """Yield every node of `tree`."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        stack.extend(node.children)


def tokens(source: Source) -> Iterator[Node]:
    """Yield the numbers, names and signs of `source`, then an end mark."""
    for match in _TOKEN.finditer(source.text.translate(TYPOGRAPHY)):
        kind, text, column = match.lastgroup or "", match.group(), match.start()
        if kind == "other":
            advice = {"=": "; use '==' to compare", **dict.fromkeys("[]{}", "; group with round brackets")}
            advice["%"] = "; for a remainder write mod(a, b), and for a comment #"
            if source.text[column + 1 : column + 2] == "(":
                advice["'"] = NEUTRAL
            raise source.error(column, f"unexpected character {text!r}{advice.get(text, '')}")
        if kind == "raised":
            power = text.translate(_RAISED)
            if not re.fullmatch(r"[-+]?[0-9]+", power):
                raise source.error(column, f"cannot read the superscript {text!r}; write it with '^'")
            yield from (Node("sign", "^", column), Node("number", power, column))
        else:
            yield Node(kind, canonical(text) if kind == "name" else _ALIASES.get(text, text), column)
    yield Node("end", "", len(source.text))


class _Parser:
    """Precedence climbing. Sums and products are flat, so a long one is not a deep one."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tokens = list(tokens(source))
        self.at = 0
        self.depth = 0
        self.is_matlab = has_elementwise_signs(source.text)

    def take(self, text: str) -> bool:
        found = self.tokens[self.at].text == text
        self.at += found
        return found

    def expect(self, text: str) -> None:
        token, before = self.tokens[self.at], self.tokens[self.at - 1]
        if self.take(text):
            return
        if token.kind in ("name", "number") or token.text == "(":
            cause = f"an operator is missing; for a product write {before.text}*{token.text}"
        elif token.text == "," and before.kind == "number":
            cause = "unexpected ','; write decimals with a point, and no separator between thousands"
        elif token.kind == "end":
            cause = f"'{text}' is missing"
        else:
            cause = f"unexpected '{token.text}'"
        raise self.source.error(token.column, cause)

    def conditional(self) -> Node:
        value = self.binary(1)
        column = self.tokens[self.at].column
        if not self.take("if"):
            return value
        condition = self.binary(1)
        self.expect("else")
        self.descend()
        otherwise = self.conditional()
        self.depth -= 1
        return Node("call", "if", column, (condition, value, otherwise))

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.source.error(self.tokens[self.at].column, f"nested deeper than the limit of {MAX_NESTING}")

    def binary(self, weakest: int) -> Node:
        left = self.operand()
        while (binding := BINDING.get(self.tokens[self.at].text, 0)) >= weakest:
            signs, parts = [], [left]
            while BINDING.get(self.tokens[self.at].text) == binding:
                signs.append(self.tokens[self.at])
                self.at += 1
                parts.append(self.binary(binding + 1))
            left = _chain(signs, parts)
        return left

    def operand(self) -> Node:
        self.descend()
        token = self.tokens[self.at]
        if self.take("-"):
            node = Node("negate", "-", token.column, (self.binary(UNARY),))
        elif self.take("+"):
            node = self.binary(UNARY)
        else:
            node = self.powers()
        self.depth -= 1
        return node

    def powers(self) -> Node:
        """A chain of powers groups from the right, but from the left in MATLAB."""
        node = self.atom()
        while (sign := self.tokens[self.at]).text == "^":
            self.at += 1
            is_signed = self.tokens[self.at].text in ("+", "-")
            exponent = self.atom() if self.is_matlab and not is_signed else self.operand()
            if self.is_matlab and is_signed and exponent.children and exponent.children[0].text == "^":
                raise self.source.error(
                    sign.column, "a chain of powers with a sign can be read in two ways; add brackets"
                )
            node = Node("power", "^", sign.column, (node, exponent))
        return node

    def atom(self) -> Node:
        token = self.tokens[self.at]
        if self.take("("):
            inner = self.conditional()
            self.expect(")")
            return inner
        if token.kind not in ("name", "number"):
            found = f"before '{token.text}'" if token.text else "at the end"
            raise self.source.error(token.column, f"a number, a name or '(' is missing {found}")
        self.at += 1
        if token.kind == "number" or not self.take("("):
            return token
        arguments = [self.conditional()]
        while self.take(","):
            arguments.append(self.conditional())
        self.expect(")")
        return Node("call", token.text, token.column, tuple(arguments))


def _chain(signs: list[Node], parts: list[Node]) -> Node:
    """Join operands whose operators bind equally. `a < b < c` means both comparisons."""
    first = signs[0]
    if first.text in ("and", "or"):
        return Node(first.text, first.text, first.column, tuple(parts))
    if first.text in COMPARISONS:
        tests = tuple(Node(sign.text, sign.text, sign.column, (a, b)) for sign, a, b in zip(signs, parts, parts[1:]))
        return tests[0] if len(tests) == 1 else Node("and", "and", first.column, tests)
    inverse = {"-": "negate", "/": "invert"}
    rest = (
        Node(inverse[sign.text], sign.text, sign.column, (part,)) if sign.text in inverse else part
        for sign, part in zip(signs, parts[1:])
    )
    return Node("sum" if first.text in "+-" else "product", first.text, first.column, (parts[0], *rest))
