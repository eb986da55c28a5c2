"""Linear prediction rules that borrow strength from auxiliary outcomes.

Start with :func:`fit`: ``auxtrans.fit("failed ~ . | pain + sleep", patients)``.
"""

from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

from . import sites
from .bedside import PointsScore
from .comparison import Comparison, compare
from .errors import (
    AuxTransError,
    AuxTransWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DisclosureWarning,
    FormulaError,
    OptionError,
    StorageError,
)
from .loading import load
from .model import AuxTransfer, fit
from .results import AuxTransferResults, DebiasedResults
from .studies import Simulation, Study, run_study, simulate
from .treatment import TreatmentRule, TreatmentValidation, treatment_rule
from .validation import Stability, Validation, sample_size

if TYPE_CHECKING:
    from .classifier import AuxTransferClassifier, AuxTransferRegressor

__version__ = "0.1.0"

__all__ = [
    "AuxTransError",
    "AuxTransWarning",
    "AuxTransfer",
    "AuxTransferClassifier",
    "AuxTransferRegressor",
    "AuxTransferResults",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DebiasedResults",
    "DisclosureWarning",
    "FormulaError",
    "OptionError",
    "PointsScore",
    "Simulation",
    "Stability",
    "StorageError",
    "Study",
    "TreatmentRule",
    "TreatmentValidation",
    "Validation",
    "compare",
    "fit",
    "load",
    "run_study",
    "sample_size",
    "simulate",
    "sites",
    "treatment_rule",
]
_NEED_SKLEARN = ("AuxTransferClassifier", "AuxTransferRegressor")
if _find_spec("sklearn") is None:  # so that a star import works without the extra
    __all__ = [name for name in __all__ if name not in _NEED_SKLEARN]


def __getattr__(name: str) -> Any:
    if name in _NEED_SKLEARN:  # scikit-learn is optional, and slow to import
        from . import classifier

        return getattr(classifier, name)
    raise AttributeError(f"module 'auxtrans' has no attribute {name!r}")
