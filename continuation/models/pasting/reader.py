"""From pasted statements to a model, with notes that show whatever was not read as it stands."""

import math
import re
from typing import Any

from continuation.errors import InputError
from continuation.models.expressions import constant, names_in, split_heading
from continuation.models.functions import FUNCTIONS
from continuation.models.impulse import moment_of
from continuation.models.model import Model
from continuation.models.notation import written
from continuation.models.pasting import rates
from continuation.models.pasting.jumps import Jump, direction_of, jump_of, rules_of
from continuation.models.pasting.products import Vocabulary, explicit, folded
from continuation.models.pasting.statements import EQUALS, INEQUALITY, Statement, read_sheet
from continuation.models.syntax import NAME, Source, canonical, parse

_START = re.compile(rf"({NAME})\s*('*)\s*\(\s*0⁺?\s*\)")
_HEADING = re.compile(rf"{NAME}\s*(\(\s*{NAME}\s*(,\s*{NAME}\s*)*\))?")
# Such a line is a sentence, and no name for a model.
_LONGEST_TITLE = 80


def from_pasted(text: str, name: str = "Model") -> Model:
    """Build a model from equations and values as they stand in a paper, in LaTeX or in a program."""
    return _Reader(text).model(name)


def _refuse_slips(statements: list[Statement], equations: list[rates.Equation]) -> None:
    """Name a missing prime or a missing right side, which would otherwise show as something else."""
    own = {(each.statement.row, each.statement.sides[1]) for each in equations}
    for statement in (each for each in statements if (each.row, each.sides[1]) not in own):
        left, right = statement.sides
        if EQUALS.search(statement.text) and not right:
            raise statement.error("the right side is missing")
        if left in names_in(right) and left not in ("t", *(each.state for each in equations)):
            raise statement.error(f"{left} is given by itself; if this is its rate, a prime is missing: {left}' = ...")


