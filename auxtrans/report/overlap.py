"""Finding out whether a validation's patients are, all or nearly all, those of training."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..arrays import Floats
from ..fitting import Record, Training
from ..rule import is_below_limit, is_few
from ..validation import Heldout

#: One patient's score is the same to this many decimals, whatever rows it is computed with.
_SCORE_DECIMALS = 8


def _fingerprints(score: Floats, observed: Floats) -> Counter[tuple[float, float]]:
    return Counter(zip(np.round(score, _SCORE_DECIMALS).tolist(), observed.tolist(), strict=True))


def shares_patients(heldout: Heldout, record: Record, training: Training | None) -> bool:
    """Tell whether one of the two sets may lie within the other, but for a few patients."""
    if is_few(abs(len(heldout.y) - record.nobs)):
        return True
    if training is None:
        return False
    observed = record.rule.family.observed(training.data.y[training.data.has_target])
    trained = _fingerprints(training.score(record.rule), observed)
    validated = _fingerprints(heldout.score, heldout.observed)
    smaller = min(trained.total(), validated.total())
    return is_below_limit(smaller - (trained & validated).total())
