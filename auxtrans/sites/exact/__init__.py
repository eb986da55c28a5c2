"""Exact replies, and the invariant that they keep. docs/site_privacy.md states it.

Every figure is computed from sums over the patients: of a column, or of the product of two. The
columns are the design's, the outcomes' levels, and the patterns of their missing values.

No linear combination may rest on fewer than ``min_count`` patients:

1. of the columns that are summed against the others, over all rounds, or
2. of the sums in one table, which has two terms' totals and the sums of their products.
"""

from .computing_the_reply import ExactFigures, exact_figures
from .outcomes import sendable_levels
from .site_columns import ROWS_PER_COLUMN
from .small_groups import Limit

__all__ = ["ROWS_PER_COLUMN", "ExactFigures", "Limit", "exact_figures", "sendable_levels"]
