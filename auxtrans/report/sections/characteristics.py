"""The page's Table 1."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...rule import RuleEffects
from ..characteristics import Grouping
from ..markup import Html, joined, note, table, tag
from ..material import Material
from ..table_one import DescribedCohort, Line, TableOne, outcome_groups

#: The table lists no more covariates than this.
_MOST_COVARIATES = 40


def _chosen(material: Material, names: list[str]) -> list[str]:
    """Keep the covariates that matter most to the rule, in their own order."""
    if len(names) <= _MOST_COVARIATES:
        return names
    assert material.training is not None
    effects = RuleEffects(material.record.rule, *material.training.with_a_target())
    ranked = list(dict.fromkeys([*effects.strongest_first(), *names]))
    kept = set(ranked[:_MOST_COVARIATES])
    return [name for name in names if name in kept]


def _rows(lines: Sequence[Line], own_columns: int) -> list[list[str]]:
    """Name each variable once, and put each other cohort's difference beside its cell."""
    rows = []
    for title, own in itertools.groupby(lines, lambda line: line.variable):
        for k, line in enumerate(own):
            row = [title if k == 0 else "", line.statistic, *line.cells[:own_columns]]
            for cell, difference in zip(line.cells[own_columns:], line.differences, strict=True):
                row += [cell, "" if np.isnan(difference) else f"{difference:z.2f}"]
            rows.append(row)
    return rows


def characteristics(material: Material) -> Html:
    """Describe the training patients by their outcome, and those of any external validation."""
    training = material.training
    if training is None or material.counter is None:
        return tag("p", "This rule holds no training rows, so its patients cannot be described.")
    rule = material.record.rule
    sheet, patients = training.with_a_target()
    y = training.data.y[training.data.has_target]
    codes, groups = outcome_groups(rule, y, by_level=False)
    others = {name: cohort for name, each in material.evidence.items() if (cohort := each.cohort)}
    cohorts = [DescribedCohort(sheet, y, Grouping(codes, len(groups), patients)), *others.values()]
    described = TableOne(rule, training, cohorts)
    names = _chosen(material, described.names)
    lines = described.lines(names, is_by_outcome=bool(groups))
    of_training, *of_others = described.divisions
    for name, cells in of_training.items():
        material.counter.remember([name], cells)
    for name, divisions in zip(others, of_others, strict=True):
        material.evidence[name].remember(divisions.values())

    headers = ["", "", "All", *groups, *(each for name in others for each in (name, "SMD"))]
    remark = "Counts have their percentage of the column's patients."
    if others:
        remark += " SMD is the standardised difference from all the training patients."
    if any(each.is_external and name not in others for name, each in material.evidence.items()):
        remark += " Another cohort is not described if that might tell of a few of its patients."
    if len(names) < len(described.names):
        remark += (
            f" Shown are the {len(names)} of {len(described.names):,} covariates that matter most "
            "to the rule."
        )
    caption = "The patients' characteristics, before any missing value was filled."
    align = "ll" + "r" * (len(headers) - 2)
    return joined(
        [
            tag(
                "div", table(headers, _rows(lines, 1 + len(groups)), align, caption), class_="dense"
            ),
            note(remark),
        ]
    )
