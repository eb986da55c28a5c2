"""What summaries, equations and plots have in common."""

from __future__ import annotations

#: The characters in a line of plain text.
WIDTH = 78


def interval_name(alpha: float) -> str:
    """Name an interval by its level, as in "95% interval"."""
    return f"{100 * (1 - alpha):g}% interval"
