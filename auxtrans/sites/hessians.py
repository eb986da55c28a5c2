"""Completing the sites' Hessians, of which each site sends the diagonal and one block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints, Mask
from .derivatives import Derivatives

#: Most of the lead's correlations are chance, so each moves this many standard errors towards 0.
_CHANCE_Z = 2.5
#: These keep a constant column, and a pair that no site sent, from dividing by 0.
_LEAST_NORM = 1e-12
_LEAST_DENOMINATOR = 1e-300


def _entries_sent(sites: Sequence[Derivatives], columns: Ints, width: int) -> tuple[Floats, Mask]:
    """Lay each site's block out on ``columns``, with 0 elsewhere, and mark the entries it sent."""
    size = len(columns)
    position = np.full(width, -1)
    position[columns] = np.arange(size)
    hessians = np.zeros((len(sites), size, size))
    sent = np.zeros((len(sites), size, size), bool)
    for s, site in enumerate(sites):
        positions = position[site.columns[: len(site.hessian)]]
        wanted = positions >= 0
        entries = np.ix_(positions[wanted], positions[wanted])
        hessians[s][entries] = site.hessian[np.ix_(wanted, wanted)]
        sent[s][entries] = True
    return hessians, sent


def _thresholded_correlations(x: Floats) -> Floats:
    """Return ``sign(r) max(|r| - z / sqrt(n), 0)`` for the correlations r of centred columns."""
    normalised = x / np.maximum(np.linalg.norm(x, axis=0), _LEAST_NORM)
    correlations = normalised.T @ normalised
    threshold = _CHANCE_Z / np.sqrt(len(x))
    return np.sign(correlations) * np.maximum(np.abs(correlations) - threshold, 0)


def completed_hessians(
    sites: Sequence[Derivatives], columns: Ints, lead_x: Floats, scale: Floats
) -> Floats:
    """Return each site's whole Hessian on the standardised ``columns``.

    An entry that a site did not send is ``r_jk sqrt(H_jj H_kk)``, from its own diagonal. The
    correlation is ``r_jk = Σ H_jk / Σ sqrt(H_jj H_kk)`` over the sites that did send it, or if none
    did, that of the lead's centred rows ``lead_x``.
    """
    width = len(scale)
    hessians, sent = _entries_sent(sites, columns, width)
    roots = np.sqrt([site.on_all_columns(site.diagonal, width)[columns] for site in sites])
    root_products = roots[:, :, None] * roots[:, None, :]
    denominator = (root_products * sent).sum(axis=0)
    from_sites = hessians.sum(axis=0) / np.maximum(denominator, _LEAST_DENOMINATOR)
    correlations = np.where(denominator > 0, from_sites, _thresholded_correlations(lead_x))
    np.fill_diagonal(correlations, 1)
    completed = np.where(sent, hessians, correlations * root_products)
    return completed / np.outer(scale[columns], scale[columns])
