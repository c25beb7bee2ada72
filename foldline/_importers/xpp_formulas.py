"""XPPAUT's formulas in Foldline's grammar.

The two differ in more than names. In XPPAUT, powers group from the left, comparisons bind as tightly as powers, `&` as
products and `|` as sums. So a formula is parsed by XPPAUT's rules and written out with the brackets that ours need.
"""

import re
from collections.abc import Mapping

from continuation.errors import InputError, suggestion
from continuation.models import notation
from continuation.models.functions import FUNCTIONS
from continuation.models.notation import Formula, binary, call, chain, negate, number
from continuation.models.syntax import COMPARISONS, MAX_LENGTH, MAX_NESTING, Node, Source, spelt_out, tokens
from foldline._importers.constants import Constants
from foldline._importers.xpp_declarations import Declarations, Entry, key
from foldline._importers.xpp_lines import Line

_BINDING = {"+": 1, "-": 1, "or": 1, "*": 2, "/": 2, "and": 2, "^": 3, **dict.fromkeys(COMPARISONS, 3)}
_TIGHTEST = 3
_RENAMED = {"heav": "step", "flr": "floor"}
_UNSUPPORTED = {"lgamma": "gamma functions"}
# Random numbers are replaced by their means: this share of the first argument.
_MEANS = {"ran": 0.5, "normal": 1.0, "poisson": 1.0}
# Tokens read beyond the file's own, as sums are written out and functions are expanded.
_MOST_EXTRA_TOKENS = 1_000_000
# Stands for XPPAUT's i'. No key has a capital, so no name can be taken for it.
_INDEX = "I"


class Translator:
    """Translates the formulas of one file. `spelling` gives Foldline's name for each key."""

    def __init__(self, declared: Declarations) -> None:
        self.declared = declared
        taken = {*declared.names, *FUNCTIONS, "delay"}
        self.spelling = {
            name: notation.unused(entry.name, taken) if entry.arguments and name in FUNCTIONS else entry.name
            for name, entry in declared.names.items()
        }
        self.places = {self.spelling[name]: entry.line.place for name, entry in declared.names.items()}
        self.time = Formula("t")
        self.notes = declared.notes
        self.budget = _MOST_EXTRA_TOKENS
        self.constants = Constants({}, {})
        constants = [name for name, entry in declared.names.items() if entry.sort in ("parameter", "number", "derived")]
        rows = [[key(e.name) for e in declared.of("state", "fixed")], constants]
        self.positions = {name: (row, i) for row in rows for i, name in enumerate(row)}

    def translate(self, text: str, line: Line, local: Mapping[str, Formula] | None = None) -> Formula:
        """Translate `text`. The states in `local`, by key, stand for these formulas, inside called functions too."""
        self.budget += len(text)
        return _Parser(self, text, line, dict(local or {}), local or {}).whole()

    def definition(self, entry: Entry) -> tuple[str, str]:
        """Return the heading and the text of a definition."""
        arguments = [
            name if self.spelling.get(key(name), name) == name else notation.unused(name, self.places)
            for name in entry.arguments
        ]
        self.budget += len(entry.formula)
        body = _Parser(self, entry.formula, entry.line, _bound(entry, list(map(Formula, arguments))), {}).whole()
        return self.spelling[key(entry.name)] + (f"({', '.join(arguments)})" if arguments else ""), body.text


def _bound(function: Entry, values: list[Formula]) -> dict[str, Formula]:
    numbered = {f"arg{i}": value for i, value in enumerate(values, 1)}
    return numbered | {key(name): value for name, value in zip(function.arguments, values)}


