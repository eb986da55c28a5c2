"""The model: data that have been read and checked, ready to fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .arrays import Floats, Matrix
from .data import Remarks
from .design import Reading, formula_context, readers
from .errors import OptionError, reject_unknown
from .fitting import fit_dataset
from .options import FIT_OPTIONS, READ_OPTIONS, FitOptions, shows_options
from .results import AuxTransferResults


class AuxTransfer:
    r"""A linear rule for a target that borrows from auxiliary outcomes.

    For a binary target, with outcomes coded ±1 and a loss :math:`\phi`, the default method pools
    all outcomes,

    .. math:: \min_{w, c} \frac1N \sum_i \sum_j \phi\{y_{ij}(x_i^\top w + c_j)\}
              + \lambda \|w\|_1,

    then rescales and corrects on the target, for each :math:`k` in the support of :math:`\hat w`,

    .. math:: \min_{\delta_k = 0, \gamma, c} \frac1n \sum_i
              \phi\{y_{i0}(x_i^\top \delta + \gamma x_i^\top \hat w + c)\}
              + \tilde\lambda \|\delta\|_1.

    Each half of the rows does both steps, the other half picks :math:`k`, and the two rules
    :math:`\delta + \gamma \hat w` are averaged. For a measurement or a count, the target is cut
    at its quartiles for the pool, and the second step has the loss :math:`(y - s)^2/2` or
    :math:`e^s - ys` of the score :math:`s`. An ordered target has the proportional-odds loss
    there, and a time to an event the negative log partial likelihood,
    :math:`-\frac1n \sum_i d_i \{s_i - \log \sum_{j: t_j \ge t_i} e^{s_j}\}`.
    With ``l1_ratio`` :math:`a`, each :math:`\|b\|_1`
    becomes :math:`a \|b\|_1 + (1 - a) \|b\|_2^2 / 2`.

    Most users start from :func:`fit` or :meth:`from_formula`.

    Parameters
    ----------
    endog : array_like
        The target. A missing value makes a source-only row. With ``family="cox"`` it has two
        columns, the time and the status.
    exog : DataFrame, ndarray or scipy.sparse matrix
        The covariates. No constant column is needed. Unnamed columns are ``x1``, ``x2``, ...
    aux : array_like or DataFrame, optional
        The auxiliary outcomes, one in each column. They may have missing values.
    family, offset, subset, weights, groups, missing, flag_missing, positive, max_design_gb, labels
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

    @shows_options(Reading)
    def __init__(self, endog: Any, exog: Any, aux: Any = None, **options: Any) -> None:
        reject_unknown(options, [option.name for option in fields(Reading)])
        with Remarks() as remarks:
            self._cohort = readers.from_arrays(endog, exog, aux, Reading(**options), remarks)
            self._data = self._cohort.dataset(remarks)

    @classmethod
    @shows_options(Reading)
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        source: Any = None,
        context: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> AuxTransfer:
        """Build a model from ``"target ~ covariates | auxiliaries"``.

        Parameters
        ----------
        formula : str
            ``.`` stands for every column that no outcome, option, stratum or offset uses.
        data : DataFrame
            A pandas or polars frame. Rows with no target are source-only rows.
        source : DataFrame, optional
            More source-only rows, with the covariates and at least one auxiliary.
        family : {"binomial", "gaussian", "poisson", "ordinal", "cox"}
            The target has two classes, is a measurement, is a count, has ordered levels, or is a
            censored time. A target ``Surv(time, event)`` selects the last by itself.
        offset : str, float or array_like, optional
            A known part of the target's score: a column, an expression such as
            ``"np.log(years)"``, a number for each row, or one for all.
        subset : str or array_like, optional
            A condition such as ``"age >= 18"``, a boolean for each row of ``data``, or the index
            labels of the rows to use.
        weights : str or array_like, optional
            Row weights, their column or an expression. Only their ratios matter.
        groups : str, list of str or array_like, optional
            Labels, their column or an expression; a list of several is crossed. Rows with one
            label stay in one half and one fold.
        missing : {"drop", "raise", "regress", "impute"}
            What a missing value in a covariate does, in prediction too. ``"regress"``, which we
            recommend, fills it from the patient's other covariates. ``"impute"`` uses the training
            median, or a level of its own.
        flag_missing : bool
            Add an indicator for each covariate whose missing values were filled. Unless
            ``missing="regress"``, they are filled as by ``"impute"``.
        positive : optional
            The target's positive class. By default True, the larger number, the last category
            or the later string. For ``Surv``, the status that is the event; any other causes
            compete with it, in Fine and Gray's model.
        context : dict, optional
            Functions and constants that the formula uses. By default, the caller's own.
        max_design_gb : float
            A larger design is refused before it is built.
        labels : dict, optional
            Your words for columns, such as ``{"age": "Age (years)", "sex": ("Sex", {"F": "Female",
            "M": "Male"})}``. They are saved, and used in whatever is printed or drawn. Those in
            ``data.attrs``, as from an SPSS file, are used too, unless this is False.

        Returns
        -------
        AuxTransfer
        """
        reject_unknown(options, READ_OPTIONS)
        model = cls.__new__(cls)
        names = formula_context(context)
        reading = Reading(**options)
        with Remarks() as remarks:
            model._cohort = readers.from_formula(formula, data, source, names, reading, remarks)
            model._data = model._cohort.dataset(remarks)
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
    def endog(self) -> Floats:
        """The target of each row used, as 1 and 0 if it is binary; NaN on a source-only row."""
        return np.array(self._data.y)

    @property
    def exog(self) -> Matrix:
        """The design of the rows used, on the covariates' own scale and without a constant."""
        return self._data.x

    @shows_options(FitOptions)
    def fit(self, method: str = FitOptions.method, **options: Any) -> AuxTransferResults:
        """Fit the rule.

        Parameters
        ----------
        method : str
            ``"crossfit"`` (the paper's Algorithm 1), ``"adaptive"`` (our extension),
            ``"unsplit"``, ``"target_only"``, ``"fixed_scale"``, ``"group_lasso"`` or ``"pooled"``.
        loss : {"logistic", "squared_hinge", "hinge"}
            For a binary target. Only the logistic loss gives probabilities.
        solver : {"auto", "path", "cvxpy"}
            Auto takes the compiled path solver for every loss but the hinge.
        random_state : int, optional
            The seed of the halves and folds. By default a fresh one, kept on the results.
        lambda_pool, lambda_cal : float or sequence of float, optional
            A number fixes the penalty of pooling or of the correction; a sequence is the grid to
            tune over. ``"target_only"`` takes ``lambda_cal``, and the other methods with one
            penalty take ``lambda_pool``.
        l1_ratio : float
            The lasso's share of the penalty, as glmnet's ``alpha``: 1 is the lasso and 0 ridge.
        lambda_rule : {"min", "1se"}
            Take the penalty with the least held-out loss, or the largest within a standard error
            of it.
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
        cv : int or array_like, optional
            The number of folds: 10, or 3 on cvxpy. Fewer are used when a class is small. Or
            each row's fold, as glmnet's ``foldid``.
        select_aux : bool
            Pool only the auxiliaries that do not worsen the target's held-out loss.
        unpenalized : str or list of str, optional
            Covariates that are always in the rule, and are never shrunk.
        varying : str or list of str, optional
            Covariates with an unpenalised coefficient for each outcome (the paper's Remark 1).
        sparse : bool
            Shorten the rule of ``method="adaptive"`` to fewer columns than the lasso keeps.
        max_terms : int, optional
            The most design columns that the rule of ``method="adaptive"`` may have. A covariate
            with a curve is one.
        nonlinear : bool
            Let ``method="adaptive"`` bend each numeric main effect that has ten values or more.
            Its curve is linear between a few knots; held-out loss decides how far it bends.
        n_jobs : int, optional
            Threads; by default one for each core, unless the data are tiny. They change no result.
        progress : bool, optional
            Show a progress bar; by default only on long work in a terminal or notebook.

        Returns
        -------
        AuxTransferResults
        """
        if misplaced := [name for name in options if name in READ_OPTIONS]:
            raise OptionError(
                f"{misplaced[0]} says how to read the data, so pass it where the model is made."
            )
        reject_unknown(options, FIT_OPTIONS)
        chosen = FitOptions(method, **options)
        record, training = fit_dataset(self.formula, self._cohort, self._data, chosen)
        chosen.warn_of_unused(self._data)
        return AuxTransferResults(record, replace(training, model=self))


def fit(formula: str, data: Any, **options: Any) -> AuxTransferResults:
    """Fit ``"target ~ covariates | auxiliaries"`` in one call.

    See :class:`AuxTransfer` for the objective.

    Parameters
    ----------
    formula : str
        The target, the covariates, and the outcomes that are known in training only.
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
