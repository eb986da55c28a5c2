"""Summaries, tables, plots and the equation of a fit."""

from .equation import write_equation
from .wording import interval_name

__all__ = ["frames", "interval_name", "plots", "summary", "text_tables", "write_equation"]
