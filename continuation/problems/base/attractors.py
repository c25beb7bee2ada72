"""Finding the attractors of a model at fixed parameters, and measuring each of them."""

import contextlib
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from continuation.arrays import TINY, Array
from continuation.attractors.ends import ATTRACTS, IRREGULAR, LOST, NEUTRAL, Effort, Ends, Fate
from continuation.attractors.engine import ends_of
from continuation.attractors.rotation import rotation_number
from continuation.attractors.sampling import motion
from continuation.attractors.spectrum import Spectrum, chaotic_spectrum, kaplan_yorke, torus_spectrum
from continuation.attractors.starts import beside, blurred, calibrate, scattered
from continuation.compiled.system import System
from continuation.diagram.attractor import Attractor
from continuation.diagram.kinds import Behaviour, Stability
from continuation.diagram.solution import Solution
from continuation.errors import ConvergenceError, InputError
from continuation.flows.runner import Runner
from continuation.flows.runners import RunnerOf
from continuation.flows.trajectory import Outcome, Path, Trajectory
from continuation.models import entries
from continuation.models.model import MAX_ORDER, Model
from continuation.problems.base.gathering import Gathering, Member, held, idle_system
from continuation.problems.base.plugin import Plugin

#: The relative error of the largest exponent, unless the user asks for another.
PRECISION = 0.02
# The number of scattered starts.
_SCATTERED = 24
# The work of a run from one of them, and of a run from a start that is known to matter.
_SCATTERED_WORK = 3e4
_OWN_WORK = 1e6
# Chaos beside another attractor may be a long transient, so it must last for this much work on each copy of its run.
_LASTING_WORK = 5e4
# The work of a spectrum at the default precision. It grows as the square of the precision that is asked for.
_SPECTRUM_WORK = 8e6
# Up to this many exponents, all are measured.
_WHOLE_SPECTRUM = 12
# Of more, so many leading ones are, and twice as many until their sum is negative, up to the second number.
_LEADING = 4
_MOST_LEADING = 16
# The motion that is kept of an irregular attractor lasts this many returns.
_KEPT_RETURNS = 200
# A species that a start lacks is brought in at this share of its size, to see whether it invades.
_INVADER = 1e-9


class Request(NamedTuple):
    """The relative `precision` of the largest exponent, and how many `exponents` are wanted, if the user says."""

    precision: float = PRECISION
    exponents: int | None = None

    @classmethod
    def read(cls, precision: object, exponents: object) -> "Request":
        """Check what the user gave."""
        if not 1e-5 <= (share := entries.number(precision, "precision")) <= 0.5:
            raise InputError(f"precision: expected a relative error from 1e-5 to 0.5, not {share:g}")
        return cls(share, None if exponents is None else entries.count(exponents, "exponents", 300))


