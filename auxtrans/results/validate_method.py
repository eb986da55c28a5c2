"""Validating a rule, by cross-validation or on other patients."""

from __future__ import annotations

import inspect
from typing import Any

from ..design import UNSEEN
from ..errors import OptionError, check_choice, check_count, reject_unknown
from ..runtime import resolve_seed
from ..validation import (
    CrossValidator,
    Stability,
    Validation,
    bootstrap_stability,
    parallel_runner,
    validate_externally,
)
from .base import ResultsBase, refuse_without_data


def _refuse_splitting(folds: int, repeats: int, leave_out: Any) -> None:
    """Refuse the arguments of cross-validation, where there are new data."""
    defaults = (CrossValidator.folds, CrossValidator.repeats)
    if leave_out is not None or (folds, repeats) != defaults:
        raise OptionError(
            "folds, repeats and leave_out are for cross-validation, and new data are not split. "
            "Leave them out; by= gives a table for each hospital."
        )


class Validating(ResultsBase):
    """Internal and external validation."""

    def validate(
        self,
        data: Any = None,
        *,
        folds: int = CrossValidator.folds,
        repeats: int = CrossValidator.repeats,
        horizon: float | None = None,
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
        **unknown: Any,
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
        horizon : float, optional
            For ``Surv(time, event)``, the time at which risks are judged. By default it is a round
            time by which most events have happened. The concordance uses all of follow-up.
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
        reject_unknown(unknown, list(inspect.signature(self.validate).parameters)[:-1])
        if isinstance(data, int):
            raise OptionError(f"The first argument is for new patients. Write folds={data}.")
        if data is not None:
            _refuse_splitting(folds, repeats, leave_out)
            parallel_runner.check_idle_runner(random_state, n_jobs, client, progress)
            scored = self._score_rows(data, endog, weights, offset, unseen, horizon)
            return validate_externally(
                self._record,
                self._training,
                scored.sheet,
                scored.rows,
                scored.heldout,
                by=by,
                groups=groups,
                weighted=weights is not None,
                has_unseen=scored.has_unseen,
            )
        refuse_without_data(endog=endog, weights=weights, groups=groups, offset=offset)
        check_choice("unseen", unseen, UNSEEN)
        check_count("folds", folds, 2)
        check_count("repeats", repeats, 1)
        validator = CrossValidator(
            folds=folds,
            repeats=repeats,
            horizon=horizon,
            by=by,
            leave_out=leave_out,
            seed=resolve_seed(self.random_state if random_state is None else random_state),
            unseen=unseen,
            n_jobs=n_jobs,
            client=client,
            progress=progress,
        )
        return validator.run(self._record, self._rows_for("Cross-validation"))

    def stability(
        self,
        draws: int = 100,
        *,
        horizon: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Stability:
        """Measure how far the rule would differ if it had been fitted to other such patients.

        The whole procedure is run again on bootstrap draws, as Riley and Collins (2023) advise,
        and each refit predicts the original patients. A patient's copies stay in one fold while a
        refit is tuned. The fit's ``groups`` are drawn whole.

        Parameters
        ----------
        draws : int
            How many refits.
        horizon, random_state, n_jobs, client, progress
            As in :meth:`validate`.

        Returns
        -------
        Stability
        """
        check_count("draws", draws, 2)
        training = self._rows_for("stability()")
        seed = resolve_seed(self.random_state if random_state is None else random_state)
        runner = {"n_jobs": n_jobs, "client": client, "progress": progress}
        return bootstrap_stability(self._rule, training, int(draws), horizon, seed, **runner)
