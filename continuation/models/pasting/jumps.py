"""Impulses as papers write them: Δx = -p x, t = nT, or x(t+) = (1 - p) x, x = h."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from continuation.models.expressions import names_in
from continuation.models.functions import value_of
from continuation.models.model import Model, parameter_values
from continuation.models.notation import Formula, binary, written
from continuation.models.pasting.linear import NotLinearError, linear_parts
from continuation.models.pasting.products import Vocabulary, explicit
from continuation.models.pasting.statements import EQUALS, Statement
from continuation.models.syntax import NAME, Source, canonical, parse

_INCREMENT = re.compile(rf"(?:Δ|Delta)\s*({NAME})\s*(?:\((.*)\))?")
_AFTER = re.compile(rf"({NAME})\s*(?:⁺|\((?!0⁺)(.*)⁺\s*\))")
_ARROW = re.compile(rf"({NAME})\s*[→←](.*)")
# The letters that count impulses, in the order of their likelihood.
_INDICES = "nkmij"


class Jump(NamedTuple):
    """The new `value` of a `state`, or its increment. `time` is the argument of the left side, such as nT."""

    statement: Statement
    state: str
    value: str
    is_increment: bool
    time: str


def jump_of(statement: Statement, vocabulary: Vocabulary, used: Collection[str]) -> Jump | None:
    """Return the jump that a statement gives, if any. A name such as Δx that is `used` elsewhere is a value."""
    left, right = statement.sides
    if (arrow := _ARROW.fullmatch(left)) and not right:
        name, time, right, is_increment = arrow[1], "", arrow[2], False
    elif found := (_INCREMENT.fullmatch(left) if left not in used else None) or _AFTER.fullmatch(left):
        name, time, is_increment = found[1], (found[2] or "").strip(), found.re is _INCREMENT
    else:
        return None
    states = [each for each in vocabulary.meant(canonical(name)) if each in vocabulary.states]
    if not states:
        return None
    # Papers define the increment on the way: Δx = x(t+) - x(t) = -p x.
    value = EQUALS.split(right)[-1]
    for state in vocabulary.states if time else ():
        value = re.sub(
            rf"{state}\s*\(\s*" + r"\s*".join(map(re.escape, time.replace(" ", ""))) + r"\s*\)", f"{state} ", value
        )
    return Jump(statement, states[0], value, is_increment, "" if re.fullmatch(r"t(_?\w)?", time) else time)


def rules_of(
    jumps: Sequence[Jump], moments: Sequence[Statement], vocabulary: Vocabulary, read: Callable[[str, Statement], str]
) -> list[tuple[int, dict[str, Any]]]:
    """Gather jumps into rules by their `moments`, such as x = h. Return each rule with its line.

    A jump takes the moment in its own row. Otherwise it takes the one before it if the text begins with a moment, and
    else the one after it.
    """
    rules: dict[tuple[tuple[str, str], ...], tuple[int, dict[str, Any]]] = {}
    unused = set(moments)
    for jump in jumps:
        row = jump.statement.row
        own = [each for each in moments if each.row == row]
        if not own and jump.time:
            own = [jump.statement._replace(text=f"t = {jump.time}")]
        elif not own:
            before, after = [m for m in moments if m.row < row], [m for m in moments if m.row > row]
            leads = bool(moments) and moments[0].row <= jumps[0].statement.row
            own = before[-1:] if leads or not after else after[:1]
        if not own:
            raise jump.statement.error("say when this jump happens, as in t = nT or x = h")
        for moment in own:
            unused.discard(moment)
            timing = _timing(moment, vocabulary, read)
            _, rule = rules.setdefault(tuple(timing.items()), (moment.line, {**timing, "jump": {}}))
            if jump.state in rule["jump"]:
                raise jump.statement.error(
                    f"{jump.state} jumps twice at {moment.text}; put each moment beside its jumps"
                )
            rule["jump"][jump.state] = _value(jump, read)
    for moment in sorted(unused, key=lambda each: each.row):
        raise moment.error(f"no jump belongs to this; for a start, write {moment.sides[0]}(0) = ...")
    return list(rules.values())


def _value(jump: Jump, read: Callable[[str, Statement], str]) -> str:
    value = read(jump.value, jump.statement)
    if not jump.is_increment:
        return value
    tree = parse(Source(value, ""))
    if tree.kind not in ("sum", "product", "negate"):
        return binary("+", Formula(jump.state), written(tree)).text
    return f"{jump.state} - {value[1:]}" if value.startswith("-") else f"{jump.state} + {value}"


def _timing(moment: Statement, vocabulary: Vocabulary, read: Callable[[str, Statement], str]) -> dict[str, str]:
    left, right = moment.sides
    if left != "t":
        level, *conditions = re.split(r"\band\b", right)
        sides = f"{read(left, moment)} = {read(level, moment)}"
        return {"when": " and ".join([sides, *(read(each, moment) for each in conditions)])}
    source = Source(right, f"line {moment.line}")
    free = [letter for letter in _INDICES if letter not in vocabulary.values]
    text = explicit(source, vocabulary.including(free)) if not re.fullmatch(r"t_?\w", right) else ""
    for index in [letter for letter in (*free, "n", "k") if letter in names_in(text)][:1]:
        try:
            period, offset = linear_parts(parse(source._replace(text=text)), index)
        except NotLinearError:
            break
        return {key: value.text for key, value in (("every", period), ("offset", offset)) if value}
    raise moment.error("the times of impulses must be evenly spaced, as t = nT or t = (n + l)T are")


def direction_of(model: Model, number: int, flows: Sequence[str]) -> str:
    """Return the direction in which a threshold is met: from the side that the flow is confined to or put back on.

    `flows` are the inequalities, such as x < h, under which the text has the differential equations hold.
    """
    rule, symbolic = model.symbolic.rules[number], model.symbolic
    states = symbolic.inputs[: len(model.states)]
    values = parameter_values(model) | {symbolic.time: 0.0}
    values |= {symbol: model.start.get(name) or 1.0 for symbol, name in zip(states, model.states)}
    for text in flows:
        left, sign, right = re.split("([<>≤≥])=?", text, maxsplit=1)
        if f"{left.strip()} = {right.strip()}" == str(rule.source.when).partition(" and ")[0]:
            return "up" if sign in "<≤" else "down"
    (symbol, *others) = [symbol for symbol in states if symbol in rule.guard.free_symbols] or [symbolic.time]
    if others or symbol in (slope := rule.guard.diff(symbol)).free_symbols:
        return "either"
    values[symbol] -= value_of(rule.guard, values) / value_of(slope, values)
    # The side must not depend on the other states, which are small and large in turn.
    after = rule.guard.xreplace(dict(zip(states, rule.jump)))
    sides = [value_of(after, values | {s: size * values[s] for s in states if s != symbol}) for size in (1e-6, 1, 1e6)]
    is_moved = after != rule.guard
    return (
        "up"
        if is_moved and all(side < 0 for side in sides)
        else "down"
        if is_moved and all(side > 0 for side in sides)
        else "either"
    )
