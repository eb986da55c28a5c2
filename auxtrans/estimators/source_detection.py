"""Source detection, after Tian and Feng: keep only the auxiliaries that do no harm."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints, Matrix
from .cutting import TARGET
from .estimates import Verdicts
from .heldout_loss import mean_and_se
from .sample import Sample
from .score_rescaling import rescale
from .setup import Setup
from .tuning import COARSE, QUICK, tune

#: The least standard error, so that fits that differ by the solver's tolerance count as equal.
_LEAST_NOISE = 1e-4


def _target_unit(sample: Sample) -> float:
    """Return the size of one unit of the target's score."""
    return sample.family.score_scale(sample.target.seen(), sample.offset[sample.has_target])


def _target_weights(sample: Sample) -> Floats:
    """Return the weights of the rows with a target, summing to 1."""
    weights = sample.weights[sample.has_target]
    return weights / weights.sum()


def _heldout_losses(setup: Setup, x: Matrix, folds: Ints, origin: int) -> tuple[Floats, bool]:
    """Tune the pool of one auxiliary, or of the target alone, and judge its out-of-fold score.

    Returns the target's loss in each row once that score is rescaled, and whether it converged.
    """
    settings = setup.settings
    origins = [origin, TARGET] if settings.include_target else [origin]
    outcomes = np.flatnonzero(np.isin(setup.pooled.origin, origins))
    problem = setup.pooled_layout(x, np.arange(len(folds)), outcomes).problem
    grid = QUICK if settings.solver == "path" else COARSE
    tuned = tune(problem, settings.solver, grid, folds, setup.workers, precise=False)
    assert tuned.heldout_score is not None

    sample = setup.residual_sample
    score = tuned.heldout_score[sample.has_target]
    # Indicators were fitted on the logit scale, and uncut outcomes on the target's.
    if setup.pooled.is_cut:
        score = score * _target_unit(sample)
    offset = sample.offset[sample.has_target]
    rescaled = rescale(score, sample.target.seen(), _target_weights(sample), sample.family, offset)
    return rescaled.losses, tuned.solution.converged and rescaled.converged


def detect_sources(setup: Setup) -> Verdicts:
    """Compare each auxiliary's pool with the target alone, on the target's held-out loss.

    Folds are whole rows and the same for every auxiliary, so a held-out patient is held out
    of all outcomes and the comparison is paired. The noise is its standard error.
    """
    sample = setup.residual_sample
    rows = np.arange(len(sample.weights))
    x = setup.standardised(rows)
    folds = setup.folds(rows, sample.target, setup.rng())
    origin = setup.pooled.origin
    auxiliaries = np.unique(origin[origin != TARGET])
    fits = setup.workers.map(partial(_heldout_losses, setup, x, folds), [TARGET, *auxiliaries])
    losses, converged = zip(*fits, strict=True)

    target_alone, *with_auxiliary = losses
    weights = _target_weights(sample)
    groups = setup.groups(np.flatnonzero(sample.has_target))
    comparisons = [mean_and_se(each - target_alone, weights, groups) for each in with_auxiliary]
    change, se = np.reshape(comparisons, (-1, 2)).T
    noise = np.maximum(se, _LEAST_NOISE * _target_unit(sample) ** 2)
    return Verdicts(auxiliaries, change, noise, kept=change <= noise, converged=all(converged))


def with_kept_sources(setup: Setup, verdicts: Verdicts) -> Setup:
    """Leave the rejected auxiliaries out of the fit."""
    return replace(setup, pooled=setup.pooled.keeping(verdicts.auxiliaries[verdicts.kept]))
