"""Reading ``Surv(time, status)`` as numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...data import (
    UNKNOWN,
    Column,
    Remarks,
    column_types,
    event_wording,
    find_level,
    fold,
    match_levels,
    parse_number,
)
from ...errors import DataError, OptionError, counted, listing

#: The columns of ``y``.
TIME, STATUS, STRATUM = range(3)
#: The values of its status. They are also the positions of the first three classes.
CENSORED, EVENT, COMPETING = range(3)

#: Labels that say that nothing had happened when follow-up ended. "Non-cardiac death" is not one.
_NOTHING_HAPPENED = re.compile(
    r"(\d+ ?[:=.] ?)?(censor\w*|alive\b.*|living|none|no|false|no event|event.free|end of .*)"
)
#: Labels of patients who left a study. One could also be the event, as in "lost" or "functioning".
_LEFT = re.compile(r"(lost|withdr[ae]wn?|withdrawal|drop(ped)?.?out|emigrated|moved|ltfu)\b.*")


def _matches(words: re.Pattern[str], label: Any) -> bool:
    return isinstance(label, str) and bool(words.fullmatch(fold(label).replace("_", " ")))


def _means_censored(label: Any) -> bool:
    return parse_number(label) == 0 or _matches(_NOTHING_HAPPENED, label)


def times_of(column: Column) -> Floats:
    """Read the times, none of which may be negative."""
    if column.holds == "dates":
        raise DataError(
            f"The time {column.name!r} holds dates or durations, and must be a number. Count it "
            "from each patient's start, as in Surv((end - start).dt.days, event), or for a "
            f"duration Surv({column.name}.dt.days, event)."
        )
    times = column.numbers()
    if (times < 0).any():
        raise DataError(
            f"The time {column.name!r} is negative in {counted(int((times < 0).sum()), 'row')}, as "
            f"low as {np.nanmin(times):g}. It must count from the start of follow-up. Correct the "
            "dates, or replace codes with missing values."
        )
    return times


def _censoring_labels(levels: list[Any], event: Any, categories: list[Any]) -> list[Any]:
    """Find the labels that mean censoring; none if that cannot be told.

    ``categories`` are those of a categorical, whether or not any row has them.
    """
    others = [level for level in levels if event is None or level != event]
    unused = [each for each in categories if each not in levels]
    stated = [level for level in (*others, *unused) if _means_censored(level)]
    if event is not None or len(levels) > 2:
        stated += [level for level in others if _matches(_LEFT, level)]
    if stated:
        return stated
    if len(categories) > 2 and categories[0] in unused:
        return categories[:1]
    if event is not None and len(others) == 1:
        return others
    if [parse_number(level) for level in levels] == [1, 2]:
        return levels[:1]
    if len(levels) == 2:
        for label, other in (levels, levels[::-1]):
            if event_wording.alone_reads_as_absence(label, other):
                return [label]
    return others[:1] if categories and levels[0] in others and len(levels) > 1 else []


def _named_event(name: str, levels: list[Any], positive: Any) -> Any:
    """Return the level that ``positive=`` names; None if it was not given."""
    if positive is None:
        return None
    position = find_level("positive", positive, levels)
    if position is None:
        raise OptionError(
            f"positive must be one of the values of {name!r}, {listing(levels)}; got {positive!r}."
        )
    return levels[position]


def _unreadable_status(name: str, levels: list[Any]) -> DataError:
    return DataError(
        f"The status {name!r} has the values {listing(levels)}, and it is not clear which means "
        "censored. Code censoring as 0 or 'censored', or write the event out, as in "
        f"Surv(time, {name} == {levels[-1]!r})."
    )


def learn_statuses(
    column: Column, positive: Any, remarks: Remarks, as_target: bool = True
) -> tuple[Any, ...]:
    """Return the label of censoring, that of the event, and those of any competing causes.

    R's codings are read as R reads them: 0 and 1, False and True, 1 and 2, or a categorical whose
    first level is censoring.
    """
    name = column.name
    levels = list(column_types.outcome_labels(column).categories)
    event = _named_event(name, levels, positive)
    categories = list(column.values.array.categories) if column.declared else []
    censoring = _censoring_labels(levels, event, categories)
    causes = [level for level in levels if level not in censoring]
    if not causes and not as_target:
        return tuple(censoring)
    if not causes:
        raise DataError(
            f"The status {name!r} has too few events in the rows that can be used: none. Check its "
            "coding, subset=, and missing values in the covariates."
        )
    if len(levels) > 1 and not censoring:
        raise _unreadable_status(name, levels)
    if event is None and len(causes) > 1:
        remedy = f"Write the event out, as in Surv(time, {name} == {causes[0]!r})."
        if as_target:
            remedy = f"Pass positive={causes[0]!r} to predict one, with the others competing."
        raise DataError(f"The status {name!r} has several causes: {listing(causes)}. {remedy}")
    if event is None:
        (event,) = causes
    competing = [cause for cause in causes if cause != event]
    if competing or len(censoring) > 1 or not all(map(_means_censored, censoring)):
        censored = listing(censoring) or "nothing"
        note = f"In {name!r}, {censored} counts as censored, and {event!r} as the event."
        remarks.note(f"{note} It competes with {listing(competing)}." if competing else note)
    if not censoring:
        censoring = ["censored" if _means_censored(event) else 0]
    return censoring[0], event, *competing


def read_statuses(column: Column, classes: Sequence[Any]) -> Floats:
    """Code each row as ``CENSORED``, ``EVENT`` or ``COMPETING``; NaN if it is missing."""
    codes, unknown = match_levels(column_types.outcome_labels(column), classes)
    # A new number, even 0, shows another coding. A new word for censoring is plain enough.
    unreadable = [
        label
        for label in unknown
        if not (_matches(_NOTHING_HAPPENED, label) or _matches(_LEFT, label))
    ]
    if unreadable:
        raise DataError(
            f"The status {column.name!r} has the value {listing(unreadable)}, but in training "
            f"{classes[CENSORED]!r} meant censored, and the causes were "
            f"{listing(classes[EVENT:])}. Recode it."
        )
    codes = np.where(codes == UNKNOWN, CENSORED, codes)
    return np.where(codes < 0, np.nan, np.minimum(codes, COMPETING))


def read_event_times(columns: Sequence[Column], classes: Sequence[Any]) -> Floats:
    """Turn a time and a status into ``y``, with every row in the first stratum."""
    time, status = columns
    times = times_of(time)
    return np.column_stack([times, read_statuses(status, classes), np.zeros(len(times))])


def given_times(argument: str, given: Any) -> Floats:
    """Read one time or several, none of which may be negative."""
    try:
        values = np.atleast_1d(np.asarray(given))
    except ValueError:
        values = np.empty(0)
    are_numbers = values.ndim == 1 and values.dtype.kind in "iuf" and len(values)
    if not are_numbers or not (np.isfinite(values) & (values >= 0)).all():
        raise OptionError(
            f"{argument} must be in the units of the target's time, as numbers of at least 0; got "
            f"{given!r}."
        )
    return values
