"""From syntax trees to SymEngine expressions: names are resolved, definitions expanded, and limits enforced."""

import graphlib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import symengine as se

from continuation.errors import InputError, suggestion
from continuation.models import removable
from continuation.models.bessel import OrderError
from continuation.models.call_count import MAX_LEVEL, CallCounter, Definition
from continuation.models.delays import Lagged
from continuation.models.functions import FUNCTIONS, RELATIONS, ZERO, Expr, indicator, power, truth
from continuation.models.syntax import NAME, NEUTRAL, Node, Source, canonical, is_name, parse, spelt_out, walk

MAX_SIZE = 200_000  # operations in one expression, with its definitions written out
MAX_DEPTH = 400
MAX_DEGREE = 10_000  # product of nested constant exponents

# How many times each of these repeats its argument, when it is built from pieces.
_COPIES = {"abs": 3, "sign": 2, "mod": 2}
_NAME = re.compile(rf"(?<![\w.]){NAME}")
_PI = se.RealDouble(math.pi)
# What people write for the sorts of delay that are refused.
_DISTRIBUTED = "; distributed delays are not supported, but a chain of states gives a gamma kernel"
_OTHER_DELAYS = dict.fromkeys(("integral", "integrate", "int", "quad", "conv", "convolve"), _DISTRIBUTED)
_OTHER_DELAYS |= dict.fromkeys(("diff", "deriv", "derivative", "ddt"), NEUTRAL)


class _Term(NamedTuple):
    """An expression, and its measures when written out. The reciprocal of a number keeps that as its `divisor`."""

    value: Expr
    size: int = 1
    depth: int = 0
    degree: float = 1.0
    divisor: float | None = None


class NotFiniteError(InputError):
    """A constant has no finite real value."""


def split_heading(heading: str, place: str) -> tuple[str, tuple[str, ...]]:
    """Split a definition's key, `name` or `name(a, b)`, into its name and arguments."""
    match = re.fullmatch(r"([^(]*)\((.*)\)", heading.strip())
    names = [canonical(part.strip()) for part in ([match[1], *match[2].split(",")] if match else [heading])]
    if not all(map(is_name, names)) or len(set(names[1:])) < len(names[1:]):
        raise InputError(f"{place}: a definition is called 'name' or 'name(a, b)', with distinct arguments")
    return names[0], tuple(names[1:])


def names_in(text: str) -> set[str]:
    """Return the names that an expression mentions."""
    return set(map(canonical, _NAME.findall(text)))


def renamed(text: str, replacement: Callable[[str], str]) -> str:
    """Return an expression with the `replacement` of each name."""
    return _NAME.sub(lambda found: replacement(found[0]), text)


def constant(text: str, place: str) -> float:
    """Evaluate an expression without variables, such as `8/3`."""
    return float(Scope({}, {}).build(Source(text, place)))


