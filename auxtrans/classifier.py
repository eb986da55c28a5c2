"""The scikit-learn faces of :class:`~auxtrans.AuxTransfer`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse as sp
from scipy.special import expit

from .arrays import Floats
from .data import Table, as_frame, as_series, column_types, dates, read_column
from .errors import DataError, MissingExtraError, check_choice, listing, warn
from .estimators import METHODS
from .families import FAMILIES
from .model import AuxTransfer
from .options import SPECIFIC, FitOptions

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise MissingExtraError.of("scikit-learn", "sklearn") from error


def _are_two_classes(labels: pd.Series) -> bool:
    try:
        return len(column_types.outcome_labels(read_column("y", labels)).categories) == 2
    except DataError:
        return False


def _refuse_dates(**given: Any) -> None:
    """Stop scikit-learn from reading a date as a count of whichever unit stores it."""
    for argument, values in given.items():
        if type(values).__module__.startswith(("polars", "pyarrow")):
            values = as_frame(values, argument) if hasattr(values, "columns") else as_series(values)
        if names := dates.temporal_columns(values):
            where = f" in {listing(names)}" if np.ndim(values) == 2 else ""
            raise DataError(
                f"{argument} holds dates or times{where}. Turn them into numbers, such as days "
                "with column.dt.days."
            )


@dataclass(eq=False, repr=False)
class _Estimator(BaseEstimator):
    """The parameters and the fitting that the classifier and the regressor share."""

    __metadata_request__fit: ClassVar = {"aux": True}

    method: str = FitOptions.method
    _: KW_ONLY
    solver: str = FitOptions.solver
    lambda_pool: Any = FitOptions.lambda_pool
    lambda_cal: Any = FitOptions.lambda_cal
    l1_ratio: float = FitOptions.l1_ratio
    lambda_rule: str = FitOptions.lambda_rule
    repeats: int = FitOptions.repeats
    standardize: bool = FitOptions.standardize
    include_target: bool = FitOptions.include_target
    orient: bool = FitOptions.orient
    cv: Any = FitOptions.cv
    select_aux: bool = FitOptions.select_aux
    unpenalized: Any = FitOptions.unpenalized
    varying: Any = FitOptions.varying
    sparse: bool = FitOptions.sparse
    max_terms: int | None = FitOptions.max_terms
    n_jobs: int | None = FitOptions.n_jobs
    random_state: Any = FitOptions.random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit_options(self, has_aux: bool, reading: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters that go to ``AuxTransfer.fit``: those not used in ``reading``."""
        options = {name: value for name, value in self.get_params().items() if name not in reading}
        options["n_jobs"] = self.n_jobs or 1
        if not has_aux and self.method in METHODS and METHODS[self.method].needs_auxiliaries:
            warn(
                "No aux reached fit, so the rule is the target-only lasso. Pass aux=, with "
                "metadata routing enabled inside a meta-estimator, or set method='target_only'."
            )
            options["method"] = "target_only"
            for name, default in SPECIFIC.items():
                if name not in METHODS["target_only"].options:
                    options[name] = default
        return options

    def _with_names(self, X: Any) -> Any:
        """Give back the column names that scikit-learn's checks took off."""
        if not hasattr(self, "feature_names_in_"):
            return X
        if sp.issparse(X):
            return Table(X, "exog", self.feature_names_in_)
        return pd.DataFrame(X, columns=self.feature_names_in_, copy=False)

    def _fit(
        self, X: Any, y: pd.Series, aux: Any, sample_weight: Any, groups: Any, **reading: Any
    ) -> Floats:
        """Fit ``results_``; return the intercept and the coefficients."""
        options = self._fit_options(aux is not None, reading)
        X = self._with_names(X)
        if isinstance(aux, pd.Series | pd.DataFrame):
            aux = aux.reset_index(drop=True)
        if sample_weight is not None:
            reading["weights"] = check_array(
                sample_weight, ensure_2d=False, input_name="sample_weight"
            )
        if groups is not None:
            reading["groups"] = as_series(groups)
        self.results_ = AuxTransfer(y, X, aux, **reading).fit(**options)
        return self.results_.params.to_numpy(copy=True)

    def _score(self, X: Any) -> Floats:
        check_is_fitted(self)
        _refuse_dates(X=X)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return X @ np.ravel(self.coef_) + np.ravel(self.intercept_)[0]


