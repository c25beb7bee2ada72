"""Quotients and logarithms of steep functions, rewritten so that neither they nor their derivatives overflow.

The slope of 1/(1 + exp(u)) is inf/inf from u = 355 on. So each steep term is split into a mantissa and a factor exp(s),
and a sum takes the largest factor out, as in the log-sum-exp method (Blanchard, Higham and Higham, IMA Journal of
Numerical Analysis 41, 2021). The identity holds for any s, so s is a constant when derivatives are taken. It is zero at
ordinary arguments, where the rewritten form costs only comparisons.
"""

from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import symengine as se

from continuation.models.functions import ONE, ZERO, Expr, choose

# Up to this, exp(u) is left as it is. Its sixth power, as in a fifth derivative of a quotient, is still finite.
_LARGEST_EXPONENT = 100.0
# Lower powers do not overflow in any usual units. Higher ones have no derivative at zero that an analysis could need.
_LEAST_STEEP_POWER = 6.0
# A base is scaled as if it were at least this, so that the powers of its reciprocal stay finite.
_LEAST_BASE = 1e-30


class _Scaled(NamedTuple):
    """The number `mantissa` times exp(`scale`). None stands for no scale."""

    mantissa: Expr
    scale: Expr = None


def _is_steep(node: Expr) -> bool:
    if node.is_Pow:
        return not node.args[1].is_Number or abs(float(node.args[1])) >= _LEAST_STEEP_POWER
    return isinstance(node, se.cosh | se.sinh)


def _is_divisor(node: Expr) -> bool:
    exponent = node.args[1] if node.is_Pow else ONE
    return bool((lead := exponent.args[0] if exponent.is_Mul else exponent).is_Number and float(lead) < 0)


class Scaling:
    """Rewrites expressions. `hold` returns a symbol that stands for an expression, and has no derivative."""

    def __init__(self, hold: Callable[[Expr], Expr]) -> None:
        self._hold = hold
        self.rewritten = cache(self._rewritten)
        self._split = cache(self._split_anew)

    def _rewritten(self, node: Expr) -> Expr:
        """Rewrite the outermost parts that may overflow."""
        if not any(map(_is_steep, node.atoms(se.Pow, se.cosh, se.sinh))):
            return node
        if isinstance(node, se.log) and (own := self._split(node.args[0])).scale is not None:
            return se.log(own.mantissa) + own.scale
        if any(_is_divisor(part) and self._grows(part.args[0]) for part in (node.args if node.is_Mul else (node,))):
            own = self._split(node)
            return own.mantissa * self._factor(own.scale)
        if isinstance(node, se.Piecewise):
            return se.Piecewise(*zip(map(self.rewritten, node.args[::2]), node.args[1::2]))
        return node.func(*map(self.rewritten, node.args))

    def _grows(self, node: Expr) -> bool:
        if _is_steep(node):
            return True
        return bool(node.is_Add or node.is_Mul or node.is_Pow) and any(map(self._grows, node.args))

    def _factor(self, scale: Expr) -> Expr:
        return se.Integer(1) if scale is None else self._hold(choose(se.Eq(scale, ZERO), ONE, se.exp(scale)))

    def _split_anew(self, node: Expr) -> _Scaled:
        if not self._grows(node):
            return _Scaled(self.rewritten(node))
        if node.is_Add:
            return self._sum([self._split(part) for part in node.args])
        if node.is_Mul:
            return _product([self._split(part) for part in node.args])
        if node.is_Pow:
            return self._exponential(self.rewritten(node.args[1])) if node.args[0] == se.E else self._power(*node.args)
        u = self.rewritten(node.args[0])
        shift = self._hold(choose(se.Gt(se.Abs(u), _LARGEST_EXPONENT), se.Abs(u) - _LARGEST_EXPONENT / 2, ZERO))
        # So far out, both functions are a single exponential, and moving the argument inwards only scales them.
        return _Scaled(type(node)(u - self._hold(choose(se.Lt(u, ZERO), -shift, shift))), shift)

    def _exponential(self, u: Expr) -> _Scaled:
        scale = self._hold(choose(se.Gt(se.Abs(u), _LARGEST_EXPONENT), u, ZERO))
        return _Scaled(se.exp(u - scale), scale)

    def _sum(self, terms: list[_Scaled]) -> _Scaled:
        plain = [term.mantissa for term in terms if term.scale is None]
        scaled = [term for term in terms if term.scale is not None] + [_Scaled(se.Add(*plain), ZERO)] * bool(plain)
        top = reduce(lambda a, b: self._hold(choose(se.Lt(a, b), b, a)), (term.scale for term in scaled))
        return _Scaled(se.Add(*(term.mantissa * self._factor(term.scale - top) for term in scaled)), top)

    def _power(self, base: Expr, exponent: Expr) -> _Scaled:
        inner, exponent = self._split(base), self.rewritten(exponent)
        if inner.scale is None:
            return self._plain_power(inner.mantissa, exponent)
        scale = exponent * inner.scale
        rest = _Scaled(ONE, scale) if exponent.is_Number else self._exponential(scale)
        own = inner.mantissa**exponent
        return _product(
            [self._plain_power(inner.mantissa, exponent) if _is_steep(base**exponent) else _Scaled(own), rest]
        )

    def _plain_power(self, base: Expr, exponent: Expr) -> _Scaled:
        size, steepness = se.Abs(base), se.Abs(exponent)
        # This is below exp(_LARGEST_EXPONENT/steepness), and needs no call of exp.
        bound = (1 + _LARGEST_EXPONENT / 4 / steepness) ** 4
        is_extreme = se.And(se.Ge(steepness, _LEAST_STEEP_POWER), se.Or(se.Gt(size, bound), se.Lt(size * bound, ONE)))
        unit = self._hold(choose(is_extreme, choose(se.Lt(size, _LEAST_BASE), se.RealDouble(_LEAST_BASE), size), ONE))
        logarithm = self._hold(choose(se.Eq(unit, ONE), ZERO, se.log(unit)))
        if exponent.is_Number:
            # SymEngine would multiply a whole power out.
            return _Scaled((base / unit) ** se.RealDouble(float(exponent)), exponent * logarithm)
        # The factor unit^exponent varies with the exponent. The part that is not held is one at the point itself.
        scale = self._hold(exponent * logarithm)
        return _Scaled((base / unit) ** exponent * se.exp(exponent * logarithm - scale), scale)


def _product(factors: list[_Scaled]) -> _Scaled:
    scales = [factor.scale for factor in factors if factor.scale is not None]
    return _Scaled(se.Mul(*(factor.mantissa for factor in factors)), se.Add(*scales) if scales else None)
