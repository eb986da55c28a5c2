"""Treatment rules: learned from a registry, and corrected on a trial."""

from .fitting import treatment_rule
from .results import TreatmentRule
from .validation import TreatmentValidation

__all__ = ["TreatmentRule", "TreatmentValidation", "rule_file", "treatment_rule"]
