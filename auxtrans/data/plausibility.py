"""Warnings about values that can be read, but are unlikely to be what the user meant."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix, as_dense, column_ends, stored_values, take_rows
from ..errors import in_training, listing
from .columns import Column, make_it_missing
from .level_matching import fold, level_counts, merge_spellings
from .notes_and_warnings import Remarks

#: So many rows rule out nearly every column, so that few are read in full.
GLANCE = 8

_IDENTIFIER_NAME = re.compile(
    r"(?i:(^|[\W_])(id|index|seqn|mrn|date|dob)($|[\W_])|^unnamed: )|[a-z]I[dD]$"
)
#: The fewest distinct values of an identifier.
_FEWEST_IDENTIFIERS = 20
#: A column that is named like an identifier must have a distinct value for this share of its rows.
_IDENTIFIER_SHARE = 0.25
#: Row numbers span less than this multiple of their count, which allows for some dropped rows.
_ROW_NUMBER_SPAN = 1.2
#: A date written as yyyymmdd has eight digits, so it is above this.
_LEAST_DATE = 1e7
#: The years that such a date may have.
_FIRST_YEAR = 1900
_LAST_YEAR = 2100

#: Codes that mark a missing value only in a binary column, coded in one of these ways.
_ONE_DIGIT_CODES = [7, 8, 9]
_BINARY_CODINGS = ([0, 1], [1, 2])
#: A code is far from the other values if it lies beyond them by this multiple of their range.
_FAR_IN_RANGES = 3

#: A matrix holds genotypes if its columns from 0 to 2 outnumber both this and those from 0 to 1.
_FEW_GENOTYPES = 10
#: About how many values are copied at a time, which bounds the memory used.
_CELLS_PER_BATCH = 1_000_000

#: The ranges of the data and the source are compared only if each has this many rows.
_FEWEST_ROWS_COMPARED = 10
#: The levels of the data and the source are compared only if there are at most this many.
_MOST_LEVELS_COMPARED = 100
#: One level's absence from the data is surprising if its probability is below this.
_SURPRISING_ABSENCE = 0.01
#: The codings differ if each side lacks levels of the other with a probability below this.
_SURPRISING_MISMATCH = 1e-3
#: Two labels resemble each other if difflib's ratio, from 0 to 1, is above this.
_SIMILAR_SPELLING = 0.8

#: On a log scale this is a factor of 7e10.
_WIDEST_LOG_OFFSET = 25


def _missing_value_codes() -> list[float]:
    """List what surveys and registries write for "refused" or "unknown": 99, 998, -7777, ..."""
    codes = [-9, 99.9, 999.9]
    for digits in range(2, 7):
        nines = int("9" * digits)
        for code in (int("7" * digits), int("8" * digits), nines - 2, nines - 1, nines):
            codes += [code, -code]
    return codes


_MISSING_CODES = _missing_value_codes()


def _spells_dates(values: Floats) -> bool:
    """Tell whether whole numbers all read as yyyymmdd."""
    year = values // 10_000
    month = values // 100 % 100
    day = values % 100
    is_date = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month <= 12) & (day <= 31)
    return bool(is_date.all())


def _looks_like_identifier(name: str, values: Floats) -> bool:
    """Spot whole numbers that count rows, name patients or spell dates."""
    if len(values) < _FEWEST_IDENTIFIERS or (values != np.round(values)).any():
        return False
    distinct = len(np.unique(values))
    if distinct == len(values):
        nearly_consecutive = np.ptp(values) < _ROW_NUMBER_SPAN * distinct
        if nearly_consecutive or (np.diff(values) > 0).all():
            return True
    if _spells_dates(values):
        return True
    many_values = distinct >= max(_FEWEST_IDENTIFIERS, _IDENTIFIER_SHARE * len(values))
    return many_values and bool(_IDENTIFIER_NAME.search(name))


def warn_of_identifiers(
    names: Sequence[str], block: Matrix, swept: Collection[str], remarks: Remarks
) -> None:
    """Warn of identifiers and dates stored as numbers. ``swept`` names what "." brought in."""
    first_rows = as_dense(block[:GLANCE])
    is_whole = (first_rows == np.round(first_rows)).all(axis=0)
    is_candidate = is_whole & (first_rows.max(axis=0) > 1)
    if is_candidate.any():
        low, high = column_ends(block)
        is_wide_enough = high - low >= _FEWEST_IDENTIFIERS - 1
        is_candidate &= is_wide_enough | (high > _LEAST_DATE)
    for k in np.flatnonzero(is_candidate).tolist():
        name = names[k]
        if name in swept and _looks_like_identifier(name, stored_values(block, k)[0]):
            remarks.warn(
                f"'.' brought in {name!r}, which looks like an identifier or a date. Leave it out "
                f"with `- {name}`, or name it in the formula to confirm that it is a covariate.",
                "identifier",
                name,
            )


def outlying_code(column: Floats) -> float | None:
    """Return the greatest code for a missing value that lies far from a column's other values."""
    values = np.unique(column)
    values = values[np.isfinite(values)]
    is_code = np.isin(values, _MISSING_CODES)
    is_any_code = is_code | np.isin(values, _ONE_DIGIT_CODES)
    if values[~is_any_code].tolist() in _BINARY_CODINGS:
        is_code = is_any_code
    codes = values[is_code]
    others = values[~is_code]
    if len(others) < 2:
        return None
    distance = np.maximum(codes - others[-1], others[0] - codes)
    outlying = codes[distance > _FAR_IN_RANGES * np.ptp(others)]
    return outlying[-1] if len(outlying) else None


