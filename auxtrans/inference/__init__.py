"""Debiased estimates and their standard errors."""

from .by_covariate import CovariateEstimates, siblings_of
from .completed_designs import Completer, filled_columns
from .debiased_estimates import INTERCEPT_COLUMN, Debiased, debias
from .hazards_over_time import TimedRows, proportional_hazards
from .references import MovedReference, moved_references
from .representativeness import differences
from .rubins_rules import pool

__all__ = [
    "INTERCEPT_COLUMN",
    "Completer",
    "CovariateEstimates",
    "Debiased",
    "MovedReference",
    "TimedRows",
    "debias",
    "differences",
    "filled_columns",
    "moved_references",
    "pool",
    "proportional_hazards",
    "siblings_of",
]
