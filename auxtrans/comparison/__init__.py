"""Several methods on the same splits of the user's data, to see whether the auxiliaries help."""

from .comparing import compare
from .contenders import PAPER_METHODS, SHARED_OPTIONS, plan_methods
from .results import Comparison

__all__ = ["PAPER_METHODS", "SHARED_OPTIONS", "Comparison", "compare", "plan_methods"]
