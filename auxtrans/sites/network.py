"""The lead's arithmetic: which replies agree, and the direction that they and its rows share.

Each site's loss is a quadratic near the plan's direction, and so is the lead's. Their penalised
sum is a least-squares problem, and solving it round after round is proximal Newton.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask, as_dense
from ..estimators import Scaling, Setup, adaptive, heldout_loss, rescale, tuning
from ..solvers import PathSolver, Penalty, Problem
from .derivatives import Derivatives, fitted_cuts, quartile_levels

#: An outcome whose z statistic along the others' direction is below this is left out.
AGAINST = -2.5
#: Beyond the plan's own, this many columns with the strongest associations may enter.
CANDIDATES = 300


def pooled_scaling(lead: Scaling, sites: Sequence[Derivatives]) -> Scaling:
    """Standardise as if all the rows were on one machine."""
    counts, means, variances = np.zeros((3, len(sites) + 1, len(lead.mean)))
    counts[0] = lead.rows
    means[0] = lead.mean
    variances[0] = lead.sd**2
    for at, each in enumerate(sites, 1):
        counts[at, each.columns] = each.rows
        means[at, each.columns] = each.mean
        variances[at, each.columns] = each.variance
    mean = np.average(means, axis=0, weights=counts)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, axis=0, weights=counts))
    kept = np.union1d(lead.kept, np.flatnonzero(counts[1:].any(axis=0)))
    varies = np.isin(np.arange(len(mean)), kept)
    scale = np.maximum(sd, lead.reach / np.maximum(5, np.sqrt(counts.sum(axis=0) / 2)))
    return replace(
        lead,
        mean=mean,
        sd=sd,
        scale=np.where(varies, scale, 1),
        kept=kept,
        constant=np.setdiff1d(lead.constant, kept),
        twins={k: first for k, first in lead.twins.items() if not varies[k]},
        shift=np.where(lead.shift == 0, 0, mean),
    )


def _spread_out(values: Floats, site: Derivatives, size: int) -> Floats:
    whole = np.zeros((*values.shape[:-1], size))
    whole[..., site.columns] = values
    return whole


def _hessians(sites: Sequence[Derivatives], columns: Ints, x: Floats, scale: Floats) -> Floats:
    """Complete each site's Hessian with the other sites' correlations, or else the lead's."""
    size = len(columns)
    place = np.full(len(scale), -1)
    place[columns] = np.arange(size)
    hessians = np.zeros((len(sites), size, size))
    known = np.zeros((len(sites), size, size), bool)
    roots = np.sqrt([_spread_out(each.diagonal, each, len(scale))[columns] for each in sites])
    for hessian, mask, each in zip(hessians, known, sites, strict=True):
        at = place[each.columns[: len(each.hessian)]]
        cells = np.ix_(at[at >= 0], at[at >= 0])
        hessian[cells] = each.hessian[np.ix_(at >= 0, at >= 0)]
        mask[cells] = True
    outer = roots[:, :, None] * roots[:, None, :]
    unit = x / np.maximum(np.linalg.norm(x, axis=0), 1e-12)
    own = unit.T @ unit
    own = np.sign(own) * np.maximum(np.abs(own) - 2.5 / np.sqrt(len(x)), 0)  # most are chance
    mass = (outer * known).sum(axis=0)
    correlation = np.where(mass > 0, hessians.sum(axis=0) / np.maximum(mass, 1e-300), own)
    np.fill_diagonal(correlation, 1)
    return np.where(known, hessians, correlation * outer) / np.outer(scale[columns], scale[columns])


@dataclass(frozen=True)
class Verdict:
    """How each outcome runs, and for each site and outcome, whether it agrees with the rest."""

    signs: Floats
    agreement: Floats  #: z statistics

    @property
    def kept(self) -> Mask:
        """Mark the sites' outcomes that are used."""
        return self.agreement > AGAINST


