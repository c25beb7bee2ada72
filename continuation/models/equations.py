"""A model's expressions, built once and shared by all its copies that differ only in numbers."""

import contextlib
import graphlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any, NamedTuple

import symengine as se

from continuation.errors import InputError
from continuation.models.delays import Delays
from continuation.models.expressions import Scope
from continuation.models.external.placeholders import read_placeholders
from continuation.models.functions import ZERO, Expr, indicator, truth
from continuation.models.guards import AmbiguousGuardError, Guard, read_guard
from continuation.models.impulse import DIRECTIONS, Impulse
from continuation.models.switches import Frozen, freeze
from continuation.models.syntax import Source

_TOLERANT: ContextVar[bool] = ContextVar("tolerant", default=False)


@contextlib.contextmanager
def tolerantly() -> Iterator[None]:
    """Put off the refusal of an ambiguous guard until the model is run. Files with such guards must still open."""
    token = _TOLERANT.set(True)
    try:
        yield
    finally:
        _TOLERANT.reset(token)


def is_tolerant() -> bool:
    """Tell whether a model is being read within `tolerantly`."""
    return _TOLERANT.get()


class Rule(NamedTuple):
    """An impulse rule as expressions: the state after the `jump`, and what its `source` says of when it fires.

    A `guard` has a `direction` and perhaps a side `condition`; a timed rule has a `period` and an `offset`; a
    `trigger`, which is one or zero, may have a `delay` and a `priority`. A rule with a `refusal` cannot be run.
    """

    source: Impulse
    jump: list[Expr]
    guard: Expr = None
    direction: int = 0
    condition: Expr = None
    period: Expr = None
    offset: Expr = None
    trigger: Expr = None
    delay: Expr = None
    priority: Expr = None
    refusal: str = ""


