"""The methods, and the steps that they share. Arrays go in, and frozen values come out."""

from .covariate_curves import CovariateCurve, on_curves
from .cutting import TARGET
from .estimates import Component, Estimate, Trust
from .folds import deal
from .methods import METHODS
from .sample import Pooling, Sample, Settings
from .score_rescaling import rescale
from .setup import ProblemLayout, Setup
from .source_detection import with_kept_sources
from .standardising import Scaling, learn_scaling

__all__ = [
    "METHODS",
    "TARGET",
    "Component",
    "CovariateCurve",
    "Estimate",
    "Pooling",
    "ProblemLayout",
    "Sample",
    "Scaling",
    "Settings",
    "Setup",
    "Trust",
    "adaptive",
    "cutting",
    "deal",
    "estimates",
    "forward_selection",
    "heldout_loss",
    "learn_scaling",
    "methods",
    "negative_transfer",
    "on_curves",
    "paper",
    "rescale",
    "tuning",
    "with_kept_sources",
]
