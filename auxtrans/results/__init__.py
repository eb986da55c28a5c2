"""The objects that a fit returns. They check arguments, and hand each job on."""

from .confidence_intervals import DebiasedResults
from .results import AuxTransferResults

__all__ = ["AuxTransferResults", "DebiasedResults"]
