"""Branches by what they are, such as extinction, prey only and coexistence."""

import re
from collections.abc import Sequence

import numpy as np

from continuation.compiled.system import LARGEST_DENSE, System
from continuation.diagram.branch import Branch, title_of
from continuation.diagram.text import words
from continuation.models.model import Model

# A meaning that names a species, such as "prey density".
_SPECIES = re.compile(r"(\w+(?: \w+)?) (?:density|biomass|population|abundance)|(prey|predators?|hosts?|pests?)")
# A species is absent below this share of its greatest size on any branch, which allows for rounding.
_ABSENT = 1e-12
# A name lists at most so many species.
_MOST_NAMED = 3


def branch_groups(branches: Sequence[Branch], most: int) -> dict[Branch, tuple[int, str]]:
    """Sort branches into at most `most` numbered and named groups, by their sort and by the species that they lack."""
    names = dict(zip(branches, _names(branches)))
    distinct = list(dict.fromkeys(names[branch] for branch in sorted(branches, key=lambda branch: branch.order or 0)))
    if len(distinct) > most:
        rest = [branch for branch in branches if names[branch] not in distinct[: most - 1]]
        distinct[most - 1 :] = ["higher orders" if all((branch.order or 1) > 1 for branch in rest) else "others"]
    numbers = {branch: distinct.index(name) if name in distinct else most - 1 for branch, name in names.items()}
    return {branch: (number, distinct[number]) for branch, number in numbers.items()}


def _names(branches: Sequence[Branch]) -> list[str]:
    model = branches[0].family.model if branches else None
    if model is None or len(model.states) > LARGEST_DENSE or model.symbolic.external is not None:
        return [words(title_of(branch)) for branch in branches]
    sizes = np.array([np.nan_to_num(np.abs(branch.records.extremes)).max(axis=(0, 1)) for branch in branches])
    is_absent = (sizes <= _ABSENT * sizes.max(axis=0)) & (is_species := _species(model))
    return [_name(branch, model, is_species, own) for branch, own in zip(branches, is_absent)]


def _species(model: Model) -> np.ndarray:
    """A species is a state that stays zero once it is, and that is taken for a population."""
    system = System(model, model.vary)
    return np.asarray(system.rare & ((system.lower == 0) | system.keeps_signs))


def _name(branch: Branch, model: Model, is_species: np.ndarray, is_absent: np.ndarray) -> str:
    title, states = words(title_of(branch)), np.array([_word(model, name) for name in model.states])
    if branch.condition:
        return title
    if not is_absent.any():
        return "coexistence" if branch.records.stationary and is_species.all() and len(states) > 1 else title
    if is_absent.all():
        return "extinction"
    present, absent = states[~is_absent].tolist(), states[is_absent].tolist()
    if min(len(present), len(absent)) > _MOST_NAMED:
        which = f"{len(present)} of {len(states)} species"
    else:
        which = f"{', '.join(present)} only" if len(present) <= len(absent) else f"without {', '.join(absent)}"
    return which if branch.records.stationary else f"{title}, {which}"


def _word(model: Model, state: str) -> str:
    named = _SPECIES.fullmatch(model.meanings.get(state, ""))
    return named[1] or named[2] if named else state
