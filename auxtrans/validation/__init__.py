"""How well a rule predicts other patients: splits, refits, measures and decisions."""

from .binary_views import at_each_cut, at_horizon
from .cross_validation import CrossValidator
from .external import validate_externally
from .heldout import Heldout, with_forecast
from .measures import MEASURES, evaluate, measure_table
from .net_benefit import above_threshold
from .results import CURVE_THRESHOLDS, CUT_MEASURES, FEW_IN_CLASS, TABLE_THRESHOLDS, Validation
from .splits import share_splits
from .stability import Stability

__all__ = [
    "CURVE_THRESHOLDS",
    "CUT_MEASURES",
    "FEW_IN_CLASS",
    "MEASURES",
    "TABLE_THRESHOLDS",
    "CrossValidator",
    "Heldout",
    "Stability",
    "Validation",
    "above_threshold",
    "at_each_cut",
    "at_horizon",
    "evaluate",
    "measure_table",
    "parallel_runner",
    "plots",
    "risk_groups",
    "share_splits",
    "validate_externally",
    "with_forecast",
]
