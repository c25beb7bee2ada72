"""Locating a zero of a test function within one step."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from continuation.arrays import EPS, Array
from continuation.follow.problem import PRECISE, Problem, Sample

Test = Callable[[Sample], float]

# Nodes of the interpolation across a singular point. None is at the centre, where the corrector is blind.
_NODES = np.array([-2.5, -1.5, -0.5, 0.5, 1.5, 2.5])
_TO_QUINTIC = np.linalg.inv(np.vander(_NODES, increasing=True))
_TO_CUBIC = np.linalg.inv(np.vander(_NODES[1:5], increasing=True))


class UnresolvedError(Exception):
    """What happened in this step cannot be told; a shorter one may do."""


class Root(NamedTuple):
    """A zero at arclength `s`, known to within `uncertainty`; `error` is what that means for the parameters."""

    s: float
    sample: Sample
    uncertainty: float
    error: float


class Arc:
    """The piece of the curve ahead of `origin`, sampled on demand by arclength."""

    def __init__(self, problem: Problem, origin: Sample, known: dict[float, Sample] | None = None) -> None:
        self.problem, self.origin = problem, origin
        self.samples = {0.0: origin, **(known or {})}

    def __call__(self, s: float) -> Sample:
        if s not in self.samples:
            sample = self.problem.advance(self.origin, s, PRECISE)
            if sample is None:
                raise UnresolvedError
            self.samples[s] = sample
        return self.samples[s]

    def root(self, test: Test, low: float, high: float, noise: float = 0.0) -> Root:
        """Find a zero of `test` between `low` and `high`, at a regular point of the curve."""

        def value(s: float) -> float:
            result = test(self(s))
            return 0.0 if abs(result) <= 1e-3 * noise else result

        if not value(low) * value(high) <= 0:
            raise UnresolvedError
        s = brentq(value, low, high, xtol=1e-15 if self.problem.tolerance <= PRECISE else 1e-13, disp=False)
        sample = self(s)
        doubt = abs(test(sample)) + noise
        clear = [(abs(t - s), abs(test(other))) for t, other in self.samples.items() if abs(test(other)) > 10 * doubt]
        distance, height = min(clear, default=(high - low, doubt))
        return self._rated(s, sample, distance * doubt / height if height else 0.0)

    def singular_root(self, test: Test, low: float, high: float) -> Root:
        """Find a zero at a branch point, where the corrector loses its digits, by interpolating from both sides."""
        a, b = test(self(low)), test(self(high))
        centre, spacing = low + (high - low) * a / (a - b), max(high - low, 30 * self.problem.resolution) / 4
        best = None
        for _ in range(5):
            try:
                root = self._interpolate(test, centre, spacing)
            except UnresolvedError:
                spacing /= 5.3
                continue
            if best is not None and root.uncertainty >= best.uncertainty:
                break
            best, centre, spacing = root, root.s, spacing / 5.3
            if root.uncertainty < 1e-13:
                break
        slack = 1e-3 * (high - low)
        return best if best is not None and low - slack <= best.s <= high + slack else self.root(test, low, high)

    def _interpolate(self, test: Test, centre: float, spacing: float) -> Root:
        samples = [self(centre + spacing * node) for node in _NODES]
        if any(sample.turn > 0.7 for sample in samples):
            raise UnresolvedError
        values = np.array([test(sample) for sample in samples])
        x, rough = _zero(_TO_QUINTIC @ values), _zero(_TO_CUBIC @ values[1:5])
        base = samples[2].u
        shifts = np.array([sample.u - base for sample in samples])
        path = _TO_QUINTIC @ shifts
        u = base + x ** np.arange(6) @ path
        velocity = (np.arange(1, 6) * x ** np.arange(5)) @ path[1:]
        coarse = base + rough ** np.arange(4) @ _TO_CUBIC @ shifts[1:5]
        aimed = self.origin.aimed(velocity, u)
        sample = self.problem.advance(aimed, 0.0, np.inf)
        if sample is None:
            raise UnresolvedError
        sample = replace(sample.aimed(velocity), residual=max(sample.residual for sample in samples))
        root = self._rated(centre + spacing * x, sample, sample.length(u - coarse) + sample.residual)
        return root._replace(error=root.error + float(np.abs(u - coarse)[-self.problem.free :].max()))

    def _rated(self, s: float, sample: Sample, uncertainty: float) -> Root:
        free = slice(-self.problem.free, None)
        unit = 1 / sample.weights[free]
        moved = uncertainty * np.abs(sample.tangent[free]) + (uncertainty**2 + sample.residual) * unit
        return Root(s, sample, uncertainty, float((moved + 2 * EPS * (np.abs(sample.u[free]) + unit)).max()))


def _zero(coefficients: Array) -> float:
    """Return the zero of a polynomial that Newton's method finds from the centre of the nodes."""
    x, terms = 0.0, coefficients.tolist()[::-1]
    for _ in range(40):
        value = slope = 0.0
        for term in terms:
            value, slope = value * x + term, slope * x + value
        if value == 0 or abs(value) < 1e-14 * abs(slope):
            return x - (value / slope if value else 0.0)
        if slope == 0 or not abs(x := x - value / slope) < 2.5:
            break
    raise UnresolvedError
