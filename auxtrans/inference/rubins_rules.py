"""Pooling the estimates from several completed designs, by Rubin's rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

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


class PooledEstimates(NamedTuple):
    """Some estimates, each pooled over the imputations."""

    estimate: Floats
    se: Floats
    freedom: Floats
    missing_share: Floats


def _complete_freedom(fits: Sequence[Debiased]) -> float:
    return min(float(np.min(each.freedom)) for each in fits)


def pool_estimates(
    estimates: Floats, variances: Floats, fits: Sequence[Debiased]
) -> PooledEstimates:
    """Average m rows of estimates. The variance is ``within + (1 + 1 / m) between``."""
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    missing_share = between / np.where(total == 0, 1, total)
    freedom = _degrees_of_freedom(np.nan_to_num(missing_share), count, _complete_freedom(fits))
    return PooledEstimates(estimates.mean(axis=0), np.sqrt(total), freedom, missing_share)


def pool_wald(
    estimates: Floats, covariances: Floats, fits: Sequence[Debiased]
) -> tuple[float, float]:
    """Return the joint Wald statistic of Li, Raghunathan and Rubin (1991), and its freedom.

    A few imputations cannot estimate a whole covariance between them, so that is taken to be in
    proportion to the one within.
    """
    count, size = estimates.shape
    mean = estimates.mean(axis=0)
    inverse = np.linalg.pinv(covariances.mean(axis=0), hermitian=True)
    increase = (1 + 1 / count) * np.trace(np.cov(estimates.T) @ inverse) / size
    statistic = float(mean @ inverse @ mean / (1 + increase))
    t = size * (count - 1)
    with np.errstate(divide="ignore", over="ignore"):
        if t > 4:
            freedom = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
        else:
            freedom = t * (1 + 1 / size) * (1 + 1 / increase) ** 2 / 2
    return statistic, min(freedom, _complete_freedom(fits))


def _pooled_reason(reasons: Sequence[str]) -> str:
    """Give the first reason for having no estimate, and say if only some imputations had one."""
    given = [reason for reason in reasons if reason]
    if 0 < len(given) < len(reasons):
        return f"in {len(given)} of the {len(reasons)} imputations {given[0]}"
    return given[0] if given else ""


def pool(fits: Sequence[Debiased]) -> Debiased:
    """Pool some fits. A column with no estimate in any of them has none."""
    estimates = np.array([each.estimate for each in fits])
    pooled = pool_estimates(estimates, np.array([each.se**2 for each in fits]), fits)
    by_column = zip(*(each.reasons for each in fits), strict=True)
    return replace(
        fits[0],
        **pooled._asdict(),
        whole_model=all(each.whole_model for each in fits),
        converged=all(each.converged for each in fits),
        dispersion=float(np.mean([each.dispersion for each in fits])),
        reasons=tuple(map(_pooled_reason, by_column)),
        fits=tuple(fits),
        factors={},
    )
