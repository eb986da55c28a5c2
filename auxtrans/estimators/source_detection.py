"""Source detection, after Tian and Feng: keep only the auxiliaries that do no harm."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .cutting import TARGET
from .estimates import Verdicts
from .heldout_loss import mean_and_se
from .rescaling import rescale
from .setup import Setup
from .tuning import COARSE, QUICK, tune

_LEAST_NOISE = 1e-4  # two fits that are the same up to the solver's tolerance count as equal


def detect_sources(setup: Setup) -> Verdicts:
    """Compare each auxiliary's pool with the target alone, on the target's held-out loss.

    Folds are whole rows and the same for every auxiliary, so a held-out patient is held out
    of all outcomes and the comparison is paired. The noise is its standard error.
    """
    sample = setup.residual_sample
    settings = setup.settings
    rows = np.arange(len(sample.weights))
    labelled = sample.has_target
    x = setup.standardised(rows)
    folds = setup.folds(rows, sample.target, setup.rng())
    weights = sample.weights[labelled] / sample.weights[labelled].sum()
    groups = setup.groups(np.flatnonzero(labelled))
    origin = setup.pooled.origin
    unit = sample.family.score_scale(sample.y[labelled], sample.offset[labelled])
    auxiliaries = np.unique(origin[origin != TARGET])

    def heldout(auxiliary: int) -> tuple[Floats, bool]:
        outcomes = np.isin(origin, [auxiliary, TARGET if settings.include_target else auxiliary])
        problem = setup.pooled_layout(x, rows, np.flatnonzero(outcomes)).problem
        grid = QUICK if settings.solver == "path" else COARSE
        tuned = tune(problem, settings.solver, grid, folds, setup.workers, precise=False)
        assert tuned.heldout_score is not None
        # Indicators were fitted on the logit scale, and uncut outcomes on the target's own.
        score = tuned.heldout_score[labelled] * (unit if setup.pooled.is_cut else 1)
        found = rescale(score, sample.y[labelled], weights, sample.family, sample.offset[labelled])
        return found.losses, tuned.solution.converged

    losses, converged = zip(*setup.workers.map(heldout, [TARGET, *auxiliaries]), strict=True)
    pairs = [mean_and_se(each - losses[0], weights, groups) for each in losses[1:]]
    change, noise = np.reshape(pairs, (-1, 2)).T
    noise = np.maximum(noise, _LEAST_NOISE * unit**2)
    return Verdicts(auxiliaries, change, noise, change <= noise, all(converged))


def with_kept_sources(setup: Setup, verdicts: Verdicts) -> Setup:
    """Leave the rejected auxiliaries out of the fit."""
    return replace(setup, pooled=setup.pooled.keeping(verdicts.auxiliaries[verdicts.kept]))
