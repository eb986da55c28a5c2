"""Exact replies, and the invariant that they keep. docs/site_privacy.md states it.

Every figure is computed from sums over the patients: of a column, or of the product of two. The
columns are the design's, the outcomes' levels, and the patterns of their missing values.

1. Some columns are summed against all the others. No linear combination of those is other than 0
   for only a few patients, so no covariate's total over a small group can be formed.
2. For any two terms, take the table of their columns' totals and sums of products. No linear
   combination within it rests on only a few patients.
"""

from .figures import ExactFigures, exact_figures
from .outcomes import sendable_levels
from .site_columns import ROWS_PER_COLUMN
from .small_groups import Limit

__all__ = ["ROWS_PER_COLUMN", "ExactFigures", "Limit", "exact_figures", "sendable_levels"]
