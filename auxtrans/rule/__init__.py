"""What predicts: the rule, its checks of new rows, and what it may disclose."""

from .column_summary import ColumnSummary
from .ranges import Ranges
from .rule import Rule
from .small_counts import FEWEST_ROWS, rare_positions, rounded_centre, supporting_rows

__all__ = [
    "FEWEST_ROWS",
    "ColumnSummary",
    "Ranges",
    "Rule",
    "disclosure",
    "rare_positions",
    "rounded_centre",
    "supporting_rows",
]
