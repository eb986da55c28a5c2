"""How well a rule predicts other patients: splits, refits, measures and decisions."""

from .binary_views import at_each_cut, at_horizon
from .cautions import ENOUGH_CLUSTERS, FEW_IN_CLASS, cautions_on_pooling, slope_cautions
from .cross_validation import CrossValidator
from .external import validate_externally
from .heldout import Heldout, with_forecast
from .heterogeneity import heterogeneity_table
from .measures import MEASURES, evaluate, measure_table
from .net_benefit import above_threshold
from .refitting import UNSEEN_IN_A_REFIT
from .results import CURVE_THRESHOLDS, CUT_MEASURES, TABLE_THRESHOLDS, Validation
from .riley_criteria import largest_r2, sample_size
from .shared_patients import includes_training_patients
from .splits import share_splits
from .stability import Stability, bootstrap_stability
from .subgroups import read_subgroups

__all__ = [
    "CURVE_THRESHOLDS",
    "CUT_MEASURES",
    "ENOUGH_CLUSTERS",
    "FEW_IN_CLASS",
    "MEASURES",
    "TABLE_THRESHOLDS",
    "UNSEEN_IN_A_REFIT",
    "CrossValidator",
    "Heldout",
    "Stability",
    "Validation",
    "above_threshold",
    "at_each_cut",
    "at_horizon",
    "bootstrap_stability",
    "cautions_on_pooling",
    "evaluate",
    "heterogeneity_table",
    "includes_training_patients",
    "largest_r2",
    "measure_table",
    "parallel_runner",
    "plots",
    "read_subgroups",
    "risk_groups",
    "sample_size",
    "share_splits",
    "slope_cautions",
    "stability_plots",
    "validate_externally",
    "with_forecast",
]
