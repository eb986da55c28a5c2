"""Pooling the estimates from several completed designs, by Rubin's rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .debiased_estimates import Debiased


def _degrees_of_freedom(missing_share: Floats, count: int, complete: float) -> Floats:
    """Return those of Barnard and Rubin (1999), which never exceed the ``complete`` data's."""
    inverse = missing_share**2 / (count - 1)
    if np.isfinite(complete):
        inverse += (complete + 3) / ((complete + 1) * complete * (1 - missing_share))
    with np.errstate(divide="ignore"):
        return 1 / inverse


def pool(fits: Sequence[Debiased]) -> Debiased:
    """Average m fits. The variance is ``within + (1 + 1 / m) between``.

    A column that lacks an estimate in any of them has none, and keeps the first reason for that.
    """
    count = len(fits)
    estimates = np.array([each.estimate for each in fits])
    within = np.mean([each.se**2 for each in fits], axis=0)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    missing_share = between / (within + between)
    complete_freedom = min(float(np.min(each.freedom)) for each in fits)
    by_column = zip(*(each.reasons for each in fits), strict=True)
    return replace(
        fits[0],
        estimate=estimates.mean(axis=0),
        se=np.sqrt(within + between),
        whole_model=all(each.whole_model for each in fits),
        converged=all(each.converged for each in fits),
        dispersion=float(np.mean([each.dispersion for each in fits])),
        freedom=_degrees_of_freedom(np.nan_to_num(missing_share), count, complete_freedom),
        reasons=tuple(next(filter(None, reasons), "") for reasons in by_column),
        imputations=count,
        missing_share=missing_share,
    )
