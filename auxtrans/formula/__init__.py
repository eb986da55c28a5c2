"""The formula: its terms, and the Python expressions inside them."""

from .absent_labels import warn_of_absent_labels
from .backend import contrasts, transforms
from .backend.contrasts import Block, Coding
from .backend.transforms import Coded, Numeric
from .computed import Computed, has_every_input
from .dialect import TODAY, ClipParts, Dialect
from .dominance import DOMINANT_SHARE, rows_behind_moments
from .expressions import Expression
from .program import MISSING_METHODS, provided
from .r_language import differences as r_differences
from .r_language import names as r_names
from .r_language import syntax as r_syntax
from .running import LONGEST_CONSTANT
from .special_calls import SpecialCall
from .terms import (
    Code,
    Factor,
    Formula,
    MissingIndicator,
    Outcome,
    Special,
    Term,
    bind,
    label,
    term_label,
)

__all__ = [
    "DOMINANT_SHARE",
    "LONGEST_CONSTANT",
    "MISSING_METHODS",
    "TODAY",
    "Block",
    "ClipParts",
    "Code",
    "Coded",
    "Coding",
    "Computed",
    "Dialect",
    "Expression",
    "Factor",
    "Formula",
    "MissingIndicator",
    "Numeric",
    "Outcome",
    "Special",
    "SpecialCall",
    "Term",
    "arithmetic",
    "bind",
    "contrasts",
    "has_every_input",
    "label",
    "nodes",
    "parsing",
    "provided",
    "python_syntax",
    "r_differences",
    "r_names",
    "r_syntax",
    "rows_behind_moments",
    "safety",
    "term_label",
    "transforms",
    "warn_of_absent_labels",
]
