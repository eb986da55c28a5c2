"""Noticing that another cohort has some of a rule's training patients."""

from __future__ import annotations

import numpy as np

from ..arrays import Ints
from ..data import Sheet
from ..fitting import Training
from ..rule import Rule
from .heldout import Heldout
from .scheme import Seen

#: Fewer rows than this could agree by chance.
_FEWEST_MATCHES = 10
#: So many covariates are enough to tell.
_MOST_COLUMNS = 50


def includes_training_patients(sheet: Sheet, rows: Ints, training: Training) -> bool:
    """Tell whether those ``rows`` that have a training patient's index label are that patient."""
    data = training.data
    own_rows = data.rows[data.has_target]
    own_index = training.sheet.data.index[own_rows]
    if not own_index.is_unique:
        return False
    positions = own_index.get_indexer(sheet.data.index[rows])
    is_matched = positions >= 0
    if np.count_nonzero(is_matched) < _FEWEST_MATCHES:
        return False
    own = training.sheet.take(own_rows[positions[is_matched]])
    other = sheet.take(rows[is_matched])
    varies = False
    for name in (*data.target.variable.columns, *data.covariates.columns[:_MOST_COLUMNS]):
        if name in sheet.data and name in training.sheet.data:
            first, second = (
                each.column(name).values.reset_index(drop=True) for each in (own, other)
            )
            if not first.equals(second):
                return False
            varies = varies or first.nunique() > 1
    return varies


def seen_in_training(
    sheet: Sheet, rows: Ints, heldout: Heldout, rule: Rule, training: Training | None
) -> Seen:
    """Tell how many of some scored ``rows`` are training patients. A loaded rule cannot know."""
    if training is None:
        return "none"
    y = training.data.y[training.data.has_target]
    if np.array_equal(y, heldout.y) and np.allclose(training.score(rule), heldout.score):
        return "all"
    return "some" if includes_training_patients(sheet, rows, training) else "none"