class Equations:
    """Expressions in `inputs`: the states, then time, then the parameters. Every compiled function takes these.

    `rates` is empty when the equations are `external`: a Python function computes them. `problem` is the user's own
    `Problem`, if they are its residual. With `delays`, the `rates` are those for a constant past, and `written_rates`
    are the true ones.
    """

    def __init__(
        self,
        rates: Mapping[str, str],
        parameters: Iterable[str],
        definitions: Mapping[str, str],
        impulses: Sequence[Impulse],
        forcing_period: str | None,
        *,
        is_map: bool = False,
    ) -> None:
        self.states = list(rates)
        names = [*rates, "t", *parameters]
        # The symbols are not called by the user's names, which could clash with SymEngine's own temporaries.
        self.inputs = [se.Symbol(f"input_{i}") for i in range(len(names))]
        self.time = self.inputs[len(rates)]
        self.symbols = {"t": self.time} | {name: s for name, s in zip(names, self.inputs) if s != self.time}
        self.scope = Scope(self.symbols, definitions, rates, is_map=is_map)
        self.external = external = read_placeholders(list(rates.values()), names[len(rates) + 1 :])
        self.problem: Any = None
        if external and impulses:
            raise InputError("impulses: these need equations, or a Python function that can be traced")
        written = {} if external else rates
        self.written_rates = [
            self.scope.build(Source(text, f"[equations] {name}"), delayed=True) for name, text in written.items()
        ]
        self.delays = Delays.of(self.written_rates, self.scope.lagged, self.inputs[: len(rates)], self.time)
        if self.delays and any(impulse.every is None for impulse in impulses):
            raise InputError('impulses: with delays in the equations, only timed rules (every = "T") are supported')
        self.rates = self.delays.at_rest() if self.delays else self.written_rates
        self.forcing_period = None if forcing_period is None else self._fixed(forcing_period, "forcing_period")
        self.rules = [self._rule(impulse, f"[[impulses]] {i}") for i, impulse in enumerate(impulses, 1)]
        self.moving = {*self.inputs[: len(rates) + 1], *(self.delays.meanings if self.delays else ())}
        parts = [*self.written_rates]
        for rule in self.rules:
            parts += [part for part in (*rule.jump, rule.guard, rule.condition, rule.trigger) if part is not None]
        self.uses_time = bool(external and external.uses_time) or any(self.time in part.free_symbols for part in parts)

    @property
    def has_waiting_events(self) -> bool:
        """Whether a rule may wait between being triggered and firing."""
        return any(rule.delay is not None for rule in self.rules)

    @cached_property
    def frozen(self) -> Frozen:
        """The rates, guards and triggers of a flow, with each switch held at a mode."""
        guards, triggers = [rule.guard for rule in self.rules], [rule.trigger for rule in self.rules]
        return freeze(self.rates, guards, triggers, self.inputs[: len(self.states)], self.time)

    def at_start(self, formulas: Mapping[str, str], numbers: Mapping[str, float]) -> dict[str, Expr]:
        """Build the start's `formulas` in the parameters alone. A state in one stands for its own start."""
        built = {name: self.scope.build(Source(text, f"[start] {name}")) for name, text in formulas.items()}
        names = dict(zip(self.inputs, self.states))
        graph = {name: [names[s] for s in value.free_symbols if s in names] for name, value in built.items()}
        known = {self.time: ZERO} | {self.symbols[name]: se.RealDouble(value) for name, value in numbers.items()}
        try:
            for name in graphlib.TopologicalSorter(graph).static_order():
                if name in built:
                    known[self.symbols[name]] = built[name] = built[name].xreplace(known)
                elif name not in numbers:
                    raise InputError(f"[start]: a formula uses {name}, which has no start of its own")
        except graphlib.CycleError as error:
            raise InputError(f"[start]: circular formulas: {' -> '.join(error.args[1][::-1])}") from None
        return built

    def in_time(self, formulas: Mapping[str, str], title: str) -> dict[str, Expr]:
        """Build formulas in t and the parameters, such as those of a history."""
        built = {name: self.scope.build(Source(text, f"{title} {name}")) for name, text in formulas.items()}
        if any(value.free_symbols & set(self.inputs[: len(self.states)]) for value in built.values()):
            raise InputError(f"{title}: it may depend on t and on parameters, but not on states")
        return built

    def _fixed(self, text: str, place: str) -> Expr:
        value = self.scope.build(Source(text, place))
        if value.free_symbols & set(self.inputs[: len(self.states) + 1]):
            raise InputError(f"{place}: may depend on parameters, but not on states or on t")
        return value

    def _rule(self, impulse: Impulse, place: str) -> Rule:
        jump = [self.scope.build(Source(impulse.jump.get(name, name), f"{place} jump {name}")) for name in self.states]
        if impulse.every is not None:
            period, offset = (
                self._fixed(impulse.every, f"{place} every"),
                self._fixed(impulse.offset or "0", f"{place} offset"),
            )
            return Rule(impulse, jump, period=period, offset=offset)
        if impulse.when is None:
            texts = {"trigger": impulse.trigger, "delay": impulse.delay, "priority": impulse.priority}
            built = {key: self.scope.build(Source(text, f"{place} {key}")) for key, text in texts.items() if text}
            return Rule(impulse, jump, **built | {"trigger": indicator(truth(built["trigger"]))})
        try:
            return self._guarded(impulse, jump, read_guard(impulse.when, f"{place} when"))
        except AmbiguousGuardError as error:
            if not _TOLERANT.get():
                raise
            return Rule(impulse, jump, self.inputs[0], refusal=str(error))

    def _guarded(self, impulse: Impulse, jump: list[Expr], text: Guard) -> Rule:
        guard = self.scope.build(text.left) - self.scope.build(text.right)
        if not guard.free_symbols & set(self.inputs[: len(self.states) + 1]):
            raise InputError(f"{text.left.place}: the condition involves no state, so it can never be crossed")
        conditions = [truth(self.scope.build(part)) for part in text.conditions]
        condition = se.And(*conditions) if conditions else None
        return Rule(impulse, jump, guard, DIRECTIONS[impulse.direction or "either"], condition)
