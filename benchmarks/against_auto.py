"""Foldline beside AUTO-07p on small systems: equilibria, cycles, a Hopf curve, and whole diagrams."""

from continuation.explorer.plane.curves import CurveStarts

from measure import abc_reactor, best, report  # isort: skip

import tracemalloc
from functools import partial
from unittest import mock

import numpy as np
from auto import Auto, Run

import foldline as fl
from continuation.compiled.system import System
from continuation.explorer.explorer import Explorer
from continuation.library import PLUGINS
from continuation.problems.base.restart import calibrated, revive
from continuation.problems.base.start import Start
from continuation.problems.connections.problem import Connections
from continuation.problems.cycles.folds import CycleFolds
from continuation.problems.cycles.problem import Cycles
from continuation.problems.cycles.record import as_path
from continuation.problems.cycles.starts import from_hopf

HOPF, FOLD_OF_CYCLES = 3, 5  # AUTO's codes for the types of point
STEERED = {"ICP": [1], "RL0": 0, "RL1": 0.4, "DS": 0.02, "DSMAX": 0.1}
CYCLES = {"IPS": 2, "ICP": [1, 11], "THL": {11: 0.0}}


def hopf_labels(run: Run) -> list[int]:
    return [label for kind, label, *_ in run.rows if kind == HOPF]


def followed(start, max_step=None):
    explorer = Explorer(PLUGINS, start.problem.system.model)
    explorer.max_step = max_step
    explorer.follow(start)
    return explorer.branches[0]


def diagrams(auto: Auto) -> None:
    run = auto.run(**STEERED)
    seconds, diagram = best(lambda: fl.explore(abc_reactor(), cycles=False), 15)
    assert len(hopf_labels(run)) == len(diagram.points("hopf")) == 4
    total = auto.build_seconds + run.seconds
    report("abc_reactor, from equations to all equilibria", seconds, total, "<= 0.5")
    # Steered by hand: a run from each of the first two Hopf points, stopped at the Hopf point that it first meets.
    hopfs = [row for row in run.rows if row[0] == HOPF]
    for first, last in ((hopfs[0], hopfs[3]), (hopfs[1], hopfs[2])):
        rows = auto.run(1, **STEERED | CYCLES | {"IRS": first[1], "NMX": 600}).rows
        count = next(
            i for i, row in enumerate(rows, 1) if abs(row[2] - last[2]) < 5e-4 and abs(row[3] - last[3]) < 0.01
        )
        total += auto.run(**STEERED | CYCLES | {"IRS": first[1], "NMX": count}).seconds
    report(
        "abc_reactor, from equations to the diagram with cycles",
        best(lambda: fl.explore(abc_reactor()))[0],
        total,
        "<= 0.5",
    )


def points(auto: Auto) -> None:
    diagram = fl.explore(abc_reactor(), cycles=False)
    run = auto.run(**STEERED | {"DS": 5e-4, "DSMAX": 5e-4})
    seconds, branch = best(partial(fl.follow, diagram["E1"][20], max_step=3.5e-4))
    report(f"an equilibrium ({len(branch)} and {len(run.rows)} points)", seconds / len(branch), run.each, "<= 0.7")
    label = hopf_labels(auto.run(**STEERED))[0]
    run = auto.run(**STEERED | {"IRS": label, "ISW": 2, "ICP": [1, 2], "DS": 1e-3, "DSMAX": 1e-3, "NMX": 8000})
    system = calibrated(System(abc_reactor(), {"D": (0, 0.4), "beta": (1.0, 2.5)}), [diagram["E1"].records])
    seconds, branch = best(
        partial(followed, next(CurveStarts(PLUGINS.members[1:2], system).through(diagram["H1"])), 5e-4)
    )
    report(
        f"a point of the Hopf curve ({len(branch)} and {len(run.rows)} points)",
        seconds / len(branch),
        run.each,
        "<= 0.7",
    )


def cycle_start(model: fl.Model, intervals: int):
    diagram = fl.explore(model, cycles=False)
    point = diagram.points("hopf")[0]
    system = calibrated(System(model, model.vary), [branch.records for branch in diagram.branches])
    return next(from_hopf(revive(PLUGINS.problem(system, point), point), intervals))


