"""The direction that the lead's rows and the sites' figures share.

Each site's loss is a quadratic near the plan's direction, and so is the lead's. Their penalised
sum is a least-squares problem, and solving it round after round is proximal Newton.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, as_dense
from ..estimators import Scaling, Setup, adaptive, heldout_loss, rescale, tuning
from ..solvers import Penalty, Problem
from .agreement import LEAST_VARIANCE, SiteAgreement, Verdict
from .derivatives import Derivatives
from .hessians import completed_hessians
from .quartile_levels import centred_levels, fitted_cuts, quartile_levels

#: Beyond the plan's own, this many columns with the strongest associations may enter.
_CANDIDATES = 300
#: Keeps a row with no outcome from dividing by 0.
_LEAST_ROW_WEIGHT = 1e-12
#: No eigenvalue of the sites' Hessian counts as less than this share of the largest, or of 1.
_LEAST_EIGENVALUE = 1e-9
#: Keeps the grid of penalties above 0 when every gradient is 0.
_LEAST_TOP_PENALTY = 1e-10


def _pooled_moments(lead: Scaling, sites: Sequence[Derivatives]) -> tuple[Floats, Floats, Floats]:
    """Return each column's rows, mean and standard deviation, over the lead and those who sent it.

    The variance is the mean of ``variance_s + (mean_s - mean)²``, weighted by the rows.
    """
    counts = np.zeros((len(sites) + 1, len(lead.mean)))
    means = np.zeros_like(counts)
    variances = np.zeros_like(counts)
    counts[0] = lead.rows
    means[0] = lead.mean
    variances[0] = lead.sd**2
    for s, site in enumerate(sites, 1):
        counts[s, site.columns] = site.rows
        means[s, site.columns] = site.mean
        variances[s, site.columns] = site.variance
    mean = np.average(means, axis=0, weights=counts)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, axis=0, weights=counts))
    return counts.sum(axis=0), mean, sd


def columns_sent(sites: Sequence[Derivatives]) -> Ints:
    """List the design columns that any site sent."""
    return np.unique(np.concatenate([np.empty(0, int), *(site.columns for site in sites)]))


def pooled_scaling(lead: Scaling, sites: Sequence[Derivatives]) -> Scaling:
    """Standardise as if all the rows were on one machine."""
    rows, mean, sd = _pooled_moments(lead, sites)
    kept = np.union1d(lead.kept, columns_sent(sites))
    varies = np.isin(np.arange(len(mean)), kept)
    scale = np.maximum(sd, Scaling.least_scale(lead.reach, rows))
    return replace(
        lead,
        mean=mean,
        sd=sd,
        scale=np.where(varies, scale, 1),
        kept=kept,
        constant=np.setdiff1d(lead.constant, kept),
        duplicates={k: first for k, first in lead.duplicates.items() if not varies[k]},
        shift=np.where(lead.shift == 0, 0, mean),
    )


def _associations(sites: Sequence[Derivatives], scale: Floats) -> Floats:
    """Stack the associations with the standardised columns: sites by outcomes by columns."""
    return np.array([site.on_all_columns(site.association, len(scale)) for site in sites]) / scale


def _gradients(sites: Sequence[Derivatives], width: int) -> Floats:
    """Stack a later round's gradients, on the columns' own scale: sites by outcomes by columns."""
    return np.array(
        [site.on_all_columns(site.gradient, width) for site in sites if site.gradient is not None]
    )


def _association_strength(sites: Sequence[Derivatives], associations: Floats) -> Floats:
    """Return each column's sum over the outcomes of ``(Σ_s association)² / Σ_s SS``.

    SS is an outcome's sum of squares at site s. The square makes the unknown signs irrelevant.
    """
    sums_of_squares = np.array([site.noise for site in sites]).sum(axis=0)
    squared_z = (associations.sum(axis=0) ** 2).T / np.maximum(sums_of_squares, LEAST_VARIANCE)
    return squared_z.sum(axis=1)


@dataclass(frozen=True)
class _QuadraticRows:
    """A quadratic loss in v, written as ``Σ weights (response - x v)² / 2``."""

    x: Floats
    response: Floats
    weights: Floats


def _as_rows(hessian: Floats, gradient: Floats, w: Floats, information: float) -> _QuadraticRows:
    """Write ``g'(v - w) + (v - w)'H(v - w) / 2`` as least squares, with a row for each eigenvector.

    With ``H = V D V'``, and a weight c that shares the ``information`` among the rows, they are
    ``R = sqrt(D / c) V'``, and the response is ``R w - V'g / sqrt(c D)``.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    # Figures that were replaced or completed can leave the sum a little indefinite.
    floor = _LEAST_EIGENVALUE * max(eigenvalues[-1], 1)
    roots = np.sqrt(np.maximum(np.abs(eigenvalues), floor))
    weight = max(information, 1) / len(roots)
    x = roots[:, None] * eigenvectors.T / np.sqrt(weight)
    response = x @ w - gradient @ eigenvectors / roots / np.sqrt(weight)
    return _QuadraticRows(x, response, np.full(len(x), weight))


