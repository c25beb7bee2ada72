"""The constant delays in a model's rates: x'(t) = f(x(t), x(t - tau_1), ..., x(t - tau_m))."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import symengine as se

from continuation.errors import InputError
from continuation.models.functions import Expr
from continuation.models.switches import Frozen, freeze

# Each delay adds a copy of the states to the inputs of the compiled rates.
_MOST_DELAYED_INPUTS = 4000


class Lagged(NamedTuple):
    """What a symbol stands for: the `state` at the time t - `lag`."""

    state: Expr
    lag: Expr


class Delays(NamedTuple):
    """The distinct `lags`, in the parameters; and the `rates`, in the inputs and in the symbols of `meanings`.

    `inputs` follow the model's own: a copy of the states for each lag. `frozen` holds the switches of the rates.
    """

    lags: list[Expr]
    rates: list[Expr]
    inputs: list[Expr]
    meanings: dict[Expr, Lagged]
    frozen: Frozen

    @classmethod
    def of(
        cls, rates: Sequence[Expr], known: Mapping[Lagged, Expr], states: Sequence[Expr], time: Expr
    ) -> "Delays | None":
        """Gather those of the `known` symbols that the rates use; None if they use none."""
        used = set().union(*(rate.free_symbols for rate in rates)) if known else set()
        if not (meanings := {symbol: what for what, symbol in known.items() if symbol in used}):
            return None
        lags = list(dict.fromkeys(what.lag for what in meanings.values()))
        if len(lags) * len(states) > _MOST_DELAYED_INPUTS:
            raise InputError(f"[equations]: delays times states pass the limit of {_MOST_DELAYED_INPUTS:,}")
        inputs = [
            known.get(Lagged(x, lag), se.Symbol(f"unread_{k}_{i}"))
            for k, lag in enumerate(lags)
            for i, x in enumerate(states)
        ]
        return cls(lags, list(rates), inputs, meanings, freeze(rates, [], [], [*states, *meanings], time))

    def at_rest(self) -> list[Expr]:
        """Return the rates for a constant past. Their zeros are the equilibria."""
        present = {symbol: what.state for symbol, what in self.meanings.items()}
        return [rate.xreplace(present) for rate in self.rates]

    def about_present(self) -> list[Expr]:
        """Return the rates with each symbol standing for the delayed state's distance from the present one."""
        moved = {symbol: what.state + symbol for symbol, what in self.meanings.items()}
        return [rate.xreplace(moved) for rate in self.rates]
