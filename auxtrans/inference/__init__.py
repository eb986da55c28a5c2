"""Debiased estimates and their standard errors."""
