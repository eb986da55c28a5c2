"""How the lead allows for the noise: each private reply becomes that of a smaller exact site."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Ints
from ..derivatives import Derivatives, Moments, differentiate
from ..lead_figures import Bounds
from ..plans import Plan
from .noisy_sums import NoisySums, clipped_rows

#: Noise can take a count below 0, so none counts as less than this.
_LEAST_COUNT = 0.5
#: The ridge on the pooled covariance, as a share of the largest eigenvalue of its error.
_RIDGE = 0.5
#: Keeps the lead's covariance from counting as free of error where its columns hardly vary.
_LEAST_VARIANCE = 0.01


def _pooled_covariance(replies: Sequence[NoisySums], lead: Floats) -> Floats:
    """Estimate one covariance of the clipped rows, from all private sites and the ``lead``'s rows.

    Each estimate is weighted by the inverse of its entries' error variance, from noise and from
    sampling. With s² that of the average, its error has eigenvalues up to about ``2 s sqrt(p)``.
    So negative eigenvalues are set to 0, and a share of that is added as a ridge.
    """
    size = lead.shape[1]
    estimates = [np.atleast_2d(np.cov(lead, rowvar=False, bias=True))]
    variance = max(np.trace(estimates[0]) / size, _LEAST_VARIANCE)
    errors = [variance**2 / len(lead)]
    for reply in replies:
        mean = reply.sums["totals"] / reply.rows
        mean_error = (reply.sds["totals"] / reply.rows) ** 2
        # The noise in the means inflates their squares.
        centring = np.outer(mean, mean) - mean_error * np.eye(size)
        estimates.append(reply.products / reply.rows - centring)
        product_error = (reply.sds["products"] / reply.rows) ** 2 / 2
        errors.append(product_error + mean_error**2 + variance**2 / reply.rows)
    precisions = 1 / np.array(errors)
    eigenvalues, eigenvectors = np.linalg.eigh(np.average(estimates, axis=0, weights=precisions))
    ridge = _RIDGE * 2 * np.sqrt(size / precisions.sum())
    return (eigenvectors * (np.maximum(eigenvalues, 0) + ridge)) @ eigenvectors.T


def _moments(reply: NoisySums, sent: Ints, bounds: Bounds, covariance: Floats) -> Moments:
    """Restate a reply on the design's scale, with each outcome shrunk to the rows that it is worth.

    If sampling gives an association the variance v and the noise adds s², it is worth the share
    ``v / (v + s²)`` of the site's rows.
    """
    totals = reply.sums["totals"]
    association = np.zeros((len(bounds.outcomes), len(totals)))
    level_counts = [np.empty(0)] * len(bounds.outcomes)
    worths = []
    products = reply.sums["associations"].reshape(len(sent), -1)
    noisy_counts = reply.level_counts([bounds.outcomes[j] for j in sent])
    for j, noisy_count, product in zip(sent, noisy_counts, products, strict=True):
        outcome = bounds.outcomes[j]
        counts = np.maximum(noisy_count, _LEAST_COUNT)
        levels = np.arange(len(counts))
        missing = max(reply.rows - counts.sum(), 0)
        mean_level = (counts @ levels + missing * outcome.usual_level) / (counts.sum() + missing)
        half_range = len(outcome.cuts) / 2  # from the scale of -1 to 1 back to levels
        off_centre = mean_level - half_range

        sampling = counts @ (levels - mean_level) ** 2 * np.diag(covariance).mean()
        noise_sd = np.hypot(
            half_range * reply.sds["associations"], off_centre * reply.sds["totals"]
        )
        worth = sampling / (sampling + noise_sd**2)
        association[j] = worth * (half_range * product - off_centre * totals)
        level_counts[j] = worth * counts
        worths.append(worth)
    return Moments(
        rows=round(max(worths) * reply.rows),
        columns=bounds.columns,
        mean=bounds.centre + bounds.scale * totals / reply.rows,
        variance=np.diag(covariance) * bounds.scale**2,
        covariance=covariance * np.outer(bounds.scale, bounds.scale),
        association=association * bounds.scale,
        level_counts=level_counts,
    )


def as_derivatives(
    replies: Sequence[NoisySums], sent: Sequence[Ints], plan: Plan, lead_x: Floats
) -> list[Derivatives]:
    """Work out each private site's derivatives, given the outcomes that it ``sent``."""
    bounds = plan.bounds
    assert bounds is not None
    covariance = _pooled_covariance(replies, clipped_rows(lead_x, bounds))
    return [
        differentiate(_moments(reply, outcomes, bounds, covariance), plan.signs, plan.w)
        for reply, outcomes in zip(replies, sent, strict=True)
    ]