class Finder:
    """Finds the attractors of `model`, whose idle system the runner runs."""

    def __init__(self, plugins: Sequence[Plugin], runner: Runner, model: Model, request: Request) -> None:
        self.plugins, self.runner, self.system, self.model = plugins, runner, runner.system, model
        self.request, self.gathering = request, Gathering(plugins, runner, model, MAX_ORDER)

    def attractors(self, known: Sequence[Solution], hints: Array | None = None) -> list[Attractor]:
        """Return what the start reaches, then the other attractors.

        They are sought among the `known` solutions, from beside those that are unstable, from scattered states, and
        from `hints`, which are rows of states and times.
        """
        system, runner, random = self.system, self.runner, np.random.default_rng(3)
        for solution in (each for each in known if each.stability == Stability.STABLE):
            self.gathering.add_solution(solution)
        own = system.place(blurred(system, system.guess[None]))
        if hints is not None:
            own = np.vstack([own, system.place(hints[:, :-1], times=hints[:, -1])])
        unstable = [each.record.state for each in known if each.stability != Stability.STABLE]
        others = np.vstack([
            beside(system, np.reshape(unstable * 2, (-1, system.n)), random),
            scattered(runner, random, np.tile(held(system), (2 if system.is_large else system.effort(_SCATTERED), 1))),
        ])  # fmt: skip
        first = self._ends(own, _OWN_WORK)
        later = self._ends(system.place(others[system.contains(others, free=held(system))]), _SCATTERED_WORK)
        places = [*self.gathering.index(first).tolist(), *self.gathering.index(later).tolist()]
        members = [
            self.gathering.members[i] for i in dict.fromkeys([*places, *range(len(self.gathering.members))]) if i >= 0
        ]
        found = self._measured([member for member in members if member.stability == ATTRACTS], first, later)
        if reason := _doubt(first[[0]], is_alone=not found):
            warnings.warn(reason, stacklevel=5)
        return found

    def _ends(self, inputs: Array, work: float) -> Ends:
        """Run from `inputs`. A run that ends without a species, only because it began so, goes on with a few of it."""
        system, runner = self.system, self.runner
        inputs[:, : system.n] = system.levelled(inputs[:, : system.n], inputs[:, list(system.slots)])
        effort = Effort.costing(runner, work)
        ends = ends_of(runner, runner.start(inputs), effort)
        lacking = system.rare & (inputs[:, : system.n] == 0) & (ends.states == 0) & (system.upper > 0)
        if len(rows := np.flatnonzero(lacking.any(axis=1) & (ends.have(*IRREGULAR) | (ends.stabilities != ATTRACTS)))):
            again = ends.runs.inputs[rows]
            again[:, : system.n] += _INVADER * system.scale * lacking[rows]
            ends[rows] = ends_of(runner, runner.start(again), effort)
        return ends

    def _measured(self, members: list[Member], *ends: Ends) -> list[Attractor]:
        """Measure each member. Chaos that does not last gives way to what it leads to."""
        found, done = [], list[Member]()
        has_rivals = len(members) > 1 or any(each.have(*LOST).any() for each in ends)
        while members:
            done.append(member := members.pop(0))
            if member.kind != Behaviour.CHAOTIC:
                found.append(
                    self._attractor(member, self._torus(member) if member.kind == Behaviour.QUASI_PERIODIC else None)
                )
                continue
            spectrum = self._chaos(member)
            effort = (
                Effort.lasting(self.runner, _LASTING_WORK) if has_rivals else Effort.costing(self.runner, _OWN_WORK)
            )
            copies = ends_of(self.runner, spectrum.runs, effort)
            if copies.have(Fate.CHAOTIC, Fate.UNSETTLED).all() and spectrum.exponents[0] > 0:
                member.absent = member.absent | copies.absent.all(axis=0)
                found.append(self._attractor(member, spectrum))
            else:
                left = copies[np.flatnonzero(copies.are_attracted & ~copies.have(Fate.CHAOTIC))]
                later = [self.gathering.members[i] for i in self.gathering.index(left).tolist() if i >= 0]
                members = [each for each in dict.fromkeys([*later, *members]) if each not in done]
        return found

    def _counts(self) -> list[int]:
        """Return the numbers of tangents to try, until their exponents have a negative sum."""
        dimension, wanted = self.runner.dimension, self.request.exponents
        if wanted is not None:
            return [int(min(dimension, wanted))]
        if dimension <= _WHOLE_SPECTRUM:
            return [int(dimension)]
        return [int(min(dimension, k)) for k in (_LEADING, 2 * _LEADING, _MOST_LEADING)]

    def _chaos(self, member: Member) -> Spectrum:
        assert member.end is not None
        runner, run, precision = self.runner, member.end.runs, self.request.precision
        *trials, k = self._counts()
        for trial in trials:
            if chaotic_spectrum(runner, run, trial, math.inf, 0.0).exponents.sum() < 0:
                k = trial
                break
        work = self.system.effort(int(_SPECTRUM_WORK)) * max(1.0, PRECISION / precision) ** 2
        return chaotic_spectrum(runner, run, k, precision, work)

    def _torus(self, member: Member) -> Spectrum:
        assert member.end is not None
        return torus_spectrum(self.runner, member.end.runs, self._counts()[0], self.system.effort(int(_SPECTRUM_WORK)))

    def _attractor(self, member: Member, spectrum: Spectrum | None) -> Attractor:
        runner, system, solution, end, rotation = self.runner, self.system, member.solution, member.end, None
        if solution is not None:
            exponents, errors = _exponents_of(solution)
            owner = next(each for each in self.plugins if each.owns(solution.on, system.model))
            trajectory = owner.trajectory(solution)
        else:
            assert end is not None
            exponents, errors = spectrum[:2] if spectrum else (end.exponents, np.abs(end.exponents) / 10)
            laps = _KEPT_RETURNS if spectrum else end.orders[0]
            path = motion(runner, end.runs, laps * end.intervals[0]) if laps else Path.of_iterates(end.states[[0, 0]])
            trajectory = Trajectory(self.model, path, Outcome.COMPLETED)
            rotation = rotation_number(runner, end) if member.kind == Behaviour.QUASI_PERIODIC else None
        is_whole = len(exponents) >= runner.dimension
        if runner.is_autonomous and member.kind != Behaviour.EQUILIBRIUM:
            exponents, errors = np.append(exponents, 0.0), np.append(errors, 0.0)
        order = np.argsort(-exponents, kind="stable")
        dimension = kaplan_yorke(exponents[order])
        dimension = float(len(exponents)) if math.isnan(dimension) and is_whole else dimension
        order, names = order[: self.request.exponents], self.model.states
        points = dict(zip(names, system.angles.wrapped(np.where(member.absent, 0.0, member.points)).T))
        absent = tuple(name for name, is_absent in zip(names, member.absent) if is_absent)
        return Attractor(
            self.model, member.kind, member.order, solution, exponents[order], errors[order], dimension, rotation,
            absent, points, trajectory,
        )  # fmt: skip


