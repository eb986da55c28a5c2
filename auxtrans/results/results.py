"""The results of a fit."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ..arrays import Floats, Ints, Mask, Matrix, column_ends
from ..design.dataset import Dataset, covariate_table
from ..design.outcomes import outcome_values
from ..design.rows import per_row, read_weights, row_values
from ..design.table import Table
from ..errors import (
    DataError,
    OptionError,
    UnavailableError,
    check_choice,
    check_count,
    check_fraction,
    counted,
    listing,
    reject_unknown,
    warn,
)
from ..estimators.detection import with_kept_sources
from ..estimators.inference import debias
from ..estimators.workspace import Workspace
from ..options import design_columns
from ..runtime import workers
from . import frames, plots, storage
from .debiased import DebiasedResults
from .equation import equation
from .metrics import measure
from .record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class Training:
    """The rows behind a fit, which are neither saved nor kept by ``remove_data``."""

    model: Any
    data: Dataset
    space: Workspace
    part_rows: Sequence[Ints | None]


def _warn_if_far_outside(record: Record, x: Matrix, selected: Mask) -> None:
    """Catch codes such as 9999, and changed units. No training value is half this far out."""
    limit = max(25, 2 * np.sqrt(record.nobs + record.nobs_source))
    far = selected & (np.abs(column_ends(x) - record.mean).max(axis=0) > limit * record.scale)
    if far.any():
        warn(
            f"{listing(np.array(record.covariates.names)[far])} has values over {limit:.0f} "
            "standard deviations from its training mean, which will dominate those rows' "
            "predictions. Check its units, and look for codes such as 9999."
        )


class AuxTransferResults:
    """A fitted rule. Get one from :func:`fit`, :meth:`AuxTransfer.fit` or :func:`load`.

    Attributes
    ----------
    nobs, nobs_source : int
        The rows used that have a target, and those that have only auxiliaries.
    converged : bool
        Whether every solve met the optimality conditions.
    random_state : int
        The seed that reproduces the fit.
    method, loss : str
        As given to ``fit``.
    notes : tuple of str
        What was dropped, filled or set aside.
    """

    def __init__(self, record: Record, training: Training | None = None) -> None:
        self._record, self._training = record, training
        self.nobs, self.nobs_source = record.nobs, record.nobs_source
        self.converged, self.random_state = record.converged, record.random_state
        self.method, self.loss, self.notes = record.method, record.loss, record.notes

    def __repr__(self) -> str:
        selected = np.count_nonzero(self._coefficients[1:])
        return (
            f"<AuxTransferResults: {self._record.target.name}, {self.method}, {self.nobs} rows, "
            f"{selected} of {len(self._record.scale)} columns>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @functools.cached_property
    def _coefficients(self) -> Floats:
        return self.tidy()["estimate"].to_numpy()

    def _by_half(self, name: str) -> pd.Series:
        values = [getattr(part, name) for part in self._record.estimate.parts]
        return pd.Series(values, frames.halves(self._record), name=name)

    def _by_column(self, name: str) -> pd.DataFrame:
        values = np.column_stack([getattr(part, name) for part in self._record.estimate.parts])
        return pd.DataFrame(
            values, list(self._record.covariates.names), frames.halves(self._record)
        )

    def _rows_for(self, purpose: str) -> Training:
        if self._training is None:
            raise UnavailableError(
                f"{purpose} needs the training rows, which a loaded rule does not hold and "
                "remove_data() removes. Pass data where that is possible, or fit again."
            )
        return self._training

    @property
    def model(self) -> Any:
        """The :class:`AuxTransfer` that was fitted; None once the training rows are gone."""
        return None if self._training is None else self._training.model

    @property
    def params(self) -> pd.Series:
        """``"Intercept"``, then the coefficient of each design column; 0 if not selected."""
        return pd.Series(
            self._coefficients, ["Intercept", *self._record.covariates.names], copy=True
        )

    @property
    def gamma(self) -> pd.Series:
        """The scale of the shared direction in each half."""
        return self._by_half("gamma")

    @property
    def k_star(self) -> pd.Series:
        """The column whose correction each half held at 0, or None."""
        names, parts = self._record.covariates.names, self._record.estimate.parts
        values = [None if part.k_star is None else names[part.k_star] for part in parts]
        return pd.Series(values, frames.halves(self._record), dtype=object, name="k_star")

    @property
    def lambda_pool(self) -> pd.Series:
        """The pooling penalty of each half; NaN if the method has none."""
        return self._by_half("lambda_pool")

    @property
    def lambda_cal(self) -> pd.Series:
        """The calibration penalty of each half; NaN if the method has none."""
        return self._by_half("lambda_cal")

    @property
    def w(self) -> pd.DataFrame:
        """The shared direction, design columns by halves."""
        return self._by_column("w")

    @property
    def delta(self) -> pd.DataFrame:
        """The correction. The mean over halves of ``delta + gamma * w`` is the rule."""
        return self._by_column("delta")

    @property
    def candidates(self) -> pd.DataFrame:
        """Every k tried: its ``gamma``, its count of ``nonzero`` δ and its held-out ``loss``."""
        return frames.candidates(self._record)

    @property
    def outcomes(self) -> pd.DataFrame:
        """Every pooled indicator, with its cut, orientation, count and prevalence."""
        return frames.outcomes(self._record)

    @property
    def cv_results(self) -> pd.DataFrame:
        """The cross-validated loss, with its standard error, of every penalty tried."""
        return frames.curves(self._record)

    @property
    def sources(self) -> pd.DataFrame | None:
        """With ``select_aux``: each auxiliary's ``change`` in loss, its ``noise``, and ``kept``."""
        return frames.sources(self._record)

    @property
    def directions(self) -> pd.DataFrame | None:
        """With ``method="adaptive"``: each direction, its held-out loss and its weight."""
        return frames.directions(self._record)

    @property
    def fittedvalues(self) -> pd.Series | None:
        """The training rows' linear predictor, as in statsmodels' ``Logit``; None without them."""
        return None if self._training is None else self.predict(which="linear")

    @property
    def bse(self) -> pd.Series:
        """Not available: see :meth:`debiased`."""
        raise UnavailableError(
            "Shrunken coefficients have no standard errors or p-values. Use res.debiased(), whose "
            "result has bse, pvalues and conf_int()."
        )

    pvalues = tvalues = conf_int = bse

    def tidy(self) -> pd.DataFrame:
        """Give the coefficients as a frame.

        Returns
        -------
        DataFrame
            ``term`` and ``estimate``; the estimate's ``shared`` part (γw) and ``correction``
            (δ); and ``standardized``, the estimate for one standard deviation.
        """
        return frames.tidy(self._record)

    def summary(self, max_rows: int | None = 12) -> Summary:
        """Summarise the fit on one screen.

        Parameters
        ----------
        max_rows : int or None
            The most coefficients, and the most auxiliaries, to list. None lists all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from .summary import summarise

        if max_rows is not None:
            check_count("max_rows", max_rows, 1)
        return summarise(self._record, self.tidy(), max_rows)

    def equation(self, format: str = "text", digits: int = 4) -> str:
        """Write the rule on the covariates' own scale, for use without Python.

        Splines and polynomials are written as polynomials in their covariate, and contrasts as a
        value for each level.

        Parameters
        ----------
        format : {"text", "latex"}
            LaTeX needs the amsmath package.
        digits : int
            Significant digits of each coefficient.

        Returns
        -------
        str
        """
        check_choice("format", format, ("text", "latex"))
        check_count("digits", digits, 1)
        return equation(self._record, self.params, format == "latex", digits)

    def _table(self, data: Any) -> Table:
        if self._record.formula is not None:
            return Table(data, "data")
        return covariate_table(data, "data", self._record.covariates.columns)

    def _score(self, table: Table, unseen: str) -> Floats:
        design, score = self._record.covariates.build(table, unseen), np.full(len(table), np.nan)
        if len(design.rows):
            _warn_if_far_outside(self._record, design.x, self._coefficients[1:] != 0)
        score[design.rows] = design.x @ self._coefficients[1:] + self._coefficients[0]
        return score

    def predict(
        self, data: Any = None, which: str = "mean", *, unseen: str = "raise", **unknown: Any
    ) -> pd.Series:
        """Apply the rule.

        Parameters
        ----------
        data : DataFrame, optional
            New rows, which need no outcomes; a matrix if the model was built from arrays. By
            default, the rows of the training data that were used.
        which : {"mean", "linear", "class"}
            The probability of the positive class, the score, or the class in your own labels.
        unseen : {"raise", "missing", "commonest"}
            What a level that training never saw does. The last two warn.

        Returns
        -------
        Series
            One entry for each row, on the input's index; missing where a covariate is.
        """
        reject_unknown(unknown, ("data", "which", "unseen"))
        check_choice("which", which, ("mean", "linear", "class"))
        check_choice("unseen", unseen, ("raise", "missing", "commonest"))
        if which == "mean":
            self._require_logistic("Probabilities need", "Use which='class' or which='linear'.")
        if data is None:
            used = self._rows_for("predict() with no data").data
            own = used.rows < len(used.index)
            score = (used.x @ self._coefficients[1:] + self._coefficients[0])[own]
            index = used.index[used.rows[own]]
        else:
            table = self._table(data)
            score, index = self._score(table, unseen), table.index
        if which == "class":
            values = self._record.target.labels(score > 0).set_axis(index).where(~np.isnan(score))
        else:
            values = pd.Series(expit(score) if which == "mean" else score, index)
        return values.rename(self._record.target.name)

    def _require_logistic(self, subject: str, remedy: str) -> None:
        if self.loss != "logistic":
            raise OptionError(
                f"{subject} the logistic loss, and this rule has {self.loss!r}. {remedy}"
            )

    def _truth_and_score(
        self, data: Any, endog: Any = None, unseen: str = "raise"
    ) -> tuple[Mask, Floats, Ints]:
        """Give the event, the score and the position of each row that has both."""
        target = self._record.target
        if data is None:
            used = self._rows_for("This").data
            signs, score = used.signs[0], used.x @ self._coefficients[1:] + self._coefficients[0]
            return signs[signs != 0] > 0, score[signs != 0], used.rows[signs != 0]
        table = self._table(data)
        if endog is None:
            if target.expression is None and target.name not in table:
                raise DataError(
                    f"data has no column {target.name!r}, the target. Add it, or pass it as endog."
                )
            values = outcome_values(target.name, target.expression, table)
        else:
            values = per_row(
                "endog", endog if isinstance(data, pd.DataFrame) else np.asarray(endog), table.index
            )
        signs, score = target.signs(values), self._score(table, unseen)
        rows = np.flatnonzero((signs != 0) & ~np.isnan(score))
        if not len(rows):
            raise DataError(
                f"No row of data has both the target {target.name!r} and every covariate."
            )
        if len(rows) < len(table):
            warn(
                f"Left out {counted(len(table) - len(rows), 'row')} with no target or no "
                "prediction."
            )
        return signs[rows] > 0, score[rows], rows

    def evaluate(
        self, data: Any, endog: Any = None, *, weights: Any = None, unseen: str = "raise"
    ) -> pd.Series:
        """Measure the rule on rows whose target is known. Training rows would flatter it.

        Parameters
        ----------
        data : DataFrame
            New rows, with the target.
        endog : array_like, optional
            The target, if ``data`` does not hold it.
        weights : str or array_like, optional
            Row weights, or their column.
        unseen : str
            As in :meth:`predict`.

        Returns
        -------
        Series
            ``accuracy``, ``auc``, ``log_loss``, ``brier`` and ``calibration_slope``, which is 1
            if the probabilities are as spread out as they should be. The last three need the
            logistic loss; a measure that is undefined is NaN.
        """
        check_choice("unseen", unseen, ("raise", "missing", "commonest"))
        event, score, rows = self._truth_and_score(data, endog, unseen)
        mass: Floats = np.ones(len(rows))
        if weights is not None:
            mass = read_weights(row_values("weights", weights, self._table(data), None), [])[rows]
        return pd.Series(
            measure(event[mass > 0], score[mass > 0], mass[mass > 0], self.loss == "logistic")
        )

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
        check_fraction("threshold", threshold)
        if threshold != 0.5:
            self._require_logistic("A threshold needs", "Leave it out.")
        event, score, _ = self._truth_and_score(None)
        return (
            np.bincount(2 * event + (expit(score) > threshold), minlength=4)
            .reshape(2, 2)
            .astype(float)
        )

    def debiased(
        self, terms: Any = None, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> DebiasedResults:
        """Estimate the target's logistic model without shrinkage, with standard errors.

        Each estimate is one step on the decorrelated score, from a relaxed refit of the rule.
        The model must be logistic and sparse. ``weights`` count as sampling weights and
        ``groups`` as clusters; both give sandwich standard errors.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms or design columns. By default, the intercept and every column.
        n_jobs, progress
            As in :meth:`AuxTransfer.fit`.

        Returns
        -------
        DebiasedResults
        """
        self._require_logistic("debiased() needs", "Fit again with loss='logistic'.")
        training, names = (
            self._rows_for("debiased()"),
            ["Intercept", *self._record.covariates.names],
        )
        columns = list(range(-1, len(names) - 1))
        if terms is not None:
            asked = [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)
            others = [term for term in asked if term != "Intercept"]
            columns = [-1] * (len(others) < len(asked)) + list(
                design_columns("terms", others, training.data)
            )
            if not columns:
                raise OptionError(
                    "terms is empty. Name at least one covariate, or pass None for all."
                )
        robust = training.data.weights is not None or training.data.groups is not None
        with workers(n_jobs, progress, "Debiasing") as threads:
            found = debias(
                replace(training.space, workers=threads), self._coefficients[1:], columns, robust
            )
        return DebiasedResults(self._record, [names[k + 1] for k in columns], found, robust)

    def _step(self, half: int, penalty: str) -> tuple[Workspace, Ints, Any, str]:
        training, estimate = self._rows_for("A cvxpy problem"), self._record.estimate
        check_count("half", half, 1)
        if half > len(estimate.parts):
            raise OptionError(f"half must be from 1 to {len(estimate.parts)}; got {half!r}.")
        part, rows, space = estimate.parts[half - 1], training.part_rows[half - 1], training.space
        if np.isnan(getattr(part, penalty)):
            raise UnavailableError(
                f"This fit of method={self.method!r} has no such step. Use 'crossfit'."
            )
        space = with_kept_sources(space, estimate.verdicts) if estimate.verdicts else space
        return (
            space,
            np.arange(len(training.data.rows)) if rows is None else rows,
            part,
            self.method,
        )

    def pooled_problem(self, half: int = 1) -> Any:
        """State the pooled problem (the paper's equation 2) at the penalty that was used.

        Parameters
        ----------
        half : int
            Which half's rows, from 1.

        Returns
        -------
        cvxpy.Problem
            Unsolved, on the covariates' own scale; ``var_dict`` has ``"w"`` and ``"c"``.
        """
        from . import problems

        return problems.pooled_problem(*self._step(half, "lambda_pool"))

    def calibration_problem(self, half: int = 1, k: str | None = None) -> Any:
        """State the calibration problem (the paper's equation 4) at the penalty that was used.

        Parameters
        ----------
        half : int
            Which half's rows and shared direction, from 1.
        k : str, optional
            The design column whose δ is held at 0. By default, that half's k*.

        Returns
        -------
        cvxpy.Problem
            Unsolved; ``var_dict`` has ``"delta"``, ``"gamma"`` and ``"c"``.
        """
        from . import problems

        step = self._step(half, "lambda_cal")
        chosen = (
            (step[2].k_star,) if k is None else design_columns("k", k, self._rows_for("k").data)
        )
        if len(chosen) != 1:
            raise OptionError(f"k must be one design column, but {k!r} has {len(chosen)}.")
        return problems.calibration_problem(*step, chosen[0])

    def plot_coefficients(self, max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """Draw the largest standardised coefficients, split into shared part and correction.

        Parameters
        ----------
        max_terms : int
            How many to draw.
        ax : Axes, optional
            Where to draw. Every plot takes this, and returns the axes that it drew on.
        """
        check_count("max_terms", max_terms, 1)
        return plots.coefficients(self.tidy(), max_terms, ax)

    def plot_cv(self, ax: Axes | None = None) -> Axes:
        """Draw each tuned step's held-out loss, less its minimum, against the penalty."""
        return plots.cross_validation(self.cv_results, ax)

    def plot_candidates(self, ax: Axes | None = None) -> Axes:
        """Draw the other half's loss for each candidate k."""
        return plots.candidates(self.candidates, ax)

    def plot_roc(self, data: Any, endog: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the ROC curve on new rows; ``data`` and ``endog`` are as in :meth:`evaluate`."""
        return plots.roc(*self._truth_and_score(data, endog)[:2], self.method, ax)

    def plot_calibration(
        self, data: Any, endog: Any = None, bins: int = 10, ax: Axes | None = None
    ) -> Axes:
        """Draw observed against predicted risk on new rows, in ``bins`` groups of equal size."""
        self._require_logistic("A calibration plot needs", "Use plot_roc.")
        check_count("bins", bins, 2)
        return plots.calibration(*self._truth_and_score(data, endog)[:2], bins, self.method, ax)

    def save(self, path: Any) -> None:
        """Write the rule to a file that holds no training rows and no code.

        Parameters
        ----------
        path : str or Path
            An existing file is replaced whole, or not at all. Read it with :func:`load`.
        """
        storage.write(self._record, path)

    def remove_data(self) -> None:
        """Drop the training rows, in place. Predicting on new data and summarising still work."""
        self._training = None

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        params = self.params
        return pd.DataFrame({"b": params[params != 0], "se": np.nan, "t": np.nan, "p": np.nan})

    @property
    def __maketables_depvar__(self) -> str:
        return self._record.target.name

    def __maketables_stat__(self, key: str) -> Any:
        return {"N": self.nobs, "events": self._record.events, "method": self.method}.get(key)

    __maketables_default_stat_keys__ = ("N", "events", "method")


def load(path: Any, context: Mapping[str, Any] | None = None) -> AuxTransferResults:
    """Read a rule written by :meth:`AuxTransferResults.save`.

    Parameters
    ----------
    path : str or Path
        The file.
    context : dict, optional
        The formula's own functions, by the names that it uses. Without them a file can run
        only arithmetic, formulaic's transforms and NumPy's elementwise functions.

    Returns
    -------
    AuxTransferResults
        It predicts and summarises as the original does, and has no training rows.
    """
    if not isinstance(context, Mapping | None):
        raise OptionError(f"context must be a dict of names; got {type(context).__name__}.")
    return AuxTransferResults(storage.read(path, context or {}))
