"""The adaptive rule: a weighted average of directions, each judged out of fold.

Each direction regresses one response on the covariates: the target, an index of the auxiliaries,
or the paper's pool. With z the paired z statistic of its held-out loss against the best one's, its
weight is proportional to ``exp(-z**2 / 4)``. Directions that the data cannot tell apart are
averaged, and one that is clearly worse vanishes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Ints, Mask, Matrix
from ...families.base import GAUSSIAN, POISSON, Outcomes
from ...solvers.regression import regress
from ..cutting import TARGET
from ..rescaling import Rescaled, rescale
from ..setup import Setup
from ..tuning import mean_and_se
from ..unpenalised import beside, beyond_unpenalised, on_residuals, refit_unpenalised
from ..values import Borrowing, Component, Direction, Estimate, Sample
from .directions import Basis, FittedDirection, penalised, relaxed
from .forward import shorten
from .index import Index, build_index, variance_stabilised

OWN = "target"
TEMPERATURE = 4.0
#: For counts, a standard error may be this many times the model's, as it can be with groups.
MOST_EXCESS = 3.0
#: An auxiliary joins the pool if its z statistic against the target is beyond this.
RELATED = 2.0
#: Borrowing is called helpful if it lowers the held-out loss by this many standard errors.
HELPFUL = 1.28
#: A short rule stops at this share of the long one's variance, or at this share of the lasso's
#: size.
ENOUGH = 0.95
OF_LASSO = 0.75
SHRINKAGE = 0.1  #: of the covariance by which columns stand in for each other

Plan = dict[tuple[str, str], Callable[[], FittedDirection]]


def latent_unit(sample: Sample) -> float:
    """Size one standard deviation of what lies behind the target, on the scale of the score."""
    family = sample.family
    y = sample.target.seen()
    offset = sample.offset[sample.has_target]
    if family.binary:
        return 1.7
    if family.additive:
        return family.unit(y, offset)
    # The rates' coefficient of variation, in which each row counts by its exposure.
    exposure = np.exp(offset - offset.max())
    expected = exposure * y.sum() / exposure.sum()
    return float(np.sqrt(np.sum((y - expected) ** 2 / np.maximum(expected, 1e-12)) / y.sum()))


def shared_folds(setup: Setup) -> Ints:
    """Deal the folds that all directions use."""
    return setup.folds(np.arange(len(setup.sample.y)), setup.sample.target, setup.rng(0, 0))


def _plan(setup: Setup, x: Matrix, folds: Ints) -> tuple[Plan, Index | None, Ints]:
    """List the directions, each in about the target's own units."""
    sample = setup.sample
    scaling = setup.scaling
    pooled = setup.pooled
    rows = np.arange(len(folds))
    target = setup.target_layout(x, rows)
    factors = target.problem.penalty.factors
    if setup.settings.standardize:
        # Ridge cannot drop a rare column, so its tiny spread must not buy it a large weight.
        factors = factors * np.maximum(1, scaling.reach / (3 * scaling.scale))[scaling.kept]
    basis = Basis.of(x, factors)
    steadied = variance_stabilised(sample)
    y = sample.target.seen()
    latent = latent_unit(sample)
    worth = 1 / y.std() if sample.family.binary else latent  # of one SD of the target itself

    def scaled(
        factor: float, fit: Callable[..., FittedDirection], *arguments: object
    ) -> Callable[[], FittedDirection]:
        return lambda: fit(setup, *arguments).times(factor)

    plan = {
        (OWN, "lasso"): scaled(1, penalised, target, folds),
        (OWN, "ridge"): scaled(1, penalised, target, folds, basis),
        (OWN, "relaxed"): scaled(
            worth, relaxed, x, steadied, sample.weights * sample.has_target, folds
        ),
    }
    auxiliaries = np.unique(pooled.origin[pooled.outcomes.observed.any(axis=1)])[1:]
    if not len(auxiliaries):
        return plan, None, auxiliaries
    signs = 1.0 - 2 * np.isin(auxiliaries, pooled.origin[pooled.flipped])
    index = build_index(sample, auxiliaries, signs, folds)
    layout = setup.layout(x, rows, Outcomes.of(index.values, GAUSSIAN), np.zeros(len(rows)))
    layout = replace(layout, problem=replace(layout.problem, fold_values=index.fold_values))
    responses = np.vstack([index.fold_values, index.values])
    plan["index", "lasso"] = scaled(latent, penalised, layout, folds)
    plan["index", "ridge"] = scaled(latent, penalised, layout, folds, basis)
    plan["index", "relaxed"] = scaled(latent, relaxed, x, responses, sample.weights, folds)
    if len(related := auxiliaries[np.abs(index.association) > RELATED]):
        layout = setup.pooled_layout(
            x, rows, np.flatnonzero(np.isin(pooled.origin, [TARGET, *related]))
        )
        plan["pool", "lasso"] = scaled(latent / 1.7, penalised, layout, folds)
    return plan, index, auxiliaries


