"""States that decay to zero whatever the others do, as a drug does after its last dose, taken in their limit.

A term such as c^0.5 has no derivative at c = 0, where all solutions end. If c washes out, the term is replaced by its
limit. That changes no limit set and no stability, since the system is a cascade, and makes the equations smooth.
"""

import graphlib

import numpy as np
import scipy.sparse.csgraph
import symengine as se

from continuation.arrays import Array
from continuation.compiled.system import LARGEST_DENSE, System
from continuation.explorer.reduction.rewriting import Draft, listed
from continuation.models.functions import Expr, value_of
from continuation.models.model import Model
from continuation.models.structure.limits import Late, UnsettledError

# A group of states must fall at so many values of the parameters and of its states,
_PROBES = 64
# which spread over this many decades each way, far enough to meet any other equilibrium that matters.
_DECADES = 4.0


def without_washed_out_terms(model: Model) -> Model:
    """Return the model with the limits of the roots of states that wash out."""
    equations = model.symbolic
    if model.kind != "ode" or model.impulses or equations.delays or len(model.states) > LARGEST_DENSE:
        return model
    states = equations.inputs[: len(model.states)]
    powers = {atom for rate in equations.rates for atom in rate.atoms(se.Pow) if not atom.args[1].is_Integer}
    if not (rooted := set().union(*(atom.args[0].free_symbols for atom in powers)) & set(states)):
        return model
    system, draft = System(model, model.vary), Draft(model)
    gone = {x for x, is_gone in zip(states, _washing_out(system)) if is_gone}
    if not (rooted := {x for x in rooted & gone if any(_is_steep(system, atom, x) for atom in powers)}):
        return model
    try:
        for name, x, rate in zip(model.states, states, equations.rates):
            if x not in gone and rate.free_symbols & rooted:
                draft.entries["equations"][name] = draft.text(_limit(system, rate, rooted))
    except UnsettledError:
        return model
    names = listed([name for name, x in zip(model.states, states) if x in rooted])
    return draft.finished(f"the effect of {names}, which decays to zero, is taken in its limit")


def _is_steep(system: System, power: Expr, x: Expr) -> bool:
    """Tell whether a power of x may have an exponent below one, and so an infinite slope at zero."""
    base, exponent = power.args
    return x in base.free_symbols and any(not value_of(exponent, values) >= 1 for values in system.samples)


def _limit(system: System, rate: Expr, vanishing: set[Expr]) -> Expr:
    """Return the limit of a rate as some states vanish, which is that in time if they decay like exp(-t)."""
    time, free = system.equations.time, [system.equations.inputs[slot] for slot in system.slots]
    decaying = rate.xreplace(dict.fromkeys(vanishing, se.exp(-time)))
    limits = {Late(time, values, free, set())(decaying) for values in system.samples}
    if len(limits) > 1:
        raise UnsettledError
    return limits.pop()


def _washing_out(system: System) -> Array:
    """Tell which states decay to zero: groups that only such states feed, and that fall once those are gone."""
    n, equations = system.n, system.equations
    reads = np.array([[x in rate.free_symbols for x in equations.inputs[: n + 1]] for rate in equations.rates])
    labels = scipy.sparse.csgraph.connected_components(reads[:, :n], connection="strong")[1]
    sources = {k: set(labels[reads[labels == k, :n].any(axis=0)].tolist()) - {k} for k in set(labels.tolist())}
    gone = np.zeros(n, bool)
    for label in graphlib.TopologicalSorter(sources).static_order():
        group = labels == label
        if not (reads[group] & ~np.append(gone | group, False)).any() and _decays(system, group):
            gone |= group
    return gone


def _decays(system: System, group: Array) -> bool:
    """Tell whether a group rests at zero, and is either linear and stable or loses mass wherever it is positive."""
    random, n, field = np.random.default_rng(0), system.n, system.compiled.field
    free = system.ranges[:, 0] + np.ptp(system.ranges, axis=1) * random.random((_PROBES, len(system.slots)))
    states = group * system.scale * 10 ** random.uniform(-_DECADES, _DECADES, (_PROBES, n))
    if field.linear()(system.place(0 * states, free))[:, group].any():
        return False
    values = field.linear(tuple(range(n)))(system.place(states, free))
    rates, slopes = values[:, :n][:, group], values[:, n:].reshape(-1, n, n)[:, group][:, :, group]
    if np.allclose(np.einsum("pij,pj->pi", slopes, states[:, group]), rates, rtol=1e-9, atol=0):
        return bool((np.linalg.eigvals(slopes).real < 0).all())
    return bool((rates.sum(axis=1) < 0).all())