def lorenz() -> fl.Model:
    return fl.read_model("lorenz").replace(parameters={"rho": 20}, vary={"rho": (14.5, 30)})


def cycles() -> None:
    """Both follow the same stretch of a branch in about as many steps, and locate its special points."""
    axon = fl.read_model("hodgkin_huxley")
    current = next(iter(axon.vary))
    for name, model, steps in (
        ("abc_reactor", abc_reactor(), {"DS": 0.02, "DSMAX": 0.05}),
        ("lorenz", lorenz(), {"DS": 0.1, "DSMAX": 0.2}),
        ("hodgkin_huxley", axon.replace(parameters={current: 0}, vary={current: (0, 200)}), {"DS": 0.2, "DSMAX": 1.0}),
    ):
        (free, (low, high)), state = next(iter(model.vary.items())), fl.equilibria(model)[-1].state
        auto, span = Auto(model, [free], state, 1), {"ICP": [1], "RL0": low, "RL1": high, **steps}
        settings = span | CYCLES | {"IRS": hopf_labels(auto.run(1, **span))[0]}
        start = cycle_start(model, 50)
        whole = followed(start)
        rows, last = auto.run(1, **settings | {"NMX": 1500}).rows, whole.parameters[free][-1]
        count = next(i for i, row in enumerate(rows, 1) if abs(row[2] - last) < 1e-3 * (high - low))
        run = auto.run(**settings | {"NMX": count})
        step = min(np.geomspace(0.005, 0.1, 14), key=lambda step: abs(len(followed(start, step)) - count))
        full, branch = best(partial(followed, start, step))
        # AUTO neither refines a special point on finer meshes nor computes its normal form.
        with mock.patch(
            "continuation.problems.cycles.points.special_point",
            lambda problem, event: problem.point(event.sample, "located", 0),
        ):
            located = best(partial(followed, start, step))[0]
        report(
            f"a cycle of {name}, 50 intervals ({len(branch)} and {count} cycles)",
            located / len(branch),
            run.each,
            "<= 0.45",
        )
        report("  with refined points and normal forms", full / len(branch), run.each, "none")


def map_orbits() -> None:
    """Both follow the fixed point of a Ricker map with two species, with its multipliers, in small forced steps."""
    equations = {"x": "x*exp(r*(1 - x) - 0.5*y)", "y": "y*exp(0.5*(1 - y) + 0.2*x)"}
    model = fl.Model(kind="map", equations=equations, parameters={"r": 1}, vary={"r": (1, 2.5)}, max_order=1)
    state = {"x": 5 / 12, "y": 7 / 6}
    run = Auto(model, ["r"], state, 1).run(IPS=-1, ICP=[1], RL0=0.999, RL1=2.5, DS=2e-4, DSMAX=2e-4)
    (start,) = (each for each in fl.explore(model).at(r=1.01) if min(each.state.values()) > 0)
    seconds, branch = best(partial(fl.follow, start, max_step=1.5e-4))
    report(f"an orbit of a map ({len(branch)} and {len(run.rows)} points)", seconds / len(branch), run.each, "<= 0.7")


def folds_of_cycles() -> None:
    """Both follow the fold on the reactor's first family of cycles towards a smaller beta, on 50 intervals."""
    model, ranges = abc_reactor(), {"D": (0, 0.4), "beta": (1.5, 1.55)}
    auto = Auto(model, ["D", "beta"], dict.fromkeys("xyz", 0.0), 1)
    rows = auto.run(1, **STEERED | CYCLES | {"IRS": hopf_labels(auto.run(1, **STEERED))[0], "NMX": 60}, keep=True).rows
    settings = STEERED | CYCLES | {"ISW": 2, "ICP": [2, 1, 11], "RL0": 1.5, "RL1": 1.56, "DS": -0.002, "DSMAX": 0.002}
    first = auto.run(1, **settings | {"IRS": next(row[1] for row in rows if row[0] == FOLD_OF_CYCLES)}, keep=True)
    run = auto.run(**settings | {"IRS": first.rows[-1][1], "NMX": 1000})
    assert abs(run.rows[-1][2] - 1.5) < 0.002
    fold = next(point for point in followed(cycle_start(model, 50)).points.values() if point.kind == "fold")
    problem = CycleFolds(Cycles(calibrated(System(model, ranges), [fl.explore(model)["E1"].records]), intervals=50))
    start = Start.through(problem, problem.converge(problem.unpack(fold)))
    step = min(np.geomspace(0.01, 0.1, 8), key=lambda step: abs(len(followed(start, step)) - len(run.rows)))
    seconds, branch = best(partial(followed, start, step))
    what = f"a point of a curve of folds of cycles ({len(branch)} and {len(run.rows)})"
    report(what, seconds / len(branch), run.each, "<= 0.7")


