"""The model: equations as text, with their numbers and settings, checked when it is made."""

import contextlib
import copy
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from continuation.errors import ConvergenceError, InputError, shorten, suggestion
from continuation.models import entries, pasted
from continuation.models.entries import MAX_STATES
from continuation.models.equations import Equations, is_tolerant
from continuation.models.expressions import names_in, split_heading
from continuation.models.external.placeholders import function_of
from continuation.models.from_sympy import is_sympy
from continuation.models.functions import FUNCTIONS, Expr, value_of
from continuation.models.impulse import moment_of, read_impulse
from continuation.models.markup import model_html
from continuation.models.syntax import canonical
from continuation.models.tracing.function import from_function

MAX_ORDER = 4096
# The event engine's work for each step grows as the square of the states, and as the switches times the states.
_MOST_SWITCHED_STATES, MOST_SWITCHES = 1500, 300
_PRESET_KEYS = ("description", "parameters", "start", "vary", "max_order")


class Model:
    """A system of equations with named states and parameters. It is immutable: `replace` makes a changed copy.

    The arguments are the entries of a model file, described in docs/models.md. `notes` says what an importer left out
    or approximated; every diagram of the model repeats it.
    """

    def __init__(
        self,
        *,
        equations: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        domain: Mapping[str, Any] | None = None,
        start: Mapping[str, Any] | None = None,
        impulses: Sequence[Any] = (),
        kind: str = "ode",
        forcing_period: str | float | None = None,
        vary: Mapping[str, Any] | None = None,
        max_order: int | None = None,
        name: str = "Model",
        source: str = "",
        description: str = "",
        meanings: Mapping[str, str] | None = None,
        presets: Mapping[str, Mapping[str, Any]] | None = None,
        notes: Sequence[str] = (),
        settles: Mapping[str, Any] | None = None,
        history: Mapping[str, Any] | None = None,
    ) -> None:
        self.name = entries.text(name, "name")
        self.source = entries.text(source, "source")
        self.description = entries.text(description, "description")
        self.notes = entries.texts(notes, "notes")
        self.kind = entries.option(kind, "kind", ("ode", "map"))
        parameters, start, definitions = (
            self._with_powers(table, title)
            for table, title in ((parameters, "[parameters]"), (start, "[start]"), (definitions, "[definitions]"))
        )
        rates = entries.table(pasted.equation_table(equations, self.kind), "[equations]", entries.expression)
        if not 0 < len(rates) <= MAX_STATES:
            raise InputError(f'[equations]: a model needs from 1 to {MAX_STATES:,} equations, each as state = "rate"')
        self.states = tuple(rates)
        self._read_texts(self._with_powers(rates, "[equations]"), parameters, definitions)
        if not isinstance(impulses, list | tuple):
            raise InputError("impulses: expected a list of rules; in a file, head each one with [[impulses]]")
        self.impulses = tuple(read_impulse(r, f"[[impulses]] {i}", self.states) for i, r in enumerate(impulses, 1))
        self.forcing_period = None if forcing_period is None else entries.expression(forcing_period, "forcing_period")
        if self.kind == "map" and (self.impulses or self.forcing_period):
            raise InputError('kind = "map": a map has neither impulses nor a forcing_period')
        self.meanings = MappingProxyType(entries.table(meanings, "[meanings]", entries.text, self._declared()))
        self.symbolic = Equations(
            self.equations,
            self.parameters,
            self.definitions,
            self.impulses,
            self.forcing_period,
            is_map=self.kind == "map",
        )
        if self.kind == "map" and self.symbolic.delays:
            raise InputError('kind = "map": a map has no delays; make the earlier iterate a state of its own')
        self._set_numbers(domain=domain, start=start, vary=vary, max_order=max_order)
        self._reached = entries.table(settles, "[settles]", _number_or_text, self.states, "state")
        self.history = MappingProxyType(entries.table(history, "[history]", entries.expression, self.states, "state"))
        if self.history and not self.symbolic.delays:
            raise InputError("[history]: the model has no delays")
        self.symbolic.in_time(self.history, "[history]")
        # Each preset is checked by applying it to the model so far.
        self.presets: Mapping[str, Mapping[str, Any]] = {}
        self.presets = MappingProxyType(
            {key: self._read_preset(key, value) for key, value in entries.mapping(presets, "[presets]").items()}
        )

    @staticmethod
    def from_function(
        function: Callable[..., Any],
        states: Sequence[str] | int | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        start: Any = None,
        jacobian: Callable[..., Any] | None = None,
        sparsity: Any = None,
        **others: Any,
    ) -> "Model":
        """Make a model of a right-hand side `function(t, y, a, b, ...)`, as written for `solve_ivp`.

        The function is traced into equations, which get exact derivatives. If it cannot be, it is called as it is and
        differentiated numerically, and the model's `notes` say so.

        Args:
            function: returns the rates of the states `y`; with `kind="map"`, their next values.
            states: their names, or their number for the names y0, y1, ...; by default, taken from `start`.
            parameters: values by the names of the function's arguments; by default, its numeric default values.
            start: a rough guess or an initial condition, by name or in order.
            jacobian: for a large system, a function of the same arguments that returns df/dy, dense or sparse.
            sparsity: instead, a matrix that is nonzero wherever df/dy can be. With either, nothing is traced.
            others: any other argument of `Model`, such as `domain`, `vary` or `impulses`.
        """
        return from_function(Model, function, states, parameters, start, jacobian, sparsity, others)

    def _with_powers(self, table: object, title: str) -> dict[str, Any]:
        """Restore the powers of ten in a table that have lost their superscripts, and note each."""
        given = dict(entries.mapping(table, title))
        for key, text in given.items():
            if isinstance(text, str) and "10" in text and (mended := pasted.restored_powers(text)) != text:
                given[key] = mended
                self.notes += (f"{title} {key}: {text} seems to have lost a superscript, and was read as {mended}",)
        return given

    def _read_texts(self, rates: Mapping[str, str], parameters: Mapping[str, Any], definitions: object) -> None:
        """Set the equations, the parameters and the definitions. A parameter that others give is a definition."""
        written = entries.mapping(definitions, "[definitions]")
        names = {canonical(key.partition("(")[0].strip()) for key in (*rates, *parameters, *written)}
        given = {key: pasted.tidied(v, names) if isinstance(v, str) else v for key, v in parameters.items()}
        derived = {key: v for key, v in given.items() if isinstance(v, str) and names_in(v) & names}
        plain = {key: value for key, value in given.items() if key not in derived}
        self.parameters = MappingProxyType(entries.table(plain, "[parameters]", entries.number))
        notes = [f"the parameter {key} = {text} follows the others, as a definition" for key, text in derived.items()]
        defined = {key: entries.expression(value, f"[definitions] {key}") for key, value in written.items()}
        if twice := defined.keys() & derived:
            raise InputError(f"'{min(twice)}' is declared more than once among [parameters] and [definitions]")
        self.equations, self.definitions = (
            MappingProxyType({key: _checked(text, f"[{title}] {key}", names) for key, text in table.items()})
            for title, table in (("equations", rates), ("definitions", defined | derived))
        )
        places = {f"[equations] {key}": text for key, text in self.equations.items()}
        notes += pasted.doubts(places | {f"[definitions] {k}": text for k, text in self.definitions.items()}, names)
        self.notes = tuple(dict.fromkeys((*self.notes, *notes)))

    def _declared(self) -> list[str]:
        defined = [split_heading(heading, f"[definitions] {heading}")[0] for heading in self.definitions]
        names = [*self.states, *self.parameters, *defined]
        for name, times in Counter(names).items():
            if times > 1:
                raise InputError(
                    f"'{name}' is declared more than once among [equations], [parameters] and [definitions]"
                )
        return names

    def _set_numbers(self, domain: object, start: object, vary: object, max_order: object) -> None:
        bounds = partial(entries.interval, infinite=True)
        bounded = [*self.states, *self.definitions]
        self.domain = MappingProxyType(entries.table(domain, "[domain]", bounds, bounded, "state"))
        self._set_start({pasted.start_of(key): value for key, value in entries.mapping(start, "[start]").items()})
        self.vary = MappingProxyType(entries.table(vary, "vary", entries.interval, self.parameters, "parameter"))
        if len(self.vary) > 2:
            raise InputError(f"vary: one or two parameters can be varied, not {len(self.vary)}")
        self.max_order = None if max_order is None else entries.count(max_order, "max_order", MAX_ORDER)

    def _set_start(self, start: Mapping[str, Any]) -> None:
        """`start` holds numbers. Those that formulas in the parameters give are computed anew for each copy."""
        given = entries.table(start, "[start]", _number_or_text, self.states, "state")
        if given != getattr(self, "_given_start", None):
            self._given_start, self._start_formulas = given, _formulas(self, given)
        values = parameter_values(self) if self._start_formulas else {}
        computed = {name: value_of(formula, values) for name, formula in self._start_formulas.items()}
        self.start = MappingProxyType(entries.table(given | computed, "[start]", entries.number))

    def _read_preset(self, name: str, value: object) -> Mapping[str, Any]:
        given = entries.keywords(value, f"[presets.{name}]", _PRESET_KEYS)
        try:
            applied = self.replace(**given)
        except InputError as error:
            raise InputError(f"[presets.{name}] {error}") from None
        # The entries are kept as the model has read them, so that they can be written and compared.
        preset = {key: getattr(applied, key) for key, entry in given.items() if entry is not None}
        for key in preset.keys() & {"parameters", "start", "vary"}:
            read = applied.to_dict()[key]
            preset[key] = {name: read[name] for name in entries.table(given[key], key, lambda entry, _: entry)}
        return MappingProxyType(preset)

    def replace(self, **changes: Any) -> "Model":
        """Return a copy with some entries changed, as in `model.replace(parameters={"q": 3})`.

        `parameters`, `start`, `domain`, `definitions` and `equations` are updated name by name; any other entry is
        replaced whole. A change of numbers alone reuses the compiled code.
        """
        current = self._arguments()
        entries.keywords(changes, "replace", current)
        reshaped = bool(changes.keys() - {*_PRESET_KEYS, "domain", "notes"})
        if not reshaped:
            changes["parameters"] = entries.table(
                changes.get("parameters"), "parameters", entries.number, self.parameters, "parameter"
            )
        for key, value in changes.items():
            merged = key in ("parameters", "start", "domain", "definitions", "equations")
            current[key] = {**current[key], **entries.mapping(value, key)} if merged else value
        if reshaped:
            return Model(**current)
        other = copy.copy(self)
        other.description = entries.text(current["description"], "description")
        other.notes = entries.texts(current["notes"], "notes")
        other.parameters = MappingProxyType(current["parameters"])
        other._set_numbers(*(current[key] for key in ("domain", "start", "vary", "max_order")))  # noqa: SLF001 (a copy)
        return other

    def preset(self, name: str) -> "Model":
        """Return a copy with the values of one of the model's `presets`."""
        if name not in self.presets:
            raise InputError(f"'{self.name}' has no preset '{name}'{suggestion(name, self.presets)}")
        return self.replace(**self.presets[name])

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments that rebuild this model: `Model(**model.to_dict())`."""
        return self._arguments() | {"presets": {key: copy.deepcopy(dict(each)) for key, each in self.presets.items()}}

    def _arguments(self) -> dict[str, Any]:
        plain = ("name", "source", "description", "kind", "forcing_period", "max_order", "notes")
        tables = ("parameters", "definitions", "equations", "domain", "vary", "meanings", "history")
        return {
            **{key: getattr(self, key) for key in plain},
            **{key: dict(getattr(self, key)) for key in tables},
            "start": dict(self._given_start),
            "settles": dict(self._reached),
            "impulses": [impulse.to_dict() for impulse in self.impulses],
            "presets": self.presets,
        }

    def __copy__(self) -> "Model":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Model, **self.to_dict()), ()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or self.states != other.states:
            return False
        mine, theirs = function_of(self.equations.values()), function_of(other.equations.values())
        if mine and theirs and mine.rates != theirs.rates:
            return False
        return self.to_dict() | {"notes": ()} == other.to_dict() | {"notes": ()}

    def __hash__(self) -> int:
        return hash((self.name, self.states))

    def __repr__(self) -> str:
        sort = "map" if self.kind == "map" else "impulsive flow" if self.impulses else "flow"
        sort = "delay equation" if self.symbolic.delays else sort
        states = ", ".join(self.states) if len(self.states) <= 8 else f"{len(self.states)} states"
        return f"<Model {self.name!r}: {sort} in {states}; {len(self.parameters)} parameters>"

    def _repr_html_(self) -> str:
        return model_html(self.to_dict())

    def __str__(self) -> str:
        lines = [self.name, *filter(None, (self.source, self.description))]
        for state, text in self.equations.items():
            lines.append(f"  {state} <- {text}" if self.kind == "map" else f"  d{state}/dt = {text}")
        for rule in self.impulses:
            lines.append(
                f"  {moment_of(rule)}: " + ", ".join(f"{state} <- {text}" for state, text in rule.jump.items())
            )
        lines += [f"  {name} = {text}" for name, text in self.definitions.items()]
        lines.append("  " + ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items()))
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def _checked(text: str, place: str, names: set[str]) -> str:
    """Tidy an expression, and refuse LaTeX. A line break before a name is LaTeX only if that makes a declared name."""
    if (command := pasted.mangled_latex(text)) and not is_tolerant() and (command[0] != "n" or command in names):
        raise InputError(f"{place}: {pasted.latex_advice(command)}")
    if written := re.search(r"\\([A-Za-z]+)", (text := pasted.tidied(text, names))):
        raise InputError(f"{place}: {pasted.latex_advice(written[1])}")
    return text


def _number_or_text(value: object, place: str) -> float | str:
    text = entries.expression(value, place) if is_sympy(value) else value
    is_formula = isinstance(text, str) and names_in(text) - {"pi", "inf", "nan", *FUNCTIONS}
    return str(text) if is_formula else entries.number(value, place)


def _formulas(model: Model, table: Mapping[str, float | str]) -> dict[str, Expr]:
    texts = {name: value for name, value in table.items() if isinstance(value, str)}
    numbers = {name: value for name, value in table.items() if not isinstance(value, str)}
    return model.symbolic.at_start(texts, numbers) if texts else {}


def parameter_values(model: Model) -> dict[Expr, float]:
    """Return the value of each parameter, by its symbol."""
    return dict(zip(model.symbolic.inputs[len(model.states) + 1 :], model.parameters.values()))


def start_formulas(model: Model) -> Mapping[str, Expr]:
    """Return the part of the start that depends on the parameters."""
    return model._start_formulas  # noqa: SLF001 (kept out of the public interface)


def settled_state(model: Model) -> Mapping[str, float | str]:
    """Return the model's table `settles`, which docs/structure.md describes."""
    return model._reached  # noqa: SLF001 (kept out of the public interface)


