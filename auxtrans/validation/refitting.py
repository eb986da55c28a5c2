"""Refitting a whole procedure: every step is learned again without the held-out rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..data import UNKNOWN, Remarks, Sheet
from ..errors import (
    AuxTransError,
    ConvergenceWarning,
    DataError,
    collected_warnings,
    warn,
)
from ..fitting import Refit, Training
from ..rule import Rule
from .parallel_runner import run_tasks
from .splits import Split

#: With more of the refits failed than this, the rest would not speak for the procedure.
_MOST_FAILED = 0.2
UNSEEN_IN_A_REFIT = "Some held-out patients had a level that their refit had not seen"


@dataclass(frozen=True)
class Refitted:
    """What one refit gave."""

    split: Split
    score: Floats = field(default_factory=lambda: np.empty(0))  #: of every row with a target
    forecast: Floats = field(default_factory=lambda: np.empty(0))  #: likewise, with the offset
    coefficients: dict[str, float] = field(default_factory=dict)  #: those that are not 0
    converged: bool = True
    unseen: bool = False  #: a scored patient had a level that the refit had not seen
    borrows_a_baseline: bool = False  #: for a stratum that the refit had not seen
    error: str | None = None


@dataclass(frozen=True)
class _RefitTask:
    """What a worker needs for one refit."""

    refit: Refit
    sheet: Sheet
    rows: Ints  #: where each row of the data set is in the sheet
    has_target: Mask
    offset: Floats  #: of the rows with a target
    split: Split
    unseen: str
    horizon: float | None


def _largest_stratum_followed_to(horizon: float | None, rule: Rule) -> int:
    """Choose the stratum whose baseline stands in for one that a refit has not seen."""
    assert rule.strata is not None
    assert horizon is not None
    reaches = [curve.times[-1] >= horizon for curve in rule.baseline.curves]
    return int(np.argmax(np.where(reaches, rule.strata.levels.counts, 0)))


def _refit(task: _RefitTask) -> Refitted:
    """Fit without the barred rows, and score every row that has a target."""
    split = task.split
    remarks = Remarks()
    borrows = task.unseen != "missing"
    # The whole data have had their warnings; a fold's would only be of its own making.
    with collected_warnings():
        try:
            record = task.refit(task.rows[split.training], split.seed)
            patients = task.sheet.take(task.rows[task.has_target])
            score = record.rule.score(patients, remarks, task.unseen)
            # A new stratum that borrows a baseline has a note of its own.
            strata = record.rule.strata_of(patients, Remarks() if borrows else remarks, "missing")
        except AuxTransError as error:
            return Refitted(split, error=str(error))
    rule = record.rule
    chosen = {rule.names[k]: float(rule.coefficients[k]) for k in np.flatnonzero(rule.coefficients)}
    is_new = (strata == UNKNOWN) & borrows
    if is_new.any():
        strata[is_new] = _largest_stratum_followed_to(task.horizon, rule)
    score[strata < 0] = np.nan
    forecast = rule.forecast(score + task.offset, strata, task.horizon)
    return Refitted(
        split,
        score,
        forecast,
        chosen,
        converged=record.estimate.converged,
        unseen=remarks.has("unseen"),
        borrows_a_baseline=bool(is_new.any()),
    )


def _report_trouble(refits: Sequence[Refitted], unseen: str) -> list[str]:
    """Warn of refits that failed or did not converge, and return the notes for the summary."""
    notes = []
    errors = Counter(refit.error for refit in refits if refit.error)
    if errors:
        commonest, _ = errors.most_common(1)[0]
        message = f"{errors.total()} of {len(refits)} refits failed: {commonest}"
        if errors.total() > _MOST_FAILED * len(refits):
            raise DataError(message)
        lost = "Their held-out rows" if refits[0].split.drawn is None else "They"
        note = f"{message} {lost} are left out."
        notes.append(note)
        warn(note)
    unconverged = sum(not refit.converged for refit in refits)
    if unconverged:
        note = f"{unconverged} of {len(refits)} refits did not converge. Try a larger penalty."
        notes.append(note)
        warn(note, ConvergenceWarning)
    if any(refit.borrows_a_baseline for refit in refits):
        notes.append(
            "A held-out stratum has no baseline hazard in its refit, so it was given that of the "
            "largest other one that was followed to the horizon. Its calibration shows how far the "
            "two differ."
        )
    if any(refit.unseen for refit in refits):
        done = "they were left out" if unseen == "missing" else "it counted as the commonest level"
        notes.append(f"{UNSEEN_IN_A_REFIT}; {done}.")
    return notes


def refit_all(
    training: Training,
    splits: list[Split],
    unseen: str,
    horizon: float | None,
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
) -> tuple[list[Refitted], list[str]]:
    """Run every split; return the refits that worked, and notes on any trouble."""
    data = training.data
    # A fold's lack of a rare level is no fault of the data, so it never raises an error.
    unseen = "missing" if unseen == "missing" else "commonest"
    offset = training.setup.sample.offset[data.has_target]
    tasks = [
        _RefitTask(
            training.refit,
            training.sheet,
            data.rows,
            data.has_target,
            offset,
            split,
            unseen,
            horizon,
        )
        for split in splits
    ]
    finished = run_tasks(_refit, tasks, n_jobs, client, progress, "Validating")
    refits = sorted(finished, key=lambda refit: (refit.split.repeat, refit.split.fold))
    notes = _report_trouble(refits, unseen)
    return [refit for refit in refits if not refit.error], notes
