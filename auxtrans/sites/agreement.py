"""Which way each outcome runs, and whether it runs that way at each site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from .derivatives import Derivatives

#: An outcome whose z statistic along the others' direction is below this is left out.
_AGAINST_Z = -2.5
#: The lead's patients settle an outcome's sign if its z statistic with the target is beyond this.
_DECISIVE_Z = -_AGAINST_Z
#: Where the sites settle a sign, no one site's z statistic counts for more than this.
_LARGEST_SITE_Z = 3
#: Keeps an outcome that was not sent from dividing by 0.
LEAST_VARIANCE = 1e-12
#: Keeps Fisher's transform of a correlation finite.
_LARGEST_CORRELATION = 0.99


def _size_of_correlation(score: Floats, levels: Floats) -> float:
    """Return ``|r|`` in the rows that have a level, or 0 if either does not vary there."""
    observed = ~np.isnan(levels)
    if not observed.any() or not np.ptp(score[observed]):
        return 0.0
    return min(abs(np.corrcoef(score[observed], levels[observed])[0, 1]), _LARGEST_CORRELATION)


@dataclass(frozen=True)
class Verdict:
    """How each outcome runs, and for each site and outcome, whether it agrees with the rest."""

    signs: Floats
    agreement: Floats  #: z statistics

    @property
    def kept(self) -> Mask:
        """Mark the sites' outcomes that are used."""
        return self.agreement > _AGAINST_Z


class SiteAgreement:
    """Tests each site's outcomes along a direction from the lead and the other sites.

    On the standardised columns, ``lead_associations`` is outcomes by columns, and ``associations``
    and ``hessians`` have a matrix for each site.
    """

    def __init__(
        self,
        sites: Sequence[Derivatives],
        associations: Floats,
        hessians: Floats,
        lead_associations: Floats,
    ) -> None:
        self._rows = np.array([site.rows for site in sites])
        self._associations = associations
        self._lead_associations = lead_associations
        self._sums_of_squares = np.array([site.noise for site in sites])
        information = np.array([site.information.sum() for site in sites])
        self._covariances = hessians / information[:, None, None]
        mean_covariance = np.average(self._covariances, axis=0, weights=information)
        self._ridge_inverse = np.linalg.inv(mean_covariance + np.eye(len(mean_covariance)))

    def verdict(self, signs: Floats) -> Verdict:
        """Judge every site's outcomes, given the way that each should run."""
        return Verdict(signs, self._z_along_the_others(signs) * signs)

    def mismatch_z(self, verdict: Verdict, lead_x: Floats, lead_levels: Floats) -> float:
        """Test whether the auxiliaries follow the sites' direction less at the lead than there.

        For each, it is ``sqrt(n) (atanh r_sites - atanh |r_lead|)``, with n the lead's rows. They
        are combined in proportion to ``sqrt(n) r_sites``, which is how much each could show.
        """
        totals = np.einsum("sj,sjk->k", verdict.kept * verdict.signs, self._associations)
        score = lead_x @ self._ridge_inverse @ totals
        rows = self._rows[:, None] * verdict.kept * (self._sums_of_squares > 0)
        # A site's z is about r sqrt(rows), so this is the mean r, weighted by the rows.
        at_sites = (verdict.agreement * np.sqrt(rows)).sum(axis=0) / np.maximum(rows.sum(axis=0), 1)
        at_sites = at_sites.clip(0, _LARGEST_CORRELATION)[1:]
        at_lead = np.array([_size_of_correlation(score, levels) for levels in lead_levels[1:]])
        root_rows = np.sqrt(np.count_nonzero(~np.isnan(lead_levels[1:]), axis=1))
        z = root_rows * (np.arctanh(at_sites) - np.arctanh(at_lead))
        power = root_rows * at_sites
        return float(power @ z / (np.linalg.norm(power) or 1))

    def settle_signs(self, lead_z: Floats) -> Floats:
        """Decide which way each outcome runs, given its z with the target in the lead's rows."""
        signs = np.sign(lead_z) * (np.abs(lead_z) > _DECISIVE_Z)
        signs[0] = 1  # the target
        # Where the lead's patients leave the sign open, the sites' associations settle it.
        by_site = self._z_along_the_others(signs).clip(-_LARGEST_SITE_Z, _LARGEST_SITE_Z)
        sites_z = by_site.sum(axis=0) / np.sqrt(len(by_site))
        combined_signs = np.where(sites_z + lead_z < 0, -1.0, 1.0)
        return np.where(signs == 0, combined_signs, signs)

    def _z_along_the_others(self, signs: Floats) -> Floats:
        """Return each site's and outcome's z along a direction from the lead and the rest."""
        lead = signs @ self._lead_associations
        trusted = self._trusted_associations(signs, lead)
        return self._z_along(lead + trusted.sum(axis=0) - trusted)

    def _trusted_associations(self, signs: Floats, lead: Floats) -> Floats:
        """Sum each site's signed associations, over its outcomes that agree with those before it.

        Trust grows from the lead, one site at a time and the best agreeing first, so that a large
        site cannot outvote it.
        """
        trusted = np.zeros((len(self._associations), len(lead)))
        waiting = np.ones(len(trusted), bool)
        while waiting.any():
            z = self._z_along(lead + trusted.sum(axis=0)) * signs
            best = int(np.argmax(np.where(waiting, z.sum(axis=1), -np.inf)))
            agrees = z[best] > _AGAINST_Z
            trusted[best] = (signs * agrees) @ self._associations[best]
            waiting[best] = False
        return trusted

    def _z_along(self, totals: Floats) -> Floats:
        """Return ``z_sj = a_sj'd / sqrt(d'C_s d * SS_sj)`` for each site s and outcome j.

        Here a is the association, C the covariance of the columns, and SS the outcome's sum of
        squares. The direction is the ridge estimate ``d = (mean C + I)⁻¹ totals``, where ``totals``
        holds summed associations: one vector for all sites, or one for each.
        """
        sites, _, columns = self._associations.shape
        directions = np.broadcast_to(totals @ self._ridge_inverse, (sites, columns))
        covariance_with_score = (self._covariances @ directions[..., None])[..., 0]
        score_variance = np.einsum("sk,sk->s", directions, covariance_with_score)
        products = np.einsum("sjk,sk->sj", self._associations, directions)
        variances = score_variance[:, None] * self._sums_of_squares
        return products / np.sqrt(np.maximum(variances, LEAST_VARIANCE))
