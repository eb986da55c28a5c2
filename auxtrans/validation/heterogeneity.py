"""How a rule's measures differ between clusters: each on a scale on which it can be pooled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats
from .binary_views import at_horizon
from .heldout import Heldout
from .measures import MEASURES, estimate_and_se
from .random_effects import ROUNDING, RandomEffects, on_log_scale, random_effects

Clusters = Mapping[Any, Sequence[Heldout]]
#: With fewer patients than this, a cluster's own standard errors are not to be trusted.
SMALL_CLUSTER = 30


def _on_logit_scale(estimates: Floats, se: Floats) -> tuple[Floats, Floats]:
    """Give the logits and their variances. A perfect ranking has none."""
    estimates = np.where(np.minimum(estimates, 1 - estimates) > ROUNDING, estimates, np.nan)
    return scipy.special.logit(estimates), (se / (estimates * (1 - estimates))) ** 2


def _size(rows: Heldout, in_events: bool) -> float:
    """Count a cluster's effective patients, or their expected events."""
    patients = rows.weights.sum() ** 2 / (rows.weights @ rows.weights)
    if not in_events:
        return patients
    return patients * np.nansum(rows.weights * rows.mean) / rows.weights.sum()


def _with_tied_rankings(
    name: str, estimates: Floats, se: Floats, cohorts: Sequence[Heldout]
) -> Floats:
    """Give a cluster whose scores are all equal about the standard error of a random ranking.

    Its own is 0, but leaving out its 0.5 would flatter the rule.
    """
    se = se.copy()
    for k in np.flatnonzero(np.isclose(estimates, 0.5) & ~(se > ROUNDING)).tolist():
        rows = at_horizon(cohorts[k]) if name == "auc" else cohorts[k]
        se[k] = (6 * max(rows.family.information(rows.y), 1)) ** -0.5
    return se


def _floored(variances: Floats, cohorts: Sequence[Heldout], is_share: bool) -> Floats:
    """Raise a small cluster's variance, if it is from residuals; a tiny one has none.

    A few residuals can be near 0 by chance, and that cluster would then outweigh all the others.
    So it gets at least the usual variance for its size n, times ``(n - 2) / (n - 4)``. That is the
    variance of t with the n - 2 degrees of freedom that a line leaves. A share explained has that
    floor at any size, since its variance vanishes wherever the rule is near the cluster's mean.
    """
    if cohorts[0].family.has_an_event:
        return variances
    sizes = np.array([_size(rows, in_events=False) for rows in cohorts])
    rows_left = np.array([len(rows.y) - 4 for rows in cohorts], float)
    is_known = np.isfinite(variances) & (rows_left > 0)
    if not is_known.any():
        return np.full(len(variances), np.nan)
    for_one_patient = np.average((sizes * variances)[is_known], weights=sizes[is_known])
    of_t = (rows_left + 2) / np.where(is_known, rows_left, np.nan)
    raised = np.maximum(variances, for_one_patient / sizes) * of_t
    return raised if is_share else np.where(sizes < SMALL_CLUSTER, raised, variances)


def _on_pooling_scale(name: str, clusters: Clusters) -> tuple[Floats, Floats]:
    """Give the clusters' estimates where they are nearer to normal, with their variances."""
    if name == "rmse":  # the root of a small cluster's mean would be biased
        working, variances = _on_pooling_scale("mse", clusters)
        return working / 2, variances / 4
    estimates, se = np.array([estimate_and_se(name, each) for each in clusters.values()]).T
    scale = MEASURES[name].scale
    cohorts = [rows for rows, *_ in clusters.values()]
    if scale == "logit":
        return _on_logit_scale(estimates, _with_tied_rankings(name, estimates, se, cohorts))
    if scale == "linear":
        return estimates, _floored(se**2, cohorts, is_share=MEASURES[name].chance == 0)
    of_events = name == "observed_expected"
    sizes = np.array([_size(rows, of_events) for rows in cohorts])
    is_defined = np.isfinite(estimates) & (sizes > 0)
    # Events, and the losses that they bring, vary as counts do; other losses with their size.
    power = 1 if of_events or cohorts[0].family.has_an_event else 2
    return on_log_scale(estimates[is_defined], se[is_defined], sizes[is_defined], power)


def pool_measure(name: str, clusters: Clusters, alpha: float) -> RandomEffects:
    """Pool one measure over the clusters in which it and its variance are defined."""
    measure = MEASURES[name]
    estimates, variances = _on_pooling_scale(name, clusters)
    usable = np.isfinite(estimates + variances) & (variances > (ROUNDING * estimates) ** 2)
    pooled = random_effects(estimates[usable], variances[usable], alpha)
    back = {"logit": scipy.special.expit, "log": np.exp}.get(measure.scale, float)
    located = ("estimate", "lower", "upper", "prediction_lower", "prediction_upper")
    with np.errstate(over="ignore"):
        values = {each: np.clip(back(getattr(pooled, each)), *measure.bounds) for each in located}
    return pooled._replace(**values)


def heterogeneity_table(clusters: Clusters, names: Sequence[str], alpha: float) -> pd.DataFrame:
    """Pool each of some measures."""
    rows = [pool_measure(name, clusters, alpha) for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="measure"))
