"""Summaries, tables, plots and the equation of a fit."""

from .equation import write_equation
from .wording import WIDTH, describe_gain, interval_name

__all__ = [
    "WIDTH",
    "describe_gain",
    "effect_plots",
    "frames",
    "interval_name",
    "plots",
    "summary",
    "text_tables",
    "write_equation",
]
