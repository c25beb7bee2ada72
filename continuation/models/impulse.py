"""One rule of impulses, as the user wrote it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from continuation.errors import InputError, shorten
from continuation.models import entries

DIRECTIONS = {"up": 1, "down": -1, "either": 0}
# For each way to say when a rule fires, the other keys that go with it.
_COMPANIONS = {
    "when": ("direction", "convention"),
    "every": ("offset",),
    "trigger": ("delay", "priority", "persistent", "early_values", "at_start"),
}
_FLAGS = ("persistent", "early_values", "at_start")


@dataclass(frozen=True)
class Impulse:
    """A `jump`, and one of three ways to say when it happens. docs/switches.md gives the details.

    Attributes:
        when: an equation, met in a `direction`. With `convention` = "xppaut" the rule is an XPPAUT flag.
        every: a period; the rule fires at the times `offset` + k `every`.
        trigger: a condition; the rule fires when that turns true, as an SBML event does, after any `delay` and in the
            order of `priority`. Unless it is `persistent`, it is called off if the condition turns false first. With
            `early_values` the jump is computed when the rule is triggered. With `at_start`, a condition that holds
            at t = 0 triggers it.
    """

    jump: Mapping[str, str]
    when: str | None = None
    direction: str | None = None
    every: str | None = None
    offset: str | None = None
    convention: str | None = None
    trigger: str | None = None
    delay: str | None = None
    priority: str | None = None
    persistent: bool | None = None
    early_values: bool | None = None
    at_start: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the rule as it stands in a model file."""
        given = {name: value for name, value in vars(self).items() if value is not None and name != "jump"}
        return {**given, "jump": dict(self.jump)}


def read_impulse(rule: object, place: str, states: Iterable[str]) -> Impulse:
    """Check one entry of `impulses`."""
    given = entries.keywords(
        rule.to_dict() if isinstance(rule, Impulse) else rule, place, [f.name for f in fields(Impulse)]
    )
    jump = entries.table(given.pop("jump", None), f"{place} jump", entries.expression, states, "state")
    if not jump:
        raise InputError(f"{place}: 'jump' is missing; write, for instance, jump = {{ x = \"x/2\" }}")
    if len(given.keys() & _COMPANIONS) != 1:
        raise InputError(f'{place}: give either when = "x = level" or every = "period" (or one trigger)')
    for owner, keys in _COMPANIONS.items():
        for stray in sorted(given.keys() & keys) if owner not in given else ():
            raise InputError(f"{place}: '{stray}' goes only with '{owner}'")
    if "when" in given:
        given.setdefault("direction", "either")
    return Impulse(jump, **{key: _entry(key, value, f"{place} {key}") for key, value in given.items()})


def _entry(key: str, value: object, place: str) -> Any:
    if key in _FLAGS:
        if not isinstance(value, bool):
            raise InputError(f"{place}: expected true or false, not {shorten(value)}")
        return value
    if key in ("direction", "convention"):
        return entries.option(value, place, DIRECTIONS if key == "direction" else ("xppaut",))
    return entries.text(value, place) if key == "when" else entries.expression(value, place)


def moment_of(rule: Impulse) -> str:
    """Say in words when a rule fires."""
    if rule.trigger:
        return f"when {rule.trigger} turns true" + (f", after {rule.delay}" if rule.delay else "")
    if rule.when:
        return f"when {rule.when} ({rule.direction})"
    return f"every {rule.every}" + (f", offset by {rule.offset}" if rule.offset else "")
