"""Each attractor's share of a box of starts, along the range of a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.system import System
from continuation.display import printable, table
from continuation.models.model import Model
from foldline._analyses.behaviour.basins import CAVEAT, Basin, Basins


@dataclass(frozen=True, eq=False, repr=False)
class BasinShares:
    """The share of the starts that has each fate, at several values of a parameter.

    Attributes:
        model: the model as it was run.
        parameter: the name of the parameter.
        values: its values.
        shares: for each fate, by its name in words, the share at each value.
        basins: the whole result at each value.
    """

    model: Model
    parameter: str
    values: Array
    shares: dict[str, Array]
    basins: tuple[Basins, ...]

    def __repr__(self) -> str:
        counts = f"{len(self.values)} values of {self.parameter}, {len(self.shares)} fates"
        return f"<BasinShares of {self.model.name!r}: {counts}; {CAVEAT}>"

    def __str__(self) -> str:
        rows = [
            [f"{value:.6g}", *(f"{each[i]:.1%}" if each[i] else "" for each in self.shares.values())]
            for i, value in enumerate(self.values)
        ]
        numbers = [str(number) for number in range(1, len(self.shares) + 1)]
        key = [f"{number}: {printable(name)}" for number, name in zip(numbers, self.shares)]
        heading = f"{printable(self.model.name)}: shares of {self.basins[0].index.size} starts"
        return "\n".join([heading, "", *table([self.parameter, *numbers], rows), "", *key, "", f"This is {CAVEAT}."])


def shares_of(model: Model, parameter: str, values: Array, results: Sequence[Basins]) -> BasinShares:
    """Join the results at rising `values`. Attractors of one sort are matched with the nearest at the value before."""
    from scipy.optimize import linear_sum_assignment

    tracks: dict[str, list[tuple[Array, Array]]] = {}
    turns = System(model).angles.turns
    for i, result in enumerate(results):
        for sort in dict.fromkeys(map(_sort, result.attractors)):
            own, known = [each for each in result.attractors if _sort(each) == sort], tracks.setdefault(sort, [])
            centres = np.array([_centre(each, turns) for each in own])
            gaps = centres[:, None] - np.reshape([centre for centre, _ in known], (1, -1, centres.shape[1]))
            units = np.abs(np.vstack([centres, *(centre for centre, _ in known)])).max(axis=0) + TINY
            matches = dict(zip(*linear_sum_assignment(np.abs(gaps / units).sum(axis=2))))
            for k, each in enumerate(own):
                if k not in matches:
                    matches[k] = len(known)
                    known.append((centres[k].copy(), np.zeros(len(values))))
                centre, shares = known[matches[k]]
                centre[:], shares[i] = centres[k], each.count / result.index.size
    named = {
        sort + f" ({number})" * (len(known) > 1): shares
        for sort, known in tracks.items()
        for number, (_, shares) in enumerate(known, 1)
    }
    return BasinShares(model, parameter, values, named, tuple(results))


def _sort(basin: Basin) -> str:
    """Name a fate by what does not change along a branch."""
    if not basin.points:
        return basin.description
    what = (
        basin.solution.on
        if basin.solution
        else "chaos"
        if basin.behaviour == "chaotic"
        else f"{basin.behaviour} motion"
    )
    is_counted = basin.order and (basin.order > 1 or basin.kind == "orbit")
    is_unstable = basin.solution is not None and basin.solution.stability == "unstable"
    absent = f", {' = '.join(basin.absent[:4])} = 0" if basin.absent else ""
    return "unstable " * is_unstable + what + f" of order {basin.order}" * bool(is_counted) + absent


def _centre(basin: Basin, turns: Array) -> Array:
    """Return the mean of an attractor's points, with an angle's taken on its circle."""
    if not basin.points:
        return np.zeros(len(turns), complex)
    pairs = zip(basin.points.values(), turns)
    return np.array([np.mean(np.exp(2j * np.pi * x / turn) if turn else x) for x, turn in pairs], complex)
