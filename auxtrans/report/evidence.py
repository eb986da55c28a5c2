"""What a validation found, as far as it may be shared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import OptionError
from ..fitting import Record
from ..rule import FEWEST_ROWS, Rule, disclosure
from ..validation import CURVE_THRESHOLDS, TABLE_THRESHOLDS, Heldout, Validation, measure_table
from .count_suppression import FEW, SUPPRESSED, Tally

#: The page's intervals are 95% ones.
_ALPHA = 0.05


class SubgroupRow(NamedTuple):
    """One subgroup's counts as the page writes them, and its measures unless they are withheld."""

    name: str
    patients: str
    events: str
    measures: pd.DataFrame | None


def _identity(rule: Rule) -> dict[str, object]:
    """Return what two rules share if they predict alike; saving and loading keeps it."""
    return {
        "target": rule.target.name,
        "classes": rule.target.classes,
        "family": rule.family,
        "offset": None if rule.offset is None else rule.offset.name,
        "intercept": rule.intercept,
        "coefficients": rule.coefficients.tolist(),
        "used columns": [rule.names[k] for k in np.flatnonzero(rule.coefficients)],
    }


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
        sizes = [len(each.y) for each in cells]
        codes = np.repeat(np.arange(len(cells)), sizes)
        y = np.concatenate([each.y for each in cells])
        return Tally.of(codes, len(cells), y, self.family)

    @property
    def subgroup_name(self) -> str | None:
        """Name what the patients were divided by, if they were."""
        subgroups = self.validation._subgroups
        return None if subgroups is None else str(subgroups.name)

    def subgroups(self) -> list[SubgroupRow]:
        """List the subgroups. The rare ones come last, without their names."""
        groups = self.validation._by_subgroup()
        tally = self._tally([repeats[0] for repeats in groups.values()])
        counts = tally.written()
        too_small = tally.too_small
        named = []
        rare = []
        for k, (level, repeats) in enumerate(groups.items()):
            patients, events = counts[k]
            # A mean over the suppressed patients would give the rare ones' by subtraction.
            withheld = too_small[k] or patients == SUPPRESSED
            measures = None if withheld else measure_table(repeats, _ALPHA)
            if patients == FEW:
                rare.append(SubgroupRow("(rare subgroup)", patients, events, None))
            else:
                named.append(SubgroupRow(str(level), patients, events, measures))
        return named + rare

    def _flagged(self, threshold: float) -> Floats:
        """Count the patients above a threshold, without the event and with, over the repeats."""
        counts = [
            np.bincount(each.y[each.mean > threshold].astype(int), minlength=2)
            for each in self._repeats
        ]
        return np.mean(counts, axis=0)

    def _spaced_thresholds(self, wanted: list[float], already_shown: list[float]) -> list[float]:
        """Add each ``wanted`` threshold that leaves no small group between itself and another."""
        kept = list(already_shown)
        # Thresholds of -1 and 1 flag everyone and no one, which the page's totals give.
        known_counts = [self._flagged(each) for each in (-1, 1, *kept)]
        for threshold in wanted:
            flagged = self._flagged(threshold)
            between = np.abs(np.array(known_counts) - flagged)
            small = (between > 0) & (between < FEWEST_ROWS)
            if not small.any():
                kept.append(threshold)
                known_counts.append(flagged)
        return sorted(set(kept))

    def table_thresholds(self) -> tuple[list[float], bool]:
        """Choose the table's thresholds, and say whether any of the usual ones were left out."""
        usual = self.validation._usual_thresholds(TABLE_THRESHOLDS).tolist()
        kept = self._spaced_thresholds(usual, already_shown=[])
        some_left_out = not set(usual) <= set(kept)
        return kept, some_left_out

    def curve_thresholds(self) -> list[float]:
        """Choose the decision curve's thresholds, which include the table's."""
        in_table, _ = self.table_thresholds()
        usual = self.validation._usual_thresholds(CURVE_THRESHOLDS).tolist()
        return self._spaced_thresholds(usual, already_shown=in_table)

    def selection(self) -> pd.DataFrame:
        """Say how often each column was chosen, but for the columns of few patients."""
        assert self.stability is not None
        rule = self.validation._rule
        shared = disclosure.for_sharing(rule, rule.coefficients != 0)
        names = zip(rule.names, shared.names, rule.summary.rare, strict=True)
        withheld = [name for name, shared_name, rare in names if rare or name != shared_name]
        terms = self.stability.terms.drop(withheld)
        return terms[terms["selected"] > 0]
