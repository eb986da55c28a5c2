"""Simulations, and comparisons of the methods."""