def warn_of_missing_codes(
    names: Sequence[str], block: Matrix, remarks: Remarks, ends: Floats | None = None
) -> list[int]:
    """Warn of values such as 999 far from the rest, and of a 9 among 0 and 1; list the columns."""
    if 0 in block.shape:
        return []
    if ends is None:
        ends = column_ends(block)
    ends_in_code = np.isin(ends, [*_MISSING_CODES, *_ONE_DIGIT_CODES]).any(axis=0)
    warned = []
    for k in np.flatnonzero(ends_in_code).tolist():
        code = outlying_code(as_dense(block[:, [k]]))
        if code is not None:
            remarks.warn(
                f"{names[k]!r} holds the value {code:g}, far from its others, and it was used as a "
                f"number. If it marks a missing value, {make_it_missing()}.",
                "missing-value code",
                names[k],
            )
            warned.append(k)
    return warned


def holds_only_indicators(block: Matrix, ends: Floats) -> Mask:
    """Mark the indicators: the columns that hold 0 and 1 and nothing else."""
    low, high = ends
    runs_to_one = (low == 0) & (high == 1)
    runs_to_two = (low == 0) & (high == 2)
    is_indicator = np.zeros_like(runs_to_one)
    # Among genotypes, a column of 0 and 1 is one whose 2 is rare.
    holds_genotypes = runs_to_two.sum() > max(runs_to_one.sum(), _FEW_GENOTYPES)
    if holds_genotypes or not runs_to_one.any():
        return is_indicator
    batches = 1 + block.size // _CELLS_PER_BATCH
    for columns in np.array_split(np.flatnonzero(runs_to_one), batches):
        part = block[:, columns]
        is_indicator[columns] = (part > 0).sum(axis=0) == (part == 1).sum(axis=0)
    return is_indicator


def warn_of_impossible_indicators(names: Sequence[str], block: Matrix, remarks: Remarks) -> None:
    """Warn of other values in columns that held only 0 and 1 in training."""
    nonzeros = (block < 0).sum(axis=0) + (block > 0).sum(axis=0)  # without the missing values
    ones = (block == 1).sum(axis=0)
    for k in np.flatnonzero(nonzeros > ones).tolist():
        values, _ = stored_values(block, k)
        impossible = values[(values != 0) & (values != 1) & ~np.isnan(values)]
        remarks.warn(
            f"{names[k]!r} held only 0 and 1 {in_training()} but holds {impossible[0]:g} here, "
            "which was used as a number. If it marks a missing value or is another coding, recode "
            "it.",
            "impossible indicator",
            names[k],
        )


