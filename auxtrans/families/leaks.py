"""Warning of a column that ``.`` swept in, and that seems to be computed from the target."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Mask, Matrix, as_dense, dense_columns, take_rows
from ..data import Remarks
from ..errors import listing

#: With fewer rows than this, a column could follow the target by chance.
_FEWEST_ROWS = 30
#: Every column is tried on about this many rows, and only the suspects on all.
_FIRST_ROWS = 60
#: A rare value can sit at one end by chance, so a copy must differ in this share of the rows.
_VARYING_SHARE = 0.2


def warn_of_leaks(name: str, leaks: Sequence[str], remarks: Remarks) -> None:
    """Name some columns that settle the target, if there are any."""
    if leaks:
        remarks.warn(
            f"{listing(leaks)} alone predicts the target {name!r} in every row, so one was "
            f"probably computed from the other. Leave it out with `- {leaks[0]}`, or name it "
            "in the formula to confirm that it is known beforehand."
        )


def follow_in_order(columns: Floats, ordered: Floats) -> Mask:
    """Mark the ``columns`` (each a row) that rise, or fall, with some values that are in order."""
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    least = np.minimum.reduceat(columns, starts, axis=1)
    greatest = np.maximum.reduceat(columns, starts, axis=1)
    rises = (least[:, 1:] >= greatest[:, :-1]).all(axis=1)
    return np.asarray(rises | (least[:, :-1] >= greatest[:, 1:]).all(axis=1))


def warn_of_copies(
    name: str, values: Floats, x: Matrix, swept: dict[int, str], remarks: Remarks
) -> None:
    """Warn of a column that is in the order of a time or a level, as a copy in other units is."""
    rows = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not swept or len(rows) < _FEWEST_ROWS:
        return
    first_rows = rows[:: 1 + len(rows) // _FIRST_ROWS]
    glance = as_dense(take_rows(x, first_rows)).T
    varies = (glance != np.median(glance, axis=1, keepdims=True)).mean(axis=1) > _VARYING_SHARE
    suspects = np.flatnonzero(varies & follow_in_order(glance, values[first_rows])).tolist()
    leaks = [
        swept[k]
        for k in suspects
        if k in swept and follow_in_order(dense_columns(x, [k])[:, rows], values[rows])[0]
    ]
    warn_of_leaks(name, leaks if np.ptp(values[first_rows]) else [], remarks)
