"""Linear prediction rules that borrow strength from auxiliary outcomes.

Start with :func:`fit`: ``auxtrans.fit("failed ~ . | pain + sleep", patients)``.
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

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
from .runtime import paused_collection as _paused_collection

if TYPE_CHECKING:
    from . import sites
    from .bedside import PointsScore
    from .classifier import AuxTransferClassifier, AuxTransferRegressor
    from .comparison import Comparison, compare
    from .loading import load
    from .model import AuxTransfer, fit
    from .results import AuxTransferResults, DebiasedResults
    from .studies import Simulation, Study, run_study, simulate
    from .treatment import TreatmentRule, TreatmentValidation, treatment_rule
    from .validation import Stability, Validation, sample_size

__version__ = "0.2.0"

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
#: A part is imported when one of its names is first used, so a script waits only for what it needs.
_PARTS = {
    "bedside": ("PointsScore",),
    "classifier": ("AuxTransferClassifier", "AuxTransferRegressor"),
    "comparison": ("Comparison", "compare"),
    "loading": ("load",),
    "model": ("AuxTransfer", "fit"),
    "results": ("AuxTransferResults", "DebiasedResults"),
    "sites": (),
    "studies": ("Simulation", "Study", "run_study", "simulate"),
    "treatment": ("TreatmentRule", "TreatmentValidation", "treatment_rule"),
    "validation": ("Stability", "Validation", "sample_size"),
}
if _find_spec("sklearn") is None:  # so that a star import works without the extra
    __all__ = [name for name in __all__ if name not in _PARTS["classifier"]]


def __getattr__(name: str) -> Any:
    for part, names in _PARTS.items():
        if name == part or name in names:
            with _paused_collection():
                module = _import_module(f".{part}", __name__)
            globals()[name] = module if name == part else getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'auxtrans' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
