"""A points score: whole numbers to add up, and a table of what each total stands for.

As in Sullivan et al. (2004), each category gets its effect on the score, in rounded units.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import UNKNOWN, Sheet
from ..errors import DataError, UnavailableError, counted, listing
from ..rule import Categories, Rule, RuleEffects, by_time, categories_of, steps_of
from ..validation import MEASURES, Heldout
from .readings import are_shares, check_covariates, offset_remark, readings

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

#: Covariates that interact share a table, which may have this many cells.
_MOST_CELLS = 150
#: The summary lists at most this many totals.
_TOTALS_SHOWN = 31


@dataclass(frozen=True)
class _Item:
    """One line of the card: a covariate, or some that interact, with points for each cell."""

    categories: tuple[Categories, ...]
    points: Floats  #: with an axis for each covariate; NaN where a term is undefined

    def of(self, sheet: Sheet) -> Floats:
        """Give each row's points; NaN if it lacks a value."""
        codes = np.array([each.of(sheet.column(each.variation.name)) for each in self.categories])
        for each, own in zip(self.categories, codes, strict=True):
            if (own == UNKNOWN).any():
                raise DataError(
                    f"{each.variation.name!r} has a value that the points score lacks; it knows "
                    f"{listing(each.examples, 8)}. Recode it."
                )
        return np.where((codes < 0).any(axis=0), np.nan, self.points[tuple(codes)])


def _categories(effects: RuleEffects, name: str, interacts: bool) -> Categories:
    """Divide a covariate; as little as will do if it shares a table with others."""
    words = effects.rule.words
    steps = steps_of(effects.profiles, name, words) if interacts else None
    return steps or categories_of(effects.profiles, name, words, coarse=interacts)


def _cell_effects(effects: RuleEffects, names: Sequence[str]) -> _Item:
    """Score every cell of some covariates, above the lowest."""
    categories = tuple(_categories(effects, name, interacts=len(names) > 1) for name in names)
    shape = [len(each.values) for each in categories]
    if len(names) > 1 and math.prod(shape) > _MOST_CELLS:
        raise UnavailableError(
            f"{listing(names)} interact, and would need a table of {math.prod(shape):,} cells. Fit "
            "a rule with fewer interactions, or use the report's calculator."
        )
    cells = list(itertools.product(*(each.values for each in categories)))
    scores = effects.scores(dict(zip(names, zip(*cells, strict=True), strict=True)))
    return _Item(categories, (scores - np.fmin.reduce(scores)).reshape(shape))


def _rounded(item: _Item, unit: float) -> _Item:
    points = np.round(item.points / unit)
    if len(item.categories) > 1 or np.isnan(points).any():
        return replace(item, points=points)
    categories, merged = item.categories[0].merged(points)
    return _Item((categories,), merged)


def _items(effects: RuleEffects, max_points: int) -> list[_Item]:
    """Round the effects so that the largest is ``max_points``; leave out those that become 0."""
    profiles = effects.profiles
    linked = [
        (names, np.ptp(effects.contribution(profiles.terms_reading(names))))
        for names in effects.linked()
    ]
    unrounded = []
    largest = 0.0
    for names, reach in sorted(linked, key=lambda each: -each[1]):
        if reach < largest / max_points / 4:  # no weaker one would get a point either
            break
        unrounded.append(_cell_effects(effects, names))
        largest = np.fmax(largest, np.fmax.reduce(unrounded[-1].points, axis=None))
    if not largest > 0:
        raise UnavailableError("The rule gives nearly everyone one score, so it has no points.")
    items = [_rounded(item, largest / max_points) for item in unrounded]
    return sorted(
        (item for item in items if np.nansum(item.points)), key=lambda item: -np.nanmax(item.points)
    )


def _totals(items: Sequence[_Item], sheet: Sheet) -> Floats:
    return np.sum([item.of(sheet) for item in items], axis=0)


def _possible_totals(items: Sequence[_Item]) -> Ints:
    """List the totals that some choice of categories adds up to."""
    totals = np.zeros(1)
    for item in items:
        totals = np.unique(np.add.outer(totals, item.points[~np.isnan(item.points)]))
    return totals.astype(int)


def _percentage(share: float) -> str:
    """Write a risk, but never as if it were certain."""
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


