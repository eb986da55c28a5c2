"""Validating a rule, and adapting it to other patients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..data import Remarks
from ..design import MISSING_LEVEL, UNSEEN, Arguments
from ..errors import OptionError, check_choice, check_count, counted, warn, warn_of_unused
from ..fitting import UPDATES, Training, Update
from ..options import FitOptions
from ..runtime import resolve_seed
from ..validation import (
    Heldout,
    Refitted,
    Scheme,
    Validation,
    fold_splits,
    label_splits,
    measure_stability,
    resampling,
    runner,
)
from .base import ResultsBase, refuse_without_data

_MOST_SUBGROUPS = 100
_FOLDS = 10
_REPEATS = 5


def _subgroups(given: Any, arguments: Arguments, rows: Ints) -> pd.Series | None:
    if given is None:
        return None
    labels = arguments.labels("by", given)[rows].remove_unused_categories()
    if len(labels.categories) > min(_MOST_SUBGROUPS, max(len(rows) / 4, 2)):
        raise OptionError(
            f"by has {len(labels.categories):,} different values, too many to be subgroups. Cut it "
            "first, for example with by='age >= 70'."
        )
    if labels.isna().any():
        labels = labels.set_categories(list(dict.fromkeys([*labels.categories, MISSING_LEVEL])))
        labels = labels.fillna(MISSING_LEVEL)
    name = arguments.name(given)
    return pd.Series(labels, name="subgroup" if name in (None, "measure") else name)


def _by_repeat(training: Training, refits: Sequence[Refitted]) -> list[tuple[Ints, Heldout]]:
    """Gather each patient's score from the refit that held them out."""
    sample = training.setup.sample
    own = training.data.has_target
    repeats = []
    for repeat in sorted({each.split.repeat for each in refits}):
        score = np.full(own.sum(), np.nan)
        folds = np.zeros(own.sum(), int)
        for each in (each for each in refits if each.split.repeat == repeat):
            test = each.split.test[own]
            score[test] = each.score[test]
            folds[test] = each.split.fold
        offset = sample.offset[own]
        groups = None if sample.groups is None else sample.groups[own]
        whole = Heldout(
            sample.family, sample.y[own], score + offset, offset, sample.weights[own], groups, folds
        )
        rows = np.flatnonzero(~np.isnan(score))
        repeats.append((rows, whole.take(rows)))
    return repeats


