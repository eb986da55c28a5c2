"""Adapting a rule to other patients."""

from __future__ import annotations

from typing import Any, Self

from ..data import Remarks
from ..design import UNSEEN, Arguments
from ..errors import OptionError, check_choice
from ..fitting import UPDATES, Update
from ..options import FitOptions
from .base import ResultsBase


class Updating(ResultsBase):
    """A new rule, from this one and the patients of another hospital."""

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
            y = self._read_target(sheet, data, endog, remarks)
            arguments = Arguments(sheet.tables, remarks)
            update = Update(
                record=self._record,
                how=which,
                sheet=sheet,
                y=y,
                weights=arguments.weights(weights),
                groups=arguments.groups(groups),
                offset=self._rule.offsets(sheet, remarks, offset, y),
                options=options,
                unseen=unseen,
            )
            record, training = update.run(remarks)
        return type(self)(record, training)
