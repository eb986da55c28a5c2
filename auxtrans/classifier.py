"""The scikit-learn face of :class:`~auxtrans.AuxTransfer`."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse as sp
from scipy.special import expit

from .arrays import Floats
from .errors import DataError, MissingExtraError, warn
from .estimators.methods import METHODS
from .model import AuxTransfer
from .options import SPECIFIC

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise MissingExtraError.of("scikit-learn", "sklearn") from error


class AuxTransferClassifier(ClassifierMixin, BaseEstimator):
    """A scikit-learn classifier that borrows from auxiliary outcomes.

    See :class:`AuxTransfer` for the objective. With metadata routing enabled, ``aux`` is
    requested by default, so ``Pipeline``, ``cross_val_score`` and ``GridSearchCV`` pass it on.

    Parameters
    ----------
    method, loss, solver, lambda_pool, lambda_cal, repeats, standardize, include_target
        As in :meth:`AuxTransfer.fit`.
    orient, cv, select_aux, unpenalized, varying, sparse, n_jobs, random_state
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

    __metadata_request__fit: ClassVar = {"aux": True}

    def __init__(
        self,
        method: str = "crossfit",
        *,
        loss: str = "logistic",
        solver: str = "auto",
        lambda_pool: Any = None,
        lambda_cal: Any = None,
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
        random_state: Any = None,
    ) -> None:
        self.method = method
        self.loss = loss
        self.solver = solver
        self.lambda_pool = lambda_pool
        self.lambda_cal = lambda_cal
        self.repeats = repeats
        self.standardize = standardize
        self.include_target = include_target
        self.orient = orient
        self.cv = cv
        self.select_aux = select_aux
        self.unpenalized = unpenalized
        self.varying = varying
        self.sparse = sparse
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, aux: Any = None) -> AuxTransferClassifier:
        """Fit the rule.

        Parameters
        ----------
        X : array_like or sparse matrix
            Numeric covariates with no gaps.
        y : array_like
            Two classes.
        aux : array_like or DataFrame, optional
            Auxiliary outcomes, matched to the rows by position. Without them there is nothing
            to borrow, so the fit is the target-only lasso, with a warning.

        Returns
        -------
        AuxTransferClassifier
        """
        X, y = validate_data(self, X, y, accept_sparse="csc", dtype=float, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, event = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise DataError(
                f"Only binary classification is supported, and y has {len(self.classes_)} "
                "class(es). Recode it to two."
            )
        options = {**self.get_params(), "n_jobs": self.n_jobs or 1}
        if aux is None and self.method in METHODS and METHODS[self.method].borrows:
            warn(
                "No aux reached fit, so the rule is the target-only lasso. Pass aux=, with "
                "metadata routing enabled inside a meta-estimator, or set method='target_only'."
            )
            options.update(
                {k: v for k, v in SPECIFIC.items() if k != "lambda_cal"}, method="target_only"
            )
        if hasattr(self, "feature_names_in_") and not sp.issparse(X):
            X = pd.DataFrame(X, columns=self.feature_names_in_, copy=False)
        if isinstance(aux, pd.Series | pd.DataFrame):
            aux = aux.reset_index(drop=True)
        self.results_ = AuxTransfer(event, X, aux).fit(**options)
        params = self.results_.params.to_numpy(copy=True)
        self.intercept_, self.coef_ = params[:1], params[None, 1:]
        return self

    def decision_function(self, X: Any) -> Floats:
        """Give each row's score; above 0 predicts ``classes_[1]``."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return X @ self.coef_[0] + self.intercept_[0]

    def predict(self, X: Any) -> Any:
        """Give each row's class."""
        event = self.decision_function(X) > 0
        return self.classes_[event.astype(int)]

    @available_if(lambda self: self.loss == "logistic")
    def predict_proba(self, X: Any) -> Floats:
        """Give each row's probability of each class."""
        return expit(np.outer(self.decision_function(X), [-1, 1]))
