"""Pasted equations of any order, or the next values of a map, as a system of first order."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from continuation.models.expressions import names_in
from continuation.models.notation import binary, unused, written
from continuation.models.pasting.linear import ONE, NotLinearError, linear_parts
from continuation.models.pasting.products import Vocabulary, explicit, folded
from continuation.models.pasting.statements import Statement
from continuation.models.syntax import NAME, NEUTRAL, Source, canonical, parse

_POWER = r"(?:\s*\^?\s*\(?([23²³])\)?)?"
_TIME = rf"\s*/\s*d\s*(t|τ|tau){_POWER}(?!\w)"
_NOW = r"(?:\s*\(\s*(?:t|τ|tau)\s*\))?"
_QUOTIENT = re.compile(rf"d{_POWER}\s*({NAME}){_NOW}{_TIME}")
_OPERATOR = re.compile(rf"(?<!\w)d{_POWER}{_TIME}\s*(?:\(\s*({NAME})\s*\)|({NAME}){_NOW})")
_PRIMED = re.compile(rf"({NAME})\s*('+){_NOW}")
# A rate as programs name it.
_SPELT = re.compile(rf"d({NAME}?)_?dt|({NAME}?)_?dot")
_NEXT = re.compile(rf"({NAME}?)_?\s*\(\s*([tnkij])\s*\+\s*1\s*\)|({NAME}?)_?([tnk])\s*\+\s*1")


class Equation(NamedTuple):
    """A statement for a `state`'s derivative of some `order`. In a map, `counter` counts the iterations."""

    statement: Statement
    state: str
    order: int = 1
    counter: str = ""


def with_primes(text: str) -> str:
    """Write each derivative with primes."""

    def primed(state: str, order: str | None) -> str:
        return f" {state}" + "'" * int(canonical(order or "1"))

    text = _OPERATOR.sub(lambda found: primed(found[4] or found[5], found[1]), text)
    return _QUOTIENT.sub(lambda found: primed(found[2], found[1]), text)


def time_name(statements: Sequence[Statement]) -> str:
    """Return the variable by which the equations differentiate."""
    return next((found[1] for each in statements if (found := re.search(_TIME, each.sides[0]))), "t")


def find_equations(statements: Sequence[Statement]) -> list[Equation]:
    """Return the statements that are equations, each with its state."""
    words = set().union(*(names_in(each.sides[1]) for each in statements))
    words |= {canonical(start[1]) for each in statements if (start := re.match(rf"({NAME})\s*\(0", each.text))}
    valued = Vocabulary(canonical(left) for left, _ in (each.sides for each in statements) if re.fullmatch(NAME, left))
    found, spelt = [], []
    for statement in statements:
        left, right = statement.sides
        if not right or re.fullmatch(rf"{NAME}\s*'+\s*\(0⁺?\)", with_primes(left).strip()):
            continue
        if step := _NEXT.fullmatch(canonical(left)):
            found.append(Equation(statement, step[1] or step[3], counter=step[2] or step[4]))
        elif primed := _PRIMED.findall(with_primes(left)):
            order = max(len(primes) for _, primes in primed)
            highest = {canonical(word) for word, primes in primed if len(primes) == order}
            if len(highest) > 1:
                raise statement.error("this has the derivatives of two states; solve the equations for them first")
            found.append(Equation(statement, _state_in(highest.pop(), valued, words), order))
        elif (named := _SPELT.fullmatch(left)) and left not in words:
            state = canonical(named[1] or named[2])
            spelt.append(Equation(statement._replace(text=f"{state}' = {right}"), state))
    return found or spelt


def _state_in(word: str, valued: Vocabulary, words: Collection[str]) -> str:
    """Return the state in mx'', where m has a value, and x is used elsewhere but mx is not."""
    for cut in range(1, len(word)) if word not in words else ():
        state = word[cut:]
        if re.fullmatch(NAME, state) and valued.readings(word[:cut]) and any(state in other for other in words):
            return state
    return word


def derivative_names(equations: Sequence[Equation], taken: Collection[str]) -> dict[tuple[str, int], str]:
    """Name each derivative of each state, up to the one that its equation gives."""
    spellings = {folded(name) for name in taken}
    names = {}
    for equation in equations:
        for order in range(1, equation.order + 1):
            name = f"{equation.state}_{'d' * order}ot"
            names[equation.state, order] = unused(name + "0" * (folded(name) in spellings), taken)
    return names


def named_derivatives(text: str, statement: Statement, names: dict[tuple[str, int], str]) -> str:
    """Put its name in the place of each primed state."""

    def name(found: re.Match[str]) -> str:
        word, order = canonical(found[1]), len(found[2])
        for cut in range(len(word)):
            if (word[cut:], order) in names:
                return f"{word[:cut]} {names[word[cut:], order]} "
        cause = "only a state with an equation of higher order can have a prime here"
        raise statement.error(f'unexpected character "\'" after {found[1]}: {cause}')

    if re.search(r"'\s*\(\s*t\s*-", text):
        raise statement.error(f"a delayed derivative{NEUTRAL}")
    return _PRIMED.sub(name, text)


def solved(equation: Equation, right: str, names: dict[tuple[str, int], str], vocabulary: Vocabulary) -> str:
    """Return the highest derivative, given the `right` side with its signs. The left side must be linear in it."""
    statement, highest = equation.statement, names[equation.state, equation.order]
    source = Source(named_derivatives(with_primes(statement.sides[0]), statement, names), f"line {statement.line}")
    if source.text.strip() == highest:
        return right
    try:
        left = explicit(source, vocabulary.including([highest]))
        factor, rest = linear_parts(parse(source._replace(text=left)), highest)
    except NotLinearError:
        raise statement.error("the left side must be linear in its highest derivative") from None
    rate = written(parse(source._replace(text=right)))
    rate = rate if rest is None else binary("-", rate, rest)
    return (rate if factor is None or factor == ONE else binary("/", rate, factor)).text


def earlier_iterates(equations: Sequence[Equation], texts: Sequence[str]) -> dict[tuple[str, int], str]:
    """Name a new state for each iterate, such as x(n - 1), that a map must remember."""
    names: dict[tuple[str, int], str] = {}
    for state, index in ((each.state, each.counter) for each in equations):
        lags = [int(lag) for text in texts for lag in re.findall(rf"{state}_?\s*\(\s*{index}\s*-\s*(\d\d?)\s*\)", text)]
        names |= {(state, lag): f"{state}_lag{lag}" for lag in range(1, max(lags, default=0) + 1)}
    return names


def without_indices(text: str, equations: Sequence[Equation], earlier: dict[tuple[str, int], str]) -> str:
    """Write x(n) as x, x(n - 1) as its state, and x(n + 1) as the right side of its equation."""
    for equation in reversed(equations):
        at = rf"{equation.state}_?\s*\(\s*{equation.counter}\s*"
        text = re.sub(rf"{at}\+\s*1\s*\)", f" ({equation.statement.sides[1]})".replace("\\", ""), text)
    for equation in equations:
        at = rf"{equation.state}_?\s*\(\s*{equation.counter}\s*"
        if re.search(rf"{at}\+\s*\d+\s*\)", text):
            raise equation.statement.error(f"a later value of {equation.state} is used before it is known")
        text = re.sub(rf"{at}\)", f"{equation.state} ", text)
    for (state, lag), name in earlier.items():
        text = re.sub(rf"{state}_?\s*\(\s*\w\s*-\s*{lag}\s*\)", f" {name} ", text)
    return text