def homoclinic() -> None:
    """Sandstede's loop, whose closed form at a = 0 starts HomCont. Both follow it to a = 0.4, in as many steps."""
    equations = {"x": "a*x + y - a*x^2 + mu*x*(2 - 3*x)", "y": "x + a*y - 1.5*x^2 - 1.5*a*x*y - 2*mu*y"}
    model = fl.Model(equations=equations, parameters={"a": 0, "mu": 0}, vary={"a": (0, 0.4), "mu": (-0.1, 0.1)})
    loop = "par(11) = 20\ns = 10*(t - 0.5d0)\nu(1) = 1/cosh(s)**2\nu(2) = -tanh(s)*u(1)\n"
    settings = {"IPS": 9, "ICP": [1, 2], "NUNSTAB": 1, "NSTAB": 1, "IEQUIB": 1, "ITWIST": 0, "ISTART": 2, "ISP": 0}
    run = Auto(model, ["a", "mu"], {"x": 0, "y": 0}, 1, loop).run(**settings, ILP=0, RL1=0.4, DS=0.002, DSMAX=0.002)
    assert abs(run.rows[-1][2] - 0.4) < 0.01
    # Our slice must not lie along the curve, where it would be met at every step.
    system, halves = System(model.replace(parameters={"mu": 0.05}), model.vary), np.linspace(-5, 5, 201)
    problem = Connections(system, "homoclinic", intervals=50)
    path = as_path(2 * halves[::4], np.column_stack([np.ones(201), -np.tanh(halves)]) / np.cosh(halves)[:, None] ** 2)
    start = Start.through(problem, problem.converge(problem.laid(path, np.array([1e-3, 0]))))
    step = min(np.geomspace(0.002, 0.05, 20), key=lambda step: abs(len(followed(start, step)) - len(run.rows)))
    seconds, branch = best(partial(followed, start, step))
    assert abs(branch.parameters["mu"]).max() < 1e-6
    what = f"a point of a homoclinic curve, 50 intervals ({len(branch)} and {len(run.rows)})"
    report(what, seconds / len(branch), run.each, "<= 1")


def growth() -> None:
    costs = []
    for intervals in (100, 1000):
        start = cycle_start(lorenz(), intervals)
        seconds, branch = best(partial(followed, start), 3)
        tracemalloc.start()
        followed(start)
        costs.append((seconds / len(branch), tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    report("a cycle of lorenz, 1,000 against 100 intervals", costs[1][0], costs[0][0], "<= about 10")
    print(f"  and the peak of memory, {costs[1][1] / 1e6:.1f} MB, is {costs[1][1] / costs[0][1]:.3g} times as high")


def states() -> None:
    """A circle that drives a chain of linear filters, which act back on it a little."""
    costs = {}
    for count in (3, 10, 30):
        equations = {"x": f"x*(p - x^2 - y^2) - y + z{count - 2}/100", "y": "y*(p - x^2 - y^2) + x"}
        equations |= {f"z{i}": f"{f'z{i - 1}' if i > 1 else 'x'} - (1 + {i}/10)*z{i}" for i in range(1, count - 1)}
        start = cycle_start(fl.Model(equations=equations, parameters={"p": -0.5}, vary={"p": (-0.5, 1)}), 50)
        seconds, branch = best(partial(followed, start), 3)
        costs[count] = seconds / len(branch)
    for few, many in ((3, 10), (10, 30)):
        report(f"a cycle of {many} states against {few}", costs[many], costs[few], f"<= {(many / few) ** 3:.0f}")


if __name__ == "__main__":
    reactor = Auto(abc_reactor(), ["D", "beta"], dict.fromkeys("xyz", 0.0))
    diagrams(reactor)
    points(reactor)
    cycles()
    map_orbits()
    folds_of_cycles()
    homoclinic()
    growth()
    states()
