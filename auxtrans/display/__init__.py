"""Summaries, tables, plots and the equation of a fit."""

from .equation import write_equation

__all__ = ["frames", "plots", "summary", "text_tables", "write_equation"]
