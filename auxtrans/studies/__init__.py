"""The paper's simulations."""

from .simulation import Simulation, simulate
from .study import Study, run_study

__all__ = ["Simulation", "Study", "run_study", "simulate"]
