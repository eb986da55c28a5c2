"""Debiased estimates and their standard errors."""

from .debiasing import INTERCEPT_COLUMN, Debiased, debias
from .representativeness import differences

__all__ = ["INTERCEPT_COLUMN", "Debiased", "debias", "differences"]
