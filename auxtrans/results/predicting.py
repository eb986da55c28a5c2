"""Applying a rule to rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Remarks, Sheet, read_column, row_values, shape_of
from ..design import UNSEEN
from ..errors import OptionError, check_choice, check_share, reject_unknown
from ..validation import above_threshold, evaluate
from .base import ResultsBase


class Predicting(ResultsBase):
    """Predictions, and how well they did."""

    @property
    def fittedvalues(self) -> pd.Series | None:
        """The training rows' linear predictor, as in statsmodels' ``Logit``; None without them."""
        return None if self._training is None else self.predict(which="linear")

    def _is_flagged(self, score: Floats, threshold: float | None) -> Any:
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
            values = read_column(
                "offset", row_values.per_row("offset", offset, sheet.data.index[rows])
            )
            offset = np.full(len(sheet), values.numbers()[0])  # for the rows that were dropped
            offset[rows] = values.numbers()
        with Remarks() as remarks:
            return self._rule.offsets(sheet, remarks, offset)[rows]

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        threshold: float | None = None,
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
            The risk (or the expected value), the score, or the class in your own labels.
            ``"terms"`` splits each score into a typical patient's, the ``baseline``, and what
            each term adds to it.
        threshold : float, optional
            With ``"class"``, the risk above which the positive class is predicted; by default 0.5.
        offset : str, float or array_like, optional
            The rows' offset, in place of the fit's: a column, an expression, a number for each
            row, or one for all. New rows need it if the fit was given its offset as numbers.
        unseen : {"raise", "missing", "commonest"}
            What a level that training never saw does. The last two warn.

        Returns
        -------
        Series or DataFrame
            One entry for each row, on the input's index; missing where a covariate is. For
            ``"terms"``, a frame whose rows sum to the score.
        """
        reject_unknown(unknown, ("data", "which", "threshold", "offset", "unseen"))
        check_choice("which", which, ("mean", "linear", "class", "terms"))
        check_choice("unseen", unseen, UNSEEN)
        if which == "mean":
            self._rule.family.require_means(
                "Probabilities need", "Use which='class' or which='linear'."
            )
        if which == "class":
            self._rule.family.require_classes("Classes need", "Use which='mean'.")
        elif threshold is not None:
            raise OptionError("threshold is for which='class'. Pass both, or leave it out.")
        rule = self._rule
        if data is None:
            used = self._rows_for("predict() with no data").data
            own = np.flatnonzero(used.rows < len(used.index))
            x = used.x[own]
            rows = np.arange(len(own))
            index = used.index[used.rows[own]]
            offsets = np.zeros(len(own)) if used.offset is None else used.offset[own]
            if offset is not None:
                offsets = self._other_offsets(offset, used.rows[own])
        else:
            sheet = self._sheet(data)
            with Remarks() as remarks:
                design = rule.design(sheet, remarks, unseen)
                offsets = rule.offsets(sheet, remarks, offset)
            x = design.x
            rows = design.rows
            index = sheet.data.index
        if which == "terms":
            terms = rule.contributions(x).set_axis(rows).reindex(range(len(index)))
            if rule.offset is not None:
                terms.insert(terms.shape[1], "offset", offsets, allow_duplicates=True)
            return terms.set_axis(index)
        score = np.full(len(index), np.nan)
        score[rows] = rule.linear(x) + offsets[rows]
        if which == "class":
            labels = pd.Series(rule.target.as_given(self._is_flagged(score, threshold)))
            return labels.set_axis(index).where(~np.isnan(score)).rename(rule.target.name)
        values = rule.family.predict(score, rule.baseline) if which == "mean" else score
        if isinstance(values, pd.DataFrame):
            return values.set_axis(index)
        return pd.Series(values, index, name=rule.target.name)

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
            ``deviance``, and ``d2``, the share of it that is explained. Last comes the
            ``calibration_slope``, which is 1 if predictions are as spread out as they should be.
            A measure that is undefined is NaN.
        """
        rows = self._scored(data, endog, weights, offset, unseen)
        return pd.Series(evaluate(rows.heldout(self._rule.family)))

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
        rows = self._scored(None)
        cells = 2 * rows.y.astype(int) + self._is_flagged(rows.score, threshold)
        return np.bincount(cells, minlength=4).reshape(2, 2).astype(float)
