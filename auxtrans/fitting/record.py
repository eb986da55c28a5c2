"""Everything about a fit that outlives the training rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Mask
from ..estimators import METHODS, Estimate, methods
from ..rule import Rule, is_below_limit, write_count

WITHHELD = "(withheld)"
_SIGNS = {
    "halves": "the two halves disagree",
    "heldout": "its held-out loss is worse than the lasso's on the target alone",
}


def used_columns(estimate: Estimate) -> Mask:
    """Mark the design columns that any component has a coefficient for."""
    vectors = [v for each in estimate.components for v in (each.w, each.delta)]
    return np.any(vectors, axis=0)


@dataclass(frozen=True)
class Indicator:
    """One pooled outcome: ``outcome > cut``, a two-valued outcome's later value, or all of it."""

    outcome: str
    origin: int  #: its auxiliary's position; -1 for the target
    cut: Any  #: None if the outcome was not cut
    values: tuple[Any, ...]  #: its two values, if it has two
    flipped: bool
    count: int
    prevalence: float
    pooled: bool
    #: The patients on its smaller side, which weights and groups hide from ``prevalence``.
    smaller_side: int | None = None
    approximate: bool = False  #: ``count`` stands in for one that is a few patients away
    by_time: bool = False  #: it is instead "the event has happened by the time ``cut``"

    @property
    def has_a_small_side(self) -> bool:
        """Whether too few patients are positive, or too few negative, for that to be shared."""
        if self.smaller_side is not None and is_below_limit(self.smaller_side):
            return True
        return is_below_limit(min(self.prevalence, 1 - self.prevalence) * self.count)

    @property
    def event(self) -> str:
        """Say when the indicator is positive."""
        if self.values:
            value = self.values[0] if self.flipped else self.values[1]
            return f"= {value}"
        if self.cut is None:
            return "uncut, rescaled"
        relations = ("by", "not by") if self.by_time else (">", "<=")
        return f"{relations[self.flipped]} {self.cut_text}"

    @property
    def cut_text(self) -> str:
        """Write the cut alone."""
        return f"{self.cut:.4g}" if isinstance(self.cut, float) else str(self.cut)


@dataclass(frozen=True)
class SiteUse:
    """One site's part in a rule."""

    name: str
    rows: int
    outcomes: tuple[str, ...]  #: those that were used
    against: tuple[str, ...]  #: those that were left out for running against the other sites
    withheld: int  #: design columns
    replaced: int  #: figures that stood in for ones with a small cell
    agreement: float  #: a z statistic, along the other sites' direction
    epsilon: float | None = None  #: of a differentially private reply


@dataclass(frozen=True)
class Record:
    """A rule with the diagnostics of its fit. This is what a saved file holds."""

    rule: Rule
    formula: str | None
    method_name: str
    solver: str
    random_state: int
    nobs: int
    nobs_source: int
    events: int | None  #: None unless the target is binary or a count
    dropped: int
    auxiliaries: tuple[str, ...]
    indicators: tuple[Indicator, ...]
    estimate: Estimate
    notes: tuple[str, ...]
    #: How it was fitted, as far as a methods paragraph needs; empty if that is not known.
    settings: dict[str, Any] = field(default_factory=dict)
    #: Which signs of a poor fit the default method shows; None until they have been looked for.
    trouble_signs: tuple[str, ...] | None = None
    sites: tuple[SiteUse, ...] = ()
    #: Names the counts that stand in for ones a few patients away, as a shared record's may.
    approximate: tuple[str, ...] = ()

    @property
    def method(self) -> methods.Method:
        """Look the method up."""
        return {**METHODS, **methods.DERIVED}[self.method_name]

    @property
    def used(self) -> Mask:
        """Mark the design columns that any component has a coefficient for."""
        return used_columns(self.estimate)

    def has_any(self, name: str) -> bool:
        """Tell whether ``nobs_source`` or ``dropped`` is above 0, though 0 may stand in for it."""
        return bool(getattr(self, name)) or name in self.approximate

    def count_text(self, name: str) -> str:
        """Write ``nobs_source``, ``events`` or ``dropped``."""
        return write_count(getattr(self, name), name in self.approximate)

    @property
    def cautions(self) -> list[str]:
        """Say which signs of a poor fit the default method shows, and what to do next."""
        if not self.trouble_signs:
            return []
        reasons = ", and ".join(_SIGNS[sign] for sign in self.trouble_signs)
        remedy = "Fit again with method='adaptive', and check it with validate()."
        return [f"CAUTION: this rule may be poor, as {reasons}. {remedy}"]
