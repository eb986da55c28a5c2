"""Source detection, after Tian and Feng: keep only the auxiliaries that do no harm."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .rescaling import rescale
from .tuning import COARSE, QUICK, mean_and_se, tune
from .values import Verdicts
from .workspace import Workspace

_LEAST_NOISE = 1e-4  # two fits that are the same up to the solver's tolerance count as equal


def detect_sources(space: Workspace) -> Verdicts:
    """Compare each auxiliary's pool with the target alone, on the target's held-out loss.

    Folds are whole rows and the same for every auxiliary, so a held-out patient is held out
    of all outcomes and the comparison is paired. The noise is its standard error.
    """
    sample, settings = space.sample, space.settings
    rows, labelled = np.arange(len(sample.weights)), sample.labelled
    x = space.standardised(rows)
    folds = space.folds(rows, sample.signs[:1], space.rng())
    weights = sample.weights[labelled] / sample.weights[labelled].sum()
    groups = space.groups(np.flatnonzero(labelled))
    auxiliaries = np.unique(sample.origin[1:])

    def heldout(auxiliary: int) -> tuple[Floats, bool]:
        outcomes = np.isin(sample.origin, [auxiliary, -1 if settings.include_target else auxiliary])
        problem = space.layout(x, rows, np.flatnonzero(outcomes)).problem
        grid = QUICK if settings.solver == "path" else COARSE
        tuned = tune(problem, settings.solver, grid, folds, space.workers, precise=False)
        assert tuned.heldout_score is not None
        score, signs = tuned.heldout_score[labelled], sample.signs[0, labelled]
        return rescale(score, signs, weights, settings.loss).losses, tuned.solution.converged

    losses, converged = zip(*space.workers.map(heldout, [-1, *auxiliaries]), strict=True)
    pairs = [mean_and_se(each - losses[0], weights, groups) for each in losses[1:]]
    change, noise = np.reshape(pairs, (-1, 2)).T
    noise = np.maximum(noise, _LEAST_NOISE)
    return Verdicts(auxiliaries, change, noise, change <= noise, all(converged))


def with_kept_sources(space: Workspace, verdicts: Verdicts) -> Workspace:
    """Leave the rejected auxiliaries out of the fit."""
    return replace(space, sample=space.sample.with_auxiliaries(verdicts.auxiliaries[verdicts.kept]))
