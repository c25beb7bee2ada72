"""The starts that only an impulsive model has."""

from collections.abc import Iterator

from continuation.equilibria.search import slices
from continuation.explore.start import Start
from impulsive.return_map import ReturnMap


def quiet_starts(dynamics: ReturnMap) -> Iterator[Start]:
    """Yield the orbits of a forced model that meet no guard. They end where they graze one."""
    for value in slices(dynamics.system, 5):
        for problem, rough in dynamics.quiet_orbits(value[None]):
            if (sample := problem.settle(rough)) is not None:
                yield Start.through(problem, sample)
