"""How much a rule changes when it is fitted again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..fitting import Training
from ..rule import Rule
from .refitting import Refitted

#: The quantiles that bound the middle 95% of the refits.
_MIDDLE = [0.025, 0.975]


@dataclass(frozen=True, repr=False)
class Stability:
    """How the refits of a cross-validation differ from the rule.

    The refits share most of their rows, so a rule from other patients would differ by more.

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
    """

    terms: pd.DataFrame
    patients: pd.DataFrame

    @property
    def sentence(self) -> str:
        """Say how far predictions move."""
        change = self.patients["change"]
        return (
            f"Between refits, a patient's prediction moved by {change.mean():.2g} on average, and "
            f"by over {change.quantile(0.95):.2g} for one patient in twenty."
        )

    def __repr__(self) -> str:
        return f"{self.terms.head(12).round(3).to_string()}\n{self.sentence}"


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


def measure_stability(
    rule: Rule,
    training: Training,
    refits: Sequence[Refitted],
    index: pd.Index,
    horizon: float | None,
) -> Stability:
    """Compare the refits with the rule. The ``index`` is that of the patients with a target."""
    terms = _term_stability(rule, refits)
    patients = _patient_stability(rule, training, refits, index, horizon)
    return Stability(terms, patients)
