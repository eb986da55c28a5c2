"""Debiased estimates and their standard errors."""

from .by_covariate import CovariateEstimates, siblings_of
from .completed_designs import Completer, filled_columns
from .debiased_estimates import INTERCEPT_COLUMN, Debiased, debias
from .hazards_over_time import TimedRows, proportional_hazards
from .representativeness import differences
from .rubins_rules import pool

__all__ = [
    "INTERCEPT_COLUMN",
    "Completer",
    "CovariateEstimates",
    "Debiased",
    "TimedRows",
    "debias",
    "differences",
    "filled_columns",
    "pool",
    "proportional_hazards",
    "siblings_of",
]
