"""Debiased estimates and their standard errors."""

from .debiased_estimates import INTERCEPT_COLUMN, Debiased, debias
from .representativeness import differences

__all__ = ["INTERCEPT_COLUMN", "Debiased", "debias", "differences"]
