"""The compiled rates of a delay equation, as a function of the inputs and then of the states at each lag."""

from functools import cached_property

import numpy as np
from symengine.lib.symengine_wrapper import Relational

from continuation.arrays import Array
from continuation.compiled.routine import Routine
from continuation.compiled.system import System
from continuation.errors import InputError
from continuation.models.functions import ONE
from continuation.models.removable import is_seam
from continuation.models.structure.printing import text_of

# A range is searched for a negative delay at so many values of each free parameter.
_CHECKED = 33
# A state is on a switch within this share of its terms, which is rounding.
_ON_SWITCH = 1e-13


class DelayedField:
    """The `field` of a system with `m` lags, with its conserved totals held or not.

    `columns` are the inputs that hold states, in the order x(t), x(t - tau_1), ...
    """

    def __init__(self, system: System, *, hold: bool = True) -> None:
        delays = system.equations.delays
        assert delays is not None
        self.system, self.n, self.m, self._delays = system, system.n, len(delays.lags), delays
        rates, width = delays.rates, len(system.inputs)
        if hold and len(system.laws.totals):
            rates = system.laws.held(rates, system.equations.inputs, system.restoring_rate)
        self.field = system.compiled.delayed(rates)
        self.columns = (*range(self.n), *range(width, width + self.m * self.n))
        self._lags = system.compiled.of(delays.lags).linear(system.slots)

    def lags(self, inputs: Array) -> tuple[Array, Array]:
        """Return the lags (..., m), and their derivatives in the free parameters (..., m, free)."""
        values = self._lags(inputs)
        return values[..., : self.m], values[..., self.m :].reshape(*values.shape[:-1], self.m, len(self.system.slots))

    def resting(self, inputs: Array) -> Array:
        """Extend `inputs` by a constant past."""
        return np.concatenate([inputs, *[inputs[..., : self.n]] * self.m], axis=-1)

    @cached_property
    def _linear(self) -> Routine:
        return self.field.linear((*self.columns, self.n, *self.system.slots))

    def linearised(self, extended: Array) -> tuple[Array, Array, Array]:
        """Return f; its Jacobians (..., 1 + m, n, n) in the states at each lag; and that in time and free
        parameters.
        """
        values, n, lead = self._linear(extended), self.n, extended.shape[:-1]
        slopes = values[..., n:].reshape(*lead, n, -1)
        blocks = slopes[..., : len(self.columns)].reshape(*lead, n, 1 + self.m, n)
        return values[..., :n], blocks.swapaxes(-2, -3), slopes[..., len(self.columns) :]

    def is_on_switch(self, inputs: Array) -> bool:
        """Tell whether an equilibrium lies where the rates have a kink or a jump, and so no linearisation."""
        if not self._delays.frozen.switches:
            return False
        values = self._switching(inputs)
        count = len(values) // (self.n + 1)
        sizes = np.abs(values[count:]).reshape(count, self.n) @ (np.abs(inputs[: self.n]) + self.system.scale)
        return bool((np.abs(values[:count]) < _ON_SWITCH * sizes).any())

    @cached_property
    def _switching(self) -> Routine:
        """The functions that the rates compare with zero, for a constant past, with their gradients."""
        atoms = {atom for rate in self.system.equations.rates for atom in rate.atoms(Relational) if not is_seam(atom)}
        functions = sorted((atom.args[0] - atom.args[1] for atom in atoms), key=str)
        return self.system.compiled.of(functions or [ONE]).linear(tuple(range(self.n)))

    def check_lags(self) -> None:
        """Raise `InputError` if a delay is negative anywhere in the ranges."""
        system = self.system
        axes = [np.linspace(low, high, _CHECKED) for low, high in system.ranges]
        free = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes)) if axes else np.zeros((1, 0))
        lags = self.lags(system.place(np.tile(system.guess, (len(free), 1)), free))[0]
        for row, k in np.argwhere(~((lags >= 0) & (lags < np.inf)))[:1]:
            text = text_of(self._delays.lags[k], {symbol: name for name, symbol in system.equations.symbols.items()})
            where = ", ".join(f"{name} = {value:g}" for name, value in zip(system.vary, free[row]))
            raise InputError(
                f"[equations]: the delay {text} is {lags[row, k]:g}{' at ' * bool(where)}{where}; a delay must be "
                "finite, and a negative one would read the future"
            )