class Scope:
    """The names that expressions may use: `symbols`, and `definitions` given as text, in any order."""

    def __init__(
        self,
        symbols: Mapping[str, Expr],
        definitions: Mapping[str, str],
        states: Iterable[str] = (),
        *,
        is_map: bool = False,
    ) -> None:
        self._is_map = is_map
        self._states = set(states)
        self._terms = {name: _Term(symbol) for name, symbol in symbols.items()}
        self._calls: dict[tuple[str, tuple[_Term, ...]], _Term] = {}
        self._level = 0
        #: The symbol of each delayed state that an expression has used.
        self.lagged: dict[Lagged, Expr] = {}
        self.definitions: dict[str, Definition] = {}
        for heading, text in definitions.items():
            source = Source(text, f"[definitions] {heading}")
            name, arguments = split_heading(heading, source.place)
            self.definitions[name] = Definition(arguments, source, parse(source))
        self._counter = CallCounter({name: own for name, own in self.definitions.items() if own.arguments}, _apply)
        for name in (order := self._in_order()):
            self._counter.check(self.definitions[name].tree, self.definitions[name].source, name)
        for name in order:
            arguments, source, tree = self.definitions[name]
            term = self._term(tree, source, {a: _Term(se.Symbol(f"argument_{a}")) for a in arguments})
            if not arguments:
                self._terms[name] = term

    def build(self, source: Source, *, delayed: bool = False) -> Expr:
        """Parse `source` and return its expression, which may read the past only if it is `delayed`."""
        self._level = 0
        self._counter.check(tree := parse(source), source)
        value = self._term(tree, source, {}).value
        if self.lagged and not delayed and not value.free_symbols.isdisjoint(self.lagged.values()):
            raise InputError(f"{source.place}: a delay can be used in the equations only")
        return value

    def resolve(self, name: str) -> str:
        """Return the declared spelling of `name`: an undeclared `α` stands for a declared `alpha`."""
        return name if name.isascii() or name in self._terms or name in self.definitions else spelt_out(name)

    def _in_order(self) -> list[str]:
        graph: dict[str, list[str]] = {}
        for name, (arguments, _, tree) in self.definitions.items():
            used = {(self.resolve(node.text), node.kind) for node in walk(tree) if node.kind in ("name", "call")}
            graph[name] = sorted(
                other
                for other, kind in used
                if other in self.definitions
                and (self.definitions[other].arguments if kind == "call" else other not in arguments)
            )
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"[definitions]: circular definitions: {' -> '.join(error.args[1][::-1])}") from None

    def _term(self, node: Node, source: Source, local: Mapping[str, _Term]) -> _Term:
        if node.kind == "name":
            return local.get(node.text) or self._named(node, source)
        if node.kind == "call" and self._is_at_present(node):
            return self._named(node, source)
        self._level += 1
        if self._level > MAX_LEVEL:
            raise source.error(node.column, f"operations are nested deeper than the limit of {MAX_LEVEL}")
        own = self.definitions.get(self.resolve(node.text)) if node.kind == "call" else None
        if node.kind == "call" and node.text in ("if", "where") and len(node.children) == 3 and not own:
            parts = self._branches(node, source, local)
        else:
            parts = [self._term(child, source, local) for child in node.children]
        if own and own.arguments:
            term = self._expand(node, source, own, parts)
        elif (
            node.kind == "call"
            and self._is_state(node)
            and len(parts) == 1
            and self._time in parts[0].value.free_symbols
        ):
            term = self._delayed(node, source, self._named(node, source), self._time - parts[0].value)
        elif node.kind == "call" and node.text == "delay":
            _check_count(node, source, 2, 2)
            term = self._delayed(node, source, parts[0], parts[1].value)
        else:
            term = self._combine(node, source, parts)
        self._level -= 1
        return term

    def _branches(self, node: Node, source: Source, local: Mapping[str, _Term]) -> list[_Term]:
        """Return the test and the branches of an `if`. One that is never taken need not be finite."""
        parts, level = [self._term(node.children[0], source, local)], self._level
        for is_first, branch in zip((True, False), node.children[1:]):
            try:
                parts.append(self._term(branch, source, local))
            except NotFiniteError:
                if not parts[0].value.is_Number or bool(float(parts[0].value)) == is_first:
                    raise
                self._level = level
                parts.append(_Term(ZERO))
        return parts

    def _is_whole(self, value: Expr) -> bool:
        """Tell whether an expression is a whole number by its form: a polynomial in floors and in a map's time."""
        if value.is_Add or value.is_Mul or (value.is_Pow and value.args[1].is_Integer and int(value.args[1]) > 0):
            return all(map(self._is_whole, value.args))
        if value.is_Number:
            return float(value).is_integer()
        return isinstance(value, se.floor) or (self._is_map and (value == self._time or str(value) == "argument_t"))

    @property
    def _time(self) -> Expr:
        return self._terms["t"].value if "t" in self._terms else None

    def _is_state(self, node: Node) -> bool:
        return self.resolve(node.text) in self._states and node.text not in FUNCTIONS

    def _delayed(self, node: Node, source: Source, term: _Term, lag: Expr) -> _Term:
        """Return a term at the time t - `lag`."""
        meanings = {self._terms[name].value: Lagged(self._terms[name].value, ZERO) for name in sorted(self._states)}
        meanings |= {symbol: what for what, symbol in self.lagged.items()}
        if not lag.free_symbols.isdisjoint(meanings):
            raise source.error(node.column, "delays that depend on the state are not supported")
        if self._time in (lag := se.expand(lag)).free_symbols:
            raise source.error(node.column, "delays that depend on the time are not supported; write x(t - tau)")
        if lag.is_Number and not float(lag) > 0:
            if float(lag) == 0:
                return term
            raise source.error(node.column, "the delay is negative, so the equations would read the future")
        earlier = {self._time: self._time - lag} if self._time is not None else {}
        for symbol in sorted(term.value.free_symbols & meanings.keys(), key=str):
            state, own = meanings[symbol]
            what = Lagged(state, lag if own is ZERO else se.expand(own + lag))
            earlier[symbol] = self.lagged.setdefault(what, se.Symbol(f"delayed_{len(self.lagged)}"))
        return term._replace(value=term.value.xreplace(earlier))

    def _is_at_present(self, node: Node) -> bool:
        """Tell whether a call is only a state written as x(t)."""
        is_now = [(child.kind, child.text) for child in node.children] == [("name", "t")]
        return is_now and self._is_state(node)

    def _named(self, node: Node, source: Source) -> _Term:
        name = self.resolve(node.text)
        if name in self._terms:
            return self._terms[name]
        if name == "pi":
            return _Term(_PI)
        if name in FUNCTIONS or name in self.definitions:
            raise source.error(node.column, f"'{name}' is a function; write {name}(...)")
        advice = suggestion(name, [*self._terms, *self.definitions])
        if len(name) == 2 and set(name) <= self._terms.keys():
            advice = f"; for a product write {name[0]}*{name[1]}"
        elif name == "e":
            advice = "; declare it, or write exp(...) for the exponential"
        raise source.error(node.column, f"unknown name '{node.text}'{advice}")

    def _expand(self, node: Node, source: Source, function: Definition, parts: list[_Term]) -> _Term:
        _check_count(node, source, len(function.arguments), len(function.arguments))
        key = (node.text, tuple(parts))
        if key not in self._calls:
            self._calls[key] = self._term(function.tree, function.source, dict(zip(function.arguments, parts)))
        return self._calls[key]

    def _combine(self, node: Node, source: Source, parts: list[_Term]) -> _Term:
        size = 1 + sum(part.size for part in parts)
        depth = 1 + max((part.depth for part in parts), default=0)
        degree = max((part.degree for part in parts), default=1.0)
        if node.kind == "call":
            self._check_call(node, source)
            size *= 2 ** (len(parts) - 1) if node.text in ("min", "max") else _COPIES.get(node.text, 1)
        values = [part.value for part in parts]
        if node.text in ("^", "pow") and values[1].is_Number and not values[0].is_Number:
            degree *= max(1.0, abs(float(values[1])))
        for measure, limit, what in (
            (size, MAX_SIZE, "size"),
            (depth, MAX_DEPTH, "depth"),
            (degree, MAX_DEGREE, "power"),
        ):
            if measure > limit:
                raise source.error(node.column, f"written out, the expression's {what} passes the limit of {limit:,}")
        try:
            if node.text in ("^", "pow") and _alternates(*values) and self._is_whole(values[1]):
                size_of = power(-values[0], values[1]) if float(values[0]) != -1 else 1
                value = size_of * se.cos(_PI * values[1])
            else:
                value = _apply(node, _divided(parts) if node.kind == "product" else values)
            if not value.is_Number:
                return _Term(value, size, depth, degree)
            if math.isfinite(float(value)):
                return _Term(se.RealDouble(float(value)), divisor=float(values[0]) if node.kind == "invert" else None)
        except OrderError as error:
            raise source.error(node.column, str(error)) from None
        except (ArithmeticError, ValueError, TypeError, RuntimeError):
            pass
        cause = "division by zero" if node.kind == "invert" else "the result is not a finite real number"
        raise NotFiniteError(str(source.error(node.column, cause)))

    def _check_call(self, node: Node, source: Source) -> None:
        if node.text in FUNCTIONS:
            _check_count(node, source, *FUNCTIONS[node.text][1:])
        elif self.resolve(node.text) in self._terms:
            raise source.error(node.column, f"'{node.text}' is not a function; for a product write {node.text}*(...)")
        else:
            known = [*FUNCTIONS, *(name for name, own in self.definitions.items() if own.arguments)]
            advice = _OTHER_DELAYS.get(node.text.lower()) or suggestion(node.text, [*known, "delay"])
            raise source.error(node.column, f"unknown function '{node.text}'{advice}")