@dataclass(frozen=True)
class Mixture:
    """Weights for some directions, and the held-out fit of their average."""

    share: Floats
    factors: Floats  #: on each direction's coefficients
    together: Rescaled


def shares(z: Floats, priors: Floats | float = 1.0) -> Floats:
    """Weigh some rules by how many standard errors each is behind the best."""
    share = np.exp(-(z**2) / TEMPERATURE) * priors
    share[share < 0.015 * share.sum()] = 0  # so that a sparse truth gets a sparse rule
    return share / share.sum()


class Judge:
    """Weighs directions by their held-out loss on the target."""

    def __init__(self, setup: Setup, fits: Sequence[FittedDirection]) -> None:
        sample = setup.sample
        own = setup.sample.has_target
        self.weights = sample.weights[own] / sample.weights[own].sum()
        self._groups = setup.groups(np.flatnonzero(own))
        self._rescale = partial(
            rescale,
            y=sample.y[own],
            weights=self.weights,
            family=sample.family,
            offset=sample.offset[own],
        )
        self._least = 1e-9 * sample.family.unit(sample.y[own], sample.offset[own]) ** 2
        counts = sample.family == POISSON
        self._saturated = sample.family.saturated_loss(sample.y[own]) if counts else None
        self._priors = np.array([each.prior for each in fits])
        self._scores = np.array([each.heldout[own] for each in fits])
        self.alone = [self._rescale(score) for score in self._scores]

    def difference(self, one: Floats, other: Floats) -> tuple[float, float]:
        """Give the mean difference of two sets of losses, and its standard error."""
        mean, se = mean_and_se(one - other, self.weights, self._groups)
        return mean, se + self._least

    def _largest_se(self, gap: Floats, deviance: Floats) -> Floats:
        """Bound the standard error of a ``gap`` in loss by what is left to explain of the counts.

        A few large counts can make up all of a gap. It would then be no larger than its own
        standard error, however bad the direction. The model gives it the variance
        ``2 * gap * dispersion / rows``, and the best direction's ``deviance`` gives the dispersion.
        """
        dispersion = max(float(self.weights @ deviance), 1)
        variance = 2 * np.abs(gap) * dispersion * (self.weights @ self.weights)
        return MOST_EXCESS * np.sqrt(variance) + self._least

    def mix(self, allowed: Mask) -> Mixture:
        """Weigh the ``allowed`` directions."""
        losses = [each.losses for each in self.alone]
        best = losses[int(np.argmin(np.where(allowed, np.dot(losses, self.weights), np.inf)))]
        gap, noise = np.transpose([self.difference(each, best) for each in losses])
        if self._saturated is not None:
            noise = np.minimum(noise, self._largest_se(gap, 2 * (best - self._saturated)))
        share = shares(gap / noise, allowed * self._priors)
        factors = share * [each.scale for each in self.alone]
        together = self._rescale(factors @ self._scores)
        return Mixture(share, factors * together.scale, together)


def _shortened(
    setup: Setup, x: Matrix, parts: Floats, intercept: float, lasso: FittedDirection
) -> tuple[Floats, float]:
    """Project the rule on few columns, and match the long rule's level and scale."""
    sample = setup.sample
    settings = setup.settings
    forced = setup.forced
    lasso_size = len(np.union1d(np.flatnonzero(lasso.coef), forced))
    most = settings.max_terms or len(lasso.coef)
    enough = 0.999
    if settings.sparse:
        most = min(most, max(int(OF_LASSO * lasso_size), len(forced) + 3))
        enough = ENOUGH
    long = x @ parts.sum(axis=0) + intercept + sample.offset
    if not settings.sparse and len(np.union1d(np.flatnonzero(parts.any(axis=0)), forced)) <= most:
        return parts, intercept
    short = shorten(x, parts, sample.weights, forced, most, enough, SHRINKAGE)
    own = sample.has_target
    score = x @ short.sum(axis=0)
    design = np.column_stack([np.ones(own.sum()), score[own] - score[own].mean()])[
        :, : 1 + (np.ptp(score[own]) > 0)
    ]
    fit = regress(
        design,
        sample.family.mean(long[own]),
        sample.weights[own],
        sample.family,
        offset=sample.offset[own],
    )
    slope = fit.coef[1] if len(fit.coef) > 1 else 0.0
    return slope * short, fit.coef[0] - slope * score[own].mean()