class Network:
    """The lead's rows and the sites' figures, on the standardised columns that may enter."""

    def __init__(
        self, setup: Setup, sites: Sequence[Derivatives], working: Ints, w: Floats, signs: Floats
    ) -> None:
        sample = setup.sample
        scaling = setup.scaling
        self._setup = setup
        self._sites = sites
        size = len(w)
        found = (
            np.array([_spread_out(each.association, each, size) for each in sites]) / scaling.scale
        )
        self._noise = np.array([each.noise for each in sites])
        self._strength = (
            (found.sum(axis=0) ** 2).T / np.maximum(self._noise.sum(axis=0), 1e-12)
        ).sum(axis=1)
        slopes = np.array(
            [_spread_out(s.gradient, s, size) for s in sites if s.gradient is not None]
        )
        if w.any():
            self._strength = np.abs(slopes.sum(axis=(0, 1))) / scaling.scale
        strongest = np.argsort(-self._strength, kind="stable")[:CANDIDATES]
        self.columns = np.intersect1d(scaling.kept, np.r_[working, np.flatnonzero(w), strongest])
        x = as_dense(sample.x[:, self.columns]) / scaling.scale[self.columns]
        self._x = x - x.mean(axis=0)
        self._w = (w * scaling.scale)[self.columns]
        target = np.where(sample.has_target, sample.y, np.nan)
        self._levels = quartile_levels(np.vstack([target, sample.auxiliaries]), 1)
        self._associations = found[:, :, self.columns]
        self._hessians = _hessians(sites, self.columns, self._x, scaling.scale)
        self.verdict = self._judge(signs)
        self._slopes = (
            (slopes / scaling.scale)[:, :, self.columns]
            if w.any()
            else -self.verdict.signs[:, None] * self._associations
        )

    def _agreement(self, signs: Floats, lead: Floats) -> Floats:
        """Give each site's and outcome's z statistic along the direction of the sites it can trust.

        Trust spreads from the lead, one site at a time, so that a large site cannot outvote it.
        """
        information = np.array([each.information.sum() for each in self._sites])
        covariances = self._hessians / information[:, None, None]
        typical = np.average(covariances, axis=0, weights=information)
        whiten = np.linalg.inv(typical + np.eye(len(typical)))

        def along(totals: Floats) -> Floats:
            directions = np.broadcast_to(totals @ whiten, votes.shape)
            variance = np.einsum(
                "sa,sa->s", directions, (covariances @ directions[..., None])[..., 0]
            )
            sums = np.einsum("sja,sa->sj", self._associations, directions)
            return sums / np.sqrt(np.maximum(variance[:, None] * self._noise, 1e-12))

        votes = np.zeros((len(covariances), len(typical)))
        waiting = np.ones(len(covariances), bool)
        while waiting.any():
            z = along(signs @ lead + votes.sum(axis=0)) * signs
            best = int(np.argmax(np.where(waiting, z.sum(axis=1), -np.inf)))
            votes[best] = (signs * (z[best] > AGAINST)) @ self._associations[best]
            waiting[best] = False
        return along(signs @ lead + votes.sum(axis=0) - votes)

    def _judge(self, signs: Floats) -> Verdict:
        sample = self._setup.sample
        own = self._setup.sample.has_target
        centred = np.ma.masked_invalid(self._levels).anom(axis=1).filled(0)
        lead = centred @ self._x
        if not signs.any():
            direct = adaptive.associations(centred[:, own], sample.y[own], sample.weights[own])
            signs = np.sign(direct) * (np.abs(direct) > -AGAINST)
            signs[0] = 1
            # Where the lead's patients leave the sign open, the sites' associations settle it.
            z = self._agreement(signs, lead).clip(-3, 3).sum(axis=0) / np.sqrt(len(self._sites))
            signs = np.where(signs == 0, np.where(z + direct < 0, -1.0, 1.0), signs)
        return Verdict(signs, self._agreement(signs, lead) * signs)

    def _problem(self, l1_ratio: float) -> Problem:
        """State the quadratics as rows: the lead's own, then some that stand for the sites."""
        score, slope, curvature = self._x @ self._w, *np.zeros((2, len(self._x)))
        for cut in fitted_cuts(self._levels, self.verdict.signs, score):
            slope[cut.seen] += cut.slope
            curvature[cut.seen] += cut.curvature
        x = self._x - curvature @ self._x / curvature.sum()
        curvature = np.maximum(curvature, 1e-12)
        kept = self.verdict.kept
        information = np.array([each.information for each in self._sites])
        shares = (information * kept).sum(axis=1) / information.sum(axis=1)
        values, vectors = np.linalg.eigh(np.tensordot(shares, self._hessians, 1))
        # Figures that were replaced or completed can leave the sum a little indefinite.
        roots = np.sqrt(np.maximum(np.abs(values), 1e-9 * max(values[-1], 1)))
        weight = max((information * kept).sum(), 1) / len(roots)
        rows = roots[:, None] * vectors.T / np.sqrt(weight)
        pull = self._slopes[kept].sum(axis=0) @ vectors
        response = np.r_[
            x @ self._w - slope / curvature, rows @ self._w - pull / roots / np.sqrt(weight)
        ]
        return Problem.least_squares(
            np.asfortranarray(np.vstack([x, rows])),
            response,
            np.r_[curvature, np.full(len(rows), weight)],
            Penalty(np.ones(len(rows)), l1_ratio),
            np.empty((0, len(response))),
        )

    def _per_row(self, problem: Problem) -> float:
        """Give the factor from the paper's penalty, for a mean over all rows, to this problem's."""
        return (len(self._x) + sum(each.rows for each in self._sites)) / problem.weights.sum()

    def _solved(self, problem: Problem, lam: float, heldout: Floats) -> adaptive.FittedDirection:
        scaling = self._setup.scaling
        coef = np.zeros(len(self._setup.scaling.kept))
        solution = tuning.tune(problem, "path", (lam,), None, self._setup.workers).solution
        coef[np.searchsorted(scaling.kept, self.columns)] = solution.coef
        level = float(np.mean(self._setup.standardised(np.arange(len(self._x))) @ coef))
        return adaptive.FittedDirection(
            coef, -level, heldout, lam / self._per_row(problem), converged=solution.converged
        )

    def direction_at(self, penalty: float) -> adaptive.FittedDirection:
        """Take one proximal Newton step of the paper's pooled lasso."""
        problem = self._problem(1.0)
        return self._solved(problem, penalty * self._per_row(problem), np.empty(0))

    def tuned_direction(self, folds: Ints, ridge: bool, unit: float) -> adaptive.FittedDirection:
        """Let the lead's held-out targets choose the penalty; ``unit`` is their score's."""
        sample = self._setup.sample
        problem = self._problem(float(not ridge))
        own = self._setup.sample.has_target
        grid = adaptive.RIDGE_GRID if ridge else tuning.QUICK
        largest = max(PathSolver(problem).largest_penalty(), 1e-10)
        solver = PathSolver(
            problem, np.r_[folds, np.full(len(self.columns), -1)], check=self._setup.workers.check
        )
        tried = []
        weights = np.full(own.sum(), 1 / own.sum())
        for _, lam in zip(range(grid.size + grid.patience), grid.penalties(largest), strict=False):
            solver.solve(lam)
            score = solver.heldout_score[: len(folds)].copy()
            fit = rescale(
                unit * score[own], sample.y[own], weights, sample.family, sample.offset[own]
            )
            tried.append((fit.losses, lam, score))
        # A few targets leave many penalties level with the best, and their middle is steadier.
        best = min((losses for losses, _, _ in tried), key=np.mean)
        gaps = [heldout_loss.mean_and_se(losses - best, weights) for losses, _, _ in tried]
        level = [each for each, (gap, se) in zip(tried, gaps, strict=True) if gap <= se]
        _, lam, score = level[len(level) // 2]
        rows = 1 + sum(each.rows for each in self._sites) / len(self._x)
        return replace(self._solved(problem, lam, score).times(unit), prior=rows**0.5)

    def most_wanted(self, w: Floats, count: int) -> Ints:
        """Choose the next working set: the direction's columns, then those that pull hardest."""
        return np.lexsort((-self._strength, -np.abs(w * self._setup.scaling.scale)))[:count]
