"""What predicts: the rule, its checks of new rows, and what it may disclose."""

from .column_summary import ColumnSummary
from .patient_counts import (
    count_patients,
    distinct_counts,
    is_dominated,
    may_be_dominated,
    patients_behind_moments,
    patients_of,
    supporting_patients,
)
from .ranges import Ranges
from .rule import Rule
from .small_counts import (
    FEWEST_ROWS,
    is_below_limit,
    is_few,
    rare_positions,
    supporting_rows,
)
from .totals import FEW, counts_in, stand_in, without_telling_counts, write_count

__all__ = [
    "FEW",
    "FEWEST_ROWS",
    "ColumnSummary",
    "Ranges",
    "Rule",
    "count_patients",
    "counts_in",
    "disclosure",
    "distinct_counts",
    "is_below_limit",
    "is_dominated",
    "is_few",
    "may_be_dominated",
    "patients_behind_moments",
    "patients_of",
    "rare_positions",
    "stand_in",
    "supporting_patients",
    "supporting_rows",
    "without_telling_counts",
    "write_count",
]
