"""The table of methods, and the steps that come before any of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Mask
from ..errors import DataError
from ..runtime import Workers
from .adaptive import adaptive
from .comparators import multitask, target_only, unsplit
from .crossfit import crossfit
from .detection import detect_sources, with_kept_sources
from .orientation import opposed
from .scaling import learn_scaling
from .values import Estimate, Sample, Settings
from .workspace import Workspace

_POOLING = frozenset({"lambda_pool", "select_aux"})
_TWO_STEP = _POOLING | {"lambda_cal", "include_target"}
_HALVES = _TWO_STEP | {"split", "repeats"}


@dataclass(frozen=True)
class Method:
    """An estimator, its name in the paper, and which method-specific options it takes."""

    estimate: Callable[[Workspace], Estimate]
    title: str
    options: frozenset[str]
    borrows: bool = True


METHODS = {
    "crossfit": Method(crossfit, "Algorithm 1", _HALVES),
    "unsplit": Method(unsplit, "Remark 2", _TWO_STEP),
    "target_only": Method(target_only, "Baseline", frozenset({"lambda_cal"}), False),
    "fixed_scale": Method(partial(crossfit, fixed_scale=True), "TransferDirect", _HALVES),
    "group_lasso": Method(partial(multitask, norm="group"), "MultiTask1", _POOLING),
    "pooled": Method(partial(multitask, norm="lasso"), "MultiTask2", _POOLING),
    "adaptive": Method(adaptive, "extension", frozenset({"sparse", "select_aux"})),
}


def prepare(
    sample: Sample, settings: Settings, method: Method, orient: bool
) -> tuple[Workspace, Mask]:
    """Scale the covariates and orient the auxiliaries; say which outcomes were flipped."""
    rows = sample.labelled | method.borrows
    favoured = (*settings.unpenalized, *settings.varying)
    scaling = learn_scaling(sample.x, sample.weights, rows, favoured)
    if not len(scaling.kept):
        raise DataError(
            "Every covariate is constant, so no rule can be learned. Add one that varies."
        )
    flips = np.zeros(len(sample.signs), bool)
    if orient and method.borrows:
        flips = opposed(sample, scaling)
        sample = replace(sample, signs=np.where(flips[:, None], -sample.signs, sample.signs))
    return Workspace(sample, scaling, settings, Workers()), flips


def estimate(space: Workspace, method: Method, select_aux: bool) -> Estimate:
    """Run a method, after source detection if asked. With no source left, use the target alone."""
    if not select_aux:
        return method.estimate(space)
    verdicts = detect_sources(space)
    run = method.estimate if verdicts.kept.any() or method.estimate is adaptive else target_only
    return replace(run(with_kept_sources(space, verdicts)), verdicts=verdicts)
