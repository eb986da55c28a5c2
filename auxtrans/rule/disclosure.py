"""Keeping patients out of a file: what is left out, and what must stay although few had it."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ..arrays import Mask
from ..data import ReaderLabel
from ..design import MISSING_LEVEL, Covariates, Target, column_behind
from ..errors import listing
from ..formula import LONGEST_CONSTANT, Code, Computed, Expression, Factor, label
from .rule import Rule
from .small_counts import FEWEST_ROWS, count_limit, is_few, is_withholding, rare_positions
from .words import crossed_parts

#: Summaries whose rows were counted. Any other, such as a maximum, may be one patient's value.
_OF_ALL_ROWS = re.compile(r"learned_(nan)?(mean|average|median|std|var|quantile|percentile|sum)_")


def veiled(levels: tuple[Any, ...], rare: Collection[int]) -> tuple[Any, ...]:
    """Put a number in place of each rare level's name."""
    return tuple(
        f"(rare level {k + 1})" if k in rare and level != MISSING_LEVEL else level
        for k, level in enumerate(levels)
    )


def renamed_columns(
    covariates: Covariates, levels: Mapping[Factor, tuple[Any, ...]]
) -> tuple[str, ...]:
    """Name the design's columns as if some factors' levels were called so."""
    if not levels:
        return tuple(covariates.names)
    names = list(covariates.names)
    for term, span in covariates.spans().items():
        for factor in term:
            if factor not in levels:
                continue
            for old, new in zip(covariates.levels[factor].values, levels[factor], strict=True):
                if old != new:
                    _rename_level(names, span, factor, old, new)
    return tuple(names)


def _rename_level(names: list[str], span: range, factor: Factor, old: Any, new: Any) -> None:
    """Rename a level in place, in the ``span`` of names such as site[T.old] or site[old]:age."""
    pattern = rf"({re.escape(label(factor))}\[(?:\w\.)?){re.escape(str(old))}\]"
    for k in span:
        names[k] = re.sub(pattern, rf"\1{new}]", names[k])


def without_learned_breaks(covariates: Covariates, factor: Factor) -> tuple[Any, ...]:
    """Give a factor's levels, but number any intervals whose ends may be a patient's values."""
    levels = covariates.levels[factor].values
    if not isinstance(factor, Code) or not is_withholding():
        return levels
    expression = covariates.computed[factor].expression
    if not expression.r_calls.has("cut") or not any(_from_transforms(expression, count_limit())):
        return levels
    return tuple(
        level if level == MISSING_LEVEL else f"(interval {k + 1})" for k, level in enumerate(levels)
    )


def _without_rare_levels(rule: Rule, kept: Covariates) -> tuple[str, ...]:
    """Rename the design columns that would name a rare level of a factor that is not used."""
    new_levels = {}
    for factor, levels in rule.covariates.levels.items():
        if factor not in kept.levels:
            rare = rare_positions(levels.counts, len(levels.values))
            new_levels[factor] = veiled(without_learned_breaks(rule.covariates, factor), rare)
    names = np.array(rule.names, object)
    names[rule.positions] = renamed_columns(rule.covariates, new_levels)
    return tuple(names)


def _named_levels(rule: Rule) -> dict[str, list[Any]]:
    """List, by column or expression, the values that a rule names, and a scale's common codes."""
    covariates = rule.covariates
    named: dict[str, list[Any]] = {name: [0, 1] for name in covariates.binary}
    for factor, levels in covariates.levels.items():
        column, values = column_behind(factor, levels, covariates.computed)
        named.setdefault(column or label(factor), []).extend(values or levels.values)
    for computed in covariates.computed.values():
        for name, known in computed.types.items():
            named.setdefault(name, []).extend(known.levels)
    for each in covariates.imputer.regression_columns:
        named.setdefault(each.name, []).extend(each.levels)
    for name in rule.labels.keys() & covariates.reads(covariates.terms):
        named.setdefault(name, []).extend(rule.labels[name].common_codes)
    target = rule.target.variable
    named[target.parts[-1].name if target.parts else target.name] = [*(rule.target.classes or ())]
    if rule.strata is not None:
        named.setdefault(rule.strata.name, []).extend(rule.strata.levels.values)
        for level in rule.strata.levels.values:
            for column, part in crossed_parts(rule.strata.name, str(level)):
                named.setdefault(column, []).append(part)
    return named


