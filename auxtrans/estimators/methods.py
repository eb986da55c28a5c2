"""The table of methods, and the steps that come before any of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError
from ..families import FAMILIES
from ..runtime import Workers
from .adaptive.method import fit_adaptive
from .cutting import cut_outcomes, rescaled_outcomes
from .estimates import Estimate
from .paper.comparators import multitask, target_only, unsplit
from .paper.crossfit import crossfit
from .reversed_auxiliaries import opposed
from .sample import Pooling, Sample, Settings, UnpenalisedFit
from .setup import Setup
from .source_detection import detect_sources, with_kept_sources
from .standardising import learn_scaling
from .unpenalised import dominates, fit_unpenalised

_PENALTY = frozenset({"l1_ratio", "lambda_rule"})
_POOLING = _PENALTY | {"lambda_pool", "select_aux"}
_TWO_STEP = _POOLING | {"lambda_cal", "include_target"}
_HALVES = _TWO_STEP | {"split", "repeats"}


@dataclass(frozen=True)
class Method:
    """An estimator, and all that other modules need to know about it."""

    estimate: Callable[[Setup], Estimate]
    title: str  #: its name in the paper
    options: frozenset[str]  #: the method-specific options that it takes
    description: str  #: how the rule was estimated, for a report
    borrows: bool = True  #: it uses the auxiliaries
    #: It takes the pool's coefficients at their own scale, so all outcomes need one family.
    fixed_scale: bool = False
    pooling: Pooling = Pooling.SHARED_SLOPES
    chooses_k: bool = False  #: it chooses k* on a held-out half, as Algorithm 1 does
    #: It weighs directions: on the path solver, with a likelihood, with or without auxiliaries.
    weighs: bool = False

    @property
    def needs_auxiliaries(self) -> bool:
        """Tell whether it cannot run on the target alone."""
        return self.borrows and not self.weighs

    @property
    def families(self) -> tuple[str, ...]:
        """List the families that it can fit."""
        if not self.fixed_scale:
            return tuple(FAMILIES)
        return tuple(name for name, family in FAMILIES.items() if family.common_scale)


_TWO_STEPS = (
    "one penalised regression was fitted to the pooled outcomes, and its score was then rescaled "
    "and given a penalised correction on the target alone"
)
METHODS = {
    "crossfit": Method(
        crossfit,
        "Algorithm 1",
        _HALVES,
        f"the rows were split in halves; in each, {_TWO_STEPS}; and the halves' rules were "
        "averaged",
        chooses_k=True,
    ),
    "unsplit": Method(unsplit, "Remark 2", _TWO_STEP, _TWO_STEPS),
    "target_only": Method(
        target_only,
        "Baseline",
        _PENALTY | {"lambda_cal"},
        "a penalised regression was fitted to the target alone",
        borrows=False,
    ),
    "fixed_scale": Method(
        crossfit,
        "TransferDirect",
        _HALVES,
        "the rows were split in halves; in each, one penalised regression was fitted to the pooled "
        "outcomes and given a penalised correction on the target alone; and the halves' rules were "
        "averaged",
        fixed_scale=True,
        pooling=Pooling.SHARED_INTERCEPT,
    ),
    "group_lasso": Method(
        multitask,
        "MultiTask1",
        _POOLING,
        "every outcome was given its own coefficients under a group penalty, and the target's were "
        "kept",
        fixed_scale=True,
        pooling=Pooling.GROUPED,
    ),
    "pooled": Method(
        multitask,
        "MultiTask2",
        _POOLING,
        "one penalised regression was fitted to the pooled outcomes, with an intercept for each",
        fixed_scale=True,
    ),
    "adaptive": Method(
        fit_adaptive,
        "extension",
        frozenset({"sparse", "max_terms", "select_aux", "nonlinear"}),
        "lasso, ridge and forward-selection regressions were fitted to the target and to any "
        "auxiliary outcomes, and were averaged with weights set by their out-of-fold loss on the "
        "target",
        weighs=True,
    ),
}


#: Rules that are made in other ways than by ``fit``.
DERIVED = {
    "updated": Method(
        unsplit,
        "from another rule",
        frozenset(),
        "an existing rule was adapted to these patients",
        borrows=False,
    ),
    "sites": Method(
        fit_adaptive,
        "extension",
        frozenset(),
        "other sites sent derivatives of their pooled loss and no rows; a penalised direction was "
        "fitted to those and to this site's rows, and was then adapted to this site's target",
    ),
}


def _taken_off(setup: Setup, method: Method) -> UnpenalisedFit | None:
    """Fit the unpenalised covariates alone, if the method is to work on what they leave.

    The adaptive method always does. The paper's methods cut the target as it is, unless those
    covariates dominate it.
    """
    if not len(setup.forced):
        return None
    if not (method.weighs or setup.sample.family.additive):
        return None
    x = setup.standardised(np.arange(len(setup.sample.y)))
    fit = fit_unpenalised(setup, x)
    return fit if method.weighs or dominates(setup, fit) else None


def set_up(sample: Sample, settings: Settings, method: Method) -> Setup:
    """Scale the covariates, and cut and orient the outcomes."""
    pools_uncut = method.fixed_scale and sample.family.common_scale == "rescaled"
    outcomes_to_pool = rescaled_outcomes if pools_uncut else cut_outcomes
    # A weighted quartile can rest on an exact tie, so the cuts take the weights as they were given.
    given_weights = sample.weights
    pooled = outcomes_to_pool(sample)
    sample = replace(sample, weights=given_weights / given_weights.mean())
    rows_used = np.ones(len(given_weights), bool) if method.borrows else sample.has_target
    scaling = learn_scaling(sample.x, sample.weights, rows_used, settings.forced)
    setup = Setup(sample, pooled, scaling, settings, Workers(), method.pooling)

    taken_off = _taken_off(setup, method)
    if taken_off is not None:
        setup = replace(setup, taken_off=taken_off)
        pooled = outcomes_to_pool(replace(setup.residual_sample, weights=given_weights))
    if settings.orient and method.borrows:
        pooled = pooled.turned(opposed(pooled, sample, scaling))
    return replace(setup, pooled=pooled)


def estimate(setup: Setup, method: Method) -> Estimate:
    """Run a method, after source detection if asked. With no source left, use the target alone."""
    if not len(setup.scaling.kept):
        raise DataError(
            "Every covariate is constant, so no rule can be learned. Add one that varies."
        )
    if not setup.settings.select_aux:
        return method.estimate(setup)
    verdicts = detect_sources(setup)
    setup = with_kept_sources(setup, verdicts)
    if method.needs_auxiliaries and not verdicts.kept.any():
        return replace(target_only(setup), verdicts=verdicts)
    return replace(method.estimate(setup), verdicts=verdicts)
