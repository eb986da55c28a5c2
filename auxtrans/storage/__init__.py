"""Saved files: their schemas, their checks, and the migrations from older versions."""
