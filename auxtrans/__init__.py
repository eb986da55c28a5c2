"""Linear classification rules that borrow strength from auxiliary outcomes.

Start with :func:`fit`: ``auxtrans.fit("failed ~ . | pain + sleep", patients)``.
"""

from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

from .errors import (
    AuxTransError,
    AuxTransWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    OptionError,
    StorageError,
)
from .model import AuxTransfer, fit
from .results.debiased import DebiasedResults
from .results.results import AuxTransferResults, load
from .studies.comparison import Comparison, compare
from .studies.simulation import Simulation, simulate
from .studies.study import Study, run_study

if TYPE_CHECKING:
    from .classifier import AuxTransferClassifier

__version__ = "0.1.0"

__all__ = [
    "AuxTransError",
    "AuxTransWarning",
    "AuxTransfer",
    "AuxTransferClassifier",
    "AuxTransferResults",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DebiasedResults",
    "FormulaError",
    "OptionError",
    "Simulation",
    "StorageError",
    "Study",
    "compare",
    "fit",
    "load",
    "run_study",
    "simulate",
]
if _find_spec("sklearn") is None:  # so that a star import works without the extra
    __all__.remove("AuxTransferClassifier")


def __getattr__(name: str) -> Any:
    if name == "AuxTransferClassifier":  # scikit-learn is optional, and slow to import
        from .classifier import AuxTransferClassifier

        return AuxTransferClassifier
    raise AttributeError(f"module 'auxtrans' has no attribute {name!r}")
