"""The value of a treatment rule, from trial rows that it has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..arrays import Floats
from ..errors import check_count, check_fraction, counted
from .patients import Patients
from .plots import plot_benefit_calibration
from .record import TreatmentRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

#: The lines of the table, in order.
_TITLES = {
    "rule": "Following the rule",
    "treat_all": "Treating everyone",
    "treat_none": "Treating no one",
    "gain_over_treat_all": "Gain over treating everyone",
    "gain_over_treat_none": "Gain over treating no one",
}
#: The lines that are gains, not means.
_GAINS = slice(3, None)
#: A difference is at least as uncertain as if the two policies differed in this many patients.
_LEAST_DIFFERING = 5


def _potential_outcomes(trial: Patients, benefit: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Estimate each row's outcome if treated and if not, by augmented inverse weighting.

    With a the treatment's indicator, e the propensity, and m the expected ``outcome``::

        if treated:  m1 + a / e * (y - m1),              where m1 = m + (1 - e) * benefit
        if not:      m0 + (1 - a) / (1 - e) * (y - m0),  where m0 = m - e * benefit
    """
    expected_if_treated = outcome + (1 - trial.propensity) * benefit
    expected_if_control = outcome - trial.propensity * benefit
    treated_weight = trial.treated / trial.propensity
    control_weight = (1 - trial.treated) / (1 - trial.propensity)
    if_treated = expected_if_treated + treated_weight * (trial.y - expected_if_treated)
    if_control = expected_if_control + control_weight * (trial.y - expected_if_control)
    return if_treated, if_control


def _with_interval(line: pd.Series) -> str:
    return f"{line['estimate']:.3g} ({line['lower']:.3g} to {line['upper']:.3g})"


class TreatmentValidation:
    """The mean outcome under a rule, from :meth:`TreatmentRule.validate`.

    Attributes
    ----------
    predictions : DataFrame
        For each patient, the held-out ``benefit`` and the ``observed`` one, which is unbiased but
        very noisy. Both are means over the repeats.
    gain_shown : bool
        Whether the rule beats both treating everyone and treating no one, by 95% intervals.
    """

    def __init__(
        self, record: TreatmentRecord, trial: Patients, predicted: Floats, index: pd.Index, how: str
    ) -> None:
        """Compare the policies, given the held-out benefit and outcome that were ``predicted``.

        Each of those two is an array of repeats by patients.
        """
        self._record = record
        self._how = how
        benefit, outcome = predicted
        if_treated, if_control = _potential_outcomes(trial, benefit, outcome)
        under_rule = np.where(benefit > 0, if_treated, if_control)
        # Means go back to the outcome's own sign. A positive gain always favours the rule.
        sign = 1 if record.higher_is_better else -1
        means = [sign * under_rule, sign * if_treated, sign * if_control]
        gains = [under_rule - if_treated, under_rule - if_control]
        #: What is averaged for each line of the table: lines by repeats by patients.
        self._contributions = np.array([*means, *gains])
        self._benefit = benefit
        self._observed = if_treated - if_control
        self.predictions = pd.DataFrame(
            {"benefit": benefit.mean(axis=0), "observed": self._observed.mean(axis=0)}, index
        )
        self.gain_shown = bool((self.table()["lower"].iloc[_GAINS] > 0).all())

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the mean outcome under each policy, and the rule's gain over the other two.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``. A positive gain is in the rule's favour.
        """
        check_fraction("alpha", alpha)
        n_patients = len(self.predictions)
        estimate = self._contributions.mean(axis=(1, 2))
        # Repeats reuse the patients, so they steady the estimate but do not shrink its error.
        variance = self._contributions.var(axis=2, ddof=1).mean(axis=1)
        # A patient's gain is 0 where the policies agree, and ± the observed benefit elsewhere.
        least_variance = self._observed.var() * _LEAST_DIFFERING / n_patients
        variance[_GAINS] = np.maximum(variance[_GAINS], least_variance)
        margin = stdtrit(n_patients - 1, 1 - alpha / 2) * np.sqrt(variance / n_patients)
        columns = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
        return pd.DataFrame(columns, pd.Index(list(_TITLES), name="policy"))

    @property
    def verdict(self) -> str:
        """What the intervals show, in words."""
        gains = self.table()
        everyone = _with_interval(gains.loc["gain_over_treat_all"])
        no_one = _with_interval(gains.loc["gain_over_treat_none"])
        if self.gain_shown:
            shown = "a gain from the rule"
        else:
            shown = "no gain from a rule, beyond giving everyone the same arm"
        return (
            f"The data show {shown}. On held-out trial rows it gains {everyone} over treating "
            f"everyone, and {no_one} over treating no one, with 95% intervals."
        )

    def summary(self) -> Summary:
        """Give the table, and what it shows in words."""
        from ..display import summary, text_tables

        rows = [
            [_TITLES[name], *map(summary.number, values)]
            for name, *values in self.table().itertuples()
        ]
        headers = [f"Mean {self._record.outcome.name}", "estimate", "[0.025", "0.975]"]
        table = text_tables.TextTable(rows, headers, "lrrr")
        return text_tables.Summary("Validation of the Treatment Rule", [table], self._notes())

    def _notes(self) -> list[str]:
        n_patients = len(self.predictions)
        share_treated = np.mean(self._benefit > 0)
        share_untreated = np.mean(self._benefit <= 0)
        notes = [
            self.verdict,
            f"{self._record.aim} A positive gain favours the rule.",
            f"From {self._how}, on {counted(n_patients, 'trial patient')}. The rule treated "
            f"{share_treated:.0%} of them.",
        ]
        if min(share_treated, share_untreated) * n_patients < _LEAST_DIFFERING:
            notes.append(
                "The rule nearly always gave one arm. That gain's interval allows for a few "
                "patients differing."
            )
        return notes

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot(self, bins: int = 5, ax: Axes | None = None) -> Axes:
        """Draw the observed benefit, with 95% intervals, in groups of predicted benefit.

        Parameters
        ----------
        bins : int
            The number of groups, of equal size. Each has at least ten patients.
        ax : Axes, optional
        """
        check_count("bins", bins, 1)
        outcome_name = self._record.outcome.name
        return plot_benefit_calibration(self._benefit, self._observed, bins, outcome_name, ax)
