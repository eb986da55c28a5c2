"""Internal validation: cross-validating the whole procedure on the training patients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints, is_constant
from ..data import Remarks
from ..design import Arguments
from ..errors import warn_of_unused
from ..fitting import Record, Training
from .heldout import Heldout
from .refitting import Refitted, refit_all
from .results import Validation
from .scheme import JudgedPatients, Scheme
from .splits import Split, fold_splits, label_splits
from .stability import measure_stability
from .subgroups import read_subgroups


def _instability(refits: Sequence[Refitted]) -> float:
    """Estimate by the jackknife the share of the score's variance that other patients would change.

    With z each of K refits' standardised scores, it is ``(K - 1) mean_i var_k(z_ki)``, at most 1.
    """
    scores = np.array([refit.score for refit in refits])
    scores = scores[:, ~np.isnan(scores).any(axis=0)]
    if not scores.size:
        return 0.0
    centred = scores - scores.mean(axis=1, keepdims=True)
    sd = [np.inf if is_constant(each) else each.std() for each in scores]
    z = centred / np.c_[sd]
    return min((len(refits) - 1) * float(z.var(axis=0).mean()), 1.0)


def _gather_repeat(
    training: Training, refits: Sequence[Refitted], horizon: float | None, time_unit: str
) -> tuple[Ints, Heldout]:
    """Return the patients whom one repeat scored, each from the refit that held them out."""
    sample = training.setup.sample
    has_target = training.data.has_target
    score = np.full(has_target.sum(), np.nan)
    folds = np.zeros(has_target.sum(), int)
    forecast = np.zeros(refits[0].forecast.shape)
    for refit in refits:
        test = refit.split.test[has_target]
        score[test] = refit.score[test]
        forecast[test] = refit.forecast[test]
        folds[test] = refit.split.fold
    offset = sample.offset[has_target]
    patients = Heldout(
        family=sample.family,
        y=sample.y[has_target],
        score=score + offset,
        offset=offset,
        weights=sample.weights[has_target],
        groups=None if sample.groups is None else sample.groups[has_target],
        folds=folds,
        forecast=None if sample.family.has_intercept else forecast,
        horizon=horizon,
        time_unit=time_unit,
        instability=_instability(refits),
    )
    scored = np.flatnonzero(~np.isnan(score))
    return scored, patients.take(scored)


def _by_repeat(
    training: Training, refits: Sequence[Refitted], horizon: float | None, time_unit: str
) -> list[tuple[Ints, Heldout]]:
    repeats = []
    for repeat in sorted({refit.split.repeat for refit in refits}):
        in_repeat = [refit for refit in refits if refit.split.repeat == repeat]
        repeats.append(_gather_repeat(training, in_repeat, horizon, time_unit))
    return repeats


@dataclass(frozen=True, kw_only=True)
class CrossValidator:
    """How to cross-validate. The fields are arguments of ``AuxTransferResults.validate``."""

    folds: int = 10
    repeats: int = 5
    horizon: Any
    by: Any
    leave_out: Any
    seed: int
    unseen: str
    n_jobs: int | None
    client: Any
    progress: bool | None

    def run(self, record: Record, training: Training) -> Validation:
        """Refit without each fold, or each label of ``leave_out``, and score its patients."""
        data = training.data
        rows = data.rows[data.has_target]
        rule = record.rule
        horizon = rule.family.read_horizon(self.horizon, data.y[data.has_target], rule.baseline)
        with Remarks() as remarks:
            arguments = Arguments(training.sheet.tables, remarks)
            subgroups = read_subgroups(self.by, arguments, rows)
            labels = None
            if self.leave_out is not None:
                labels = arguments.labels("leave_out", self.leave_out)

        notes = list(remarks.notes)
        clusters = None
        if labels is None:
            splits = fold_splits(data, training.setup.strata, self.folds, self.repeats, self.seed)
            description = self._describe_folds(splits)
            if len(splits) < self.folds * self.repeats:
                notes.append(f"There are too few events, or groups, for {self.folds} folds.")
        else:
            self._warn_of_unused_folds()
            splits = label_splits(data, labels, self.seed)
            name = arguments.name(self.leave_out) or "group"
            clusters = pd.Series(labels[rows].remove_unused_categories(), name=name)
            description = (
                f"holding out each {rule.words.outcome(name)} in turn ({len(splits)} in all)"
            )

        refits, refit_notes = refit_all(
            training, splits, self.unseen, horizon, self.n_jobs, self.client, self.progress
        )
        notes += [*refit_notes, *training.caveats]
        scheme = Scheme(description, internal=True, random_state=self.seed, notes=tuple(notes))
        index = data.index[rows]
        repeats = _by_repeat(training, refits, horizon, rule.words.time_unit)
        stability = measure_stability(rule, training, refits, index, horizon, draws=None)
        patients = JudgedPatients(training.sheet, rows, subgroups, clusters)
        return Validation(rule, record.method_name, scheme, patients, repeats, stability)

    def _describe_folds(self, splits: Sequence[Split]) -> str:
        description = f"{len(splits) // self.repeats}-fold cross-validation"
        if self.repeats > 1:
            description += f", repeated {self.repeats} times"
        return description

    def _warn_of_unused_folds(self) -> None:
        given = {}
        if self.folds != CrossValidator.folds:
            given["folds"] = self.folds
        if self.repeats not in (1, CrossValidator.repeats):
            given["repeats"] = self.repeats
        warn_of_unused(given, "leave_out holds out each of its labels once")
