"""What a validation found, as far as it may be shared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import OptionError
from ..fitting import Record
from ..rule import FEWEST_ROWS, Rule, disclosure
from ..validation import Heldout, Validation, measure_table
from .counts import FEW, WITHHELD, Tally


def _identity(rule: Rule) -> tuple[object, ...]:
    """Give what two rules share if they predict alike; saving and loading keeps it."""
    used = np.flatnonzero(rule.coefficients)
    return (
        (rule.target.name, rule.target.classes, rule.family, rule.offset and rule.offset.name),
        (rule.intercept, rule.coefficients.tolist(), [rule.names[k] for k in used]),
    )


class Evidence:
    """A validation of the rule in hand. No other part of the report looks inside one."""

    def __init__(self, validation: object, record: Record) -> None:
        if not isinstance(validation, Validation):
            raise OptionError(
                f"validation must be what validate() returns; got {type(validation).__name__}. "
                "Pass validation=res.validate(), or leave it out."
            )
        if _identity(validation._rule) != _identity(record.rule):
            raise OptionError(
                "validation is of another rule, so its figures are not true of this one. Pass what "
                "this rule's own validate() returns."
            )
        self.validation = validation
        self.scheme = validation._scheme
        self.family = record.rule.family
        self._repeats = validation._repeats
        self.flattered = validation._scheme.flattered
        self.stability = validation._stability
        self.gives_risks = "decision_curve" in self.family.plots
        self.total = self._tally([self._repeats[0]])

    def _tally(self, cells: Sequence[Heldout]) -> Tally:
        codes = np.repeat(np.arange(len(cells)), [len(each.y) for each in cells])
        return Tally.of(codes, len(cells), np.concatenate([each.y for each in cells]), self.family)

    @property
    def subgroup_name(self) -> str | None:
        """Name what the patients were divided by, if they were."""
        subgroups = self.validation._subgroups
        return None if subgroups is None else str(subgroups.name)

    def subgroups(self) -> list[tuple[str, str, str, pd.DataFrame | None]]:
        """Give each subgroup's name, patients and events, and its measures unless withheld."""
        groups = self.validation._by_subgroup()
        tally = self._tally([parts[0] for parts in groups.values()])
        named = []
        rare = []
        for (level, parts), (patients, events), thin in zip(
            groups.items(), tally.written(), tally.thin, strict=True
        ):
            # A mean over the withheld patients would give the rare ones' by subtraction.
            measures = None if thin or patients == WITHHELD else measure_table(parts, 0.05)
            if patients == FEW:
                rare.append(("(rare subgroup)", patients, events, None))
            else:
                named.append((str(level), patients, events, measures))
        return named + rare

    def _flagged(self, threshold: float) -> Floats:
        """Count the patients above a threshold, with the event and without, over the repeats."""
        counts = [
            np.bincount(each.y[each.mean > threshold].astype(int), minlength=2)
            for each in self._repeats
        ]
        return np.mean(counts, axis=0)

    def thresholds(self, count: int, beside: Sequence[float] = ()) -> tuple[list[float], bool]:
        """Choose thresholds with enough patients between any two; say if some were passed over."""
        kept = list(beside)
        usual = self.validation._usual_thresholds(count).tolist()
        known = [self._flagged(each) for each in (-1, 1, *kept)]
        for threshold in usual:
            flagged = self._flagged(threshold)
            between = np.abs(np.array(known) - flagged)
            if not ((between > 0) & (between < FEWEST_ROWS)).any():
                kept.append(threshold)
                known.append(flagged)
        return sorted(set(kept)), not set(usual) <= set(kept)

    def selection(self) -> pd.DataFrame:
        """Say how often each column was chosen, but for the columns of few patients."""
        assert self.stability is not None
        rule = self.validation._rule
        shared = disclosure.for_sharing(rule, rule.coefficients != 0)
        names = zip(rule.names, shared.names, rule.summary.rare, strict=True)
        terms = self.stability.terms.drop([old for old, new, rare in names if rare or old != new])
        return terms[terms["selected"] > 0]
