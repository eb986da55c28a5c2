"""How well a rule predicts other patients: splits, refits, measures and decisions."""

from .cross_validation import CrossValidator
from .external import validate_externally
from .heldout import Heldout
from .measures import MEASURES, evaluate, measure_table
from .net_benefit import above_threshold
from .results import CURVE_THRESHOLDS, FEW_IN_CLASS, TABLE_THRESHOLDS, Validation
from .splits import share_splits
from .stability import Stability

__all__ = [
    "CURVE_THRESHOLDS",
    "FEW_IN_CLASS",
    "MEASURES",
    "TABLE_THRESHOLDS",
    "CrossValidator",
    "Heldout",
    "Stability",
    "Validation",
    "above_threshold",
    "evaluate",
    "measure_table",
    "parallel_runner",
    "plots",
    "share_splits",
    "validate_externally",
]
