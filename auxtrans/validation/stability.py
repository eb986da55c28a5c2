"""How much a rule changes when it is fitted again."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..display import WIDTH
from ..errors import check_choice, check_count, warn_of_unused
from ..fitting import Training
from ..rule import Rule
from . import stability_plots
from .refitting import Refitted, refit_all
from .splits import bootstrap_splits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The quantiles that bound the middle 95% of the refits.
_MIDDLE = [0.025, 0.975]


@dataclass(frozen=True, repr=False)
class Stability:
    """How refits differ from the rule. Get one from :meth:`AuxTransferResults.stability`.

    :attr:`Validation.stability` has the same of a cross-validation's refits. Those share most of
    their rows, so they understate how far a rule from other patients would differ.

    Attributes
    ----------
    terms : DataFrame
        For each design column, the share of refits that ``selected`` it and that gave it a
        ``positive`` coefficient; its ``coefficient`` in the rule; and the ``lower`` and ``upper``
        ends of the middle 95% of the refits'. The most often selected come first.
    patients : DataFrame
        For each patient, what the rule ``predicted``; the ``lower`` and ``upper`` ends of the
        middle 95% of the refits' predictions; and their mean absolute ``change`` from the rule's.
        With a hinge loss these are scores; for a time to an event, risks by the horizon; and for
        an ordered target, the expected level, counted from 0.
    draws : int or None
        The bootstrap draws that were refitted; None for the folds of a cross-validation.
    horizon : float or None
        For a time to an event, the time of the risks.
    """

    terms: pd.DataFrame
    patients: pd.DataFrame
    draws: int | None = None
    horizon: float | None = None
    _rule: Rule | None = None

    @property
    def sentence(self) -> str:
        """Say how far predictions move."""
        change = self.patients["change"]
        moved = (
            f"a patient's prediction moved by {change.mean():.2g} on average, and by over "
            f"{change.quantile(0.95):.2g} for one patient in twenty"
        )
        if self.draws is not None:
            return f"In {self.draws} refits on bootstrap draws, {moved}."
        return (
            f"Between the folds' refits, {moved}. The folds share most of their rows, so this "
            "understates the rule's instability, by a factor of about three with ten folds. "
            "res.stability() measures it."
        )

    def __repr__(self) -> str:
        terms = self.terms.head(12)
        if self._rule is not None and self._rule.labels:
            terms = terms.rename(index=self._rule.words.column)
        return f"{terms.round(3).to_string()}\n{textwrap.fill(self.sentence, WIDTH)}"

    def plot(self, which: str = "terms", max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """Draw how steady the ``"terms"`` are, or how far the ``"patients"`` predictions move.

        Terms are drawn by how often they were chosen. If nearly all always were, as with a ridge,
        the range of each one's coefficient is drawn instead.
        """
        check_choice("which", which, ("terms", "patients"))
        check_count("max_terms", max_terms, 1)
        assert self._rule is not None
        refits = "folds' refits" if self.draws is None else "bootstrap refits"
        if which == "terms":
            ax = stability_plots.terms(self.terms, self._rule, max_terms, refits, ax)
        else:
            if max_terms != 20:
                warn_of_unused({"max_terms": max_terms}, "this plot is of patients")
            family = self._rule.family
            family.require_means("A plot of the predictions needs", "Draw the terms.")
            ax = stability_plots.movement(self.patients, family.mean_name, refits, ax)
        if self.draws is None:
            ax.set_xlabel(f"{ax.get_xlabel()}\n(folds understate instability; see res.stability)")
        return ax


def _term_stability(rule: Rule, refits: Sequence[Refitted]) -> pd.DataFrame:
    """Tabulate the columns, by how often they were selected and then by standardised size."""
    chosen = pd.DataFrame([refit.coefficients for refit in refits], range(len(refits)), dtype=float)
    coefficients = chosen.reindex(columns=list(rule.names)).fillna(0).to_numpy()
    lower, upper = np.quantile(coefficients, _MIDDLE, axis=0)
    columns = {
        "selected": (coefficients != 0).mean(axis=0),
        "positive": (coefficients > 0).mean(axis=0),
        "coefficient": rule.coefficients,
        "lower": lower,
        "upper": upper,
    }
    terms = pd.DataFrame(columns, pd.Index(rule.names, name="term"))
    standardised_size = np.nan_to_num(np.abs(rule.standardised))
    return terms.iloc[np.lexsort((-standardised_size, -terms["selected"]))]


def _patient_stability(
    rule: Rule,
    training: Training,
    refits: Sequence[Refitted],
    index: pd.Index,
    horizon: float | None,
) -> pd.DataFrame:
    """Tabulate how far the refits' predictions for each patient are from the rule's."""
    family = rule.family
    strata = family.stratum_of(training.setup.sample.target.seen())
    predicted = family.summed_up(rule.forecast(training.score(rule), strata, horizon))
    by_refit = pd.DataFrame([family.summed_up(refit.forecast) for refit in refits])
    lower, upper = by_refit.quantile(_MIDDLE).to_numpy()
    change = (by_refit - predicted).abs().mean().to_numpy()
    columns = {"predicted": predicted, "lower": lower, "upper": upper, "change": change}
    return pd.DataFrame(columns, index)


def bootstrap_stability(
    rule: Rule, training: Training, draws: int, horizon: Any, seed: int, **runner: Any
) -> Stability:
    """Refit the whole procedure on bootstrap draws, as Riley and Collins (2023) do."""
    data = training.data
    horizon = rule.family.read_horizon(horizon, data.y[data.has_target], rule.baseline)
    splits = bootstrap_splits(data, draws, seed)
    refits, _ = refit_all(training, splits, "commonest", horizon, **runner)
    index = data.index[data.rows[data.has_target]]
    return measure_stability(rule, training, refits, index, horizon, len(refits))


def measure_stability(
    rule: Rule,
    training: Training,
    refits: Sequence[Refitted],
    index: pd.Index,
    horizon: float | None,
    draws: int | None,
) -> Stability:
    """Compare the refits with the rule. The ``index`` is that of the patients with a target."""
    terms = _term_stability(rule, refits)
    patients = _patient_stability(rule, training, refits, index, horizon)
    return Stability(terms, patients, draws, horizon, rule)
