"""Locating a zero of a test function within one step, as a function of arclength.

At a regular point of the curve the zero is bracketed. At a branch point the corrector loses its digits, so the zero is
interpolated from samples on both sides.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from continuation.arrays import EPS, Array
from continuation.follower.curve import PRECISE, Curve, Sample

Test = Callable[[Sample], float]
# Nodes of the interpolation across a singular point. None is at the centre, where the corrector is blind.
_NODES = np.array([-2.5, -1.5, -0.5, 0.5, 1.5, 2.5])
_TO_QUINTIC = np.linalg.inv(np.vander(_NODES, increasing=True))
_TO_CUBIC = np.linalg.inv(np.vander(_NODES[1:5], increasing=True))
# The nodes first span at least this many resolutions. They close in so many times, by a factor that puts no new node
# on an old one, until the uncertainty grows again or is only rounding.
_LEAST_SPAN, _ROUNDS, _CLOSING, _ROUNDING = 30, 5, 5.3, 1e-13
# A node at which the curve has turned by more than this, in radians, lies on the other branch.
_MOST_TURN = 0.7
# An interpolated zero may lie outside the step by this share of it.
_OVERHANG = 1e-3
# Where ordinary steps are converged to rounding, a bracket is closed at this arclength.
_TIGHT = 1e-15
# It is narrowed at most this often, and at first by at least this share.
_MOST_NARROWINGS, _OFF_END = 100, 1e-9
# The noise of a test function is a cautious bound; at this share of it, the function counts as zero.
_ZERO = 1e-3
# A sample gives the slope of a test function if its value there is this many times the doubt in it.
_CLEAR = 10
# Newton's method on a polynomial: its limit of iterations, and its last correction.
_MOST_ITERATIONS, _CONVERGED = 40, 1e-14


class UnresolvedError(Exception):
    """What happened in this step cannot be told; a shorter one may do."""


class Root(NamedTuple):
    """A zero at arclength `s`, known to within `uncertainty`; `error` is what that means for the parameters."""

    s: float
    sample: Sample
    uncertainty: float
    error: float


def bracketed_zero(function: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """Find a zero between two values of opposite sign, by Chandrupatla's method.

    That is inverse quadratic interpolation through the last three points where it is monotone, and bisection elsewhere.
    The first point comes from the secant.
    """
    at_a, at_b = function(a), function(b)
    share = min(max(at_a / (at_a - at_b), _OFF_END), 1 - _OFF_END) if at_a != at_b else 0.5
    for _ in range(_MOST_NARROWINGS):
        best, least = (a, at_a) if abs(at_a) < abs(at_b) else (b, at_b)
        margin = (2 * EPS * abs(best) + tolerance / 2) / (abs(b - a) or tolerance)
        if least == 0 or margin > 0.5:
            break
        new = a + min(max(share, margin), 1 - margin) * (b - a)
        at_new = function(new)
        if (at_new > 0) == (at_a > 0):
            c, at_c = a, at_a
        else:
            b, at_b, c, at_c = a, at_a, b, at_b
        a, at_a = new, at_new
        place, height, share = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b), 0.5
        if height**2 < place and (1 - height) ** 2 < 1 - place:
            share = at_a / (at_b - at_a) * at_c / (at_b - at_c)
            share += (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
    return best


class Arc:
    """The piece of the curve ahead of `origin`, sampled on demand by arclength."""

    def __init__(self, curve: Curve, origin: Sample, known: dict[float, Sample] | None = None) -> None:
        self.curve, self.origin = curve, origin
        self.samples = {0.0: origin, **(known or {})}

    def __call__(self, s: float) -> Sample:
        if s not in self.samples:
            sample = self.curve.advance(self.origin, s, PRECISE)
            if sample is None:
                raise UnresolvedError
            self.samples[s] = sample
        return self.samples[s]

    def root(self, test: Test, low: float, high: float, noise: float = 0.0) -> Root:
        """Find a zero of `test` between `low` and `high`, at a regular point of the curve."""

        def value(s: float) -> float:
            result = test(self(s))
            return 0.0 if abs(result) <= _ZERO * noise else result

        if not value(low) * value(high) <= 0:
            raise UnresolvedError
        control = self.curve.control
        s = bracketed_zero(value, low, high, _TIGHT if control.tolerance <= PRECISE else control.bracket)
        sample = self(s)
        doubt = abs(test(sample)) + noise
        heights = [(abs(t - s), abs(test(other))) for t, other in self.samples.items()]
        distance, height = min((pair for pair in heights if pair[1] > _CLEAR * doubt), default=(high - low, doubt))
        return self._rated(s, sample, distance * doubt / height if height else 0.0)

    def singular_root(self, test: Test, low: float, high: float) -> Root:
        """Find a zero at a branch point."""
        a, b = test(self(low)), test(self(high))
        centre = low + (high - low) * a / (a - b)
        spacing, best = max(high - low, _LEAST_SPAN * self.curve.control.resolution) / 4, None
        for _ in range(_ROUNDS):
            try:
                root = self._interpolate(test, centre, spacing)
            except UnresolvedError:
                spacing /= _CLOSING
                continue
            if best is not None and root.uncertainty >= best.uncertainty:
                break
            best, centre, spacing = root, root.s, spacing / _CLOSING
            if root.uncertainty < _ROUNDING:
                break
        slack = _OVERHANG * (high - low)
        return best if best is not None and low - slack <= best.s <= high + slack else self.root(test, low, high)

    def _interpolate(self, test: Test, centre: float, spacing: float) -> Root:
        """The quintic through six nodes gives the point, and its distance from the cubic's through four the error."""
        samples = [self(centre + spacing * node) for node in _NODES]
        if any(sample.turn > _MOST_TURN for sample in samples):
            raise UnresolvedError
        values = np.array([test(sample) for sample in samples])
        x, rough = _zero(_TO_QUINTIC @ values), _zero(_TO_CUBIC @ values[1:5])
        base = samples[2].u
        shifts = np.array([sample.u - base for sample in samples])
        path = _TO_QUINTIC @ shifts
        u = base + x ** np.arange(6) @ path
        velocity = (np.arange(1, 6) * x ** np.arange(5)) @ path[1:]
        coarse = base + rough ** np.arange(4) @ _TO_CUBIC @ shifts[1:5]
        sample = self.curve.advance(self.origin.aimed(velocity, u), 0.0, np.inf)
        if sample is None:
            raise UnresolvedError
        sample = replace(sample.aimed(velocity), residual=max(sample.residual for sample in samples))
        root = self._rated(centre + spacing * x, sample, sample.length(u - coarse) + sample.residual)
        return root._replace(error=root.error + float(np.abs(u - coarse)[-self.curve.box.free :].max()))

    def _rated(self, s: float, sample: Sample, uncertainty: float) -> Root:
        free = slice(-self.curve.box.free, None)
        unit = 1 / sample.weights[free]
        moved = uncertainty * np.abs(sample.tangent[free]) + (uncertainty**2 + sample.residual) * unit
        return Root(s, sample, uncertainty, float((moved + 2 * EPS * (np.abs(sample.u[free]) + unit)).max()))


def _zero(coefficients: Array) -> float:
    """Return the zero of a polynomial that Newton's method finds from the centre of the nodes."""
    x, terms = 0.0, coefficients.tolist()[::-1]
    for _ in range(_MOST_ITERATIONS):
        value = slope = 0.0
        for term in terms:
            value, slope = value * x + term, slope * x + value
        if value == 0 or abs(value) < _CONVERGED * abs(slope):
            return x - (value / slope if value else 0.0)
        if slope == 0 or not abs(x := x - value / slope) < _NODES[-1]:
            break
    raise UnresolvedError
