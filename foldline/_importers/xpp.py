"""An XPPAUT `.ode` file as a model."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from continuation.errors import InputError, suggestion
from continuation.models import entries, notation
from continuation.models.expressions import names_in
from continuation.models.model import Model
from continuation.models.notation import Formula, binary, number
from continuation.models.syntax import NUMBER, is_name
from foldline._importers.constants import Constants
from foldline._importers.places import located
from foldline._importers.xpp_declarations import Declarations, Entry, Flag, key
from foldline._importers.xpp_formulas import Translator
from foldline._importers.xpp_lines import statements
from foldline._importers.xpp_tables import read_table

# What a flag may set besides the model's own quantities: these only steer XPPAUT's output.
_OUTPUT_SWITCHES = ("out_put", "arret", "no_interp")


def from_ode(text: str, name: str = "Model", folder: Path | None = None) -> Model:
    """Build a model from the text of an `.ode` file. The files of its tables are read from `folder`, if any."""
    declared = Declarations(statements(text))
    if not declared.of("state"):
        raise InputError("there is no equation, such as x'=-x")
    return _Builder(declared).model(name, folder)


class _Builder:
    def __init__(self, declared: Declarations) -> None:
        self.declared, self.translator = declared, Translator(declared)
        self._failed: dict[str, InputError] = {}
        self.spelling, self.notes = self.translator.spelling, self.translator.notes
        self.places = self.translator.places
        numbers = {entry.name: self._number(entry) for entry in declared.of("parameter", "number")}
        self.numbers = {name: number(value).text for name, value in numbers.items()}
        self.translator.constants = Constants(self.numbers, self.places)
        self.parameters = {entry.name: numbers[entry.name] for entry in declared.of("parameter")}
        self._impulse_numbers = itertools.count(1)
        method = declared.option("meth")
        self.is_map = declared.is_map or (method is not None and method.formula[:1] in ("d", "D", "0"))
        if (first := declared.option("t0")) and (time := self._number(first)):
            self.translator.time = binary("+", Formula("t"), number(time))
            self.notes["t0"] = f"{first.line.place}: time is counted from t0 = {time:g}"

    def model(self, name: str, folder: Path | None) -> Model:
        declared, translate = self.declared, self.translator.translate
        definitions = {entry.name: self.numbers[entry.name] for entry in declared.of("number")}
        for entry in declared.of("derived", "function", "fixed", "table"):
            with self._dispensable(self.spelling[key(entry.name)]):
                definitions |= (
                    self._table(entry, folder) if entry.sort == "table" else [self.translator.definition(entry)]
                )
        equations = {entry.name: translate(entry.formula, entry.line).text for entry in declared.of("state")}
        start = dict.fromkeys(equations, 0.0) | self._start(self._at_start(definitions, {}))
        definitions |= self._derived_once(definitions, start)
        flags = [flag for flag in declared.flags if flag.sign or self._is_timed(flag, definitions, start)]
        reach = Constants(definitions, self.places)
        followers = [flag for flag in declared.flags if flag not in flags]
        impulses = [rule for flag in flags if (rule := self._impulse(flag, followers, reach))["jump"]]
        if self.is_map and impulses:
            raise declared.flags[0].line.unsupported("flags (global) in a map")
        # A parameter that a flag changes is a state that is constant between impulses.
        for changed in [p for p in self.parameters if any(p in rule["jump"] for rule in impulses)]:
            equations[changed], start[changed] = "0", self.parameters.pop(changed)
        needed = [*equations.values(), *(text for rule in impulses for text in (rule["when"], *rule["jump"].values()))]
        definitions, dropped = Constants(definitions | self._auxiliary(), self.places).without(self._failed, needed)
        presets = {title: self._preset(values, start) for title, values in declared.sets.items()}
        if declared.boundary:
            self.notes["bdry"] = f"{declared.boundary[0].place}: the boundary conditions are left out"
        if torus := declared.option("fold"):
            self.notes["fold"] = f"{torus.line.place}: angles are not folded onto a circle in a simulation"
        with located(self.places):
            model = Model(
                name=name,
                kind="map" if self.is_map else "ode",
                equations=equations,
                parameters=self.parameters,
                definitions=definitions,
                start=start,
                impulses=impulses,
                presets=presets,
                notes=[*self.notes.values(), *dropped],
            )
            return model.replace(history=self._history(model)) if model.symbolic.delays else model

    def _history(self, model: Model) -> dict[str, str]:
        """The past of a state is zero unless x(0)= gives it; `init` sets only the value at t = 0."""
        history = dict.fromkeys(model.states, "0")
        for entry in (each for each in self.declared.initial if each.sort == "history"):
            history[self._target(entry, ("state",))] = self.translator.translate(entry.formula, entry.line).text
        return history

    @contextlib.contextmanager
    def _dispensable(self, name: str) -> Iterator[None]:
        """Put off the refusal of a feature until it is known whether a rate needs it."""
        try:
            yield
        except InputError as error:
            if "not supported" not in str(error) and "beside the model" not in str(error):
                raise
            self._failed[name] = error

    def _table(self, entry: Entry, folder: Path | None) -> dict[str, str]:
        table, name = read_table(entry.formula, entry.line, folder), self.spelling[key(entry.name)]
        at, x = (notation.unused(word, self.places) for word in (f"{name}_point", "x"))
        time = Formula(f"({table.low!r} + {x}*{table.spacing!r})")
        value = self.translator.translate(table.formula, entry.line, {"t": time}).text if table.formula else None
        self.places[at] = entry.line.place
        return {f"{at}({x})": value or table.listed(x), f"{name}({x})": table.lookup(at, x)}

    def _at_start(self, definitions: dict[str, str], start: dict[str, float]) -> Constants:
        states = {name: number(value).text for name, value in start.items()}
        return Constants({**definitions, **self.numbers, **states, "t": "0"}, self.places)

    def _derived_once(self, definitions: dict[str, str], start: dict[str, float]) -> Iterator[tuple[str, str]]:
        """XPPAUT computes a derived parameter before the run, with the first values of the time and the states."""
        first = {key(name): number(value) for name, value in start.items()} | {"t": number(0)}
        for entry in self.declared.of("derived"):
            if names_in(definitions.get(entry.name, "")) & {"t", *start}:
                self.notes[f"derived {entry.name}"] = f"{entry.line.place}: {entry.name} is computed once, at the start"
                yield entry.name, self.translator.translate(entry.formula, entry.line, first).text

    def _is_timed(self, flag: Flag, definitions: dict[str, str], start: dict[str, float]) -> bool:
        """A flag of sign zero waits for an exact zero, which a flow meets only in a condition on the time."""
        condition = self.translator.translate(flag.condition, flag.line).text
        if not Constants(definitions, self.places).reached(condition) & start.keys():
            return "t" in Constants(definitions, self.places).reached(condition)
        if self._at_start(definitions, start).value(condition, flag.line.place) == 0:
            raise flag.line.unsupported("flags that wait for an exact zero (global 0) of a state that starts there")
        self.notes[flag.line.place] = f"{flag.line.place}: this flag (global 0) fires only if a jump reaches its zero"
        return False

    def _number(self, entry: Entry) -> float:
        self._check_plain(entry)
        return entries.number(entry.formula.lower(), f"{entry.line.place}, {entry.name}")

    def _check_plain(self, entry: Entry) -> None:
        if not re.fullmatch(rf"[-+]?{NUMBER}", entry.formula):
            note = f"{entry.name}={entry.formula[:30]} is evaluated, whereas XPPAUT reads only a leading number"
            self.notes.setdefault("value", f"{entry.line.place}: {note}")

    def _start(self, constants: Constants) -> dict[str, float]:
        start = {}
        for entry in sorted(self.declared.initial, key=lambda each: each.sort != "history"):
            state = self._target(entry, ("state",))
            text = self.translator.translate(entry.formula, entry.line).text
            if "t" not in names_in(text):
                self._check_plain(entry)
            start[state] = constants.value(text, f"{entry.line.place}, initial {state}")
        return start

    def _target(self, entry: Entry, sorts: tuple[str, ...]) -> str:
        target = self.declared.names.get(key(entry.name))
        if target is None or target.sort not in sorts:
            advice = suggestion(entry.name, [other.name for other in self.declared.of(*sorts)])
            raise entry.line.error(f"'{entry.name}' is not a {' or a '.join(sorts)}{advice}")
        return target.name

    def _assigned(self, flag: Flag, before: dict[str, Formula]) -> dict[str, Formula]:
        """XPPAUT assigns states in turn, so a formula sees those before it; parameters change only afterwards."""
        assigned: dict[str, Formula] = {}
        for entry in flag.assignments:
            if key(entry.name) in _OUTPUT_SWITCHES:
                self.notes[key(entry.name)] = f"{flag.line.place}: {entry.name} is left out"
            else:
                target = self._target(entry, ("state", "parameter"))
                seen = {name: value for name, value in assigned.items() if self.declared.names[name].sort == "state"}
                assigned[key(target)] = self.translator.translate(entry.formula, flag.line, before | seen)
        return assigned

    def _impulse(self, flag: Flag, followers: list[Flag], reach: Constants) -> dict[str, Any]:
        """Return the rule of a flag. Its jump includes those of the `followers` whose exact zero it reaches."""
        assigned = self._assigned(flag, {})
        for follower in followers:
            condition = self.translator.translate(follower.condition, follower.line).text
            moved = reach.reached(condition) & {self.spelling[name] for name in assigned}
            if moved - names_in(condition):
                raise follower.line.unsupported("flags that wait for an exact zero (global 0) of a fixed quantity")
            if moved:
                test = binary("==", self.translator.translate(follower.condition, follower.line, assigned), number(0))
                assigned |= {
                    name: notation.call("if", test, value, assigned.get(name, Formula(self.spelling[name])))
                    for name, value in self._assigned(follower, assigned).items()
                }
        if assigned:
            self.places[str(next(self._impulse_numbers))] = flag.line.place
        condition = self.translator.translate(flag.condition, flag.line).text
        if "==" in condition:
            raise flag.line.unsupported("conditions with '==' in a flag")
        return {
            "when": f"{condition} = 0",
            **({"direction": "up" if flag.sign > 0 else "down", "convention": "xppaut"} if flag.sign else {}),
            "jump": {self.spelling[name]: value.text for name, value in assigned.items()},
        }

    def _auxiliary(self) -> dict[str, str]:
        """These names label XPPAUT's output, so they may repeat others or hold dots."""
        definitions: dict[str, str] = {}
        taken = {*self.spelling.values(), "t", "pi"}
        for entry in self.declared.auxiliary:
            name = text = re.sub(r"\W+", "_", entry.name).strip("_")
            with self._dispensable(f"the output {name}"):
                if re.search(r"(?i)\b(delay|del_shft)\s*\(", entry.formula):
                    raise entry.line.unsupported("delays outside the equations")
                text = self.translator.translate(entry.formula, entry.line).text
            if key(name) != key(text):
                name = name if is_name(name) else f"aux_{name}"
                name = notation.unused(f"{name}_{len(definitions)}" if f"{name}_" in taken else name, taken)
                definitions[name], self.places[name] = text, entry.line.place
                taken.add(name)
        return definitions

    def _preset(self, values: list[Entry], start: dict[str, float]) -> dict[str, dict[str, float]]:
        """Whatever else a set holds is an option of XPPAUT's own."""
        named = [(self.spelling.get(key(entry.name), ""), entry) for entry in values]
        preset = {
            title: {name: self._number(entry) for name, entry in named if name in known}
            for title, known in (("parameters", self.parameters), ("start", start))
        }
        return {title: table for title, table in preset.items() if table}