@contextlib.contextmanager
def guarded(model: Model) -> Iterator[None]:
    """Surround an analysis, so that an exception in the model's Python function reaches the caller.

    Searches overflow as a matter of course and test their results, so NumPy's warnings of that are turned off.
    A linear solver that fails becomes a `ConvergenceError`.
    """
    function = function_of(model.equations.values())
    bounds = {i: model.domain[name] for i, name in enumerate(model.states) if name in model.domain}
    with np.errstate(all="ignore"), function.guarded(bounds) if function else contextlib.nullcontext():
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"a linear system of '{model.name}' could not be solved ({error})") from error


def changed(model: Model, parameters: Mapping[str, Any] | None = None, **changes: Any) -> Model:
    """Apply the changes that are not None, as the optional arguments of an analysis give them."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {shorten(model)}; foldline.read_model reads files and catalog names")
    changes = {key: value for key, value in {"parameters": parameters, **changes}.items() if value is not None}
    return model.replace(**changes) if changes else model


def unused_name(model: Model, stem: str) -> str:
    """Return a name that begins with `stem`, and is longer than any that the model declares."""
    return stem + "_" * max(map(len, (*model.states, *model.parameters, *model.definitions)))


def is_hybrid(model: Model) -> bool:
    """Tell whether a model is a flow with impulses or with switches, which the event engine must run."""
    if model.kind != "ode" or model.symbolic.problem is not None or model.symbolic.delays:
        return False
    return bool(model.impulses) or (
        len(model.states) <= _MOST_SWITCHED_STATES and 0 < len(model.symbolic.frozen.switches) <= MOST_SWITCHES
    )


def has_delayed_events(model: Model) -> bool:
    """Tell whether a model is a delay equation with switches or impulses."""
    return (delays := model.symbolic.delays) is not None and bool(model.impulses or delays.frozen.switches)
