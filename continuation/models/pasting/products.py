"""Products without signs, as in rx(1 - x/K). A word is split into declared names if there is only one way to."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from continuation.errors import suggestion
from continuation.models.functions import FUNCTIONS
from continuation.models.notation import written
from continuation.models.pasting.latex import GREEK
from continuation.models.syntax import MAX_NESTING, Node, Source, has_elementwise_signs, parse, spelt_out, tokens

_KEYWORDS = ("and", "or", "if", "else")
_BUILT_IN = (*FUNCTIONS, "delay")


def folded(name: str) -> str:
    """Return what all spellings of a symbol share: α₁, alpha_1 and alpha1 are one."""
    return spelt_out(name.replace("ϵ", "ε")).replace("_", "")


class Vocabulary:
    """The names that an expression may use.

    `functions` holds the arguments of the model's own, and `aliases` further spellings, such as x_n for x. Those of
    `alone` count only as whole words.
    """

    def __init__(
        self,
        values: Iterable[str],
        states: Iterable[str] = (),
        functions: Mapping[str, Sequence[str]] | None = None,
        aliases: Mapping[str, str] | None = None,
        alone: Mapping[str, str] | None = None,
    ) -> None:
        self.states, self.functions = set(states), dict(functions or {})
        self.aliases, self.alone = dict(aliases or {}), dict(alone or {})
        self.values = {"t", "pi", *values, *self.states}
        self._spellings: dict[str, set[str]] = {}
        for name in (*self.values, *self.functions):
            self._spellings.setdefault(folded(name), set()).add(name)
        for spelling, name in self.aliases.items():
            self._spellings.setdefault(folded(spelling), {name})
        self._longest = 2 * max(map(len, (*self._spellings, *_BUILT_IN)))

    def including(self, names: Iterable[str]) -> "Vocabulary":
        """Return a copy with more values, such as the arguments of a function."""
        return Vocabulary({*self.values, *names}, self.states, self.functions, self.aliases, self.alone)

    def meant(self, word: str) -> list[str]:
        """Return the declared names that `word` spells."""
        if word in self.values or word in self.functions:
            return [word]
        return [] if word[0] == "_" or word[-1] == "_" else sorted(self._spellings.get(folded(word), ()))

    def readings(self, word: str) -> list[list[str]]:
        """Return up to two ways to read a word as a product. A declared or a Greek word is never split."""
        if whole := self.meant(word):
            return [[name] for name in whole]
        if word in _BUILT_IN or word in self.alone or word == "e":
            return [[self.alone.get(word, word)]]
        if word.rstrip("_0123456789").lower() in GREEK and word.lower() not in ("mu", "nu", "xi"):
            return []
        tails: dict[int, list[list[str]]] = {len(word): [[]]}
        for first in reversed(range(len(word))):
            tails[first] = [
                [name, *tail]
                for last in range(first + 1, min(len(word), first + self._longest) + 1)
                for name in self.meant(word[first:last])
                or ([word[first:]] * (last == len(word) and _is_last(word[first:])))
                for tail in tails[last]
            ][:2]
        return tails[0]


def _is_last(part: str) -> bool:
    """A word may end in a function, or in the base of the exponential."""
    return part == "e" or (part in FUNCTIONS and part not in _KEYWORDS)


def explicit(source: Source, vocabulary: Vocabulary) -> str:
    """Return an expression with all its signs and its declared names. Text that has them comes back as it is."""
    text = _Writer(source, vocabulary).sequence("")
    if text.replace(" ", "") == "".join(token.text for token in tokens(source)):
        parse(source)
        return source.text
    text = text.replace("^", " .^") if has_elementwise_signs(source.text) else text
    return written(parse(Source(text, source.place))).text


class _Factor(NamedTuple):
    text: str
    is_number: bool = False


class _Writer:
    """Copies tokens, and puts a sign between factors that stand side by side."""

    def __init__(self, source: Source, vocabulary: Vocabulary) -> None:
        self.source, self.names = source, vocabulary
        self.tokens = [part for token in tokens(source) for part in self._split(token)]
        self.at = self.depth = 0

    def _split(self, token: Node) -> list[Node]:
        if token.kind != "name" or token.text in _KEYWORDS:
            return [token._replace(text="|") if self.source.text[token.column :][:1] == "|" else token]
        readings = self.names.readings(token.text)
        if len(readings) > 1:
            first, second = ("*".join(reading) for reading in readings[:2])
            raise self.source.error(token.column, f"'{token.text}' may be {first} or {second}; write the one you mean")
        if not readings:
            raise self.source.error(token.column, self._unknown(token.text))
        return [token._replace(text=name) for name in readings[0]]

    def _unknown(self, word: str) -> str:
        stem = word.rstrip("0123456789")
        if stem != word and self.names.readings(stem):
            return f"unknown name '{word}'; if a superscript was lost, write {stem}^{word[len(stem) :]}"
        advice = suggestion(word, [*self.names.values, *self.names.functions])
        return f"unknown name '{word}', and no product of known ones; give it a value on a line of its own{advice}"

    @property
    def token(self) -> Node:
        return self.tokens[self.at]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1].text

    def begins_factor(self) -> bool:
        kind, text = self.token[:2]
        if text == "if":
            return self.tokens[self.at + 1].text == "(" and all(
                token.text != "else" for token in self.tokens[self.at :]
            )
        return kind == "number" or text == "(" or (kind == "name" and text not in _KEYWORDS)

    def is_glued(self) -> bool:
        return (
            not self.source.text[self.token.column - 1].isspace()
            or self.token.column == self.tokens[self.at - 1].column
        )

    def sequence(self, end: str) -> str:
        """Copy up to the token `end`."""
        if (depth := self.depth) > MAX_NESTING // 2:
            raise self.source.error(self.token.column, f"nested deeper than the limit of {MAX_NESTING // 2}")
        self.depth += 1
        parts: list[_Factor] = []
        follows_factor = False
        while self.token.text != end or (end == "|" and not follows_factor):
            if self.token.kind == "end":
                raise self.source.error(self.token.column, f"'{end}' is missing")
            if self.begins_factor() or (self.token.text == "|" and not follows_factor):
                if follows_factor:
                    self.check_product(parts)
                    parts.append(_Factor("*"))
                parts.append(self.factor())
                follows_factor = True
            else:
                parts.append(_Factor(f" {self.take().replace('|', 'or')} "))
                follows_factor = False
        self.at, self.depth = self.at + 1, depth
        return "".join(part.text for part in parts)

    def check_product(self, before: list[_Factor]) -> None:
        """Refuse a factor that can be read in two ways after those `before`."""
        if self.token.kind == "number":
            cause = f"an operator is missing; if a superscript was lost, write ^{self.token.text}"
            raise self.source.error(self.token.column, cause)
        if len(before) > 2 and before[-2].text == " / ":
            is_fraction = before[-1].is_number and before[-3].is_number and not self.is_glued()
            if not is_fraction:
                cause = (
                    "this factor may multiply the quotient or its divisor; write * before it, or bracket the divisor"
                )
                raise self.source.error(self.token.column, cause)

    def factor(self) -> _Factor:
        token, base = self.token, self.atom()
        if self.token.text != "^":
            if base == "e" and base not in self.names.values:
                raise self.source.error(token.column, "unknown name 'e'; give it a value, or write exp(...)")
            return _Factor(base, token.kind == "number")
        is_exponential = base == "e" and base not in self.names.values
        exponents = []
        while self.token.text == "^":
            exponents.append(self.exponent(is_plain=not is_exponential))
        return _Factor(f"exp({'^'.join(exponents)})" if is_exponential else "^".join([base, *exponents]))

    def exponent(self, *, is_plain: bool) -> str:
        """Copy an exponent. Only a bracket, or the number in x^2y, may touch the next factor."""
        self.take()
        sign = self.take() if self.token.text in ("+", "-") else ""
        first = self.token
        if not self.begins_factor():
            raise self.source.error(first.column, "the exponent is missing")
        value = self.atom()
        is_clear = (
            first.text == "("
            or self.source.text[first.column] in "⁺⁻"
            or (first.kind == "number" and is_plain and not sign)
        )
        if not is_clear and self.begins_factor() and self.token.text != "(" and self.is_glued():
            raise self.source.error(first.column, "it is not clear where this exponent ends; put it in brackets")
        return sign + value

    def atom(self) -> str:
        token, text = self.token, self.take()
        if text in ("(", "|"):
            return f"({self.sequence(')')})" if text == "(" else f"abs({self.sequence('|')})"
        if text in self.names.functions:
            return text + (self.atom() if self.token.text == "(" else f"({', '.join(self.names.functions[text])})")
        if text in _BUILT_IN and (text not in self.names.values or self.token.text == "("):
            return self.call(token)
        if self.token.text == "(" and text in self.names.states and self.holds_time():
            time = self.atom()
            return text if time == "(t)" else text + time
        if token.kind == "name" and [each.text for each in self.tokens[self.at : self.at + 3]] == ["(", "t", ")"]:
            raise self.source.error(
                token.column, f"{text} is no function of t; define {text}(t) = ..., or write {text}*t"
            )
        return text

    def holds_time(self) -> bool:
        """Tell whether the bracket that opens here has t as one of its terms, as that of x(t - tau) does."""
        depth = 0
        for before, token, after in zip(self.tokens[self.at - 1 :], self.tokens[self.at :], self.tokens[self.at + 1 :]):
            depth += (token.text == "(") - (token.text == ")")
            if depth == 0:
                break
            if depth == 1 and token.text == "t" and before.text in ("(", "+") and after.text in ("+", "-", ")"):
                return True
        return False

    def call(self, function: Node) -> str:
        """Copy sin(x), sin^2(x) or sin 2x. Without brackets, the argument is the numbers and names that follow."""
        power = ""
        if self.token.text == "^":
            power = "^" + self.exponent(is_plain=True)
            if "-" in power:
                raise self.source.error(
                    function.column, "this may be an inverse function or a reciprocal; write it out"
                )
        if self.token.text == "(":
            return function.text + self.atom() + power
        factors = []
        while self.begins_factor() and self.token.text not in ("(", *_BUILT_IN):
            factors.append(self.factor().text)
        if not factors or self.token.text in ("(", "/"):
            raise self.source.error(function.column, f"put the argument of {function.text} in brackets")
        return f"{function.text}({'*'.join(factors)}){power}"
