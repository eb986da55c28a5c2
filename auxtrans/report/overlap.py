"""Finding out whether one set of patients could be subtracted from another, and leave a few.

Rows that merely look alike count too, since it is safe to withhold a figure by mistake.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Sheet
from ..fitting import Record, Training
from ..rule import is_below_limit, is_few
from ..validation import Heldout

#: One patient's score is the same to this many decimals, whatever rows it is computed with.
_SCORE_DECIMALS = 8


def _fingerprints(score: Floats, observed: Floats) -> Counter[tuple[float, float]]:
    return Counter(zip(np.round(score, _SCORE_DECIMALS).tolist(), observed.tolist(), strict=True))


def _nearly_nested(one: Counter[Any], other: Counter[Any]) -> bool:
    smaller = min(one.total(), other.total())
    return is_below_limit(smaller - (one & other).total())


def overlaps_training(
    heldout: Heldout, index: pd.Index, record: Record, training: Training | None
) -> bool:
    """Tell whether a validation's or training's may lie within the other, but for a few.

    Cohorts of nearly one size might, however their values were edited, unless the validation's
    ``index`` shows that they are other patients.
    """
    size_difference = abs(len(heldout.y) - record.nobs)
    if training is None:
        return is_below_limit(size_difference)
    if is_few(size_difference) and index.isin(training.sheet.data.index).any():
        return True
    observed = record.rule.family.observed(training.data.y[training.data.has_target])
    trained = _fingerprints(training.score(record.rule), observed)
    return _nearly_nested(trained, _fingerprints(heldout.score, heldout.observed))


def are_nearly_the_same(one: Sheet, other: Sheet, names: Sequence[str]) -> bool:
    """Tell whether two sheets of nearly one size agree in some columns, but for a few rows."""
    if not is_below_limit(abs(len(one) - len(other))):
        return False

    def rows(sheet: Sheet) -> Counter[Any]:
        values = pd.DataFrame({name: sheet.column(name).values.to_numpy() for name in names})
        return Counter(pd.util.hash_pandas_object(values, index=False))

    return _nearly_nested(rows(one), rows(other))


def overlap(one: Heldout, other: Heldout) -> bool:
    """Tell the same of two validations."""
    return _nearly_nested(*(_fingerprints(each.score, each.observed) for each in (one, other)))