def assess_borrowing(
    judge: Judge, mixture: Mixture, alone: Mixture, scores: Floats, plausible: bool
) -> Borrowing:
    """Compare the rule with the one from the target alone; ``scores`` has the rows of both."""
    gain, se = judge.difference(alone.together.losses, mixture.together.losses)
    (mine, both), (_, theirs) = np.cov(scores, aweights=judge.weights)
    share = 0.0 if not mine else 1 - max(both, 0) ** 2 / (mine * theirs) if theirs else 1.0
    return Borrowing(float(np.clip(share, 0, 1)), gain, se, bool(plausible and gain > HELPFUL * se))


def average(
    setup: Setup, x: Matrix, fits: dict[tuple[str, str], FittedDirection], plausible: bool | None
) -> Estimate:
    """Weigh some directions and return their average as one rule.

    ``plausible`` says whether borrowing could have helped at all; None if nothing was borrowed.
    """
    scaling = setup.scaling
    found = list(fits.values())
    judge = Judge(setup, found)
    own = np.array([response == OWN for response, _ in fits])
    mixture = judge.mix(own | ~own)
    coefs = np.array([each.coef for each in found])
    parts = np.array([(mixture.factors * side) @ coefs for side in (~own, own)])
    intercept = mixture.together.intercept + float(
        mixture.factors @ [each.intercept for each in found]
    )
    borrowing = None
    if plausible is not None:
        alone = judge.mix(own)
        scores = (x @ np.array([parts.sum(axis=0), alone.factors @ coefs]).T)[
            setup.sample.has_target
        ]
        borrowing = assess_borrowing(judge, mixture, alone, scores.T, plausible)
    if setup.settings.sparse or setup.settings.max_terms:
        parts, intercept = _shortened(setup, x, parts, intercept, fits[OWN, "lasso"])
    w, delta = map(scaling.restore, parts)
    component = Component(
        w=w,
        delta=delta,
        gamma=1.0,
        intercept=scaling.intercept(intercept, w + delta),
        converged=all(each.converged for each in found),
        curves={", ".join(name): each.curve for name, each in fits.items() if each.curve},
        separated=any(each.separated for each in found),
    )
    directions = tuple(
        Direction(*name, each.penalty, float(judge.weights @ alone.losses), float(share))
        for (name, each), alone, share in zip(fits.items(), judge.alone, mixture.share, strict=True)
    )
    return Estimate((component,), directions=directions, borrowing=borrowing)


def _name_the_helpful(
    setup: Setup, estimate: Estimate, index: Index, auxiliaries: Ints, related: Mask
) -> Estimate:
    """Record each auxiliary's weight in the index, and the main ones if borrowing was helpful."""
    weights = np.zeros(len(setup.sample.auxiliaries))
    weights[auxiliaries] = index.weights
    telling = related & (np.abs(index.weights) >= np.abs(index.weights[related]).max(initial=0) / 4)
    helpful = auxiliaries[telling & bool(estimate.borrowing and estimate.borrowing.helpful)]
    return replace(estimate, index_weights=tuple(weights.tolist()), helpful=tuple(helpful.tolist()))


def adaptive(
    setup: Setup, outside: Mapping[tuple[str, str], FittedDirection] | None = None
) -> Estimate:
    """Fit the directions on the same folds, and average them with any from ``outside``.

    Averaging would shrink an unpenalised covariate. So the directions explain only what those
    covariates leave, and their coefficients are fitted last, by maximum likelihood.
    """
    x = setup.standardised(np.arange(len(setup.sample.y)))
    folds = shared_folds(setup)
    plan, index, auxiliaries = _plan(on_residuals(setup), x, folds)
    # The slowest come last in the plan, and should start first.
    fits = dict(
        zip(plan, setup.workers.map(lambda fit: fit(), reversed(plan.values()))[::-1], strict=True)
    )
    fits.update(outside or {})
    judging = setup
    if len(setup.forced):
        judging = beside(setup, x, fits[OWN, "lasso"])
        fits = {name: beyond_unpenalised(setup, x, fit) for name, fit in fits.items()}
    if index is None:
        estimate = average(judging, x, fits, True if outside else None)
    else:
        # Auxiliaries that are unrelated to the target cannot be why a direction did well.
        related = np.abs(index.association) > ndtri(1 - 0.025 / len(auxiliaries))
        estimate = average(judging, x, fits, bool(related.any() or outside))
        estimate = _name_the_helpful(setup, estimate, index, auxiliaries, related)
    if len(setup.forced):
        refitted = refit_unpenalised(setup, x, *estimate.components)
        estimate = replace(estimate, components=(refitted,))
    return estimate