class _Reader:
    """Sorts the statements, which declares the names, and then reads each right side with those."""

    def __init__(self, text: str) -> None:
        self.sheet = sheet = read_sheet(text)
        self.notes = list(sheet.notes)
        self.equations = rates.find_equations(sheet.statements)
        _refuse_slips(sheet.statements, self.equations)
        if not self.equations:
            raise InputError("no equation was found; write dx/dt = ... or x' = ..., or for a map x(n+1) = ...")
        self.is_map = bool(self.equations[0].counter)
        for equation in self.equations:
            if bool(equation.counter) != self.is_map:
                raise equation.statement.error("a model has either derivatives or the next values of a map, not both")
        self.by_state: dict[str, list[rates.Equation]] = {}
        for equation in self.equations:
            self.by_state.setdefault(equation.state, []).append(equation)
        rights = [each.sides[1] for each in sheet.statements]
        self.used = set().union(*map(names_in, rights))
        self.earlier = rates.earlier_iterates(self.equations, rights) if self.is_map else {}
        self.derivatives = {} if self.is_map else rates.derivative_names(self.equations, names_in(text))
        self.states = [state for equation in self.equations for state in self._states_of(equation)]
        self.states += self.earlier.values()
        self.values: dict[str, Statement] = {}
        self.starts: dict[str, Statement] = {}
        self.jumps: list[Jump] = []
        self.moments: list[Statement] = []
        self.bounds: list[Statement] = []
        self._sort()
        self.vocabulary = self._vocabulary()
        self.lines: dict[str, int] = {}

    def _states_of(self, equation: rates.Equation) -> list[str]:
        return [equation.state, *(self.derivatives[equation.state, k] for k in range(1, equation.order))]

    def _sort(self) -> None:
        states, taken = Vocabulary((), self.states), {(e.statement.row, e.statement.sides[1]) for e in self.equations}
        rest = [
            each for each in self.sheet.statements if (each.row, each.sides[1]) not in taken or _START.match(each.text)
        ]
        jumps = {each: jump_of(each, states, self.used) for each in rest}
        self.jumps = [jump for jump in jumps.values() if jump and "⁺" not in jump.value]
        jump_rows = {jump.statement.row for jump in self.jumps}
        for statement in (each for each in rest if not jumps[each]):
            left = statement.sides[0]
            state = (
                next((name for name in states.meant(canonical(left)) if name in self.states), None) if left else None
            )
            if not EQUALS.search(statement.text):
                self._sort_condition(statement)
            elif start := _START.fullmatch(rates.with_primes(left).strip()):
                own = (states.meant(canonical(start[1])) or [start[1]])[0]
                self._declare(self.starts, self.derivatives.get((own, len(start[2])), own + start[2]), statement)
            elif state and (statement.is_start or not self.jumps):
                self._declare(self.starts, state, statement)
            elif self.jumps and (state or left == "t" or (statement.row in jump_rows and not _HEADING.fullmatch(left))):
                self.moments.append(statement)
            elif _HEADING.fullmatch(left) and not statement.is_start:
                self._declare(self.values, canonical(left), statement)
            else:
                raise statement.error(
                    "the left side is neither a name, a derivative, a start x(0), nor the jump of a state"
                )

    def _sort_condition(self, statement: Statement) -> None:
        """An inequality after a moment narrows it. One with ≠ only says that the flow holds between the impulses."""
        if self.moments and self.moments[-1].row == statement.row and self.moments[-1].sides[0] != "t":
            self.moments[-1] = self.moments[-1]._replace(text=f"{self.moments[-1].text} and {statement.text}")
        elif INEQUALITY.search(statement.text) and "≠" not in statement.text:
            self.bounds.append(statement)
        elif "≠" not in statement.text or not self.jumps:
            raise statement.error("this condition belongs to no impulse")

    def _declare(self, table: dict[str, Statement], key: str, statement: Statement) -> None:
        if key in table:
            raise statement.error(f"'{key}' is given twice, here and on line {table[key].line}")
        if table is self.starts and key not in self.states:
            raise statement.error(f"this is a start, but '{key}' is no state")
        table[key] = statement

    def _vocabulary(self) -> Vocabulary:
        headings = dict(split_heading(key, f"line {own.line}") for key, own in self.values.items())
        functions = {name: arguments for name, arguments in headings.items() if arguments}
        aliases = {f"{each.state}_{each.counter}": each.state for each in self.equations if self.is_map}
        time = self.equations[0].counter or rates.time_name(self.sheet.statements)
        aliases |= {} if self.is_map else {time: "t"}
        return Vocabulary(headings.keys() - functions, self.states, functions, aliases, {time: "t"})

    def read(self, text: str, statement: Statement, arguments: tuple[str, ...] = ()) -> str:
        """Return a right side in the model's own grammar."""
        typed = text
        if self.is_map:
            text = rates.without_indices(text, self.equations, self.earlier)
        elif "dt" not in self.values:
            lower = {key: name for key, name in self.derivatives.items() if name in self.states}
            text = rates.named_derivatives(rates.with_primes(text), statement, lower)
        source = Source(text.strip(), f"line {statement.line}")
        if is_chain := self.sheet.is_matlab and text.count("^") > 1:
            source = source._replace(text=re.sub(r"\.?\^", " .^", source.text))
        if is_chain or text != typed:
            return written(parse(source._replace(text=explicit(source, self.vocabulary.including(arguments))))).text
        return explicit(source, self.vocabulary.including(arguments) if arguments else self.vocabulary)

    def _show(self, statement: Statement, heading: str, text: str, *, always: bool = False) -> None:
        if always or text.replace(" ", "") != statement.sides[1].replace(" ", ""):
            self.notes.append(f"line {statement.line} was read as {heading} = {text}")

    def _rates(self) -> dict[str, str]:
        """A state may have several equations, each with an inequality in its row."""
        table: dict[str, str] = {}
        for equation in reversed(self.equations):
            statement, chain = equation.statement, self._states_of(equation)
            rate = self.read(statement.sides[1], statement)
            rate = rate if self.is_map else rates.solved(equation, rate, self.derivatives, self.vocabulary)
            if len(twins := self.by_state[equation.state]) > 1:
                tests = [each for each in self.bounds if each.row == statement.row]
                if not tests:
                    raise twins[-1].statement.error(
                        f"'{equation.state}' is given twice, here and on line {twins[0].statement.line}"
                    )
                test = " and ".join(self.read(each.text, each) for each in tests)
                rate = f"if({test}, {rate}, {table[chain[-1]]})" if chain[-1] in table else rate
            table |= dict(zip(chain, [*chain[1:], rate]))
        for equation in (own[-1] for own in self.by_state.values()):
            for state in (chain := self._states_of(equation)):
                self.lines[f"[equations] {state}"] = equation.statement.line
                heading = f"{state}(t+1)" if self.is_map else f"d{state}/dt"
                self._show(equation.statement, heading, table[state], always=len(chain) > 1)
        for (state, lag), name in self.earlier.items():
            table[name] = self.earlier.get((state, lag - 1), state)
            self.notes.append(f"{name} is {state} as it was {lag} iteration{'s' * (lag > 1)} before")
        return {state: table[state] for state in self.states}

    def _tables(self) -> dict[str, Any]:
        tables: dict[str, Any] = {"equations": self._rates(), "parameters": {}, "definitions": {}, "start": {}}
        for key, statement in self.values.items():
            arguments = split_heading(key, f"line {statement.line}")[1]
            text = self.read(statement.sides[1], statement, arguments)
            is_number = not arguments and names_in(text) <= {"pi", *FUNCTIONS} - self.values.keys() - set(self.states)
            title = "parameters" if is_number else "definitions"
            tables[title][key], self.lines[f"[{title}] {key}"] = text, statement.line
            self._show(statement, key, text)
        for state, statement in self.starts.items():
            # Papers add that a start is positive.
            tables["start"][state] = self.read(INEQUALITY.split(statement.sides[1])[0], statement)
            self.lines[f"[start] {state}"] = statement.line
            if not statement.is_start and not _START.match(rates.with_primes(statement.text).strip()):
                self._show(statement, f"{state}(0)", tables["start"][state], always=True)
        self._adopt_starts(tables)
        return tables

    def _adopt_starts(self, tables: dict[str, Any]) -> None:
        """A value x0 that nothing uses is the start of x."""
        texts = [text for title in ("equations", "definitions", "start") for text in tables[title].values()]
        used = self.used if self.jumps else set().union(*map(names_in, texts))
        spelt = {folded(name): name for name in tables["parameters"] if name not in used}
        for state in self.states:
            if state not in tables["start"] and (name := spelt.get(folded(state) + "0")):
                tables["start"][state] = name
                self.notes.append(f"{name} was taken for the start of {state}")

    def _domain(self, flows: list[str], guards: list[str]) -> dict[str, list[float]]:
        """Read bounds on states. Those on parameters and on time restrict nothing that is computed."""
        domain: dict[str, list[float]] = {}
        switched = {each.statement.row for each in self.equations if len(self.by_state[each.state]) > 1}
        rows = {each.statement.row for each in self.equations}
        for statement in (each for each in self.bounds if each.row not in switched):
            text = self.read(re.sub(r"\(\s*[t0]⁺?\s*\)", "", statement.text), statement)
            parts = [part.strip() for part in re.split("([<>≤≥])=?", text)]
            if len(parts) == 3 and f"{parts[0]} = {parts[2]}" in guards:
                flows.append(text)
                continue
            states = names_in(text) & set(self.states)
            if not states and ("t" not in names_in(text) or parts[-1] == "0"):
                continue
            is_bound = len(states) == 1 and names_in(text) == states and states <= set(parts)
            if not is_bound or (statement.row in rows and "0" not in parts):
                raise statement.error("this is no bound on one state by numbers, and no equation holds where it fails")
            at = parts.index(state := states.pop())
            edges = domain.setdefault(state, [-math.inf, math.inf])
            for side in (side for side in (-1, 1) if 0 <= at + side < len(parts)):
                is_upper = (parts[at + side] in "<≤") == (side > 0)
                edges[is_upper] = constant(parts[at + 2 * side], f"line {statement.line}")
        self.notes += [f"the domain of {state} is from {low:g} to {high:g}" for state, (low, high) in domain.items()]
        return domain

    def model(self, name: str) -> Model:
        tables, flows = self._tables(), list[str]()
        rules = rules_of(self.jumps, self.moments, self.vocabulary, self.read)
        self.lines |= {f"[[impulses]] {number}": line for number, (line, _) in enumerate(rules, 1)}
        impulses = [rule for _, rule in rules]
        tables["domain"] = self._domain(flows, [rule.get("when", "").partition(" and ")[0] for rule in impulses])
        title = self.sheet.title if 0 < len(self.sheet.title) <= _LONGEST_TITLE else name
        try:
            model = Model(name=title, kind="map" if self.is_map else "ode", impulses=impulses, **tables)
        except InputError as error:
            raise InputError(self._reworded(str(error))) from None
        if any("when" in rule for rule in impulses):
            for number, rule in enumerate(impulses):
                rule |= {"direction": direction_of(model, number, flows)} if "when" in rule else {}
            model = model.replace(impulses=impulses)
        for (line, _), impulse in zip(rules, model.impulses):
            jumps = ", ".join(f"{state} <- {value}" for state, value in impulse.jump.items())
            self.notes.append(f"line {line} was read as an impulse {moment_of(impulse)}: {jumps}")
        by_line = sorted(self.notes, key=lambda note: int(note.split()[1]) if note.startswith("line ") else math.inf)
        return model.replace(notes=[*by_line, *map(self._reworded, model.notes)])

    def _reworded(self, message: str) -> str:
        """Name lines in place of the tables of a model file."""
        for place in sorted(self.lines, key=len, reverse=True):
            if re.match(rf"{re.escape(place)}(?!\w)", message):
                return f"line {self.lines[place]}{message[len(place) :]}"
        return re.sub(r"^\[+\w+\]+:? | among \[.*", "", message)