def _needed_labels(rule: Rule) -> dict[str, ReaderLabel]:
    """Keep the words of no other level, since those could name a rare one."""
    named = _named_levels(rule)
    labels = {name: each.only(named.get(name, ())) for name, each in rule.labels.items()}
    return {name: each for name, each in labels.items() if each != ReaderLabel()}


def for_sharing(rule: Rule, used: Mask) -> Rule:
    """Keep what the ``used`` design columns need, and no statistic of few rows."""
    kept = rule.covariates.only(rule.spans(used))
    shown = rule.summary.shareable & used
    summary = replace(
        rule.summary,
        centre=np.where(shown, rule.summary.centre, np.nan),
        sd=np.where(shown, rule.summary.sd, np.nan),
        rare=rule.summary.rare & used,
        shareable=shown,
    )
    names = _without_rare_levels(rule, kept)
    shared = replace(rule, covariates=kept, names=names, summary=summary)
    return replace(shared, labels=_needed_labels(shared))


def with_shared_names(notes: Iterable[str], rule: Rule, shared: Rule) -> list[str]:
    """Rename in some notes the columns that :func:`for_sharing` renamed."""
    notes = list(notes)
    for old, new in zip(rule.names, shared.names, strict=True):
        if old != new:
            notes = [note.replace(repr(old), repr(new)) for note in notes]
    return notes


def _rare_levels(name: str, levels: tuple[object, ...], counts: tuple[int, ...]) -> Iterator[str]:
    """Describe the names of the levels that few rows had, if there are any."""
    positions = rare_positions(counts, len(levels))
    rare = [levels[k] for k in positions if levels[k] != MISSING_LEVEL]
    if rare:
        doubt = "" if counts else ", which the older file did not count"
        yield f"the name of the level {listing(rare)} of {name}{doubt}"


def _describe_fill(name: str) -> str:
    return f"the value that fills the missing values of {name!r}"


def _from_inputs(computed: Computed, filled: Collection[str], least: int) -> Iterator[str]:
    """Describe what an expression holds of inputs that few rows inform."""
    expression = computed.expression
    for name, known in computed.types.items():
        yield from _rare_levels(name, known.levels, known.counts)
    has_learned = any((expression.learned or {}).values()) or expression.summaries
    for name, (observed_rows, unusual_rows) in computed.support.items():
        if unusual_rows < least and has_learned:
            yield f"what {expression.text} learned from {name!r}"
        if observed_rows < least and name in filled:
            yield _describe_fill(name)


def _from_transforms(expression: Expression, least: int) -> Iterator[str]:
    """Describe what an expression learned that may be one patient's value, however many rows."""
    if expression.fewest_rows is not None and expression.fewest_rows < least:
        yield f"what {expression.text} learned from {listing(expression.columns)}"
    constants = filter(np.isscalar, expression.externals.values())
    stated = [*expression.literals, *constants]
    for index, learned in (expression.learned or {}).items():
        if "breaks" in learned:
            yield (
                f"the breaks of {expression.text}, which give the least and the greatest value in "
                "training"
            )
        # The outer knots of rcs are quantiles, and the rows behind them were counted.
        knots = () if expression.function_at(index) == "rcs" else learned.get("knots", ())
        boundary_knots = [*knots[:1], *knots[-1:]]
        # A negative number is written as a sign and a literal.
        is_learned = any(knot not in stated and -knot not in stated for knot in boundary_knots)
        if is_learned or "by_column" in learned:
            yield (
                f"the boundary knots of {expression.text}, which are the least and the greatest "
                "value in training"
            )
        if "own" in learned:
            yield f"whatever your own transform learned in {expression.text}"
    for name in expression.summaries:
        if not _OF_ALL_ROWS.match(name):
            statistic = name.split("_")[1]
            yield f"the training {statistic} of {listing(expression.columns)}"


def _in_expression(computed: Computed, filled: Collection[str], least: int) -> list[str]:
    return [*_from_inputs(computed, filled, least), *_from_transforms(computed.expression, least)]


