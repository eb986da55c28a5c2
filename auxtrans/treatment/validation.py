"""The value of a treatment rule, from trial rows that it has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..arrays import Floats, Ints
from ..display import plots
from ..errors import check_count, check_fraction, counted
from ..validation import runner
from .estimator import FirstStep, Patients, second_step
from .record import TreatmentRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_TITLES = {
    "rule": "Following the rule",
    "treat_all": "Treating everyone",
    "treat_none": "Treating no one",
    "gain_over_treat_all": "Gain over treating everyone",
    "gain_over_treat_none": "Gain over treating no one",
}
#: A difference is at least as uncertain as if the two policies differed in this many patients.
_LEAST_DIFFERING = 5


def _refit(
    task: tuple[Patients, FirstStep | None, int, Ints, int],
) -> tuple[int, Ints, Floats, bool]:
    trial, registry, repeat, test, seed = task
    training = trial.take(np.setdiff1d(np.arange(len(trial.y)), test))
    fit = second_step(training, registry, np.random.default_rng(seed))
    x = trial.take(test).x
    return repeat, test, np.array([fit.benefit(x), fit.outcome(x)]), fit.benefit.converged


def cross_validate(
    trial: Patients,
    registry: FirstStep | None,
    folds: int,
    repeats: int,
    seed: int,
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
) -> tuple[Floats, bool]:
    """Predict each row's benefit and outcome without it, in each repeat; tell if all converged."""
    tasks = []
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        labels = trial.folds(min(folds, len(trial.y)), rng)
        tasks += [
            (trial, registry, repeat, np.flatnonzero(labels == k), int(rng.integers(2**31)))
            for k in range(labels.max() + 1)
        ]
    found = np.empty((2, repeats, len(trial.y)))
    converged = True
    for repeat, test, predicted, solved in runner.run_tasks(
        _refit, tasks, n_jobs, client, progress, "Validating"
    ):
        found[:, repeat, test] = predicted
        converged = converged and solved
    return found, converged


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
        self._record = record
        self._how = how
        benefit, outcome = predicted
        # Each row's outcome under each arm, by augmented inverse weighting. Higher is better here.
        treated = outcome + (1 - trial.chance) * benefit
        control = outcome - trial.chance * benefit
        treated += trial.treated / trial.chance * (trial.y - treated)
        control += (1 - trial.treated) / (1 - trial.chance) * (trial.y - control)
        chosen = np.where(benefit > 0, treated, control)
        sign = 1 if record.higher_is_better else -1
        self._rows = np.array(
            [sign * chosen, sign * treated, sign * control, chosen - treated, chosen - control]
        )
        self._benefit = benefit
        self._observed = treated - control
        self.predictions = pd.DataFrame(
            {"benefit": benefit.mean(axis=0), "observed": self._observed.mean(axis=0)}, index
        )
        self.gain_shown = bool((self.table()["lower"].iloc[3:] > 0).all())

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
        count = self._rows.shape[2]
        # Repeats reuse the patients, so they steady the estimate but do not shrink its error.
        variance = self._rows.var(axis=2, ddof=1).mean(axis=1)
        variance[3:] = np.maximum(variance[3:], self._observed.var() * _LEAST_DIFFERING / count)
        estimate = self._rows.mean(axis=(1, 2))
        margin = stdtrit(count - 1, 1 - alpha / 2) * np.sqrt(variance / count)
        columns = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
        return pd.DataFrame(columns, pd.Index(list(_TITLES), name="policy"))

    @property
    def verdict(self) -> str:
        """What the intervals show, in words."""
        gains = self.table().iloc[3:]
        everyone, no_one = (
            f"{row.estimate:.3g} ({row.lower:.3g} to {row.upper:.3g})" for row in gains.itertuples()
        )
        shown = (
            "a gain from the rule"
            if self.gain_shown
            else "no gain from a rule, beyond giving everyone the same arm"
        )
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
        notes = [
            self.verdict,
            f"{self._record.aim} A positive gain favours the rule.",
            f"From {self._how}, on {counted(len(self.predictions), 'trial patient')}. The rule "
            f"treated {np.mean(self._benefit > 0):.0%} of them.",
        ]
        if (
            min(np.mean(self._benefit > 0), np.mean(self._benefit <= 0)) * len(self.predictions)
            < _LEAST_DIFFERING
        ):
            notes.append(
                "The rule nearly always gave one arm. That gain's interval allows for a few "
                "patients differing."
            )
        table = text_tables.TextTable(
            rows, [f"Mean {self._record.outcome.name}", "estimate", "[0.025", "0.975]"], "lrrr"
        )
        return text_tables.Summary("Validation of the Treatment Rule", [table], notes)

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
        points = []
        # Within each repeat, since a patient's other predictions come from rules that saw the rest.
        for benefit, observed in zip(self._benefit, self._observed, strict=True):
            groups = np.array_split(
                np.argsort(benefit, kind="stable"), max(min(bins, len(benefit) // 10), 1)
            )
            points.append(
                [
                    (benefit[g].mean(), observed[g].mean(), observed[g].var(ddof=1) / len(g))
                    for g in groups
                ]
            )
        predicted, seen, variance = np.mean(points, axis=0).T
        ax = plots.axes(ax)
        ax.axhline(0, color="0.75", linewidth=0.8)
        ax.axvline(0, color="0.75", linewidth=0.8)
        ax.axline((0, 0), slope=1, color="black", linestyle=":", label="as predicted")
        ax.errorbar(
            predicted,
            seen,
            1.96 * np.sqrt(variance),
            fmt="o",
            color=plots.COLOURS[0],
            capsize=3,
            label="observed, with 95% interval",
        )
        ax.set(
            xlabel="Predicted benefit (the rule treats to the right of 0)",
            ylabel=f"Observed benefit in {plots.plain_text(self._record.outcome.name)}",
        )
        ax.legend(frameon=False)
        return ax