def _check_count(node: Node, source: Source, least: int, most: int) -> None:
    if not least <= len(node.children) <= most:
        wanted = str(least) if least == most else f"{least} to {most}"
        raise source.error(node.column, f"{node.text} takes {wanted} argument(s), not {len(node.children)}")


def _alternates(base: Expr, exponent: Expr) -> bool:
    return bool(base.is_Number and float(base) < 0 and not exponent.is_Number)


def _divided(factors: list[_Term]) -> list[Expr]:
    """Gather the numbers of a product by true division, since 49 times the reciprocal of 49 is not one."""
    if not any(factor.divisor for factor in factors):
        return [factor.value for factor in factors]
    number = 1.0
    for factor in (each for each in factors if each.value.is_Number):
        number = number / factor.divisor if factor.divisor else number * float(factor.value)
    if not math.isfinite(number):
        raise OverflowError
    return [se.RealDouble(number), *(factor.value for factor in factors if not factor.value.is_Number)]


def _apply(node: Node, values: list[Expr]) -> Expr:
    match node.kind:
        case "number":
            return se.RealDouble(float(node.text))
        case "sum":
            return se.Add(*values)
        case "product":
            return removable.product(values)
        case "negate":
            return -values[0]
        case "invert":
            return power(values[0], se.Integer(-1))
        case "power":
            return power(*values)
        case "call":
            return FUNCTIONS[node.text].build(*values)
        case "and" | "or":
            return indicator((se.And if node.kind == "and" else se.Or)(*map(truth, values)))
    return indicator(RELATIONS[node.kind](*values))
