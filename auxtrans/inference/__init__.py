"""Debiased estimates and their standard errors."""

from .debiasing import Debiased, debias
from .representativeness import differences

__all__ = ["Debiased", "debias", "differences"]