@dataclass(frozen=True)
class _PenaltyTried:
    """One penalty, with the held-out scores of the lead's rows, and the loss of each target."""

    penalty: float
    score: Floats
    losses: Floats


def _middle_of_the_best(path: Sequence[_PenaltyTried], weights: Floats) -> _PenaltyTried:
    """Choose the middle one of the penalties whose loss is within a standard error of the best.

    A few targets leave many penalties level with the best, and their middle is steadier.
    """
    best = min(path, key=lambda tried: np.mean(tried.losses))
    as_good = []
    for tried in path:
        difference, se = heldout_loss.mean_and_se(tried.losses - best.losses, weights)
        if difference <= se:
            as_good.append(tried)
    return as_good[len(as_good) // 2]


class Network:
    """The lead's rows and the sites' figures, on the standardised columns that may enter."""

    def __init__(
        self, setup: Setup, sites: Sequence[Derivatives], working: Ints, w: Floats, signs: Floats
    ) -> None:
        sample = setup.sample
        scale = setup.scaling.scale
        self._setup = setup
        self.sites = sites
        self._site_rows = sum(site.rows for site in sites)

        associations = _associations(sites, scale)
        if w.any():
            gradients = _gradients(sites, len(w))
            self._strength = np.abs(gradients.sum(axis=(0, 1))) / scale
        else:
            self._strength = _association_strength(sites, associations)
        strongest = np.argsort(-self._strength, kind="stable")[:_CANDIDATES]
        columns = np.intersect1d(setup.scaling.kept, np.r_[working, np.flatnonzero(w), strongest])
        associations = associations[:, :, columns]

        x = as_dense(sample.x[:, columns]) / scale[columns]
        target = np.where(sample.has_target, sample.y, np.nan)
        self._columns = columns
        self._x = x - x.mean(axis=0)
        self._w = (w * scale)[columns]
        self._levels = quartile_levels(np.vstack([target, sample.auxiliaries]))
        self._hessians = completed_hessians(sites, columns, self._x, scale)
        lead_associations = centred_levels(self._levels) @ self._x
        agreement = SiteAgreement(sites, associations, self._hessians, lead_associations)
        self.verdict = self._judge(agreement, signs)
        self.mismatch_z = 0.0
        # Columns that were chosen for their associations at the sites would look better there.
        if len(columns) == len(setup.scaling.kept):
            self.mismatch_z = agreement.mismatch_z(self.verdict, self._x, self._levels)
        if w.any():
            self._gradients = (gradients / scale)[:, :, columns]
        else:  # at w = 0 the gradient is minus the signed association
            self._gradients = -self.verdict.signs[:, None] * associations

    def _judge(self, agreement: SiteAgreement, signs: Floats) -> Verdict:
        """Test the sites' outcomes, after settling their signs if the plan has none."""
        if not signs.any():
            centred = centred_levels(self._levels)
            sample = self._setup.sample
            has_target = sample.has_target
            lead_z = adaptive.associations(
                centred[:, has_target], sample.y[has_target], sample.weights[has_target]
            )
            signs = agreement.settle_signs(lead_z)
        return agreement.verdict(signs)

    def _lead_quadratic(self) -> _QuadraticRows:
        """Expand the lead's pooled loss at w, as a step of iteratively reweighted least squares.

        With each row's gradient g and curvature h, the weight is h and the response is
        ``x w - g / h``. Centring x by those weights stands for an intercept.
        """
        gradient = np.zeros(len(self._x))
        curvature = np.zeros(len(self._x))
        for cut in fitted_cuts(self._levels, self.verdict.signs, self._x @ self._w):
            gradient[cut.observed] += cut.gradient
            curvature[cut.observed] += cut.curvature
        x = self._x - curvature @ self._x / curvature.sum()
        weights = np.maximum(curvature, _LEAST_ROW_WEIGHT)
        return _QuadraticRows(x, x @ self._w - gradient / weights, weights)

    def _sites_quadratic(self) -> _QuadraticRows:
        """Sum the sites' quadratics, over the outcomes that are kept.

        A site sends one Hessian for all its outcomes, so it is scaled by the kept ones' share of
        the site's information.
        """
        kept = self.verdict.kept
        information = np.array([site.information for site in self.sites])
        kept_information = information * kept
        shares = kept_information.sum(axis=1) / information.sum(axis=1)
        hessian = np.tensordot(shares, self._hessians, 1)
        gradient = self._gradients[kept].sum(axis=0)
        return _as_rows(hessian, gradient, self._w, kept_information.sum())

    def _problem(self, l1_ratio: float) -> Problem:
        """State the penalised problem: the lead's rows, then some that stand for the sites."""
        lead = self._lead_quadratic()
        sites = self._sites_quadratic()
        response = np.r_[lead.response, sites.response]
        return Problem.least_squares(
            np.asfortranarray(np.vstack([lead.x, sites.x])),
            response,
            np.r_[lead.weights, sites.weights],
            Penalty(np.ones(len(self._columns)), l1_ratio),
            free=np.empty((0, len(response))),  # no intercept
        )

    def _penalty_factor(self, problem: Problem) -> float:
        """Give the factor from the paper's penalty, for a mean over all rows, to this problem's."""
        return (len(self._x) + self._site_rows) / problem.weights.sum()

    def _solve(self, problem: Problem, penalty: float, heldout: Floats) -> adaptive.FittedDirection:
        """Solve at one of the problem's penalties, and centre the score on the lead's rows."""
        setup = self._setup
        solution = tuning.tune(problem, "path", (penalty,), None, setup.workers).solution
        coef = np.zeros(len(setup.scaling.kept))
        coef[np.searchsorted(setup.scaling.kept, self._columns)] = solution.coef
        mean_score = float(np.mean(setup.standardised(np.arange(len(self._x))) @ coef))
        return adaptive.FittedDirection(
            coef,
            intercept=-mean_score,
            heldout=heldout,
            penalty=penalty / self._penalty_factor(problem),
            converged=solution.converged,
        )

    def direction_at(self, penalty: float) -> adaptive.FittedDirection:
        """Take one proximal Newton step of the paper's pooled lasso."""
        problem = self._problem(l1_ratio=1.0)
        return self._solve(problem, penalty * self._penalty_factor(problem), np.empty(0))

    def _heldout_path(
        self,
        problem: Problem,
        grid: tuning.Grid,
        folds: Ints,
        logit_to_link: float,
        weights: Floats,
    ) -> list[_PenaltyTried]:
        """Cross-validate each penalty on the lead's targets. The sites' rows are never held out."""
        sample = self._setup.sample
        has_target = sample.has_target
        y = sample.y[has_target]
        offset = sample.offset[has_target]
        workers = self._setup.workers
        largest = max(
            tuning.make_solver("path", problem, workers).largest_penalty(), _LEAST_TOP_PENALTY
        )
        all_folds = np.r_[folds, np.full(len(self._columns), -1)]
        solver = tuning.make_solver("path", problem, workers, all_folds)
        path = []
        for penalty in itertools.islice(grid.penalties(largest), grid.size + grid.patience):
            solver.solve(penalty)
            score = solver.heldout_score[: len(folds)].copy()
            fit = rescale(logit_to_link * score[has_target], y, weights, sample.family, offset)
            path.append(_PenaltyTried(penalty, score, fit.losses))
        return path

    def tuned_direction(
        self, folds: Ints, norm: str, logit_to_link: float
    ) -> adaptive.FittedDirection:
        """Let the lead's held-out targets choose the penalty of a ``"lasso"`` or a ``"ridge"``.

        ``logit_to_link`` takes the pooled score to the target's link scale, which the result has.
        """
        ridge = norm == "ridge"
        problem = self._problem(l1_ratio=0.0 if ridge else 1.0)
        grid = adaptive.RIDGE_GRID if ridge else tuning.QUICK
        targets = self._setup.sample.has_target.sum()
        weights = np.full(targets, 1 / targets)
        path = self._heldout_path(problem, grid, folds, logit_to_link, weights)
        chosen = _middle_of_the_best(path, weights)
        direction = self._solve(problem, chosen.penalty, chosen.score).times(logit_to_link)
        # It rests on more patients than the lead's own directions, so it starts with more weight.
        rows_per_lead_row = 1 + self._site_rows / len(self._x)
        return replace(direction, prior=rows_per_lead_row**0.5)

    def next_working_set(self, w: Floats, count: int) -> Ints:
        """Choose the columns with the largest standardised coefficients, then the strongest."""
        sizes = np.abs(w * self._setup.scaling.scale)
        return np.lexsort((-self._strength, -sizes))[:count]
