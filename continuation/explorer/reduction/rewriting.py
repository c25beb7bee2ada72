"""A model's entries while they are being rewritten."""

from collections.abc import Collection
from typing import Any

from continuation.models.expressions import names_in
from continuation.models.functions import Expr
from continuation.models.model import Model, start_formulas
from continuation.models.structure.printing import text_of


class Draft:
    """`entries` are the arguments of the new model. It has no presets, since these are for the model as written."""

    def __init__(self, model: Model) -> None:
        self._names = {symbol: name for name, symbol in model.symbolic.symbols.items()}
        for symbol, (state, lag) in model.symbolic.delays.meanings.items() if model.symbolic.delays else ():
            self._names[symbol] = f"delay({self._names[state]}, {self.text(lag)})"
        self._last: tuple[frozenset[str], set[str]] = frozenset(), set()
        self.entries: dict[str, Any] = model.to_dict() | {"presets": {}, "settles": {}, "history": {}}
        self.entries["start"] |= {name: self.text(formula) for name, formula in start_formulas(model).items()}

    def text(self, expression: Expr) -> str:
        """Write an expression of the model."""
        return text_of(expression, self._names)

    def mentions(self, text: str, names: Collection[str]) -> bool:
        """Tell whether a text uses one of `names`, directly or through definitions."""
        return not self._resting_on(frozenset(names)).isdisjoint(names_in(text))

    def _resting_on(self, names: frozenset[str]) -> set[str]:
        if self._last[0] != names:
            found, definitions = set(names), self.entries["definitions"]
            uses = {key.partition("(")[0].strip(): names_in(text) - names_in(key) for key, text in definitions.items()}
            while more := {name for name, used in uses.items() if used & found} - found:
                found |= more
            self._last = names, found
        return self._last[1]

    def remove(self, names: Collection[str]) -> None:
        """Remove states or definitions, and every definition that rests on them."""
        gone = self._resting_on(frozenset(names))
        for title in ("equations", "definitions", "domain", "start", "meanings"):
            table = self.entries[title]
            self.entries[title] = {key: table[key] for key in table if key.partition("(")[0].strip() not in gone}
        for rule in self.entries["impulses"]:
            rule["jump"] = {name: text for name, text in rule["jump"].items() if name not in gone}
        self.entries["impulses"] = [rule for rule in self.entries["impulses"] if rule["jump"]]

    def finished(self, *notes: str) -> Model:
        """Return the new model, with further notes."""
        entries: dict[str, Any] = {**self.entries, "notes": [*self.entries["notes"], *notes]}
        return Model(**entries)


def listed(names: Collection[str], most: int = 8) -> str:
    """Write some names for a note."""
    return ", ".join(list(names)[:most]) + f" and {len(names) - most} more" * (len(names) > most)