@dataclass(eq=False, repr=False)
class AuxTransferClassifier(ClassifierMixin, _Estimator):
    """A scikit-learn classifier that borrows from auxiliary outcomes.

    See :class:`AuxTransfer` for the objective. With metadata routing enabled, ``aux`` is
    requested by default, so ``Pipeline``, ``cross_val_score`` and ``GridSearchCV`` pass it on.

    Parameters
    ----------
    method, loss, solver, lambda_pool, lambda_cal, l1_ratio, lambda_rule, repeats, standardize
        As in :meth:`AuxTransfer.fit`.
    include_target, orient, cv, select_aux, unpenalized, varying, sparse, max_terms, random_state
        Likewise.
    n_jobs
        Likewise, but ``n_jobs=None`` is one thread, as elsewhere in scikit-learn.

    Attributes
    ----------
    results_ : AuxTransferResults
        The whole fit.
    classes_, coef_, intercept_, n_features_in_, feature_names_in_
        As in ``LogisticRegression``.

    Examples
    --------
    >>> import auxtrans, sklearn
    >>> from sklearn.model_selection import cross_val_score
    >>> data = auxtrans.simulate(1, 1, n_total=200, alpha=0, p=20, random_state=0).data
    >>> X, y, aux = data.filter(like="x"), data["Y0"], data[["Y1"]]
    >>> with sklearn.config_context(enable_metadata_routing=True):
    ...     scores = cross_val_score(auxtrans.AuxTransferClassifier(), X, y, params={"aux": aux})
    >>> scores.shape
    (5,)
    """

    _: KW_ONLY
    loss: str = FitOptions.loss

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(
        self, X: Any, y: Any, aux: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> AuxTransferClassifier:
        """Fit the rule.

        Parameters
        ----------
        X : array_like or sparse matrix
            Numeric covariates with no missing values.
        y : array_like
            Two classes.
        aux : array_like or DataFrame, optional
            Auxiliary outcomes, matched to the rows by position. Without them the paper's methods
            have nothing to borrow, so the fit is the target-only lasso, with a warning.
        sample_weight : array_like, optional
            Row weights. Only their ratios matter.
        groups : array_like, optional
            Rows with one label stay in one half and one fold.

        Returns
        -------
        AuxTransferClassifier
        """
        name = getattr(y, "name", None)
        _refuse_dates(X=X, y=y, sample_weight=sample_weight)
        X, y = validate_data(self, X, y, accept_sparse="csc", dtype=float, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, event = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise DataError(
                f"Only binary classification is supported, and y has {len(self.classes_)} "
                "class(es). Recode it to two."
            )
        labels = pd.Series(pd.Categorical.from_codes(event, self.classes_), name=name)
        if not _are_two_classes(labels):  # such as "a" and "A", which the package reads as one
            labels = pd.Series(event, name=name)
        # scikit-learn's convention settles which class is positive, and classes_ states it.
        positive = labels[event == 1].iloc[0]
        params = self._fit(X, labels, aux, sample_weight, groups, positive=positive)
        self.intercept_ = params[:1]
        self.coef_ = params[None, 1:]
        return self

    def decision_function(self, X: Any) -> Floats:
        """Give each row's score; above 0 predicts ``classes_[1]``."""
        return self._score(X)

    def predict(self, X: Any) -> Any:
        """Give each row's class."""
        event = self.decision_function(X) > 0
        return self.classes_[event.astype(int)]

    @available_if(lambda self: self.loss == "logistic")
    def predict_proba(self, X: Any) -> Floats:
        """Give each row's probability of each class."""
        return expit(np.outer(self.decision_function(X), [-1, 1]))


@dataclass(eq=False, repr=False)
class AuxTransferRegressor(RegressorMixin, _Estimator):
    """A scikit-learn regressor, for a measurement or a count, that borrows from auxiliaries.

    See :class:`AuxTransfer` for the objective, and :class:`AuxTransferClassifier` for the other
    parameters and for routing. It takes no offset; :func:`fit` does.

    Parameters
    ----------
    family : {"gaussian", "poisson"}
        The target is a measurement, or a count.

    Attributes
    ----------
    results_ : AuxTransferResults
        The whole fit.
    coef_, intercept_, n_features_in_, feature_names_in_
        As in ``ElasticNet``.
    """

    _: KW_ONLY
    family: str = "gaussian"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson"
        return tags

    def fit(
        self, X: Any, y: Any, aux: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> AuxTransferRegressor:
        """Fit the rule; the arguments are as in :meth:`AuxTransferClassifier.fit`."""
        families = [
            name
            for name, family in FAMILIES.items()
            if family.has_intercept and not family.has_classes
        ]
        check_choice("family", self.family, families)
        name = getattr(y, "name", None)
        _refuse_dates(X=X, y=y, sample_weight=sample_weight)
        X, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=float, ensure_min_samples=2, y_numeric=True
        )
        target = pd.Series(y, name=name)
        params = self._fit(X, target, aux, sample_weight, groups, family=self.family)
        self.intercept_ = params[0]
        self.coef_ = params[1:]
        return self

    def predict(self, X: Any) -> Floats:
        """Give each row's expected value."""
        score = self._score(X)
        return FAMILIES[self.family].mean(score)
