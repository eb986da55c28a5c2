"""Phrases that summaries and plots share."""

from __future__ import annotations


def interval_name(alpha: float) -> str:
    """Name an interval by its level, as in "95% interval"."""
    return f"{100 * (1 - alpha):g}% interval"
