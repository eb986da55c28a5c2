"""The kinds of target, each in one file. ``base.py`` lists what a family says about itself."""

import importlib
import pkgutil

from .base import DEFAULT_LOSS, FAMILIES, LEAST_CURVATURE, LOSSES, Classes, Family, register
from .baseline import Baseline
from .binomial import BINARY_LOSSES, BINOMIAL, LOGIT_PER_PROBIT
from .gaussian import GAUSSIAN
from .outcomes import Outcomes
from .poisson import LARGEST_LOG_MEAN

__all__ = [
    "BINARY_LOSSES",
    "BINOMIAL",
    "DEFAULT_LOSS",
    "FAMILIES",
    "GAUSSIAN",
    "LARGEST_LOG_MEAN",
    "LEAST_CURVATURE",
    "LOGIT_PER_PROBIT",
    "LOSSES",
    "Baseline",
    "Classes",
    "Family",
    "Outcomes",
    "register",
]

# A family registers itself, so a new file here needs no line in any other.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