def _exponents_of(solution: Solution) -> tuple[Array, Array]:
    """Return the exponents of a converged solution, from its spectrum, and their errors."""
    spectrum = solution.record.spectrum
    if solution.record.stationary:
        errors = np.zeros(len(spectrum))
        errors[np.isfinite(spectrum)] = solution.errors
        return spectrum.real, errors
    # Where there are more multipliers than states, zeros stand for those that were not found.
    is_kept = (np.abs(spectrum) > TINY) | (len(spectrum) <= len(solution.state))
    moduli, duration = np.abs(spectrum[is_kept]), solution.period or solution.order or 1
    return np.where(moduli > TINY, np.log(moduli + TINY), -np.inf) / duration, solution.errors[is_kept] / duration


def _doubt(end: Ends, *, is_alone: bool) -> str | None:
    """Say why what the start reaches is not among the attractors, unless that is plain."""
    if end.have(Fate.UNSETTLED)[0]:
        return "the run from the start has not settled, so an attractor may be missing"
    if is_alone and end.stabilities[0] == NEUTRAL:
        return "the start ends on a solution that is not isolated, as in a conservative system, and nothing attracts"
    return None


def runner_at(plugins: Sequence[Plugin], runner_of: RunnerOf, model: Model) -> tuple[Runner, list[Solution]]:
    """Return a runner of `model` at its own parameters, which knows the typical sizes; and the model's equilibria."""
    system, plain, found = idle_system(model), System(model), []
    system.check_finite()
    for plugin in plugins:
        plugin.check(system)
    for plugin in (each for each in plugins if each.record.stationary and each.is_sought(system)):
        # Equilibria that are not isolated have no census. Runs come to rest on them all the same.
        with contextlib.suppress(ConvergenceError):
            found += plugin.census(plain)
            system.scale[:], system.largest[:] = plain.scale, plain.largest
    calibrate(runner := runner_of(system))
    return runner, found


def attractors_of(
    plugins: Sequence[Plugin], runner_of: RunnerOf, model: Model, request: Request,
    known: Sequence[Solution] | None = None, hints: Array | None = None,
) -> list[Attractor]:  # fmt: skip
    """Do `Finder.attractors` for a model at its own parameters. By default, its equilibria are `known`."""
    if model.symbolic.problem is not None:
        raise InputError("a Problem has no motion in time, and so no attractors")
    runner, equilibria = runner_at(plugins, runner_of, model)
    if known is None:
        known = [each for each in equilibria if is_undisturbed(runner, each)]
    sought = [plugin for plugin in plugins if plugin.is_sought(runner.system)]
    return Finder(sought, runner, model, request).attractors(known, hints)


def is_undisturbed(runner: Runner, equilibrium: Solution) -> bool:
    """Tell whether an equilibrium of the flow is one of the whole model, which a run can come to."""
    return bool(runner.admits(runner.system.place(equilibrium.record.state[None]))[0])