class _Parser:
    def __init__(
        self, owner: Translator, text: str, line: Line, local: dict[str, Formula], assigned: Mapping[str, Formula]
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise line.error(f"longer than the limit of {MAX_LENGTH:,} characters")
        self.owner, self.line, self.local, self.assigned = owner, line, local, assigned
        self.source = Source(text, line.place)
        primed = {match.start() for match in re.finditer(r"\b[iI]'", text)}
        self.tokens = [
            token._replace(text=_INDEX if token.column in primed else key(token.text))
            for token in tokens(Source(re.sub(r"\b([iI])'", r"\1 ", text), line.place))
        ]
        self.at = self.depth = 0

    def whole(self) -> Formula:
        value = self.expression()
        self.expect("")
        return value

    def take(self, text: str) -> bool:
        found = self.tokens[self.at].text == text
        self.at += found
        return found

    def expect(self, *texts: str) -> None:
        for text in texts:
            token = self.tokens[self.at]
            if not self.take(text):
                wanted = f"'{text}'" if text else "an operator"
                advice = "; write decimals with a point" if token.text == "," else ""
                found = f"before '{token.text}'{advice}" if token.text else "at the end"
                raise self.source.error(token.column, f"{wanted} is missing {found}")

    def expression(self, weakest: int = 1) -> Formula:
        first = self.at
        left = self.operand()
        while (binding := _BINDING.get(sign := self.tokens[self.at].text, 0)) >= weakest:
            self.at += 1
            middle, right = self.at, self.expression(binding + 1)
            if sign in COMPARISONS:
                self._check_comparison(first, middle)
            try:
                left = binary(sign, left, right)
            except InputError as error:
                raise self.line.error(str(error)) from None
        return left

    def _check_comparison(self, first: int, middle: int) -> None:
        beside = {self.tokens[self.at].text, self.tokens[first - 1].text if first else ""}
        if beside & {"+", "-", "*", "/", "^"}:
            self.owner.notes.setdefault(
                "comparison",
                f"{self.line.place}: as in XPPAUT, '{self.tokens[middle - 1].text}' is evaluated before the arithmetic "
                "beside it; add brackets if that is not meant",
            )

    def operand(self) -> Formula:
        token = self.tokens[self.at]
        self.depth += 1
        self.owner.budget -= 1
        if self.depth > MAX_NESTING:
            raise self.source.error(token.column, f"nested deeper than the limit of {MAX_NESTING}")
        if self.owner.budget < 0:
            raise self.line.error(f"written out, the sums pass the limit of {_MOST_EXTRA_TOKENS:,} terms")
        self.at += 1
        if token.text in ("-", "+", "not"):
            inner = self.expression(_TIGHTEST)
            value = {"-": negate(inner), "+": inner, "not": call("not", inner)}[token.text]
        elif token.text == "(":
            value = self.expression()
            self.expect(")")
        elif token.kind == "number":
            value = negate(Formula(token.text[1:])) if token.text[0] == "-" else Formula(token.text.lstrip("+"))
        elif token.kind == "name":
            value = self._call(token) if self.take("(") else self._name(token)
        else:
            found = f"before '{token.text}'" if token.text else "at the end"
            raise self.source.error(token.column, f"a number, a name or '(' is missing {found}")
        self.depth -= 1
        return value

    def _name(self, token: Node) -> Formula:
        name, spelling = token.text, self.owner.spelling
        if name in self.local:
            return self.local[name]
        if name in spelling or (name := key(spelt_out(name))) in spelling:
            return self.local.get(name) or Formula(spelling[name])
        if name in ("t", "pi"):
            return self.owner.time if name == "t" else Formula("pi")
        if token.text == _INDEX:
            raise self.source.error(token.column, "i' has a meaning only inside sum(...)of(...)")
        raise self.source.error(token.column, f"unknown name '{token.text}'{suggestion(name, spelling.values())}")

    def _call(self, token: Node) -> Formula:
        name, own = token.text, self.owner.declared.names.get(token.text)
        special = {"if": self._conditional, "sum": self._sum, "shift": self._shift, "del_shft": self._delayed_shift}
        if name in special:
            return special[name]()
        if name in _UNSUPPORTED and own is None:
            raise self.line.unsupported(f"{_UNSUPPORTED[name]} ({name})")
        arguments = [self.expression()]
        while self.take(","):
            arguments.append(self.expression())
        self.expect(")")
        if name in _MEANS and own is None:
            self.owner.notes.setdefault(
                name, f"{self.line.place}: the noise of {name} is set to zero, leaving its mean"
            )
            return binary("*", number(_MEANS[name]), arguments[0])
        if name == "delay" and own is None:
            return self._delayed(*arguments)
        if own is None or not own.arguments:
            if _RENAMED.get(name, name) not in FUNCTIONS:
                raise self.source.error(token.column, f"unknown function '{name}'")
            return call(_RENAMED.get(name, name), *arguments)
        if len(arguments) != len(own.arguments):
            raise self.source.error(
                token.column, f"{name} takes {len(own.arguments)} argument(s), not {len(arguments)}"
            )
        if not self.assigned or own.sort == "table":
            return call(self.owner.spelling[name], *arguments)
        inner = _Parser(self.owner, own.formula, own.line, {**self.assigned, **_bound(own, arguments)}, self.assigned)
        inner.depth = self.depth
        return inner.whole()

    def _conditional(self) -> Formula:
        test = self.expression()
        self.expect(")", "then", "(")
        value = self.expression()
        self.expect(")", "else", "(")
        otherwise = self.expression()
        self.expect(")")
        return call("if", test, value, otherwise)

    def _sum(self) -> Formula:
        low = self._integer()
        self.expect(",")
        high = self._integer()
        self.expect(")", "of", "(")
        body, outer, terms, size = self.at, self.local, [], 0
        for index in range(low, max(low, high) + 1):
            self.at, self.local = body, {**outer, _INDEX: number(index)}
            terms.append(self.expression())
            if (size := size + len(terms[-1].text) + 5) > MAX_LENGTH:
                raise self.line.error(f"written out, the sum is longer than the limit of {MAX_LENGTH:,} characters")
        self.local = outer
        self.expect(")")
        return chain("+", terms if low <= high else [])

    def _delayed(self, *arguments: Formula) -> Formula:
        return call("delay", *arguments)

    def _delayed_shift(self) -> Formula:
        shifted, lag = self._shift(","), self.expression()
        self.expect(")")
        return self._delayed(shifted, lag)

    def _shift(self, closing: str = ")") -> Formula:
        token = self.tokens[self.at]
        if token.text not in self.owner.positions:
            raise self.source.error(token.column, "shift needs the name of a variable or a parameter first")
        self.at += 1
        self.expect(",")
        row, position = self.owner.positions[token.text]
        position += self._integer()
        self.expect(closing)
        if not 0 <= position < len(row):
            raise self.source.error(token.column, "shift reaches beyond the declared names")
        return self.assigned.get(row[position]) or Formula(self.owner.spelling[row[position]])

    def _integer(self) -> int:
        """Read an index, which must be known now."""
        text = self.expression().text
        if re.fullmatch(r"-?[0-9]{1,9}", text):
            return int(text)
        self.owner.budget -= 10
        for name in sorted(self.owner.constants.reached(text)):
            entry = self.owner.declared.names.get(key(name))
            if name == "t" or (entry and entry.sort not in ("parameter", "number")):
                raise self.line.unsupported(f"indices of sum or shift that depend on '{name}'")
            if entry and entry.sort == "parameter":
                note = (
                    f"{self.line.place}: an index uses the value that '{name}' has in the file, and will not follow it"
                )
                self.owner.notes.setdefault(f"index {name}", note)
        return int(self.owner.constants.value(text, self.line.place))