def disclosures(
    covariates: Covariates, others: Iterable[Computed | None] = (), least: int = FEWEST_ROWS
) -> list[str]:
    """List what a design, and some other expressions, hold that rests on few rows."""
    imputer = covariates.imputer
    seldom_observed = {name for name, rows in imputer.observed.items() if rows < least}
    disclosed = [_describe_fill(name) for name in covariates.numbers if name in seldom_observed]
    for column in imputer.regression_columns:
        if column.name in imputer.on_few_patients:
            disclosed.append(f"the figures of {column.name!r} by which missing values are filled")
    for factor, levels in covariates.levels.items():
        disclosed += _rare_levels(label(factor), levels.values, levels.counts)
    for code, computed in covariates.computed.items():
        disclosed += _in_expression(computed, imputer.of_inputs(code).values, least)
    for other in others:
        if other is not None:
            disclosed += _in_expression(other, (), least)
    return list(dict.fromkeys(disclosed))


def rare_class_positions(target: Target) -> list[int]:
    """List the competing causes that few rows had."""
    return [k for k, count in target.class_counts.items() if is_few(count)]


def _rare_parts_of_baseline(rule: Rule) -> Iterator[str]:
    """Describe the strata that have few patients or few events, and a scale's rare levels."""
    strata = rule.strata
    rare = rule.baseline.rare
    if strata is not None:
        yield from _rare_levels(strata.name, strata.levels.values, strata.levels.counts)
    if not rare:
        return
    if rule.baseline.points:
        levels = [(rule.target.classes or ())[k] for k in rare]
        yield f"the probability of the level {listing(levels)} of {rule.target.name}"
    elif strata is not None:
        yield f"the baseline hazard of the stratum {listing(strata.levels.values[k] for k in rare)}"
    else:
        yield "the baseline hazard"


def disclosure_message(rule: Rule) -> str | None:
    """Say what a rule that is ready for sharing still holds about few patients."""
    if not is_withholding():  # nothing is to be withheld
        return None
    disclosed = disclosures(rule.covariates, rule.expressions, count_limit())
    if rule.summary.rare.any():
        names = [rule.names[k] for k in np.flatnonzero(rule.summary.rare)]
        disclosed.append(f"the coefficient of {listing(names, 10)}")
    disclosed += _rare_parts_of_baseline(rule)
    if rare_classes := rare_class_positions(rule.target):
        causes = [(rule.target.classes or ())[k] for k in rare_classes]
        disclosed.append(f"the name of the competing cause {listing(causes)}")
    if rule.rare_target:
        disclosed.append(
            "the intercept and the rest of the fit, since few patients make up most of the "
            f"variance of {rule.target.name!r}"
        )
    if not disclosed:
        return None
    return (
        "Predicting needs these, so they were saved although they may rest on fewer than "
        f"{count_limit()} patients: {'; '.join(disclosed)}. Before you share the file, check them, "
        "or merge rare levels, correct extreme values, and state the knots of rcs, the "
        "Boundary.knots of ns and the breaks of cut. Give other splines a lower_bound and an "
        "upper_bound."
    )


def _may_hold_rows(value: Any) -> bool:
    """Tell whether a value is a table, an array or a collection of single values."""
    if isinstance(value, type):
        return False
    if isinstance(value, dict):
        # Any other dict is a function's attributes, or a container to look inside.
        return all(map(np.isscalar, value.values()))
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray | list | set):
        return True
    return type(value).__module__.startswith(("polars", "pyarrow", "scipy.sparse"))


def _count_values(container: Any) -> int:
    # The shape comes first, since a sparse matrix and a 0-d array refuse len().
    if hasattr(container, "shape"):
        return int(np.prod(container.shape))
    return len(container) if hasattr(container, "__len__") else 0


class _DataFinder(cloudpickle.Pickler):
    """Walks all that a pickle would carry, and notes any table or long list of values."""

    has_data = False

    def persistent_id(self, value: Any) -> int | None:
        """See each object before it is pickled. Any answer but None skips its contents."""
        if _may_hold_rows(value) and _count_values(value) > LONGEST_CONSTANT:
            self.has_data = True
            return 0
        return None


def holding_data(rule: Rule) -> list[str]:
    """Name the caller's functions and constants that have captured rows of data."""
    names = []
    for computed in rule.expressions:
        for name, value in computed.expression.externals.items():
            finder = _DataFinder(io.BytesIO())
            with contextlib.suppress(Exception):  # what cannot be pickled is not carried
                finder.dump(value)
            if finder.has_data:
                names.append(name)
    return list(dict.fromkeys(names))
