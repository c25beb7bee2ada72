"""Normal forms of flows and maps to any order, when the critical eigenvalues are simple."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from normal_forms.expansion import Array, Expansion, Mode

Powers = tuple[int, ...]
# Two frequencies that differ by less than this share are equal but for rounding.
_EQUAL = 1e-12


class CentreManifold:
    """Solves the homological equation H'(w) G(w) = f(H(w)) term by term.

    H(w) = sum of h[m] w^m is the manifold, and w_i' = G_i(w) = sum of g[i, m] w^m is the normal form, with one
    coordinate for each of `modes`. A complex mode is listed with its conjugate. No factorials are taken out.
    """

    def __init__(self, f: Expansion, modes: Sequence[Mode]) -> None:
        self._f, self._modes = f, modes
        self._h = {self._unit(i): mode.q for i, mode in enumerate(modes)}
        self._g: dict[tuple[int, Powers], complex] = {}
        self._values = np.array([self._critical(mode.value) for mode in modes])

    def coefficient(self, index: int, powers: Powers) -> complex:
        """Return the coefficient of w^powers in the equation for w[index]; zero unless that term is resonant."""
        self._term(powers)
        return self._g.get((index, powers), 0j)

    def _critical(self, value: complex) -> complex:
        """An eigenvalue, put exactly on the stability boundary."""
        return 1j * value.imag

    def _combined(self, powers: Powers) -> complex:
        """The eigenvalue of the monomial w^powers."""
        return complex(self._values @ powers)

    def _unit(self, index: int) -> Powers:
        return tuple(int(i == index) for i in range(len(self._modes)))

    def _term(self, powers: Powers) -> Array:
        if powers not in self._h:
            rhs = self._composed(powers) - self._transported(powers)
            value = self._combined(powers)
            resonant = np.flatnonzero(np.abs(self._values - value) <= _EQUAL * np.abs(self._values).max())
            mode = self._modes[resonant[0]] if len(resonant) else None
            if mode is not None:
                self._g[int(resonant[0]), powers] = complex(mode.p @ rhs)
            self._h[powers] = self._f.resolve(value, rhs, mode)
        return self._h[powers]

    def _composed(self, powers: Powers) -> Array:
        """The coefficient of w^powers in the nonlinear part of f(H(w))."""
        total = np.zeros(len(self._modes[0].q), complex)
        for parts in _partitions(powers, powers):
            if len(parts) > 1:
                repeats = math.prod(map(math.factorial, Counter(parts).values()))
                total += self._f.form(*map(self._term, parts)) / repeats
        return total

    def _transported(self, powers: Powers) -> Array:
        """The coefficient of w^powers in H'(w) G(w), from the nonlinear terms of both."""
        total = np.zeros(len(self._modes[0].q), complex)
        for (index, inner), coefficient in list(self._g.items()):
            outer = tuple(m - k + e for m, k, e in zip(powers, inner, self._unit(index)))
            if min(outer) >= 0 and outer[index] > 0 and sum(outer) > 1:
                total += outer[index] * coefficient * self._term(outer)
        return total


class MapManifold(CentreManifold):
    """The same for a map, where the homological equation is H(G(w)) = f(H(w))."""

    def _critical(self, value: complex) -> complex:
        return value / abs(value)

    def _combined(self, powers: Powers) -> complex:
        return complex(np.prod(self._values**powers))

    def _transported(self, powers: Powers) -> Array:
        """The coefficient of w^powers in H(G(w)), from the terms of H that are nonlinear and of lower degree."""
        total = np.zeros(len(self._modes[0].q), complex)
        for outer in itertools.product(range(sum(powers)), repeat=len(powers)):
            factors = [index for index, power in enumerate(outer) for _ in range(power)]
            if 1 < len(factors) < sum(powers) and (share := self._product(factors, powers)):
                total += share * self._f.mass(self._term(outer))
        return total

    def _product(self, factors: Sequence[int], powers: Powers) -> complex:
        """The coefficient of w^powers in the product of these components of G."""
        if not factors or min(powers) < 0:
            return float(not any(powers))
        terms = {(factors[0], self._unit(factors[0])): self._values[factors[0]], **self._g}
        return sum(
            coefficient * self._product(factors[1:], tuple(m - k for m, k in zip(powers, inner)))
            for (index, inner), coefficient in terms.items()
            if index == factors[0]
        )


@functools.cache
def _partitions(powers: Powers, largest: Powers) -> tuple[tuple[Powers, ...], ...]:
    """Return each way to write `powers` as an unordered sum of nonzero parts, none after `largest` in sort order."""
    if not any(powers):
        return ((),)
    parts = (part for part in itertools.product(*(range(m + 1) for m in powers)) if any(part) and part <= largest)
    return tuple(
        (part, *rest) for part in parts for rest in _partitions(tuple(m - k for m, k in zip(powers, part)), part)
    )
