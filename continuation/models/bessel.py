"""Bessel functions of whole order, as expressions that SymEngine can differentiate and compile.

Near zero each is its ascending series (DLMF 10.2.2, 10.8.1, 10.25.2 and 10.31.1). Further out it has Hankel's form
(10.17 and 10.40), whose slowly varying factor is interpolated in 1/x at Chebyshev points, from SciPy's values.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import symengine as se

Expr = Any
#: The two formulas meet where (x/reach)^2 is this. It is no round number, so that the comparison can be recognised.
SEAM = 0.99998731654921
# The highest order for which these formulas keep twelve digits.
_MOST_ORDER = 10
# The series is used up to about this x, plus half the order: as far as its cancellation costs at most two digits.
_REACH = {"j": 6.0, "y": 6.0, "i": 20.0, "k": 2.0}
# So many terms of a series, and an interpolant of this degree, reach the rounding error within and beyond the reach.
_TERMS = {"j": 28, "y": 28, "i": 45, "k": 22}
_DEGREE = {"j": 20, "y": 20, "i": 16, "k": 26}


class OrderError(ValueError):
    """The order is not one that is supported."""


def bessel(kind: str, order: Expr, x: Expr) -> Expr:
    """Return J, Y, I or K, as `kind` names it in lower case."""
    from scipy import special

    if order.is_Number and x.is_Number:
        return se.RealDouble(float(getattr(special, f"{kind}v")(float(order), float(x))))
    if not (order.is_Number and float(order).is_integer() and abs(float(order)) <= _MOST_ORDER):
        raise OrderError(f"the order of a Bessel function must be a whole number up to {_MOST_ORDER}, and no parameter")
    n = abs(int(float(order)))
    reach = _REACH[kind] + n / 2
    sign = (-1) ** n if float(order) < 0 and kind in "jy" else 1
    near = se.Lt((x / reach) ** 2, SEAM)
    return sign * se.Piecewise((_series(kind, n, x / 2.0), near), (_far(kind, n, x, reach), True))


def _polynomial(coefficients: Iterable[float], u: Expr) -> Expr:
    return se.Add(*(float(coefficient) * u**k for k, coefficient in enumerate(coefficients)))


def _series(kind: str, n: int, half: Expr) -> Expr:
    from scipy.special import digamma

    sign = -1 if kind in "jy" else 1
    weights = [sign**k / (math.factorial(k) * math.factorial(n + k)) for k in range(_TERMS[kind])]
    square = half**2
    regular = half**n * _polynomial(weights, square)
    if kind in "ji":
        return regular
    pole = (
        _polynomial([(-sign) ** k * math.factorial(n - k - 1) / math.factorial(k) for k in range(n)], square) / half**n
    )
    rest = half**n * _polynomial([w * (digamma(k + 1) + digamma(n + k + 1)) for k, w in enumerate(weights)], square)
    if kind == "y":
        return (2 * se.log(half) * regular - pole - rest) / math.pi
    return (pole + (-1) ** n * (rest - 2 * se.log(half) * regular)) / 2.0


def _far(kind: str, n: int, x: Expr, reach: float) -> Expr:
    from scipy import special

    # J and I are even or odd, and Y and K are not real for negative x.
    size = se.sqrt(x**2) if kind in "ji" else x
    parity = x / size if kind in "ji" and n % 2 else 1

    def slow(function: Callable[[Any], Any]) -> Expr:
        fit = np.polynomial.Chebyshev.interpolate(
            lambda u: function(z := 2 * reach / (u + 1)) * np.sqrt(z), _DEGREE[kind]
        )
        return _polynomial(np.polynomial.chebyshev.cheb2poly(fit.coef), 2 * reach / size - 1) / se.sqrt(size)

    if kind == "i":
        return parity * se.exp(size) * slow(lambda z: special.ive(n, z))
    if kind == "k":
        return se.exp(-size) * slow(lambda z: special.kve(n, z))
    real, imaginary = slow(lambda z: special.hankel1e(n, z).real), slow(lambda z: special.hankel1e(n, z).imag)
    if kind == "j":
        return parity * (real * se.cos(size) - imaginary * se.sin(size))
    return real * se.sin(size) + imaginary * se.cos(size)
