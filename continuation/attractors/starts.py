"""States to begin runs from, and the typical sizes that they are drawn at."""

import numpy as np

from continuation.arrays import Array
from continuation.attractors.sampling import next_returns
from continuation.compiled.system import System
from continuation.flows.runner import Runner

# Starts are scattered over this many decades each side of the typical sizes, to meet attractors that coexist.
_DECADES = 0.7
# A run starts this share of the size away from a solution: near, but not so near as to linger.
_NUDGE = 0.02
# A given start is moved by this share of itself, to take it out of any invariant set that only its symmetry lies in.
_BLUR = 1e-6
# A state that no run could come to is drawn again, up to this many times.
_MOST_DRAWS = 4
# The sizes are learnt from so many runs from the model's start, and twice as many from scattered states.
_CALIBRATION_RUNS = 8
# Those are scattered more widely, since the typical sizes are not yet known.
_CALIBRATION_DECADES = 1.5
# Such a run has this many returns. Its first half is a transient, and its last two quarters are compared.
_CALIBRATION_RETURNS = 40
# One that takes more steps than this to its next impulse has probably left the guards for good.
_CALIBRATION_FLIGHT = 1000
# A state that changes from one to the other by a factor outside these dies away or escapes, and has no size.
_DYING = 0.7
_ESCAPING = 3.0
# A note names this many states, to stay readable.
_MOST_NAMED = 8


def scattered(runner: Runner, random: np.random.Generator, free: Array) -> Array:
    """Draw a state of the typical sizes for each row of `free`, among those that a run from the start could come to."""
    system, rows = runner.system, np.arange(len(free))
    states = np.empty((len(free), system.n))
    for _ in range(_MOST_DRAWS):
        drawn = system.scatter(random, len(rows), _DECADES)
        states[rows] = np.abs(drawn) if system.keeps_signs else drawn
        rows = rows[~runner.admits(system.place(states[rows], free[rows]))]
    states[rows] = system.guess
    return states


def beside(system: System, states: Array, random: np.random.Generator) -> Array:
    """Move rows of `states` a little, and bring in any species that they lack."""
    sizes = np.where(states != 0, np.minimum(np.abs(states), system.scale), system.scale)
    signs = np.where(states > system.lower + _NUDGE * system.scale, random.choice([-1.0, 1.0], states.shape), 1.0)
    moves = (
        _NUDGE * sizes * np.where(system.rare | system.keeps_signs, 1.0, signs) * random.uniform(0.2, 1, states.shape)
    )
    return np.asarray(np.clip(states + moves * ~system.absent, system.lower, system.upper))


def blurred(system: System, states: Array) -> Array:
    """Move rows of `states` by far less than a user could tell. What is zero stays so."""
    if system.model.impulses:
        return states  # A jump may have put a state on its guard, or a user may have.
    moves = _BLUR * states * np.cos(np.arange(1, system.n + 1) ** 2.0)
    moved = np.clip(states + moves, system.lower, system.upper)
    moved[:, system.laws.pivots] -= (moved - states) @ system.laws.weights.T
    # A conserved total may leave no room for that.
    return np.where(((moved >= system.lower) & (moved <= system.upper)).all(axis=1, keepdims=True), moved, states)


def own_starts(system: System, free: Array) -> Array:
    """Return the model's start, `blurred`, for each row of values of the free parameters."""
    return blurred(system, system.starts_at(free))


def start_note(system: System) -> list[str]:
    """Say which start was chosen for the states that the model gives none for, if there are any."""
    chosen = {x: value for x, value in zip(system.model.states, system.guess.tolist()) if x not in system.model.start}
    listed = ", ".join(f"{name} = {value:g}" for name, value in list(chosen.items())[:_MOST_NAMED])
    return [f"the model gives no start, so runs begin at {listed}{', ...' * (len(chosen) > _MOST_NAMED)}"] * bool(
        chosen
    )


def calibrate(runner: Runner) -> None:
    """Take the typical sizes of the states of a map, or of those after impulses, from a few short runs."""
    if not runner.is_discrete:
        return
    system, random = runner.system, np.random.default_rng(4)
    own = np.tile(system.guess, (_CALIBRATION_RUNS, 1))
    states = np.vstack([own, system.scatter(random, 2 * _CALIBRATION_RUNS, _CALIBRATION_DECADES)])
    free = random.uniform(system.ranges[:, 0], system.ranges[:, 1], (len(states), len(system.slots)))
    runs = runner.start(system.place(system.levelled(states, free), free))
    points = next_returns(runner, runs, _CALIBRATION_RETURNS, _CALIBRATION_FLIGHT)[0]
    points = points[:, _CALIBRATION_RETURNS // 2 :, : system.n]
    early, late = (np.abs(part).max(axis=1) for part in np.split(points[system.contains(points[:, -1])], 2, axis=1))
    system.calibrate(np.where((late > _DYING * early) & (late < _ESCAPING * early), late, 0.0))
