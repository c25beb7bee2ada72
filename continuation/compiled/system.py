"""A model made ready for analysis: its free parameters, its domain as arrays, and its conservation laws held."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import symengine as se

from continuation.arrays import TINY, Array, generic
from continuation.compiled.angles import Angles
from continuation.compiled.conservation import Laws, exact_laws, sampled_laws
from continuation.compiled.equations import compiled_equations
from continuation.compiled.field import Field
from continuation.compiled.numerical import NumericalField
from continuation.compiled.routine import Routine
from continuation.errors import InputError
from continuation.models.domain import GOLDEN, Domain
from continuation.models.entries import Interval
from continuation.models.functions import Expr, value_of
from continuation.models.model import Model, is_hybrid, parameter_values, settled_state, start_formulas
from continuation.models.structure.laws import Weights
from continuation.models.syntax import Source

# Past this many states, matrices are sparse and only the rightmost eigenvalues are computed: dense work grows as n^3.
LARGEST_DENSE = 60
# Past this many, a system is not simulated for its diagram and gets no cycles: their matrices are dense too.
LARGEST_RUN = 300
# Past this many states, the structure is not read: that takes Python some milliseconds for each. The laws of a Python
# function are sought only up to the second number, as that takes a dense SVD with more rows than states.
LARGEST_READ, _LARGEST_SEARCHED_FOR_LAWS = 1000, 300
# The structure must hold at these shares of the ranges, which are no special values.
_GENERIC_SHARES = (GOLDEN, 0.0731, 0.9137)
# A state may lie outside the domain by this share of its scale, so that rounding does not expel one on the boundary.
_DOMAIN_SLACK = 1e-9
# A coordinate below this share of its scale is zero but for rounding, and says nothing of the typical size.
_ROUNDED_ZERO = 1e-12
# Stands in for an infinite upper bound, to keep the arithmetic finite.
_HUGE = 1e300
# This share of the draws of a bounded state is uniform, to cover its interval; the rest keep to its typical decades.
_UNIFORM_SHARE = 0.7
# A search is made this many times smaller for a Python function, whose evaluations cost far more than compiled ones.
_PYTHON_REDUCTION = 8
# Random probes of the equations: so many per state, and so many more. They must exceed the states in number, even after
# those that are not finite are dropped, or their null space would hold false laws.
_PROBES_PER_STATE, _EXTRA_PROBES = 3, 20
# Where no laws are sought, the probes need only show that the equations are finite somewhere.
_FEW_PROBES = 4
# Probes spread over this many decades each way: enough to bring out each term, without one drowning the others.
_PROBE_DECADES = 1.5
# A rate is tested for vanishing with its state at this many probes, since some may not be finite.
_FACE_PROBES = 6
# A message lists this many states at most, to stay readable.
_MOST_STATES_SHOWN = 8
# The restoring rate over the spectral radius. No simple ratio, so that the eigenvalue it adds is unlikely to coincide
# with one of the model's own, or to cancel one in a test function.
_RESTORING_FACTOR = 1.3713
# The rates of a flow with switches are probed under this many random choices of its modes.
_MODE_DRAWS = 8


class System:
    """A model with some parameters set free within ranges.

    `inputs` is the vector (states, time, parameters) that compiled functions take, and `slots` are the places of the
    free parameters in it. `scale` is each state's typical size; it starts as a guess, and `calibrate` improves it.
    `shown` names the parameters that results report: by default, the free ones. The states that are `absent` are held
    at zero, as in `spent`.
    """

    #: Whether only the places of special points and the stability are wanted, as in a further slice of a plane.
    is_sketch = False

    def __init__(self, model: Model, vary: Mapping[str, Interval] | None = None, shown: Iterable[str] = ()) -> None:
        self.model, self.equations = model, model.symbolic
        self.vary = dict(vary or {})
        self.shown = tuple(shown) or tuple(self.vary)
        self.n = n = len(model.states)
        self.slots = tuple(n + 1 + list(model.parameters).index(name) for name in self.vary)
        self.ranges = np.array(list(self.vary.values()), dtype=float).reshape(-1, 2)
        self.compiled = compiled_equations(model.symbolic)
        self.lower, self.upper, self.guess, self.scale = Domain.of(model.states, model.domain, model.start)
        self.width = self.upper - self.lower
        self.largest = self.scale.copy()
        self.inputs = np.array([*self.guess, 0.0, *model.parameters.values()])
        self.is_flow = model.kind == "ode" and not model.impulses
        self.is_large = n > LARGEST_DENSE
        self.is_autonomous = not self.equations.uses_time and model.forcing_period is None
        #: Whether the present state alone gives the motion.
        self.has_vector_field = self.is_flow and self.is_autonomous and self.equations.delays is None
        self.absent = np.zeros(n, bool)
        self._start = self._start_in(model)
        self.angles = Angles.of(model, self.samples, LARGEST_DENSE * (self.equations.external is None))
        if (round_ := self.angles.mask).any():
            # An angle has no edges, and its unit is a radian wherever it stands.
            self.lower[round_], self.upper[round_] = -np.inf, np.inf
            self.scale[round_] = self.width[round_] = self.largest[round_] = self.angles.turns[round_] / (2 * np.pi)

    def _start_in(self, model: Model) -> list[Expr]:
        """Return the start as expressions in the free parameters."""
        formulas, fixed = start_formulas(model), parameter_values(model)
        for slot in self.slots:
            del fixed[self.equations.inputs[slot]]
        return [
            formulas[name].xreplace(fixed) if name in formulas else se.RealDouble(value)
            for name, value in zip(model.states, self.guess.tolist())
        ]

    def values(self, free: Array) -> dict[Expr, float]:
        """Return the value of each parameter by its symbol, with these values of the free ones."""
        return parameter_values(self.model) | {
            self.equations.inputs[slot]: float(v) for slot, v in zip(self.slots, free)
        }

    @cached_property
    def samples(self) -> list[dict[Expr, float]]:
        """Generic values of the parameters, at which facts of structure are told from coincidences."""
        shares = np.array([np.roll(_GENERIC_SHARES, k) for k in range(len(self.slots))]).reshape(-1, 3).T
        return [self.values(self.ranges[:, 0] + share * np.ptp(self.ranges, axis=1)) for share in shares]

    def start_at(self, free: Array) -> Array:
        """Return the start at these values of the free parameters."""
        if not any(part.free_symbols for part in self._start):
            return self.guess.copy()
        return np.array([value_of(part, self.values(free)) for part in self._start])

    def starts_at(self, free: Array) -> Array:
        """Do `start_at` for each row of `free`."""
        if not any(part.free_symbols for part in self._start):
            return np.tile(self.guess, (len(free), 1))
        return self.compiled.of(self._start).linear()(self.place(np.zeros((len(free), self.n)), free))

    def levelled(self, states: Array, free: Array) -> Array:
        """Move rows of `states` onto the level of the conserved totals, at the parameters in the same rows of
        `free`.
        """
        if not self.laws.is_moving:
            return self.laws.projected(states)
        excesses = self.compiled.of(self.laws.excesses(self.equations.inputs)).linear()(self.place(states, free))
        moved = states.copy()
        moved[..., self.laws.pivots] -= excesses
        return moved

    @cached_property
    def spent(self) -> "System | None":
        """The system on the invariant face of the model's table `settles`, with the further laws that hold there."""
        if not (settled := settled_state(self.model)) or self.absent.any():
            return None
        return self.on_face(self.model.replace(start=settled), np.array([settled[x] == 0 for x in self.model.states]))

    def on_face(self, model: Model, absent: Array) -> "System":
        """Return the system in which some states are `absent`, with the start of `model`. It shares the sizes."""
        other = System(self.model, self.vary, self.shown)
        other.guess, other.absent = np.array([model.start[name] for name in model.states]), absent
        other.scale, other.largest, other._start = self.scale, self.largest, other._start_in(model)
        return other

    def holding(self, least: Array, greatest: Array) -> "System":
        """Return the system that a solution with these extremes belongs to: this one, or `spent`."""
        spent = self.spent
        return spent if spent and not (least[spent.absent].any() or greatest[spent.absent].any()) else self

    def place(self, states: Array, free: Array | None = None, times: Array | float = 0.0) -> Array:
        """Return input vectors for `states` (..., n), with these values of the free parameters."""
        inputs = np.empty((*states.shape[:-1], len(self.inputs)))
        inputs[...] = self.inputs
        inputs[..., : self.n], inputs[..., self.n] = states, times
        if free is not None:
            inputs[..., list(self.slots)] = free
        return inputs

    def contains(self, states: Array, slack: float = _DOMAIN_SLACK, free: Array | None = None) -> Array:
        """Tell which of `states` (..., n) lie in the domain."""
        allowed = slack * self.scale
        inside = (states >= self.lower - allowed) & (states <= self.upper + allowed)
        inside &= ~self.absent | (np.abs(states) <= allowed)
        return np.asarray(inside.all(axis=-1) & ~(self.margins(states, free) < -slack).any(axis=-1))

    @cached_property
    def bounded(self) -> list[tuple[str, float, float]]:
        """The bounds that the domain puts on definitions: the name, the value, and +1 if that is a lower one."""
        given = ((name, edges) for name, edges in self.model.domain.items() if name in self.model.definitions)
        return [(name, edge, way) for name, edges in given for edge, way in zip(edges, (1, -1)) if np.isfinite(edge)]

    def margins(self, states: Array, free: Array | None = None) -> Array:
        """Return the distances inward from the `bounded` definitions, relative to the size of their terms."""
        if not self.bounded:
            return np.zeros((*states.shape[:-1], 0))
        values, count = self._margins(self.place(states, free)), len(self.bounded)
        slopes = np.abs(values[..., count:]).reshape(*states.shape[:-1], count, self.n)
        return np.asarray(values[..., :count] / (slopes @ self.scale + TINY))

    @cached_property
    def _margins(self) -> Routine:
        build = self.equations.scope.build
        distances = [way * (build(Source(name, "[domain]")) - edge) for name, edge, way in self.bounded]
        return self.compiled.of(distances).linear(tuple(range(self.n)))

    def calibrated(self, states: Iterable[Array], scale: Array | None = None) -> "System":
        """Take the typical sizes from several arrays of states, or as the `scale` of an earlier run. Return itself."""
        if rows := [np.atleast_2d(part) for part in states]:
            self.calibrate(np.vstack(rows))
        if scale is not None:
            self.scale[:] = scale
        return self

    def calibrate(self, states: Array) -> None:
        """Take the typical sizes from solutions that were found, the rows of `states`."""
        for i, column in enumerate(np.abs(states).T):
            sizes = np.sort(column[column > _ROUNDED_ZERO * self.scale[i]])
            if len(sizes) and not self.angles.turns[i]:
                self.scale[i] = min(sizes[len(sizes) // 2], self.width[i])
                self.largest[i] = sizes[-1]

    def scatter(self, random: np.random.Generator, count: int, decades: float) -> Array:
        """Draw states in the domain, spread over `decades` on both sides of the typical sizes."""
        shape = (count, self.n)
        spread = random.uniform(-decades, decades, shape)
        sizes = self.scale * 10**spread
        signed = np.where(random.random(shape) < 0.5, sizes, -sizes)
        one_sided = np.where(np.isfinite(self.lower), self.lower + sizes, np.minimum(self.upper, _HUGE) - sizes)
        states = np.where((signed >= self.lower) & (signed <= self.upper), signed, one_sided)
        boxed = np.isfinite(self.upper - self.lower)
        uniform = np.where(boxed, self.lower, 0) + np.where(boxed, self.width, 0) * random.random(shape)
        states = np.where(boxed & ((states > self.upper) | (random.random(shape) < _UNIFORM_SHARE)), uniform, states)
        if self.angles:
            states = np.where(self.angles.mask, self.angles.cuts + self.angles.turns * random.random(shape), states)
        return np.where(self.absent, 0.0, states)

    def forcing_period(self, inputs: Array) -> Array:
        """Return the period of a forced model, for each row of `inputs`."""
        return self.compiled.of([self.equations.forcing_period]).linear()(inputs)[..., 0]

    def effort(self, compiled: int) -> int:
        """Scale down the size of a search if every evaluation calls back into Python."""
        return max(1, compiled // _PYTHON_REDUCTION) if self.compiled.field.accuracy else compiled

    @cached_property
    def _probes(self) -> Array:
        random = np.random.default_rng(0)
        count = _PROBES_PER_STATE * self.n + _EXTRA_PROBES if self.n <= _LARGEST_SEARCHED_FOR_LAWS else _FEW_PROBES
        free = self.ranges[:, 0] + np.ptp(self.ranges, axis=1) * random.random((count, len(self.slots)))
        return self.place(self.scatter(random, count, _PROBE_DECADES), free, random.random(count))

    def check_finite(self) -> None:
        """Raise `InputError` if an equation is not finite at the user's start or, without one, anywhere tried."""
        middle = self.place(self.guess, self.ranges @ [GOLDEN, 1 - GOLDEN])
        tried = np.array([self.inputs, middle]) if self.model.start else np.vstack([middle, self._probes])
        broken = ~np.isfinite(self.compiled.field.linear()(tried))
        if broken.any(axis=1).all():
            state = self.model.states[int(np.argmax(broken.sum(axis=0)))]
            shown = ", ".join(
                f"{name} = {value:g}" for name, value in zip(self.model.states[:_MOST_STATES_SHOWN], self.guess)
            )
            raise InputError(
                f"[equations] {state}: not finite at the start ({shown}); look for a division by zero, or a root or "
                "logarithm of a negative number, or give another [start]"
            )

    def _rates(self, inputs: Array) -> Array:
        """Return the rates at `inputs` along a first axis: as they are, then under other modes or another past."""
        rates = self.compiled.field.linear()(inputs)[None]
        if delays := self.equations.delays:
            past = np.tile(inputs[..., : self.n], len(delays.lags)) * np.exp(generic(len(delays.inputs)))
            moving = self.compiled.delayed(delays.rates).linear()(np.concatenate([inputs, past], axis=-1))
            return np.concatenate([rates, moving[None]])
        if not is_hybrid(self.model) or not (frozen := self.equations.frozen).switches:
            return rates
        shape = (_MODE_DRAWS, *inputs.shape[:-1])
        modes = np.random.default_rng(0).choice([-1.0, 1.0, -1.0, 1.0, 0.0, 2.0], (*shape, len(frozen.switches)))
        drawn = self.compiled.frozen.linear()(
            np.concatenate([np.broadcast_to(inputs, (*shape, inputs.shape[-1])), modes], -1)
        )
        return np.concatenate([rates, drawn])

    @property
    def whole(self) -> "System":
        """The system of the whole model, of which a subclass may be one smooth piece."""
        return self

    @property
    def held(self) -> int:
        """The number of directions in which `field` only restores a constraint, each with the eigenvalue -rate."""
        return len(self.laws.totals)

    @cached_property
    def laws(self) -> Laws:
        """The linear quantities that neither the equations nor any jump can change, at their starting values."""
        is_map, found = self.model.kind == "map", Weights()
        if self.equations.external is None and self.n <= LARGEST_READ:
            # A state that is exactly zero should keep a rate that is exactly zero, so it makes a poor pivot.
            preference = np.abs(self.guess) - self.faces * np.abs(self.guess).max()
            absent = np.flatnonzero(self.absent).tolist()
            found = exact_laws(self.equations, self._start, self.samples, preference, is_map=is_map, absent=absent)
        elif self.equations.problem is None and self.n <= _LARGEST_SEARCHED_FOR_LAWS:
            changes = self.compiled.field.linear()(self._probes) - is_map * self._probes[:, : self.n]
            found = sampled_laws(changes, self.guess)
        return Laws.of(found, self._start, parameter_values(self.model))

    @cached_property
    def restoring_rate(self) -> float:
        """The rate at which `field` returns to the conserved totals: a little above the model's own fastest."""
        return self.fast_rate() if len(self.laws.totals) and self.is_flow else 1.0

    @property
    def is_planar(self) -> bool:
        """Whether the motion is that of a vector field in a plane, where time reversed finds the unstable cycles."""
        return self.is_autonomous and self.n - self.held == 2 and not (self.is_large or self.equations.delays)

    def fast_rate(self) -> float:
        """Return a rate a little above the flow's own fastest, at the start."""
        inputs = self.place(self.guess, self.ranges.mean(axis=1))
        jacobian = self.compiled.field.linear(tuple(range(self.n)))(inputs)[self.n :].reshape(self.n, self.n)
        return _RESTORING_FACTOR * float(
            np.abs(np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0))).max() or 1.0
        )

    @cached_property
    def field(self) -> Field:
        """The equations with the conserved totals held. (An impulsive model holds them in its jumps.)"""
        if not len(self.laws.totals) or self.model.impulses:
            return self.compiled.field
        if not isinstance(self.compiled.field, NumericalField):
            return self.compiled.of(self.laws.held(self.equations.rates, self.equations.inputs, self.restoring_rate))
        if self.laws.is_moving:
            raise InputError("[start]: a conserved total can follow a varied parameter only if the function is traced")
        return self.compiled.field.shifted(*self.laws.restoring(self.restoring_rate))

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """The inputs that a Jacobian is taken in: states, time if it appears, then the free parameters."""
        return (*range(self.n + (not self.is_autonomous)), *self.slots)

    @cached_property
    def linear(self) -> Routine:
        """inputs -> f and its Jacobian in `columns`."""
        return self.field.linear(self.columns)

    @cached_property
    def faces(self) -> Array:
        """Which states stay zero once they are zero, as an extinct species does."""
        if self.n > LARGEST_DENSE:
            return self.absent
        each = np.arange(self.n)
        inputs = np.repeat(self._probes[None, :_FACE_PROBES], self.n, axis=0)
        inputs[each, :, each] = 0.0
        rates = self._rates(inputs)[:, each, :, each].reshape(self.n, -1)
        return np.asarray((rates == 0).any(axis=1) & ~(np.abs(rates) > 0).any(axis=1) | self.absent)

    @cached_property
    def only_falls(self) -> Array:
        """Which states are used up wherever they were probed, and so never come back."""
        rates = self._rates(self._probes) * np.sign(self._probes[:, : self.n])
        return np.asarray(~(rates > 0).any(axis=(0, 1)) & (not self.model.impulses))

    @cached_property
    def keeps_signs(self) -> bool:
        """Whether a flow without a domain seems never to leave the positive orthant of its start."""
        model, n = self.model, self.n
        if (
            model.domain
            or not model.start
            or model.kind != "ode"
            or self.is_large
            or self.angles
            or self.guess.min() < 0
        ):
            return False
        inputs, each = np.repeat(self._probes[None], n, axis=0), np.arange(n)
        inputs[..., :n] = np.abs(inputs[..., :n])
        inputs[each, :, each] = 0.0
        return not (self._rates(inputs)[:, each, :, each] < 0).any()

    def is_foreign(self, states: Array) -> Array:
        """Tell which of `states` (..., n) lie outside that orthant."""
        return np.asarray((states < -_DOMAIN_SLACK * self.scale).any(axis=-1) & self.whole.keeps_signs)

    @cached_property
    def rare(self) -> Array:
        """Which states may become tiny and yet come back: those with a face, and groups that can only vanish together.

        Such a group, as of the exposed and the infectious, is at zero for good once all of it is, and feeds itself.
        """
        n, group = self.n, self.lower == 0
        if n > LARGEST_DENSE or not (group & ~self.faces).any():
            return self.faces
        inputs = self._probes[:_FACE_PROBES].copy()
        for _ in range(n):
            inputs[:, :n] = np.where(group, 0.0, self._probes[:_FACE_PROBES, :n])
            group = group & ~(np.abs(self._rates(inputs)) > 0).any(axis=(0, 1))
        slopes = self.compiled.field.linear(tuple(range(n)))(inputs)[:, n:].reshape(-1, n, n)
        feeds = (slopes != 0).any(axis=0) & group & group[:, None] & ~np.eye(n, dtype=bool)
        reached = np.linalg.matrix_power(feeds | np.eye(n, dtype=bool), n)
        return np.asarray(self.faces | (feeds @ reached).diagonal())
