"""Summaries, tables, plots and the equation of a fit."""
