"""Debiased estimates and their standard errors."""

from .debiased_estimates import INTERCEPT_COLUMN, Debiased, debias
from .hazards_over_time import TimedRows, proportional_hazards
from .representativeness import differences

__all__ = [
    "INTERCEPT_COLUMN",
    "Debiased",
    "TimedRows",
    "debias",
    "differences",
    "proportional_hazards",
]
