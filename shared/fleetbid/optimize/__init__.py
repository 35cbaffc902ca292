"""The one optimisation model: energy and reserves together, for one battery or several."""

from fleetbid.optimize.problem import Energy, Plan, Problem, Reserve, Shortfall, SiteSide
from fleetbid.optimize.program import SolverError
from fleetbid.optimize.solver import solve

__all__ = ["Energy", "Plan", "Problem", "Reserve", "Shortfall", "SiteSide", "SolverError", "solve"]
