"""What summaries, equations and plots have in common."""

from __future__ import annotations

from ..estimators import estimates

#: The characters in a line of plain text.
WIDTH = 78


def interval_name(alpha: float) -> str:
    """Name an interval by its level, as in "95% interval"."""
    return f"{100 * (1 - alpha):g}% interval"


def describe_gain(borrowing: estimates.Borrowing) -> str:
    """Give what borrowing did to the held-out loss, in words that its interval supports."""
    lower, upper = borrowing.interval
    if borrowing.helpful:
        verdict = "which suggests that it was helpful"
    elif lower > 0:
        verdict = "but no auxiliary is clearly related to the target, so that may be chance"
    elif upper < 0:
        verdict = "which suggests that it did harm"
    else:
        verdict = "so these data cannot tell whether it helped"
    return (
        f"The gain from borrowing, as a fall in held-out loss, was {borrowing.gain:z.2g} (95% "
        f"interval {lower:z.2g} to {upper:z.2g}), {verdict}."
    )
