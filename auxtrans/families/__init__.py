"""The kinds of target, each in one file. ``base.py`` lists what a family says about itself."""

import importlib
import pkgutil

from .base import DEFAULT_LOSS, FAMILIES, LOSSES, Classes, Family, register
from .baseline import Baseline
from .binomial import BINARY_LOSSES, BINOMIAL, LOGIT_PER_PROBIT
from .cox import COX
from .cumulative_logits import (
    CUT_TOLERANCE,
    LONGEST_CUT_STEP,
    MOST_CLOSED,
    MOST_CUT_STEPS,
    OrdinalLikelihood,
)
from .event_times import LEAST_LOG_HAZARD, HazardCurve, RiskSets
from .gaussian import GAUSSIAN
from .likelihood import LEAST_CURVATURE, Likelihood, LossAt
from .outcomes import Outcomes
from .poisson import LARGEST_LOG_MEAN

#: The constants that are compiled into the kernels, whose cache must follow any change in them.
KERNEL_CONSTANTS = (
    LARGEST_LOG_MEAN,
    LEAST_CURVATURE,
    LEAST_LOG_HAZARD,
    CUT_TOLERANCE,
    LONGEST_CUT_STEP,
    MOST_CLOSED,
    MOST_CUT_STEPS,
)

__all__ = [
    "BINARY_LOSSES",
    "BINOMIAL",
    "COX",
    "CUT_TOLERANCE",
    "DEFAULT_LOSS",
    "FAMILIES",
    "GAUSSIAN",
    "KERNEL_CONSTANTS",
    "LARGEST_LOG_MEAN",
    "LEAST_CURVATURE",
    "LEAST_LOG_HAZARD",
    "LOGIT_PER_PROBIT",
    "LONGEST_CUT_STEP",
    "LOSSES",
    "MOST_CLOSED",
    "MOST_CUT_STEPS",
    "Baseline",
    "Classes",
    "Family",
    "HazardCurve",
    "Likelihood",
    "LossAt",
    "OrdinalLikelihood",
    "Outcomes",
    "RiskSets",
    "event_times",
    "register",
]

# A family registers itself, so a new file here needs no line in any other.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
