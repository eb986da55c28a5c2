"""How much a rule changes when it is fitted again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..rule import Rule
from .resampling import Refitted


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
        With a hinge loss, these are scores.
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


def measure_stability(
    rule: Rule, refits: Sequence[Refitted], score: Floats, offset: Floats, index: pd.Index
) -> Stability:
    """Compare the refits with the rule, whose ``score`` of the same patients is given."""
    chosen = pd.DataFrame([each.coefficients for each in refits], range(len(refits)), dtype=float)
    values = chosen.reindex(columns=list(rule.names)).fillna(0).to_numpy()
    terms = pd.DataFrame(
        {
            "selected": (values != 0).mean(axis=0),
            "positive": (values > 0).mean(axis=0),
            "coefficient": rule.coefficients,
            **dict(
                zip(("lower", "upper"), np.quantile(values, (0.025, 0.975), axis=0), strict=True)
            ),
        },
        pd.Index(rule.names, name="term"),
    )
    size = np.nan_to_num(np.abs(rule.coefficients * rule.summary.sd))
    predict = rule.family.prediction
    predicted = predict(score + offset)
    moved = pd.DataFrame([predict(each.score + offset) for each in refits])
    lower, upper = moved.quantile([0.025, 0.975]).to_numpy()
    change = (moved - predicted).abs().mean().to_numpy()
    patients = {"predicted": predicted, "lower": lower, "upper": upper, "change": change}
    return Stability(
        terms.iloc[np.lexsort((-size, -terms["selected"]))], pd.DataFrame(patients, index)
    )
