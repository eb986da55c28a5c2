"""The adaptive rule: a weighted average of directions, each judged out of fold.

Each direction regresses one response on the covariates: the target, an index of the auxiliaries,
or the paper's pool. With z the paired z statistic of its held-out loss against the best one's, its
weight is proportional to ``exp(-z**2 / 4)``. Directions that the data cannot tell apart are
averaged, and one that is clearly worse vanishes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from ...arrays import Floats, Ints, Mask, Matrix
from ...critical_values import are_few_groups
from ...families import GAUSSIAN, LOGIT_PER_PROBIT, Outcomes
from ..cutting import TARGET
from ..estimates import STRAIGHT, Component, Direction, Estimate
from ..sample import Sample
from ..setup import ProblemLayout, Setup
from .auxiliary_weights import Index, build_index
from .borrowing_weights import Judge, assess_borrowing
from .directions import Basis, FittedDirection, penalised, relaxed
from .shapes import Shapes, is_fitted
from .sparse_rule import shortened_rule
from .trust_in_sites import trust_in
from .unshrunken import beyond_unpenalised, on_residuals, refit_unpenalised, with_adjusted_offset

#: An auxiliary joins the pool if its z statistic against the target is beyond this.
RELATED = 2.0
#: In a ridge, a column's scale is at least its largest deviation over this many.
_RIDGE_REACH = 3
#: An auxiliary is named as helpful if its weight in the index is this share of the largest.
_MAIN_WEIGHT = 0.25


class DirectionName(NamedTuple):
    """What tells one direction from the others."""

    response: str  #: "target", "index", "pool" or "sites"
    penalty: str
    shape: str = STRAIGHT

    @property
    def text(self) -> str:
        """Write it out, with its shape unless that is the usual one."""
        return ", ".join(self[:2] if self.shape == STRAIGHT else self)


_LASSO = DirectionName("target", "lasso")
Fits: TypeAlias = dict[DirectionName, FittedDirection]


class _Job(NamedTuple):
    """A direction that is yet to be fitted, and the factor that puts it on the link scale."""

    fit: Callable[[], FittedDirection]
    to_link: float

    def run(self) -> FittedDirection:
        return self.fit().times(self.to_link)


def latent_sd(sample: Sample) -> float:
    """Return the standard deviation of the latent response, on the link scale."""
    return sample.family.latent_sd(sample.target.seen(), sample.offset[sample.has_target])


def shared_folds(setup: Setup) -> Ints:
    """Deal the folds that all directions use."""
    return setup.folds(np.arange(len(setup.sample.y)), setup.sample.target, setup.rng(0, 0))


def _ridge_basis(setup: Setup, x: Matrix, factors: Floats) -> Basis:
    if setup.settings.standardize:
        # Ridge cannot drop a rare column, so its tiny variance must not buy it a large weight.
        scaling = setup.scaling
        rarity = np.maximum(1, scaling.reach / (_RIDGE_REACH * scaling.scale))
        factors = factors * rarity[scaling.kept]
    return Basis.of(x, factors)


def _target_jobs(
    setup: Setup, layout: ProblemLayout, basis: Basis, folds: Ints
) -> dict[tuple[str, str], _Job]:
    """List the directions that regress the target itself on the covariates."""
    sample = setup.sample
    y = sample.target.seen()
    offset = sample.offset[sample.has_target]
    response = np.zeros(len(folds))
    response[sample.has_target] = sample.family.standardised(y, offset)
    weights = sample.weights * sample.has_target
    selection = partial(relaxed, setup, layout.problem.x, response, weights, folds)
    return {
        ("target", "lasso"): _Job(partial(penalised, setup, layout, folds), 1),
        ("target", "ridge"): _Job(partial(penalised, setup, layout, folds, basis), 1),
        ("target", "relaxed"): _Job(selection, sample.family.sd_to_link(y, offset)),
    }


def _borrowing_jobs(
    setup: Setup, x: Matrix, index: Index, basis: Basis, folds: Ints
) -> dict[tuple[str, str], _Job]:
    """List the directions that regress the auxiliaries' index, or the paper's pool."""
    rows = np.arange(len(folds))
    to_link = latent_sd(setup.sample)
    layout = setup.layout(x, rows, Outcomes.of(index.values, GAUSSIAN), np.zeros(len(rows)))
    layout = replace(layout, problem=replace(layout.problem, fold_values=index.fold_values))
    responses = np.vstack([index.fold_values, index.values])
    selection = partial(relaxed, setup, x, responses, setup.sample.weights, folds)
    jobs = {
        ("index", "lasso"): _Job(partial(penalised, setup, layout, folds), to_link),
        ("index", "ridge"): _Job(partial(penalised, setup, layout, folds, basis), to_link),
        ("index", "relaxed"): _Job(selection, to_link),
    }
    related = index.auxiliaries[np.abs(index.association) > RELATED]
    if len(related):
        outcomes = np.flatnonzero(np.isin(setup.pooled.origin, [TARGET, *related]))
        pool = partial(penalised, setup, setup.pooled_layout(x, rows, outcomes), folds)
        jobs["pool", "lasso"] = _Job(pool, to_link / LOGIT_PER_PROBIT)
    return jobs


def _index_of_auxiliaries(setup: Setup, folds: Ints) -> Index | None:
    """Build the index of the auxiliaries that have any values, if there are such."""
    pooled = setup.pooled
    observed = np.unique(pooled.origin[pooled.outcomes.observed.any(axis=1)])
    auxiliaries = observed[observed != TARGET]
    if not len(auxiliaries):
        return None
    signs = np.where(np.isin(auxiliaries, pooled.origin[pooled.flipped]), -1.0, 1.0)
    return build_index(setup.sample, auxiliaries, signs, folds)


def _fit_shape(setup: Setup, shapes: Shapes, shape: str, index: Index | None, folds: Ints) -> Fits:
    """Fit one shape's directions, on all rows and out of fold."""
    setup, x = shapes.offer(shape, setup)
    layout = setup.target_layout(x, np.arange(len(folds)))
    basis = _ridge_basis(setup, x, layout.problem.penalty.factors)
    jobs = _target_jobs(setup, layout, basis, folds)
    if index is not None:
        jobs |= _borrowing_jobs(setup, x, index, basis, folds)
    jobs = {name: job for name, job in jobs.items() if is_fitted(shape, penalty=name[1])}
    # The slowest come last in the list, and should start first.
    fits = setup.workers.map(_Job.run, reversed(jobs.values()))
    return {
        DirectionName(*name, shape): replace(fit, coef=shapes.placed(shape, fit.coef))
        for name, fit in zip(jobs, reversed(fits), strict=True)
    }


