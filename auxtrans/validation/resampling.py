"""Cross-validating a whole procedure: every step is learned again without the held-out rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..data import Remarks, Sheet
from ..errors import (
    AuxTransError,
    ConvergenceWarning,
    DataError,
    collected_warnings,
    warn,
)
from ..fitting import Refit, Training
from .runner import run_tasks
from .splits import Split

#: With more of the refits failed than this, the rest would not speak for the procedure.
_MOST_FAILED = 0.2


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
