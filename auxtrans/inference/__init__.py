"""Debiased estimates and their standard errors."""

from .debiasing import Debiased, debias
from .surrogate import differences

__all__ = ["Debiased", "debias", "differences"]
