"""Cross-validating a whole procedure: every step is learned again without the held-out rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..data.remarks import Remarks
from ..data.sheet import Sheet
from ..errors import (
    AuxTransError,
    ConvergenceWarning,
    DataError,
    collected_warnings,
    counted,
    warn,
)
from ..estimators.folds import deal
from ..fitting.fit import Refit, Training
from .runner import run_tasks

#: With more of the refits failed than this, the rest would not speak for the procedure.
_MOST_FAILED = 0.2


@dataclass(frozen=True)
class Split:
    """One refit: the rows that it is tested on and those that it may not see, in the data set."""

    repeat: int
    fold: int
    test: Mask
    barred: Mask
    seed: int


def _split(
    training: Training, repeat: int, fold: int, held: Mask, rng: np.random.Generator
) -> Split:
    groups = training.data.groups
    barred = held if groups is None else np.isin(groups, groups[held])
    return Split(repeat, fold, held & training.data.has_target, barred, int(rng.integers(2**31)))


def random_splits(training: Training, folds: int, repeats: int, seed: int) -> list[Split]:
    """Deal the rows with a target into folds, balanced on it and whole within groups."""
    data = training.data
    setup = training.setup
    own = np.flatnonzero(data.has_target)
    count = min(folds, setup.sample.target.information(data.groups))
    if count < 2:
        raise DataError("The target has too few events to hold any out. Find more events.")
    splits = []
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        labels = np.full(len(data.y), -1)
        labels[own] = deal(setup.strata[own], setup.groups(own), count, rng)
        splits += [_split(training, repeat, k, labels == k, rng) for k in range(labels.max() + 1)]
    return splits


def splits_by_label(training: Training, labels: pd.Categorical, seed: int) -> list[Split]:
    """Hold out one label at a time, with its source-only rows."""
    codes = labels.codes[training.data.rows]
    labelled = training.data.has_target
    present = np.unique(codes[labelled])
    if present[0] < 0:
        gaps = counted(int((codes[labelled] < 0).sum()), "row")
        raise DataError(
            f"leave_out has a missing value in {gaps} with a target. Fill them, or drop those rows."
        )
    if not 2 <= len(present) <= labelled.sum() / 2:
        raise DataError(
            f"leave_out has {counted(len(present), 'label')} among {labelled.sum():,} rows. It "
            "needs two or more, each with several rows, as hospitals have; otherwise use folds."
        )
    rng = np.random.default_rng(seed)
    return [_split(training, 0, fold, codes == code, rng) for fold, code in enumerate(present)]


@dataclass(frozen=True)
class Refitted:
    """What one refit gave."""

    split: Split
    score: Floats = field(default_factory=lambda: np.empty(0))  #: of every row with a target
    coefficients: dict[str, float] = field(default_factory=dict)  #: those that are not 0
    converged: bool = True
    unseen: bool = False
    error: str | None = None


def _refit(task: tuple[Refit, Sheet, Ints, Mask, Split, str]) -> Refitted:
    refit, sheet, rows, labelled, split, unseen = task
    # The whole data have had their warnings; a fold's would only be of its own making.
    with collected_warnings():
        try:
            record = refit(rows[~split.barred], split.seed)
            remarks = Remarks()
            rule = record.rule
            score = rule.score(sheet.take(rows[labelled]), remarks, unseen)
        except AuxTransError as error:
            return Refitted(split, error=str(error))
    chosen = {rule.names[k]: float(rule.coefficients[k]) for k in np.flatnonzero(rule.coefficients)}
    return Refitted(split, score, chosen, record.estimate.converged, remarks.has("unseen"))


def refit_all(
    training: Training,
    splits: list[Split],
    unseen: str,
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
) -> tuple[list[Refitted], list[str]]:
    """Run every split; give those that worked, and what there is to say of the others."""
    data = training.data
    # A fold's lack of a rare level is no fault of the data, so it never raises an error.
    unseen = "missing" if unseen == "missing" else "commonest"
    shared = (training.refit, training.sheet, data.rows, data.has_target)
    tasks = [(*shared, split, unseen) for split in splits]
    found = sorted(
        run_tasks(_refit, tasks, n_jobs, client, progress, "Validating"),
        key=lambda each: (each.split.repeat, each.split.fold),
    )
    errors = Counter(each.error for each in found if each.error)
    notes = []
    if errors:
        message = f"{errors.total()} of {len(found)} refits failed: {errors.most_common(1)[0][0]}"
        if errors.total() > _MOST_FAILED * len(found):
            raise DataError(message)
        notes.append(f"{message} Their held-out rows are left out.")
        warn(notes[-1])
    if unconverged := sum(not each.converged for each in found):
        notes.append(
            f"{unconverged} of {len(found)} refits did not converge. Try a larger penalty."
        )
        warn(notes[-1], ConvergenceWarning)
    if any(each.unseen for each in found):
        done = "they were left out" if unseen == "missing" else "it counted as the commonest level"
        notes.append(f"Some held-out patients had a level that their refit had not seen; {done}.")
    return [each for each in found if not each.error], notes
