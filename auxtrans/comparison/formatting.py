"""Writing a comparison's measures and differences."""

from __future__ import annotations

import numpy as np
import pandas as pd


def format_measure(value: float, typical: float, sign: str = "") -> str:
    """Write three decimals, or as many as give a ``typical`` value three significant digits."""
    exponent = 0
    if np.isfinite(typical) and typical:
        exponent = int(np.floor(np.log10(abs(typical))))
    if not -4 <= exponent <= 5:
        return f"{value:{sign}.2e}"
    decimals = 3 if -2 <= exponent <= 0 else max(2 - exponent, 0)
    return f"{value:{sign}.{decimals}f}"


def format_difference(gain: pd.Series, typical: float) -> tuple[str, str]:
    """Write the difference in one row of ``Comparison.gain``, and its limits if it has any."""
    difference = format_measure(gain["difference"], typical, "+")
    if np.isnan(gain["lower"]):
        return difference, ""
    lower = format_measure(gain["lower"], typical, "+")
    upper = format_measure(gain["upper"], typical, "+")
    return difference, f"{lower} to {upper}"
