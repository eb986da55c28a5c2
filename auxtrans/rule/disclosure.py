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
from ..design import MISSING_LEVEL, Covariates
from ..errors import listing
from ..formula import LONGEST_CONSTANT, Computed, Factor, label
from .rule import Rule
from .small_counts import FEWEST_ROWS, rare_positions

#: Summaries that rest on all rows. Any other, such as a maximum, may be one patient's value.
_OF_ALL_ROWS = re.compile(r"learned_(nan)?(mean|average|median|std|var|quantile|percentile|sum)_")


def veiled(levels: tuple[Any, ...], rare: Collection[int]) -> tuple[Any, ...]:
    """Put a number in place of each rare level's name."""
    return tuple(
        f"(rare level {at + 1})" if at in rare and level != MISSING_LEVEL else level
        for at, level in enumerate(levels)
    )


def renamed_columns(spec: Covariates, levels: Mapping[Factor, tuple[Any, ...]]) -> tuple[str, ...]:
    """Name the design's columns as if some factors' levels were called so."""
    names = list(spec.names)
    for term, span in spec.spans().items() if levels else ():
        for factor in (f for f in term if f in levels):
            for old, new in zip(spec.levels[factor].values, levels[factor], strict=True):
                pattern = rf"({re.escape(label(factor))}\[(?:\w\.)?){re.escape(str(old))}\]"
                for k in span if old != new else ():
                    names[k] = re.sub(pattern, rf"\1{new}]", names[k])
    return tuple(names)


def _without_rare_levels(rule: Rule, kept: Covariates) -> tuple[str, ...]:
    """Rename the design columns that would name a rare level of a factor that is not used."""
    spec = rule.covariates
    unused = {factor: levels for factor, levels in spec.levels.items() if factor not in kept.levels}
    names = np.array(rule.names, object)
    names[rule.positions] = renamed_columns(
        spec,
        {
            f: veiled(each.values, rare_positions(each.counts, len(each.values)))
            for f, each in unused.items()
        },
    )
    return tuple(names)


def for_sharing(rule: Rule, used: Mask) -> Rule:
    """Keep what the ``used`` design columns need, and no statistic of few rows."""
    kept = rule.covariates.only(rule.spans(used))
    summary = rule.summary
    shown = summary.shareable & used
    return replace(
        rule,
        covariates=kept,
        names=_without_rare_levels(rule, kept),
        summary=replace(
            summary,
            centre=np.where(shown, summary.centre, np.nan),
            sd=np.where(shown, summary.sd, np.nan),
            rare=summary.rare & used,
            shareable=shown,
        ),
    )


def with_shared_names(notes: Iterable[str], rule: Rule, shared: Rule) -> list[str]:
    """Rename in some notes the columns that :func:`for_sharing` renamed."""
    notes = list(notes)
    for old, new in zip(rule.names, shared.names, strict=True):
        notes = notes if old == new else [note.replace(repr(old), repr(new)) for note in notes]
    return notes


def _rare_levels(name: str, levels: tuple[object, ...], counts: tuple[int, ...]) -> Iterator[str]:
    rare = [levels[at] for at in rare_positions(counts, len(levels))]
    if rare := [level for level in rare if level != MISSING_LEVEL]:
        doubt = "" if counts else ", which the older file did not count"
        yield f"the name of the level {listing(rare)} of {name}{doubt}"


def _in_expression(computed: Computed, filled: Collection[str], least: int) -> Iterator[str]:
    expression = computed.expression
    for name, known in computed.types.items():
        yield from _rare_levels(name, known.levels, known.counts)
    for name, (seen, unusual) in computed.support.items():
        if unusual < least and (expression.learned or expression.summaries):
            yield f"what {expression.text} learned from {name!r}"
        if seen < least and name in filled:
            yield f"the value that fills the missing values of {name!r}"
    stated = [*expression.literals, *filter(np.isscalar, expression.externals.values())]
    for learned in (expression.learned or {}).values():
        knots = learned.get("knots", ())
        if any(knot not in stated for knot in [*knots[:1], *knots[-1:]]) or "by_column" in learned:
            yield (
                f"the boundary knots of {expression.text}, which are the least and the greatest "
                "value in training"
            )
        if "own" in learned:
            yield f"whatever your own transform learned in {expression.text}"
    for name in expression.summaries:
        if not _OF_ALL_ROWS.match(name):
            yield f"the training {name.split('_')[1]} of {listing(expression.columns)}"


def disclosures(
    spec: Covariates, others: Iterable[Computed | None] = (), least: int = FEWEST_ROWS
) -> list[str]:
    """List what a design, and some other expressions, hold that rests on few rows."""
    few = [name for name in spec.numbers if spec.imputer.observed.get(name, least) < least]
    found = [f"the value that fills the missing values of {name!r}" for name in few]
    for factor, levels in spec.levels.items():
        found += _rare_levels(label(factor), levels.values, levels.counts)
    for code, computed in spec.computed.items():
        found += _in_expression(computed, spec.imputer.of_inputs(code).values, least)
    for other in filter(None, others):
        found += _in_expression(other, (), least)
    return list(dict.fromkeys(found))


def disclosure_message(rule: Rule) -> str | None:
    """Say what a rule that is ready for sharing still holds about few patients."""
    found = disclosures(rule.covariates, rule.expressions)
    if rule.summary.rare.any():
        names = [rule.names[k] for k in np.flatnonzero(rule.summary.rare)]
        found.append(f"the coefficient of {listing(names, 10)}")
    if not found:
        return None
    return (
        "Predicting needs these, so they were saved although they may rest on fewer than "
        f"{FEWEST_ROWS} patients: {'; '.join(found)}. Before you share the file, check them, or "
        "merge rare levels and give splines a lower_bound and an upper_bound."
    )


class _DataFinder(cloudpickle.Pickler):
    """Walks all that a pickle would carry, and notes any table or long list of values."""

    found = False

    def persistent_id(self, value: Any) -> int | None:
        tabular = isinstance(value, pd.DataFrame | pd.Series | np.ndarray | list | set | dict)
        tabular |= type(value).__module__.startswith(("polars", "pyarrow", "scipy.sparse"))
        if isinstance(value, dict) and not all(map(np.isscalar, value.values())):
            return None  # a function's own attributes, or a container to look inside
        shape = (
            getattr(value, "shape", (len(value),) if hasattr(value, "__len__") else 0)
            if tabular and not isinstance(value, type)
            else 0
        )
        if np.prod(shape) > LONGEST_CONSTANT:
            self.found = True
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
            names += [name] * finder.found
    return list(dict.fromkeys(names))
