"""How many patients and events there were for the terms that the rule could choose from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, Mask, as_dense
from ...data import Remarks
from ...design import MISSING_LEVEL
from ...errors import collected_warnings, counted
from ...fitting import Record, Training
from ...formula import Coding, Term, term_label
from ...rule import FEWEST_ROWS, rare_positions
from ..counts import FEW, WITHHELD, Tally, is_few
from ..markup import Html, joined, note, table, tag

_MOST_TERMS = 120
_MOST_LEVELS = 30


def _per_column(record: Record) -> str:
    columns = counted(len(record.rule.names), "candidate column")
    most_events = record.rule.family.most_events(record.nobs)
    count = record.events
    noun = "events"
    unit = "events"
    if count is None:
        count = record.nobs
        noun = "patients"
        unit = "patients"
    elif most_events is not None and most_events < 2 * count:
        count = record.nobs - count
        noun = "patients without the event (the smaller class)"
        unit = "non-events"
    if count < FEWEST_ROWS:
        return f"There were {FEW} {noun} for {columns}."
    if "update" in record.settings:
        return (
            f"The update had {count:,} {noun}. The rule that it started from chose its terms on "
            "other patients."
        )
    ratio = count / len(record.rule.names)
    return (
        f"There were {count:,} {noun} for {columns}, which is "
        f"{ratio:{',.1f' if ratio >= 1 else '.2g'}} {unit} per candidate column."
    )


class _Counter:
    """Counts one term after another, minding what the earlier ones have shown."""

    def __init__(self, record: Record, training: Training) -> None:
        data = training.data
        self._family = record.rule.family
        self._own = np.flatnonzero(data.has_target)
        self._spec = data.covariates
        self._x = data.x
        self._y = data.y[self._own]
        self._sheet = training.sheet.take(data.rows[self._own])
        self._spans = self._spec.spans()
        self._shown: list[tuple[set[str], Ints]] = []

    def _levels(self, term: Term) -> Ints:
        """Find each patient's level, by building the term with a dummy for every one."""
        count = len(self._spec.levels[term[0]].values)
        dummies = replace(
            self._spec.only([term]),
            names=("",) * count,
            widths=(count,),
            blocks={term: (((term[0], Coding()),),)},
            required=(),
        )
        with collected_warnings():  # the fit has given them
            x = dummies.build(self._sheet, Remarks(), "commonest").x
        return (x @ np.arange(count)).astype(int)

    def _tally(self, codes: Ints) -> Tally:
        return Tally.of(codes, codes.max() + 1, self._y, self._family)

    def _adds_little(self, term: Term, codes: Ints) -> bool:
        """Tell whether its counts, less those of a term of the same column, would be few."""
        columns = set(self._spec.reads([term]))
        if related := [earlier for names, earlier in self._shown if names & columns]:
            cells = np.unique(np.column_stack([*related, codes]), axis=0, return_inverse=True)[1]
            if self._tally(cells.ravel()).thin.any():
                return True
        self._shown.append((columns, codes))
        return False

    def _written(
        self, term: Term, codes: Ints, rare: Mask, told: Mask | None = None
    ) -> list[tuple[str, str]]:
        if self._adds_little(term, codes):
            return [(WITHHELD, WITHHELD)] * len(rare)
        return Tally.of(codes, len(rare), self._y, self._family).written(rare, told)

    def _by_level(self, term: Term) -> list[tuple[str, str, str]]:
        levels = self._spec.levels[term[0]]
        codes = self._levels(term)
        few = np.bincount(codes, minlength=len(levels.values)) < FEWEST_ROWS
        rare = few.copy()
        rare[rare_positions(levels.counts, len(rare))] = True
        gap = np.array([level == MISSING_LEVEL for level in levels.values])
        cells = self._written(term, codes, few, gap)
        rows = [
            ("(rare level)" if rare[at] and not gap[at] else str(level), *cells[at])
            for at, level in enumerate(levels.values)
        ]
        # Last and in one row, since its place in the alphabet would hint at a name.
        unnamed = rare & ~gap
        last = [rows[at] for at in np.flatnonzero(unnamed)]
        if len(last) > 1:
            last = [("(rare levels)", f"{FEW} each" if few[unnamed].all() else WITHHELD, WITHHELD)]
        return [rows[at] for at in np.flatnonzero(~unnamed)] + last

    def rows(self, term: Term) -> list[tuple[str, str, str]]:
        """Give a level, its patients and its events for each row of a term."""
        span = self._spans[term]
        categorical = any(f in self._spec.levels for f in term)
        if len(term) > 1:
            return [("interaction", "", "")]
        if categorical:
            rows = self._by_level(term)
            return rows if len(rows) <= _MOST_LEVELS else [("many levels", "", "")]
        column: Floats = as_dense(self._x[:, [span.start]])[self._own, 0]
        if len(span) > 1 or not np.isin(column, (0, 1)).all():
            return [("numeric", "", "")]
        codes = column.astype(int)
        few = np.array(list(map(is_few, np.bincount(codes, minlength=2))))
        return [("yes (1)", *self._written(term, codes, few)[1])]


def _term_table(record: Record, training: Training) -> Html:
    spans = training.data.covariates.spans()
    used = record.rule.spans()
    chosen = set(sorted(spans, key=lambda term: term not in used)[:_MOST_TERMS])
    counter = _Counter(record, training)
    rows = []
    for term in (term for term in spans if term in chosen):
        about = [term_label(term), f"{len(spans[term]):,}", "yes" if term in used else "no"]
        for at, cells in enumerate(counter.rows(term)):
            rows.append([*([""] * 3 if at else about), *cells])
    headers = ["Term", "Columns", "In the rule", "Level", "Patients", "Events"]
    width = len(headers) - (record.events is None)
    remark = "A numeric term draws on every patient, and an interaction is not broken down."
    if len(chosen) < len(spans):
        remark += f" Shown are {len(chosen)} of {len(spans):,} terms, those in the rule first."
    return joined(
        [table(headers[:width], [row[:width] for row in rows], "lrllrr"[:width]), note(remark)]
    )


def candidates(record: Record, training: Training | None) -> Html:
    """Give the events per candidate column, and the patients and events of each term."""
    lead = _per_column(record)
    if record.settings.get("weighted"):
        lead += " All counts are unweighted."
    if training is None:
        absent = "This rule holds no training rows, so each term's patients cannot be counted."
        return joined([tag("p", lead), tag("p", absent)])
    return joined([tag("p", lead), _term_table(record, training)])
