"""What predicts: the rule, its checks of new rows, and what it may disclose."""

from .column_summary import ColumnSummary
from .ranges import Ranges
from .rule import Rule
from .small_counts import (
    FEWEST_ROWS,
    is_below_limit,
    is_few,
    rare_positions,
    rounded_centre,
    supporting_rows,
)

__all__ = [
    "FEWEST_ROWS",
    "ColumnSummary",
    "Ranges",
    "Rule",
    "disclosure",
    "is_below_limit",
    "is_few",
    "rare_positions",
    "rounded_centre",
    "supporting_rows",
]
