"""Reading the subgroups for which a validation is also reported."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..arrays import Ints
from ..design import MISSING_LEVEL, Arguments
from ..errors import OptionError

#: With more values than this, or fewer rows than this for each, ``by`` is taken to need cutting.
_MOST_SUBGROUPS = 100
_FEWEST_ROWS_EACH = 4


def read_subgroups(by: Any, arguments: Arguments, rows: Ints) -> pd.Series | None:
    """Return the subgroup of each of these rows. Those with no label form one of their own."""
    if by is None:
        return None
    labels = arguments.labels("by", by)[rows].remove_unused_categories()
    most = min(_MOST_SUBGROUPS, max(len(rows) / _FEWEST_ROWS_EACH, 2))
    if len(labels.categories) > most:
        raise OptionError(
            f"by has {len(labels.categories):,} different values, too many to be subgroups. Cut it "
            "first, for example with by='age >= 70'."
        )
    if labels.isna().any():
        levels = list(dict.fromkeys([*labels.categories, MISSING_LEVEL]))
        labels = labels.set_categories(levels).fillna(MISSING_LEVEL)
    name = arguments.name(by)
    if name in (None, "measure"):  # "measure" names the other level of the table's index
        name = "subgroup"
    return pd.Series(labels, name=name)
