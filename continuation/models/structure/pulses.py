"""The smooth pulses and steep fronts in a model's inputs, read from its expressions.

An integrator at rest lengthens its steps without bound, and sees nothing of a pulse that falls between its stages.
Every such pulse comes from a function like exp(h), tanh(h) or a high power, with an argument h(t) that is large except
during the pulse. So a step must not be longer than the time in which h could lose its size.
"""

from collections.abc import Collection, Iterator, Sequence

import symengine as se

from continuation.models.functions import Expr

# These functions change only where their argument is of size one, or have tails that vanish faster than any power.
_LOCALISED = (se.tanh, se.cosh, se.sinh, se.erf, se.erfc, se.atan)
# Up to this exponent, a power of a wave is wide enough for any step that follows the wave.
_MILD_POWER = 4


def steep_arguments(rates: Sequence[Expr], time: Expr, moving: Collection[Expr]) -> list[Expr]:
    """Return the arguments h(t) of the pulses that `rates` may hold. The other `moving` symbols are states."""
    states, found = set(moving) - {time}, set[Expr]()
    for rate in (each for each in rates if time in each.free_symbols):
        for atom in rate.atoms(se.Pow, *_LOCALISED):
            if time in atom.free_symbols:
                found.update(_arguments(atom, time))
    # In a sum with states, the part in time alone still tells where a pulse is.
    parts = (se.Add(*(term for term in _terms(h) if not term.free_symbols & states)) for h in found)
    return sorted({h for h in parts if time in h.free_symbols}, key=str)


def _terms(expression: Expr) -> tuple[Expr, ...]:
    return tuple(expression.args) if expression.is_Add else (expression,)


def _arguments(atom: Expr, time: Expr) -> Iterator[Expr]:
    if not atom.is_Pow:
        yield atom.args[0]
        return
    base, exponent = atom.args
    if time in exponent.free_symbols:
        yield exponent if base == se.E else exponent * se.log(base)
    elif not exponent.is_Number or abs(float(exponent)) > _MILD_POWER:
        yield _as_exponent(base, exponent)
    if base.is_Add and exponent.is_Number and float(exponent) < 0:
        yield from _half_saturations(base, time)


def _as_exponent(base: Expr, exponent: Expr) -> Expr:
    """Return h such that base^exponent is about exp(h) where its size is one."""
    return exponent * (base**2 - 1) / 2


def _half_saturations(denominator: Expr, time: Expr) -> Iterator[Expr]:
    """Yield the arguments of a denominator a + b u(t)^n, as of a Hill function or a Lorentzian, or a + b exp(h)."""
    constant = se.Add(*(term for term in denominator.args if time not in term.free_symbols))
    for term in (each for each in denominator.args if time in each.free_symbols and constant != 0):
        for power in (each for each in (term.args if term.is_Mul else [term]) if each.is_Pow):
            (base, exponent), square = power.args, (term / power / constant) ** 2
            if time in base.free_symbols and time not in (square * exponent).free_symbols:
                yield _as_exponent(base * square ** (1 / (2 * exponent)), exponent)
