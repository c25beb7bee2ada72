"""The functions that expressions may call.

SymEngine leaves the derivatives of `abs`, `min`, `max` and `sign` unevaluated, so they are built from `Piecewise`.
"""

import math
import sys
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import symengine as se

from continuation.models.bessel import bessel
from continuation.models.quotients import whole_part, with_whole_quotients

Expr = Any
ZERO, ONE = se.RealDouble(0.0), se.RealDouble(1.0)
RELATIONS = {"<": se.Lt, "<=": se.Le, ">": se.Gt, ">=": se.Ge, "==": se.Eq, "!=": se.Ne}
# From this power on, (x/K)^n is not split into x^n and K^-n, either of which could overflow.
_LEAST_UNSPLIT_POWER = 12


class Function(NamedTuple):
    """How to build a call, and the least and greatest number of arguments."""

    build: Callable[..., Expr]
    least: int = 1
    most: int = 1


def choose(condition: Expr, value: Expr, otherwise: Expr) -> Expr:
    """Return `value` where `condition` holds, and `otherwise` elsewhere."""
    return se.Piecewise((value, condition), (otherwise, True))


def truth(value: Expr) -> Expr:
    """Turn a number into a condition: anything but zero is true."""
    if isinstance(value, se.Piecewise) and len(value.args) == 4 and value.args[::2] == (ONE, ZERO):
        return value.args[1]
    return se.sympify(float(value) != 0) if value.is_Number else se.Ne(value, ZERO)


def indicator(condition: Expr) -> Expr:
    """Turn a condition into one or zero."""
    return choose(condition, ONE, ZERO)


def power(base: Expr, exponent: Expr) -> Expr:
    """Raise to a power. Whole exponents stay whole, so that negative bases and zero have derivatives."""
    if exponent.is_Number:
        value = float(exponent)
        if base.is_Number:
            return se.RealDouble(math.pow(float(base), value))
        if base.is_Mul and abs(value) >= _LEAST_UNSPLIT_POWER:
            return _unsplit_power(base, value)
        if (2 * value).is_integer() and abs(value) < 1e6:
            return base ** se.Rational(int(2 * value), 2)
    elif base.is_Number and float(base) < 0:
        raise ValueError("a negative number has no real variable power")
    return base**exponent


def _unsplit_power(base: Expr, exponent: float) -> Expr:
    """SymEngine leaves a product whole under an inexact exponent, but for its number. A sum it leaves whole always."""
    number = float(base.args[0]) if base.args[0].is_Number else 1.0
    is_extreme = abs(exponent * math.log(abs(number))) > math.log(sys.float_info.max) / 2
    return (base + sys.float_info.min if is_extreme else base) ** se.RealDouble(exponent)


def _erfc(value: Expr) -> Expr:
    """SymEngine turns erfc(-x) into 2 - erfc(x), which loses the tail. It leaves a multiple of a sum alone."""
    return se.erfc(value if value.is_Number or value.is_Symbol else ONE * (value + sys.float_info.min))


def value_of(expression: Expr, values: Mapping[Expr, Any]) -> float:
    """Evaluate an expression; NaN if it is no real number there."""
    try:
        return float(
            with_whole_quotients(expression).xreplace({symbol: values[symbol] for symbol in expression.free_symbols})
        )
    except (TypeError, RuntimeError, ArithmeticError):
        return math.nan


def _floor(value: Expr) -> Expr:
    # SymEngine ends the process on the floor of an infinite number; `math` raises.
    return se.RealDouble(whole_part(float(value))) if value.is_Number else se.floor(value)


def _log(value: Expr, base: Expr = None) -> Expr:
    return se.log(value) if base is None else se.log(value) / se.log(base)


_STEP = Function(lambda x: indicator(se.Ge(x, ZERO)))
_IF = Function(lambda test, value, otherwise: choose(truth(test), value, otherwise), 3, 3)
_SMOOTH = "exp sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh erf"

FUNCTIONS: dict[str, Function] = {
    **{name: Function(getattr(se, name)) for name in _SMOOTH.split()},
    **{"arc" + name[1:]: Function(getattr(se, name)) for name in _SMOOTH.split() if name.startswith("a")},
    "erfc": Function(_erfc),
    **{f"bessel{kind}": Function(partial(bessel, kind), 2, 2) for kind in "jyik"},
    "sec": Function(lambda x: 1 / se.cos(x)),
    "csc": Function(lambda x: 1 / se.sin(x)),
    "cot": Function(lambda x: se.cos(x) / se.sin(x)),
    "sech": Function(lambda x: 1 / se.cosh(x)),
    "coth": Function(lambda x: 1 / se.tanh(x)),
    "atan2": Function(se.atan2, 2, 2),
    "log": Function(_log, 1, 2),
    "ln": Function(se.log),
    "log2": Function(lambda x: se.log(x) / math.log(2)),
    "log10": Function(lambda x: se.log(x) / math.log(10)),
    "sqrt": Function(lambda x: power(x, se.RealDouble(0.5))),
    "pow": Function(power, 2, 2),
    "abs": Function(lambda x: choose(se.Lt(x, ZERO), -x, x)),
    "sign": Function(lambda x: choose(se.Lt(x, ZERO), -ONE, indicator(se.Gt(x, ZERO)))),
    "min": Function(lambda *xs: reduce(lambda a, b: choose(se.Le(a, b), a, b), xs), 2, 12),
    "max": Function(lambda *xs: reduce(lambda a, b: choose(se.Ge(a, b), a, b), xs), 2, 12),
    "floor": Function(_floor),
    "ceil": Function(lambda x: -_floor(-x)),
    "mod": Function(lambda x, y: x - y * _floor(x / y), 2, 2),
    "not": Function(lambda x: choose(truth(x), ZERO, ONE)),
    "step": _STEP,
    "heaviside": _STEP,
    "if": _IF,
    "where": _IF,
}
