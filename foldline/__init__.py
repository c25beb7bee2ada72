"""Foldline: equations in, the whole bifurcation diagram out.

>>> import foldline as fl
>>> diagram = fl.explore("lai2020", vary={"q": (0, 12)})
>>> diagram.points("hopf")
"""

from typing import TYPE_CHECKING

from continuation.lazy import lazy_names

if TYPE_CHECKING:
    from continuation.diagram.attractor import Attractor
    from continuation.diagram.branch import Branch
    from continuation.diagram.chart import Chart
    from continuation.diagram.diagram import VERSION, Diagram
    from continuation.diagram.solution import Solution, SpecialPoint
    from continuation.errors import ConvergenceError, FoldlineError, InputError
    from continuation.flows.trajectory import Trajectory
    from continuation.library import save
    from continuation.models.model import Model
    from continuation.problems.custom import Problem
    from foldline._analyses.behaviour.basins import Basins
    from foldline._analyses.behaviour.interface import basins
    from foldline._analyses.behaviour.shares import BasinShares
    from foldline._analyses.observables.location import Observation
    from foldline._analyses.proofs.interface import check_dulac, check_lyapunov
    from foldline._analyses.proofs.verdict import Verdict
    from foldline._analyses.quantities import extrema, observe, optimum, sensitivities, zeros
    from foldline._analyses.sensitivity.result import Sensitivities
    from foldline._charts import chart
    from foldline._formats.formulas import Formulas
    from foldline._importers.reading import read_model
    from foldline._results.deriving import formulas
    from foldline._results.exporting import export, to_frame
    from foldline._results.plotting import plot, plot_map, plot_phase, plot_spectrum
    from foldline._runs import attractors, equilibria, explore, follow, load, poincare_map, simulate
    from foldline._sweeps.result import Sweep
    from foldline._sweeps.run import sweep

    __version__ = VERSION
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "continuation.diagram.attractor": "Attractor",
            "continuation.diagram.branch": "Branch",
            "continuation.diagram.chart": "Chart",
            "continuation.diagram.diagram": "__version__=VERSION Diagram",
            "continuation.diagram.solution": "Solution SpecialPoint",
            "continuation.errors": "ConvergenceError FoldlineError InputError",
            "continuation.flows.trajectory": "Trajectory",
            "continuation.library": "save",
            "continuation.models.model": "Model",
            "continuation.problems.custom": "Problem",
            "foldline._analyses.behaviour.basins": "Basins",
            "foldline._analyses.behaviour.interface": "basins",
            "foldline._analyses.behaviour.shares": "BasinShares",
            "foldline._analyses.observables.location": "Observation",
            "foldline._analyses.proofs.interface": "check_dulac check_lyapunov",
            "foldline._analyses.proofs.verdict": "Verdict",
            "foldline._analyses.quantities": "extrema observe optimum sensitivities zeros",
            "foldline._analyses.sensitivity.result": "Sensitivities",
            "foldline._charts": "chart",
            "foldline._formats.formulas": "Formulas",
            "foldline._importers.reading": "read_model",
            "foldline._results.deriving": "formulas",
            "foldline._results.exporting": "export to_frame",
            "foldline._results.plotting": "plot plot_map plot_phase plot_spectrum",
            "foldline._runs": "attractors equilibria explore follow load poincare_map simulate",
            "foldline._sweeps.result": "Sweep",
            "foldline._sweeps.run": "sweep",
        },
    )

__all__ = [
    "Attractor",
    "BasinShares",
    "Basins",
    "Branch",
    "Chart",
    "ConvergenceError",
    "Diagram",
    "FoldlineError",
    "Formulas",
    "InputError",
    "Model",
    "Observation",
    "Problem",
    "Sensitivities",
    "Solution",
    "SpecialPoint",
    "Sweep",
    "Trajectory",
    "Verdict",
    "attractors",
    "basins",
    "chart",
    "check_dulac",
    "check_lyapunov",
    "equilibria",
    "explore",
    "export",
    "extrema",
    "follow",
    "formulas",
    "load",
    "observe",
    "optimum",
    "plot",
    "plot_map",
    "plot_phase",
    "plot_spectrum",
    "poincare_map",
    "read_model",
    "save",
    "sensitivities",
    "simulate",
    "sweep",
    "to_frame",
    "zeros",
]
