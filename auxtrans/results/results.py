"""The results of a fit, and saving them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import DisclosureWarning, listing, warn
from ..rule import disclosure
from ..storage import fit_schema
from .covariate_methods import Presenting
from .plot_methods import Plotting
from .predict_method import Predicting
from .report_method import Reporting
from .update_method import Updating
from .validate_method import Validating


class AuxTransferResults(Predicting, Validating, Updating, Plotting, Presenting, Reporting):
    """A fitted rule. Get one from :func:`fit`, :meth:`AuxTransfer.fit` or :func:`load`.

    Attributes
    ----------
    nobs, nobs_source : int
        The rows used that have a target, and those that have only auxiliaries.
    converged : bool
        Whether every solve met the optimality conditions.
    random_state : int
        The seed that reproduces the fit.
    method, family, loss : str
        How it was fitted.
    notes : tuple of str
        What was dropped, filled or set aside.
    """

    def __repr__(self) -> str:
        rule = self._rule
        return (
            f"<AuxTransferResults: {rule.target.name}, {self.method}, {self.nobs} rows, "
            f"{np.count_nonzero(rule.coefficients)} of {len(rule.names)} columns>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def model(self) -> Any:
        """The :class:`AuxTransfer` that was fitted; None once the training rows are gone."""
        return None if self._training is None else self._training.model

    def save(self, path: Any) -> None:
        """Write the rule to a file that holds no training rows and no code.

        It holds no statistic of fewer than five patients, and none for a column that the rule does
        not use. Where predicting needs one, a :class:`DisclosureWarning` says which.

        Parameters
        ----------
        path : str or Path
            An existing file is replaced whole, or not at all. Read it with :func:`load`.
        """
        fit_schema.write(self._with_signs(), path)

    def remove_data(self) -> None:
        """Drop the training rows, in place. Predicting on new data and summarising still work.

        A warning names any function of yours in the formula that still holds data.
        """
        self._with_signs()  # while the rows are still there
        self._training = None
        if names := disclosure.holding_data(self._rule):
            warn(
                f"The formula's {listing(names)} still holds data of its own, which a pickle of "
                "these results would carry. Share the rule with save(), which stores no function.",
                DisclosureWarning,
            )