def _fit_directions(setup: Setup, shapes: Shapes, folds: Ints) -> tuple[Fits, Index | None]:
    """Fit the directions of every shape."""
    index = _index_of_auxiliaries(setup, folds)
    fits: Fits = {}
    for shape in shapes.names:
        fits |= _fit_shape(setup, shapes, shape, index, folds)
    sample = setup.sample
    if are_few_groups(setup.groups(np.flatnonzero(sample.has_target))):
        # Holding out a hospital with a high rate lowers the intercept that predicts it. With few
        # groups, that would pass for a fault of the direction, and shrink its scale.
        weights = sample.weights * sample.has_target
        fits = {name: fit.without_fold_means(folds, weights) for name, fit in fits.items()}
    return fits, index


def _average(
    setup: Setup, shapes: Shapes, fits: Fits, plausible: bool | None
) -> tuple[Estimate, Matrix]:
    """Weigh some directions; return their average as one rule, and the columns that it is on.

    ``plausible`` says whether borrowing could have helped at all; None if nothing was borrowed.
    """
    fitted = list(fits.values())
    coefs = np.array([each.coef for each in fitted])
    of_target = np.array([name.response == "target" for name in fits])
    judge = Judge(setup, fitted)
    mixture = judge.mix(np.ones(len(fits), bool))
    # The borrowed part of the rule is reported as w, and the target's part as delta.
    parts = np.array([(mixture.factors * side) @ coefs for side in (~of_target, of_target)])
    intercepts = [each.intercept for each in fitted]
    intercept = mixture.together.intercept + float(mixture.factors @ intercepts)

    borrowing = None
    if plausible is not None:
        alone = judge.mix(of_target)
        both_rules = np.array([parts.sum(axis=0), alone.factors @ coefs])
        scores = (shapes.x @ both_rules.T)[setup.sample.has_target]
        borrowing = assess_borrowing(judge, mixture, alone, scores.T, plausible)
    x, parts, intercept, covariate_curves = shapes.summed(parts, intercept)
    if setup.settings.sparse or setup.settings.max_terms:
        parts, intercept = shortened_rule(setup, x, parts, intercept, fits[_LASSO])

    w, delta = map(setup.scaling.restore, parts)
    component = Component(
        w=w,
        delta=delta,
        gamma=1.0,
        intercept=setup.scaling.intercept(intercept, w + delta),
        converged=mixture.converged and all(each.converged for each in fitted),
        curves={name.text: each.curve for name, each in fits.items() if each.curve},
        separated=any(each.separated for each in fitted),
    )
    heldout_losses = [float(judge.weights @ each.losses) for each in judge.alone]
    directions = tuple(
        Direction(name.response, name.penalty, fits[name].penalty, loss, float(share), name.shape)
        for name, loss, share in zip(fits, heldout_losses, mixture.share, strict=True)
    )
    estimate = Estimate(
        components=(component,),
        directions=directions,
        borrowing=borrowing,
        covariate_curves={k: each for k, each in covariate_curves.items() if w[k] + delta[k]},
    )
    return estimate, x


