"""Applying a rule to rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Matrix
from ..data import Remarks, Sheet, read_column, row_values, shape_of
from ..design import UNSEEN
from ..errors import OptionError, check_choice, check_share, listing, reject_unknown, warn
from ..validation import above_threshold, evaluate
from .base import ResultsBase


@dataclass(frozen=True)
class _RowsToPredict:
    """The rows that were asked for, and the design of those that can be predicted."""

    sheet: Sheet
    index: pd.Index
    offsets: Floats  #: one for each entry of the index
    x: Matrix
    positions: Ints  #: where each row of ``x`` is in the index


class Predicting(ResultsBase):
    """Predictions, and how well they did."""

    @property
    def fittedvalues(self) -> pd.Series | None:
        """The training rows' linear predictor, as in statsmodels' ``Logit``; None without them."""
        return None if self._training is None else self.predict(which="linear")

    def _is_flagged(self, score: Floats, threshold: float | None) -> Any:
        """Mark the rows above a threshold of risk. That of 0.5 is a score of 0, with any loss."""
        if threshold is not None:
            check_share("threshold", threshold)
        if threshold is None or threshold == 0.5:
            return score > 0
        self._rule.family.require_means("A threshold needs", "Leave it out.")
        return above_threshold(self._rule.family.mean(score), threshold)

    def _other_offsets(self, offset: Any, rows: Ints) -> Floats:
        """Read an offset that is given for these ``rows`` of the training data, or for all."""
        sheet = Sheet(self._rows_for("predict() with no data").sheet.data)
        if len(rows) < len(sheet) and shape_of(offset) == rows.shape:
            given = row_values.per_row("offset", offset, sheet.data.index[rows])
            values = read_column("offset", given).numbers()
            offset = np.full(len(sheet), values[0])  # for the rows that were dropped
            offset[rows] = values
        with Remarks() as remarks:
            return self._rule.offsets(sheet, remarks, offset)[rows]

    def _training_rows_to_predict(self, offset: Any) -> _RowsToPredict:
        """Take the rows of the training data that were used, without those of a source."""
        training = self._rows_for("predict() with no data")
        data = training.data
        in_data = np.flatnonzero(data.rows < len(data.index))
        rows = data.rows[in_data]
        if offset is not None:
            offsets = self._other_offsets(offset, rows)
        elif data.offset is not None:
            offsets = data.offset[in_data]
        else:
            offsets = np.zeros(len(rows))
        sheet = training.sheet.take(rows)
        return _RowsToPredict(
            sheet, data.index[rows], offsets, data.x[in_data], np.arange(len(rows))
        )

    def _new_rows_to_predict(self, data: Any, offset: Any, unseen: str) -> _RowsToPredict:
        sheet = self._sheet(data)
        with Remarks() as remarks:
            design = self._rule.design(sheet, remarks, unseen)
            offsets = self._rule.offsets(sheet, remarks, offset)
        return _RowsToPredict(sheet, sheet.data.index, offsets, design.x, design.rows)

    def _predict_terms(self, rows: _RowsToPredict) -> pd.DataFrame:
        contributions = self._rule.contributions(rows.x).set_axis(rows.positions)
        terms = contributions.reindex(range(len(rows.index)))
        if self._rule.offset is not None:
            terms.insert(terms.shape[1], "offset", rows.offsets, allow_duplicates=True)
        return terms.set_axis(rows.index)

    def _predict_classes(
        self, score: Floats, index: pd.Index, threshold: float | None
    ) -> pd.Series:
        target = self._rule.target
        if self._rule.baseline.points:  # the likeliest level of a scale
            chosen = np.asarray(self._predict_means(score)).argmax(axis=1)
        else:
            chosen = self._is_flagged(score, threshold)
        labels = pd.Series(target.as_given(chosen))
        return labels.set_axis(index).where(~np.isnan(score)).rename(target.name)

    def _predict_means(self, score: Floats) -> Floats | pd.DataFrame:
        rule = self._rule
        return rule.family.predict(score, rule.baseline, rule.target.classes)

    def _predict_risks(
        self, score: Floats, rows: _RowsToPredict, times: Floats, unseen: str
    ) -> pd.DataFrame:
        with Remarks() as remarks:
            strata = self._rule.strata_of(rows.sheet, remarks, unseen)
        risks = self._rule.baseline.risks(score, strata, times)
        too_late = np.isnan(risks).any(axis=1) & (strata >= 0) & ~np.isnan(score)
        if too_late.any() and self._rule.strata is not None:
            levels = [self._rule.strata.levels.values[k] for k in np.unique(strata[too_late])]
            warn(
                f"Follow-up in the stratum {listing(levels)} ended before the time "
                f"{times.max():g}, so its later risks are missing. Give earlier times, or merge "
                "it with another."
            )
        return pd.DataFrame(risks, rows.index, pd.Index(times, name="time"))

    def _check_which(self, which: str, threshold: float | None, times: Any) -> None:
        """Refuse what the family cannot predict, and the arguments of another ``which``."""
        check_choice("which", which, ("mean", "linear", "class", "terms"))
        family = self._rule.family
        if which == "mean":
            family.require_means("Probabilities need", "Use which='class' or which='linear'.")
        elif times is not None:
            raise OptionError(f"times is for risks, and not for which={which!r}. Leave one out.")
        if threshold is not None and which != "class":
            raise OptionError("threshold is for which='class'. Pass both, or leave it out.")
        if threshold is not None:
            family.require_classes("A threshold needs", "Leave it out.")
        elif which == "class" and not self._rule.baseline.points:
            family.require_classes("Classes need", "Use which='mean'.")

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        threshold: float | None = None,
        times: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series | pd.DataFrame:
        """Apply the rule.

        Parameters
        ----------
        data : DataFrame, optional
            New rows, which need no outcomes; a matrix if the model was built from arrays. By
            default, the rows of the training data that were used.
        which : {"mean", "linear", "class", "terms"}
            The risk (or the expected value), the score, or the class in your own labels. For an
            ordered target they are each level's probability, the score and the likeliest level.
            A higher score means a higher level, or an earlier event.
            ``"terms"`` splits each score into a typical patient's, the ``baseline``, and what
            each term adds to it.
        threshold : float, optional
            With ``"class"``, the risk above which the positive class is predicted; by default 0.5.
        times : float or sequence of float, optional
            For ``Surv(time, event)``, the times by which the risk is wanted. By default, a few
            round ones within the follow-up.
        offset : str, float or array_like, optional
            The rows' offset, in place of the fit's: a column, an expression, a number for each
            row, or one for all. New rows need it if the fit was given its offset as numbers.
        unseen : {"raise", "missing", "commonest"}
            What a level that training never saw does. The last two warn.

        Returns
        -------
        Series or DataFrame
            One entry for each row, on the input's index; missing where a covariate is. For
            ``"terms"``, a frame whose rows sum to the score. Risks by some times, and the levels'
            probabilities, are frames with a column for each.
        """
        reject_unknown(unknown, ("data", "which", "threshold", "times", "offset", "unseen"))
        self._check_which(which, threshold, times)
        check_choice("unseen", unseen, UNSEEN)
        rule = self._rule
        times = rule.family.read_times(times, rule.baseline)
        if data is None:
            rows = self._training_rows_to_predict(offset)
        else:
            rows = self._new_rows_to_predict(data, offset, unseen)
        if which == "terms":
            return self._predict_terms(rows)
        score = np.full(len(rows.index), np.nan)
        score[rows.positions] = rule.linear(rows.x) + rows.offsets[rows.positions]
        if which == "class":
            return self._predict_classes(score, rows.index, threshold)
        if which == "mean" and times is not None:
            return self._predict_risks(score, rows, times, "missing" if data is None else unseen)
        values = self._predict_means(score) if which == "mean" else score
        if isinstance(values, pd.DataFrame):
            return values.set_axis(rows.index)
        return pd.Series(values, rows.index, name=rule.target.name)

    def evaluate(
        self,
        data: Any,
        endog: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        unseen: str = "raise",
    ) -> pd.Series:
        """Measure the rule on rows whose target is known. Training rows would flatter it.

        Parameters
        ----------
        data : DataFrame
            New rows, with the target.
        endog : array_like, optional
            The target, if ``data`` does not hold it.
        weights : str or array_like, optional
            Row weights, their column or an expression.
        offset, unseen
            As in :meth:`predict`.

        Returns
        -------
        Series
            For a binary target ``accuracy``, ``auc``, ``log_loss`` and ``brier``. For a
            measurement ``mse``, ``rmse``, ``mae`` and ``r2``; for a count also the mean
            ``deviance``, and ``d2``, the share of it that is explained. For a time to an event the
            ``concordance``, and for an ordered target also the ``log_loss``. Last comes the
            ``calibration_slope``, which is 1 if predictions are as spread out as they should be.
            A measure that is undefined is NaN.
        """
        scored = self._score_rows(data, endog, weights, offset, unseen)
        return pd.Series(evaluate(scored.heldout))

    def pred_table(self, threshold: float = 0.5) -> Floats:
        """Count the training rows by observed class (rows) and predicted class (columns).

        Parameters
        ----------
        threshold : float
            The probability above which the positive class is predicted.

        Returns
        -------
        ndarray
            2 by 2, the negative class first, as in statsmodels.
        """
        self._rule.family.require_classes("pred_table() needs", "Use evaluate().")
        rows = self._score_training_rows().heldout
        observed = rows.y.astype(int)
        predicted = self._is_flagged(rows.score, threshold)
        cells = 2 * observed + predicted
        return np.bincount(cells, minlength=4).reshape(2, 2).astype(float)
