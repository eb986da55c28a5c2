"""How well a rule predicts other patients: splits, refits, measures and decisions."""

from .decisions import above_threshold
from .heldout import Heldout
from .measures import MEASURES, evaluate, measure_table
from .resampling import Refitted
from .splits import fold_splits, label_splits, share_splits
from .stability import Stability, measure_stability
from .validation import Scheme, Validation

__all__ = [
    "MEASURES",
    "Heldout",
    "Refitted",
    "Scheme",
    "Stability",
    "Validation",
    "above_threshold",
    "evaluate",
    "fold_splits",
    "label_splits",
    "measure_stability",
    "measure_table",
    "plots",
    "resampling",
    "runner",
    "share_splits",
]