def _name_the_helpful(setup: Setup, estimate: Estimate, index: Index, related: Mask) -> Estimate:
    """Record each auxiliary's weight in the index, and the main ones if borrowing was helpful."""
    weights = np.zeros(len(setup.sample.auxiliaries))
    weights[index.auxiliaries] = index.weights
    estimate = replace(estimate, index_weights=tuple(weights.tolist()))
    if estimate.borrowing is None or not estimate.borrowing.helpful:
        return estimate
    size = np.abs(index.weights)
    informative = related & (size >= _MAIN_WEIGHT * size[related].max(initial=0))
    return replace(estimate, helpful=tuple(index.auxiliaries[informative].tolist()))


def fit_adaptive(
    setup: Setup,
    outside: Mapping[tuple[str, str], FittedDirection] | None = None,
    mismatch_z: float = 0.0,
) -> Estimate:
    """Fit the directions on the same folds, and average them with any from ``outside``.

    Averaging would shrink an unpenalised covariate. So the directions explain only what those
    covariates leave, and their coefficients are fitted last, by maximum likelihood.
    ``mismatch_z`` is for :func:`trust_in`.
    """
    shapes = Shapes.of(setup, setup.standardised(np.arange(len(setup.sample.y))))
    fits, index = _fit_directions(on_residuals(setup), shapes, shared_folds(setup))
    trust = None
    if outside:
        trust = trust_in(setup, list(outside.values()), list(fits.values()), mismatch_z)
        for name, fit in outside.items():
            fits[DirectionName(*name)] = replace(fit, prior=fit.prior * trust.factor)
    judging = setup
    if len(setup.forced):
        judging = with_adjusted_offset(setup, shapes.x, fits[_LASSO])
        fits = {name: beyond_unpenalised(setup, shapes.x, fit) for name, fit in fits.items()}
    if index is None:
        estimate, x = _average(judging, shapes, fits, True if outside else None)
    else:
        # Auxiliaries that are unrelated to the target cannot be why a direction did well.
        bonferroni = scipy.special.ndtri(1 - 0.025 / len(index.auxiliaries))
        related = np.abs(index.association) > bonferroni
        estimate, x = _average(judging, shapes, fits, bool(related.any() or outside))
        estimate = _name_the_helpful(setup, estimate, index, related)
    if len(setup.forced):
        refitted = refit_unpenalised(setup, x, *estimate.components)
        estimate = replace(estimate, components=(refitted,))
    return replace(estimate, trust=trust)
