"""All that one page is written from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..fitting import Record, Training
from ..inference import CovariateEstimates
from ..rule import Rule, Words
from ..validation import Stability
from .evidence import Evidence
from .gallery import Gallery
from .term_counts import TermCounter

#: What stands for the name of a validation that was given alone.
UNNAMED = "Rule"


@dataclass(frozen=True)
class Inference:
    """Debiased estimates, with what their summary says of them."""

    by_covariate: CovariateEstimates
    notes: Sequence[str]


@dataclass(frozen=True)
class Material:
    """A fit, and what was found out about it."""

    record: Record  #: with its counts ready for sharing
    shared: Rule  #: its rule, ready for sharing
    training: Training | None
    evidence: Mapping[str, Evidence]  #: by the name of each validation
    stability: Stability | None
    gallery: Gallery
    #: Minds what one table has shown when the next is counted, so sections go in order.
    counter: TermCounter | None
    inference: Inference | None = None

    @property
    def words(self) -> Words:
        """The names of all candidate terms, and not just of those in the rule."""
        return self.record.rule.words
