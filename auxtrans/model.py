"""The model: data that have been read and checked, ready to fit."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .design import dataset
from .design.assembly import DEFAULT_MAX_GB
from .errors import DataError, FormulaError, OptionError, caller, counted, reject_unknown
from .estimators import methods
from .estimators.folds import rarer_class
from .estimators.values import Sample, Settings
from .options import FIT_OPTIONS, READ_OPTIONS, FitOptions
from .results.record import make_record
from .results.results import AuxTransferResults, Training
from .runtime import workers


def _formula_context(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """Give the names that a formula may use: those passed, or else the caller's own."""
    if context is None:
        frame = caller()[0]
        return ChainMap(dict(frame.f_locals), frame.f_globals)
    if not isinstance(context, Mapping):
        raise OptionError(f"context must be a dict of names; got {type(context).__name__}.")
    return context


class AuxTransfer:
    r"""A linear rule for a binary target that borrows from auxiliary outcomes.

    With outcomes coded ±1 and a loss :math:`\phi`, the default method pools all outcomes,

    .. math:: \min_{w, c} \frac1N \sum_i \sum_j \phi\{y_{ij}(x_i^\top w + c_j)\}
              + \lambda \|w\|_1,

    then calibrates on the target, for each :math:`k` in the support of :math:`\hat w`,

    .. math:: \min_{\delta_k = 0, \gamma, c} \frac1n \sum_i
              \phi\{y_{i0}(x_i^\top \delta + \gamma x_i^\top \hat w + c)\}
              + \tilde\lambda \|\delta\|_1.

    Each half of the rows does both steps, the other half picks :math:`k`, and the two rules
    :math:`\delta + \gamma \hat w` are averaged. Most users start from :func:`fit` or
    :meth:`from_formula`.

    Parameters
    ----------
    endog : array_like
        The target, with two values. A gap makes a source-only row.
    exog : DataFrame, ndarray or scipy.sparse matrix
        The covariates. No constant column is needed. Unnamed columns are ``x1``, ``x2``, ...
    aux : array_like or DataFrame, optional
        The auxiliary outcomes, one in each column. They may have gaps.
    subset, weights, groups, missing, positive, max_design_gb
        As in :meth:`from_formula`.

    Attributes
    ----------
    formula : str or None
        The formula, if there was one.

    Examples
    --------
    >>> import auxtrans
    >>> data = auxtrans.simulate(1, 1, n_total=200, alpha=0, p=20, random_state=0).data
    >>> model = auxtrans.AuxTransfer(data["Y0"], data.filter(like="x"), data[["Y1"]])
    >>> model.fit(random_state=0).nobs
    200
    """

    formula: str | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        aux: Any = None,
        *,
        subset: Any = None,
        weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
        positive: Any = None,
        max_design_gb: float = DEFAULT_MAX_GB,
        **unknown: Any,
    ) -> None:
        reject_unknown(unknown, set(READ_OPTIONS) - {"source", "context"})
        reading = dataset.Reading(subset, weights, groups, missing, positive, max_design_gb)
        self._data = dataset.from_arrays(endog, exog, aux, reading)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        source: Any = None,
        subset: Any = None,
        weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
        positive: Any = None,
        context: Mapping[str, Any] | None = None,
        max_design_gb: float = DEFAULT_MAX_GB,
        **unknown: Any,
    ) -> AuxTransfer:
        """Build a model from ``"target ~ covariates | auxiliaries"``.

        Parameters
        ----------
        formula : str
            ``.`` stands for every column that no outcome, ``weights`` or ``groups`` uses.
        data : DataFrame
            A pandas or polars frame. Rows with no target are source-only rows.
        source : DataFrame, optional
            More source-only rows, with the covariates and at least one auxiliary.
        subset : array_like, optional
            A boolean for each row of ``data``, or the index labels of the rows to use.
        weights : str or array_like, optional
            Row weights, or their column. Only their ratios matter.
        groups : str or array_like, optional
            Labels, or their column. Rows with one label stay in one half and one fold.
        missing : {"drop", "raise", "impute"}
            What a gap in a covariate does. Imputing uses the training median, or a level of
            its own, in prediction too.
        positive : optional
            The target's positive class. By default True, the larger number, the last category
            or the later string.
        context : dict, optional
            Functions and constants that the formula uses. By default, the caller's own.
        max_design_gb : float
            A larger design is refused before it is built.

        Returns
        -------
        AuxTransfer
        """
        reject_unknown(unknown, READ_OPTIONS)
        reading = dataset.Reading(subset, weights, groups, missing, positive, max_design_gb)
        model = cls.__new__(cls)
        model._data = dataset.from_formula(
            formula, data, source, _formula_context(context), reading
        )
        model.formula = formula
        return model

    @property
    def endog_names(self) -> str:
        """The target's name."""
        return self._data.target.name

    @property
    def exog_names(self) -> list[str]:
        """The design's column names, without the intercept."""
        return list(self._data.covariates.names)

    @property
    def endog(self) -> Any:
        """The target of each row used: 1, 0, or NaN on a source-only row."""
        return np.array([0.0, np.nan, 1.0])[self._data.signs[0] + 1]

    @property
    def exog(self) -> Any:
        """The design of the rows used, on the covariates' own scale and without a constant."""
        return self._data.x

    def fit(
        self,
        method: str = "crossfit",
        *,
        loss: str = "logistic",
        solver: str = "auto",
        random_state: Any = None,
        lambda_pool: Any = None,
        lambda_cal: Any = None,
        split: Any = None,
        repeats: int = 1,
        standardize: bool = True,
        include_target: bool = True,
        orient: bool = True,
        cv: int | None = None,
        select_aux: bool = False,
        unpenalized: Any = None,
        varying: Any = None,
        sparse: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> AuxTransferResults:
        """Fit the rule.

        Parameters
        ----------
        method : str
            ``"crossfit"`` (the paper's Algorithm 1), ``"adaptive"`` (our extension),
            ``"unsplit"``, ``"target_only"``, ``"fixed_scale"``, ``"group_lasso"`` or ``"pooled"``.
        loss : {"logistic", "squared_hinge", "hinge"}
            Only the logistic loss gives probabilities.
        solver : {"auto", "path", "cvxpy"}
            Auto takes the compiled path solver for every loss but the hinge.
        random_state : int, optional
            The seed of the halves and folds. By default a fresh one, kept on the results.
        lambda_pool, lambda_cal : float or sequence of float, optional
            A number fixes the penalty of pooling or of calibration; a sequence is the grid to
            tune over. ``"target_only"`` takes ``lambda_cal``, and the other methods with one
            penalty take ``lambda_pool``.
        split : array_like of bool, optional
            True for each row of the data that is in the first half.
        repeats : int
            Average over this many random splits.
        standardize : bool
            Penalise standardised coefficients. They are reported on their own scale either way.
        include_target : bool
            Pool the target with the auxiliaries. False is the paper's equation 2 to the letter.
        orient : bool
            Flip auxiliaries that run against the target.
        cv : int, optional
            The number of folds: 10, or 3 on cvxpy. Fewer are used when a class is small.
        select_aux : bool
            Pool only the auxiliaries that do not worsen the target's held-out loss.
        unpenalized : str or list of str, optional
            Covariates that are never shrunk.
        varying : str or list of str, optional
            Covariates with an unpenalised coefficient for each outcome (the paper's Remark 1).
        sparse : bool
            Restrict ``method="adaptive"`` to its lasso directions.
        n_jobs : int, optional
            Threads; by default one for each core. The fit does not depend on it.
        progress : bool, optional
            Show a progress bar; by default only on long work in a terminal or notebook.

        Returns
        -------
        AuxTransferResults
        """
        given = locals()
        reject_unknown(unknown, FIT_OPTIONS)
        options = FitOptions(**{name: given[name] for name in FIT_OPTIONS})
        data, chosen = self._data, methods.METHODS[method]
        settings = self._settings(options)
        weights = (
            np.ones(len(data.rows)) if data.weights is None else data.weights / data.weights.mean()
        )
        sample = Sample(data.x, data.signs, data.origin, weights, data.groups)
        with workers(n_jobs, progress, "Fitting") as threads:
            space, flips = methods.prepare(sample, settings, chosen, orient)
            estimate = methods.estimate(replace(space, workers=threads), chosen, select_aux)
        record = make_record(self.formula, method, data, space, flips, estimate)
        return AuxTransferResults(
            record, Training(self, data, space, [part.rows for part in estimate.parts])
        )

    def _settings(self, options: FitOptions) -> Settings:
        """Resolve the options, refusing those that these data cannot support."""
        data, method = self._data, methods.METHODS[options.method]
        if method.borrows and not data.auxiliaries:
            kind, place = (
                (FormulaError, "after '|', as in 'y ~ x | a + b'")
                if self.formula
                else (OptionError, "in aux")
            )
            raise kind(
                f"method={options.method!r} needs auxiliary outcomes. Give them {place}, or use "
                "method='target_only'."
            )
        settings = options.settings(data)
        grids = [getattr(settings, name) for name in method.options & {"lambda_pool", "lambda_cal"}]
        tuned = not grids or any(grid is None or len(grid) > 1 for grid in grids)
        needed, rarer = (
            (1 + ("split" in method.options)) * (1 + tuned),
            rarer_class(data.signs[0], data.groups),
        )
        if rarer < needed:
            unit, remedy = (
                ("row", "define the target more broadly")
                if data.groups is None
                else ("group", "give groups finer labels")
            )
            raise DataError(
                f"The target {data.target.name!r} has only {counted(rarer, unit)} in its rarer "
                f"class: too few events to split. method={options.method!r} needs at least "
                f"{needed}. Find more events, or {remedy}."
            )
        return settings


def fit(formula: str, data: Any, **options: Any) -> AuxTransferResults:
    """Fit ``"target ~ covariates | auxiliaries"`` in one call.

    See :class:`AuxTransfer` for the objective.

    Parameters
    ----------
    formula : str
        The binary target, the covariates, and the outcomes that are known in training only.
    data : DataFrame
        A pandas or polars frame.
    **options
        Those of :meth:`AuxTransfer.from_formula` and of :meth:`AuxTransfer.fit`.

    Returns
    -------
    AuxTransferResults

    Examples
    --------
    >>> import auxtrans
    >>> study = auxtrans.simulate(1, 1, n_total=300, alpha=0, p=50, random_state=0)
    >>> res = auxtrans.fit("Y0 ~ . | Y1", study.data, random_state=0)
    >>> print(res.evaluate(study.test)["auc"].round(2))
    0.94
    """
    reject_unknown(options, (*READ_OPTIONS, *FIT_OPTIONS))
    reading = {name: options.pop(name) for name in READ_OPTIONS if name in options}
    return AuxTransfer.from_formula(formula, data, **reading).fit(**options)
