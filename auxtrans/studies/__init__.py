"""The paper's simulations."""

from .results import Study
from .simulation import Simulation, simulate
from .study import run_study

__all__ = ["Simulation", "Study", "run_study", "simulate"]
