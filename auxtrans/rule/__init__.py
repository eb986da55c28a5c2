"""What predicts: the rule, its checks of new rows, and what it may disclose."""

from .breaks import BandEdge, Breaks, curve_values, designs, find_breaks, values_at_breaks
from .categories import Categories, categories_of, codes_of_scale, steps_of
from .column_summary import ColumnSummary
from .effects import EffectCurve, RuleEffects, effect_curve
from .patient_counts import (
    count_patients,
    distinct_counts,
    is_dominated,
    may_be_dominated,
    patients_behind_moments,
    patients_of,
    supporting_patients,
)
from .profiles import Profiles, Variation, round_steps
from .ranges import Ranges
from .rule import Rule
from .small_counts import (
    FEWEST_ROWS,
    count_limit,
    few_text,
    is_below_limit,
    is_few,
    is_withholding,
    limiting_counts_to,
    rare_positions,
    supporting_rows,
)
from .totals import counts_in, stand_in, without_telling_counts, write_count
from .words import Words, by_time

__all__ = [
    "FEWEST_ROWS",
    "BandEdge",
    "Breaks",
    "Categories",
    "ColumnSummary",
    "EffectCurve",
    "Profiles",
    "Ranges",
    "Rule",
    "RuleEffects",
    "Variation",
    "Words",
    "by_time",
    "categories_of",
    "codes_of_scale",
    "count_limit",
    "count_patients",
    "counts_in",
    "curve_values",
    "designs",
    "disclosure",
    "distinct_counts",
    "effect_curve",
    "few_text",
    "find_breaks",
    "is_below_limit",
    "is_dominated",
    "is_few",
    "is_withholding",
    "limiting_counts_to",
    "may_be_dominated",
    "patients_behind_moments",
    "patients_of",
    "rare_positions",
    "round_steps",
    "stand_in",
    "steps_of",
    "supporting_patients",
    "supporting_rows",
    "values_at_breaks",
    "without_telling_counts",
    "write_count",
]