def warn_of_other_numbers(
    names: Sequence[str], block: Matrix, in_source: Mask, remarks: Remarks
) -> None:
    """Warn of numbers that the source seems to code differently, or to hold in other units."""
    data_rows = np.flatnonzero(~in_source)
    source_rows = np.flatnonzero(in_source)
    if not block.shape[1] or min(len(data_rows), len(source_rows)) < _FEWEST_ROWS_COMPARED:
        return
    data_low, data_high = column_ends(take_rows(block, data_rows))
    source_low, source_high = column_ends(take_rows(block, source_rows))
    both_vary = (data_low < data_high) & (source_low < source_high)
    no_overlap = (data_high <= source_low) | (source_high <= data_low)
    for k in np.flatnonzero(both_vary & no_overlap).tolist():
        remarks.warn(
            f"{names[k]!r} runs from {data_low[k]:g} to {data_high[k]:g} in data but from "
            f"{source_low[k]:g} to {source_high[k]:g} in source. If its coding or its units "
            "differ, make them the same.",
            "source numbers",
            names[k],
        )


def _resembles(one: Any, other: Any) -> bool:
    """Tell whether one label may abbreviate or misspell the other. One with a digit never does."""
    shorter, longer = sorted((fold(str(one)), fold(str(other))), key=len)
    if any(character.isdigit() for character in shorter + longer):
        return False
    if longer.startswith(shorter):
        return True
    return difflib.SequenceMatcher(None, shorter, longer).ratio() > _SIMILAR_SPELLING


def _chance_of_absence(share: Any, rows: int) -> Any:
    """Return (1 - share)^rows, the probability that no row holds what has this share."""
    return (1 - share) ** rows


def _codings_differ(levels: pd.Index, data_counts: Ints, source_counts: Ints) -> bool:
    """Tell whether the levels in the source alone look like other names for those of the data."""
    data_rows = data_counts.sum()
    source_rows = source_counts.sum()
    source_only = data_counts == 0
    data_only = source_counts == 0

    # Each side has levels that the other, at its size, would hardly have missed by chance.
    data_misses = _chance_of_absence(source_counts[source_only].sum() / source_rows, data_rows)
    source_misses = _chance_of_absence(data_counts[data_only].sum() / data_rows, source_rows)
    if max(data_misses, source_misses) < _SURPRISING_MISMATCH:
        return True

    # Or one such level of the source is spelt much like a level of the data.
    data_misses_level = _chance_of_absence(source_counts / source_rows, data_rows)
    surprising = levels[source_only & (data_misses_level < _SURPRISING_ABSENCE)]
    return any(_resembles(new, known) for new in surprising for known in levels[~source_only])


def warn_of_other_coding(column: Column, in_source: Mask, remarks: Remarks) -> None:
    """Warn if the source has levels that look like other names for those of the data."""
    name = column.name
    if column.holds == "numbers":
        warn_of_other_numbers([name], column.values.to_numpy()[:, None], in_source, remarks)
    if column.holds != "labels" or column.agreed or not in_source.any():
        return
    labels = merge_spellings(column.labels(), words_only=True)
    levels = labels.categories
    data_counts = level_counts(labels[~in_source])
    source_counts = level_counts(labels[in_source])
    if not data_counts.any() or not source_counts.any() or len(levels) > _MOST_LEVELS_COMPARED:
        return
    if _codings_differ(levels, data_counts, source_counts):
        in_data = data_counts > 0
        remarks.warn(
            f"{name!r} has the level {listing(levels[~in_data])} in source alone, where data has "
            f"{listing(levels[in_data])}. They were kept apart. If they mean the same, recode "
            "them; if not, give both frames one categorical dtype to confirm it.",
            "source levels",
            name,
        )


def says_it_is_logged(name: str) -> bool:
    """Tell whether an offset's name, or its expression, has a logarithm in it."""
    return bool(re.search(r"(?<![a-z])(log|ln(?![a-z]))", name.lower()))


def warn_of_unlogged_offset(evidence: str, remarks: Remarks) -> None:
    """Warn that an exposure seems to have been given as it is, and not as its logarithm."""
    remarks.warn(
        f"{evidence}, but an offset is added to the score on the log scale. For an exposure, pass "
        "its logarithm, as in offset='np.log(years)'.",
        "unlogged offset",
    )


def warn_of_wide_offset(offset: Floats, remarks: Remarks) -> bool:
    """Warn of an offset that spans too much to be a logarithm; tell whether it does."""
    observed = offset[~np.isnan(offset)]
    span = np.ptp(observed) if len(observed) else 0.0
    too_wide = bool(span > _WIDEST_LOG_OFFSET)
    if too_wide:
        warn_of_unlogged_offset(f"offset spans {span:.3g} units", remarks)
    return too_wide