class Checking(ResultsBase):
    """Validation and updating."""

    def validate(
        self,
        data: Any = None,
        *,
        folds: int = _FOLDS,
        repeats: int = _REPEATS,
        by: Any = None,
        leave_out: Any = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        client: Any = None,
        progress: bool | None = None,
        endog: Any = None,
        weights: Any = None,
        groups: Any = None,
        offset: Any = None,
        unseen: str = "raise",
    ) -> Validation:
        """Measure how well the rule predicts patients whom it has not seen, with intervals.

        With no ``data`` this is repeated cross-validation of the whole procedure. Imputing,
        cutting, orienting, selecting and tuning all happen again inside each fold, and a held-out
        patient's auxiliaries never reach the fit. The fit's ``groups`` and ``weights`` hold.

        Parameters
        ----------
        data : DataFrame, optional
            Other patients, with the target. This also works on a loaded rule.
        folds, repeats : int
            Fewer folds are used if a class has fewer patients than that.
        by : str, list of str or array_like, optional
            A column, an expression such as ``"age >= 70"``, or a label for each row; a list of
            several is crossed. The table is then given for each subgroup.
        leave_out : str, list of str or array_like, optional
            Likewise, such as the hospital. Each is held out in turn, in place of random folds.
        random_state : int, optional
            The seed of the folds and the refits; by default, the fit's own.
        n_jobs, client, progress
            As in :func:`compare`. They do not change the numbers.
        endog, weights, offset
            With ``data``, as in :meth:`evaluate`.
        unseen : {"raise", "missing", "commonest"}
            With ``data``, as in :meth:`predict`. In cross-validation, a level that a refit has not
            seen counts as the commonest, unless this is ``"missing"``.
        groups : str or array_like, optional
            With ``data``, the clusters that its intervals allow for.

        Returns
        -------
        Validation

        Examples
        --------
        >>> import auxtrans
        >>> study = auxtrans.simulate(1, 1, n_total=200, alpha=0, p=20, random_state=0)
        >>> res = auxtrans.fit(study.formula, study.data, random_state=0)
        >>> list(res.validate(folds=3, repeats=1, n_jobs=1).table().columns)
        ['estimate', 'lower', 'upper']
        """
        if isinstance(data, int):
            raise OptionError(f"The first argument is for new patients. Write folds={data}.")
        if data is not None:
            if leave_out is not None or (folds, repeats) != (_FOLDS, _REPEATS):
                raise OptionError(
                    "folds, repeats and leave_out are for cross-validation, and new data are not "
                    "split. Leave them out; by= gives a table for each hospital."
                )
            runner.check_idle_runner(random_state, n_jobs, client, progress)
            return self._validate_on(data, by, endog, weights, groups, offset, unseen)
        refuse_without_data(
            {"endog": endog, "weights": weights, "groups": groups, "offset": offset}
        )
        check_choice("unseen", unseen, UNSEEN)
        check_count("folds", folds, 2)
        check_count("repeats", repeats, 1)
        seed = resolve_seed(self.random_state if random_state is None else random_state)
        training = self._rows_for("Cross-validation")
        used = training.data
        sheet = training.sheet
        rows = used.rows[used.has_target]
        with Remarks() as remarks:
            arguments = Arguments(sheet.tables, remarks)
            subgroups = _subgroups(by, arguments, rows)
            clusters = None if leave_out is None else arguments.labels("leave_out", leave_out)
        if clusters is None:
            splits = fold_splits(used, training.setup.strata, folds, repeats, seed)
            description = f"{len(splits) // repeats}-fold cross-validation"
            description += f", repeated {repeats} times" * (repeats > 1)
        else:
            unused = {
                "folds": None if folds == _FOLDS else folds,
                "repeats": None if repeats in (1, _REPEATS) else repeats,
            }
            warn_of_unused(unused, "leave_out holds out each of its labels once")
            splits = label_splits(used, clusters, seed)
            name = arguments.name(leave_out) or "group"
            description = f"holding out each {name} in turn ({len(splits)} in all)"
        refits, notes = resampling.refit_all(training, splits, unseen, n_jobs, client, progress)
        if leave_out is None and len(splits) < folds * repeats:
            notes.insert(0, f"There are too few events, or groups, for {folds} folds.")
        index = used.index[rows]
        whole = self._scored(None)
        return Validation(
            self._rule,
            self.method,
            Scheme(description, True, seed, (*remarks.notes, *notes, *training.caveats)),
            index,
            _by_repeat(training, refits),
            subgroups,
            measure_stability(self._rule, refits, whole.score - whole.offset, whole.offset, index),
        )

    def _validate_on(
        self, data: Any, by: Any, endog: Any, weights: Any, groups: Any, offset: Any, unseen: str
    ) -> Validation:
        scored = self._scored(data, endog, weights, offset, unseen)
        sheet = scored.sheet
        rows = scored.rows
        with Remarks() as remarks:
            arguments = Arguments(sheet.tables, remarks)
            clusters = arguments.groups(groups)
            subgroups = _subgroups(by, arguments, rows)
        clusters = None if clusters is None else clusters[rows]
        heldout = scored.heldout(self._rule.family, clusters)
        notes = [f"Left out {counted(len(sheet) - len(rows), 'row')}."] * (len(rows) < len(sheet))
        notes += remarks.notes
        if flattered := self._training is not None and self._is_training(heldout):
            notes.append(
                "These are the training rows, which flatter the rule. Call validate() with no data."
            )
            warn(notes[-1])
        whose = "its own" if flattered else "other"
        unsaid = {"weighted": ("weights", weights), "grouped": ("groups", groups)}
        for key, (name, given) in unsaid.items():
            if self._record.settings.get(key) and given is None:
                notes.append(f"The fit had {name}, and these rows were given none.")
        return Validation(
            self._rule,
            self.method,
            Scheme(f"applying the rule to {whose} patients", False, None, tuple(notes), flattered),
            sheet.data.index[rows],
            [(np.arange(len(rows)), heldout)],
            subgroups,
        )

    def _is_training(self, rows: Heldout) -> bool:
        own = self._scored(None)
        return bool(np.array_equal(own.y, rows.y) and np.allclose(own.score, rows.score))

    def update(
        self,
        data: Any,
        which: str = "intercept",
        *,
        endog: Any = None,
        weights: Any = None,
        groups: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        lambda_cal: Any = None,
        random_state: Any = None,
    ) -> Self:
        r"""Adapt the rule, fitted or loaded, to the patients of another hospital.

        With :math:`s` the rule's score, the new score is :math:`c + s`, :math:`c + \gamma s`, or
        :math:`c + \gamma s + x^\top \delta`. The first two are fitted by maximum likelihood. The
        third is the paper's second step, which adds :math:`\lambda \|\delta\|_1` to the loss.

        Parameters
        ----------
        data : DataFrame
            The other patients, with the target. Auxiliaries are not needed.
        which : {"intercept", "slope", "coefficients"}
            How much to refit. A correction can go to any term that the rule uses, and to any
            column that was a term of its own.
        endog, weights, offset, unseen
            As in :meth:`evaluate`.
        groups : str, list of str or array_like, optional
            As in :func:`fit`, for tuning and for the new rule's ``validate()``.
        lambda_cal : float or sequence of float, optional
            With ``"coefficients"``, as in :func:`fit`.
        random_state : int, optional
            The seed of the folds; by default, the fit's own.

        Returns
        -------
        AuxTransferResults
            A new rule; this one is left as it is. Its ``validate()`` cross-validates the update.
        """
        check_choice("which", which, UPDATES)
        check_choice("unseen", unseen, UNSEEN)
        self._rule.family.require_means("update() needs", "Fit again with loss='logistic'.")
        if which != "coefficients" and lambda_cal is not None:
            raise OptionError("lambda_cal is for which='coefficients'. Leave it out.")
        penalty = lambda_cal if which == "coefficients" else 0  # a fixed one asks for no folds
        seed = self.random_state if random_state is None else random_state
        options = FitOptions("target_only", lambda_cal=penalty, random_state=seed)
        sheet = self._sheet(data)
        with Remarks() as remarks:
            y = self._truth(sheet, data, endog, remarks)
            arguments = Arguments(sheet.tables, remarks)
            mass = arguments.weights(weights)
            labels = arguments.groups(groups)
            offsets = self._rule.offsets(sheet, remarks, offset, y)
            update = Update(self._record, which, sheet, y, offsets, mass, labels, options, unseen)
            return type(self)(*update.run(remarks))
