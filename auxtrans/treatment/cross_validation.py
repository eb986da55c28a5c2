"""Cross-validating a treatment rule on its own trial."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..validation import parallel_runner
from .patients import Patients
from .record import Trial
from .weighted_estimator import FirstStep, second_step


@dataclass(frozen=True)
class _TrialFold:
    """One refit of step two, with all that a worker needs for it."""

    trial: Patients
    registry_fit: FirstStep | None
    repeat: int
    test: Ints
    seed: int


def _refit(fold: _TrialFold) -> tuple[int, Ints, Floats, bool]:
    """Return the repeat, the test rows, their benefit and outcome, and whether it converged."""
    training_rows = np.setdiff1d(np.arange(len(fold.trial)), fold.test)
    training = fold.trial.take(training_rows)
    fit = second_step(training, fold.registry_fit, np.random.default_rng(fold.seed))
    x = fold.trial.take(fold.test).x
    predicted = np.array([fit.benefit.predict(x), fit.outcome.predict(x)])
    return fold.repeat, fold.test, predicted, fit.converged


def cross_validate(
    trial: Trial,
    folds: int,
    repeats: int,
    seed: int,
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
) -> tuple[Floats, bool]:
    """Predict each row's benefit and outcome without it, and tell whether every refit converged.

    The predictions are stacked as benefit and outcome, each an array of repeats by patients.
    """
    patients = trial.patients
    tasks = []
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        labels = patients.folds(min(folds, len(patients)), rng)
        for label in range(labels.max() + 1):
            test = np.flatnonzero(labels == label)
            refit_seed = int(rng.integers(2**31))
            tasks.append(_TrialFold(patients, trial.registry_fit, repeat, test, refit_seed))

    heldout = np.empty((2, repeats, len(patients)))
    all_converged = True
    refits = parallel_runner.run_tasks(_refit, tasks, n_jobs, client, progress, "Validating")
    for repeat, test, predicted, converged in refits:
        heldout[:, repeat, test] = predicted
        all_converged = all_converged and converged
    return heldout, all_converged
