"""Foldline: equations in, the whole bifurcation diagram out.

>>> import foldline as fl
>>> diagram = fl.explore("lai2020", vary={"q": (0, 12)})
>>> diagram.points("hopf")
"""

from continuation.behaviour.basins import Basins
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import VERSION, Diagram
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.errors import ConvergenceError, FoldlineError, InputError
from continuation.flows.trajectory import Trajectory
from continuation.models.model import Model
from continuation.observables.location import Observation
from continuation.proofs.verdict import Verdict
from continuation.sensitivity.result import Sensitivities
from foldline._analysis import equilibria, explore, follow
from foldline._behaviour import basins, plot_phase
from foldline._custom import Problem
from foldline._export import export, to_frame
from foldline._files import load, read_model, save
from foldline._observables import extrema, observe, optimum, sensitivities, zeros
from foldline._plots import plot, plot_map, plot_spectrum
from foldline._proofs import check_dulac, check_lyapunov
from foldline._simulation import poincare_map, simulate
from foldline._sweeps.result import Sweep
from foldline._sweeps.run import sweep

__version__ = VERSION

__all__ = [
    "Basins",
    "Branch",
    "ConvergenceError",
    "Diagram",
    "FoldlineError",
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
    "basins",
    "check_dulac",
    "check_lyapunov",
    "equilibria",
    "explore",
    "export",
    "extrema",
    "follow",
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
