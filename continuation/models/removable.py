"""Rewrite u/(exp(u) - 1), the removable 0/0 of Hodgkin-Huxley rates, so that it and its derivatives stay accurate.

Near u = 0 the quotient loses all its digits, and each derivative loses them sooner. Other removable
singularities are filled numerically, in `continuation.compiled.calls`.
"""

import math

import symengine as se

from continuation.models.bessel import SEAM as BESSEL_SEAM
from continuation.models.functions import Expr, choose

# Bernoulli numbers B2 to B16. The series is exact to rounding for |u| < 1/2.
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
# The series is used where u^2 is below this. It is no round number, so that `is_seam` can recognise the comparison.
_SEAM = 0.24999873216549
# The search tries pairs of factors. A rate law has a handful.
_MOST_FACTORS = 24


def product(factors: list[Expr]) -> Expr:
    """Multiply `factors`, replacing each quotient N/(c (exp(u) - 1)), with N proportional to u, by a safe form."""
    factors = [part for factor in factors for part in (factor.args if factor.is_Mul else (factor,))]
    for i, factor in enumerate(factors if len(factors) <= _MOST_FACTORS else ()):
        inverted = _is_reciprocal(factor)
        match = _exponential_minus_one(factor.args[0] if inverted else factor)
        if match is None:
            continue
        for j, other in enumerate(factors):
            if j == i or _is_reciprocal(other) == inverted:
                continue
            ratio = _constant_ratio(other if inverted else other.args[0], match[1])
            if ratio is not None:
                safe = ratio * _bernoulli(match[1]) / match[0]
                factors[i], factors[j] = (safe if inverted else 1 / safe), se.Integer(1)
                break
    return se.Mul(*factors)


def _is_reciprocal(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.args[1] == -1)


def _bernoulli(u: Expr) -> Expr:
    series = 1 - u / 2 + se.Add(*(b / math.factorial(2 * k) * u ** (2 * k) for k, b in enumerate(_BERNOULLI, 1)))
    return choose(se.Lt(u**2, _SEAM), series, u / (se.exp(u) - 1))


def _exponential_minus_one(term: Expr) -> tuple[Expr, Expr] | None:
    """Match c (exp(u) - 1), and return (c, u)."""
    if not term.is_Add or len(term.args) != 2 or not term.args[0].is_Number:
        return None
    constant, rest = term.args
    weight, rest = rest.args if rest.is_Mul and len(rest.args) == 2 else (se.Integer(1), rest)
    if rest.is_Pow and rest.args[0] == se.E and weight.is_Number and float(weight) == -float(constant):
        return weight, rest.args[1]
    return None


def _constant_ratio(top: Expr, u: Expr) -> Expr | None:
    """Return top/u if both are linear in one symbol and vanish together."""
    shared = sorted(top.free_symbols & u.free_symbols, key=str)
    if not shared or top.atoms(se.Piecewise, se.floor) or u.atoms(se.Piecewise, se.floor):
        return None
    symbols = sorted(top.free_symbols | u.free_symbols, key=str)
    for symbol in shared:
        ratio = top.diff(symbol) / u.diff(symbol)
        if symbol not in ratio.free_symbols and all(_agree(top, ratio * u, symbols, k) for k in (1, 2)):
            return ratio
    return None


def _agree(a: Expr, b: Expr, symbols: list[Expr], trial: int) -> bool:
    values = {symbol: 0.5 + (0.618034 * (trial * 7 + i) ** 2) % 1 for i, symbol in enumerate(symbols)}
    try:
        return math.isclose(float(a.subs(values)), float(b.subs(values)), rel_tol=1e-13)
    except (TypeError, RuntimeError):
        return False


def is_seam(relation: Expr) -> bool:
    """Tell whether a comparison only joins two formulas for one smooth function, which is no switch."""
    return _compares_with(relation, _SEAM) or _compares_with(relation, BESSEL_SEAM)


def is_removable_seam(relation: Expr) -> bool:
    """Tell whether a comparison joins a quotient to the series that `product` makes for it."""
    return _compares_with(relation, _SEAM)


def _compares_with(relation: Expr, mark: float) -> bool:
    return isinstance(relation, se.StrictLessThan) and relation.args[1].is_Number and float(relation.args[1]) == mark