class PointsScore:
    """A rule rounded to whole points. Get one from :meth:`AuxTransferResults.points`.

    Attributes
    ----------
    table : DataFrame
        The ``points`` of each ``category`` of each ``covariate``, in the user's words.
    risks : DataFrame
        By the ``total``, what is predicted: a risk, an expected value, the risk by each time, or
        the chance of reaching each level.
    cost : Series
        What the rounding costs, on the patients that it was made from: the leading measure of the
        ``rule`` and of the ``points``, and the ``mean_change`` and ``largest_change`` in a
        patient's prediction. For a time to an event, that is the risk by the card's last time.
    """

    def __init__(
        self,
        rule: Rule,
        items: list[_Item],
        sheet: Sheet,
        patients: Heldout,
        times: Floats | None,
        is_training: bool,
    ) -> None:
        self._rule = rule
        self._items = items
        self._is_training = is_training
        totals = _totals(items, sheet)
        patients = patients.take(np.flatnonzero(~np.isnan(totals)))
        totals = totals[~np.isnan(totals)]
        # A least-squares line also allows for the covariates that were rounded away.
        design = np.column_stack([np.ones(len(totals)), totals])
        self._line = np.linalg.lstsq(design, patients.score - patients.offset)[0]
        self._usual_totals = np.quantile(totals, [0.025, 0.975], method="nearest")
        self._horizon = None if times is None else float(times.max())
        every_total = np.arange(_possible_totals(items).max() + 1)
        self.table = self._table()
        self.risks = readings(rule, self._score(every_total), times).set_axis(
            pd.Index(every_total, name="total")
        )
        self.cost = self._cost(patients, totals)

    def _score(self, totals: Floats | Ints) -> Floats:
        return self._line[0] + self._line[1] * totals

    def _table(self) -> pd.DataFrame:
        words = self._rule.words
        rows = []
        for item in self._items:
            name = " and ".join(words.variable(each.variation.name) for each in item.categories)
            cells = itertools.product(*(each.names(words) for each in item.categories))
            rows += [
                (name, "; ".join(cell), int(points))
                for cell, points in zip(cells, item.points.flat, strict=True)
                if not np.isnan(points)
            ]
        return pd.DataFrame(rows, columns=["covariate", "category", "points"])

    def _scored(self, patients: Heldout, score: Floats) -> Heldout:
        """Give the patients some scores, and any risks by the card's last time."""
        if patients.forecast is None:
            return replace(patients, score=score)
        rule = self._rule
        forecast = rule.forecast(score, rule.family.stratum_of(patients.y), self._horizon)
        return replace(patients, score=score, forecast=forecast, horizon=self._horizon)

    def _cost(self, patients: Heldout, totals: Floats) -> pd.Series:
        rule = self._rule
        exact = self._scored(patients, patients.score)
        rounded = self._scored(patients, self._score(totals) + patients.offset)
        measure = MEASURES[rule.family.validated[0]]
        change = pd.Series(rounded.mean - exact.mean).abs()
        cost = {
            "rule": measure.estimate(exact).value,
            "points": measure.estimate(rounded).value,
            "mean_change": change.mean(),
            "largest_change": change.max(),
        }
        return pd.Series(cost, name=rule.family.validated[0])

    def predict(self, data: Any) -> pd.Series:
        """Add up each patient's points; missing if a value is. ``risks.loc`` reads them off."""
        sheet = self._rule.sheet(data)
        return pd.Series(_totals(self._items, sheet), sheet.data.index, name="total")

    def _notes(self) -> list[str]:
        rule = self._rule
        cost = self.cost.round(12)
        whose = "the training patients, who flatter both" if self._is_training else "these patients"
        prediction = (
            "risk"
            if rule.family.has_an_event
            else "expected level"
            if rule.baseline.points
            else "prediction"
        )
        if self._horizon is not None:
            prediction += f" {by_time(self._horizon, rule.words.time_unit)}"
        low, high = self._usual_totals
        notes = [
            f"Rounding changes the {MEASURES[cost.name].name} from {cost['rule']:.3g} to "
            f"{cost['points']:.3g}, on {whose}. It moves a patient's {prediction} by "
            f"{cost['mean_change']:.2g} on average, and by at most {cost['largest_change']:.2g}.",
            f"About 95% of the patients have from {low:.0f} to {high:.0f} points; predictions "
            "outside that range rest on few patients, or none.",
        ]
        on_card = {each.variation.name for item in self._items for each in item.categories}
        if lost := len(set(rule.covariates.reads(rule.spans())) - on_card):
            notes.append(
                f"The rule has {counted(lost, 'further covariate')}, whose categories differ by "
                "too little for a point."
            )
        return notes + offset_remark(rule)

    def summary(self) -> Summary:
        """Lay out both tables, and what the rounding costs, as text, HTML, LaTeX or CSV."""
        from ..display import text_tables

        table = self.table
        names = table["covariate"].mask(table["covariate"] == table["covariate"].shift(), "")
        card = [
            [name, category, str(points)]
            for name, category, points in zip(
                names, table["category"], table["points"], strict=True
            )
        ]
        write = _percentage if are_shares(self._rule) else "{:.4g}".format
        possible = self.risks.loc[_possible_totals(self._items)]
        risks = possible.iloc[:: math.ceil(len(possible) / _TOTALS_SHOWN)]
        rows = [
            [str(total), *("" if np.isnan(each) else write(each) for each in row)]
            for total, row in risks.iterrows()
        ]
        tables = [
            text_tables.TextTable(card, ["", "", "points"], "llr"),
            text_tables.TextTable(rows, ["total", *risks.columns], "l" + "r" * risks.shape[1]),
        ]
        notes = self._notes()
        if len(risks) < len(possible):
            notes.append("The attribute risks has every total.")
        return text_tables.Summary(f"Points for {self._rule.words.target}", tables, notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def make_points(
    effects: RuleEffects,
    patients: Heldout,
    max_points: int,
    times: Floats | None,
    is_training: bool,
) -> PointsScore:
    """Round a rule among the patients of its ``effects``, whose scores are given too."""
    check_covariates(effects, "A points score")
    items = _items(effects, max_points)
    return PointsScore(effects.rule, items, effects.profiles.sheet, patients, times, is_training)
