"""Choosing between a labelled column's codes and its value labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from .column_types import missing_words, no_answers
from .event_wording import yes_or_no
from .level_matching import find_level, label_of, match_levels, parse_number, read_labels
from .notes_and_warnings import Remarks


def codes_or_labels(
    codes: pd.Series, value_labels: Mapping[Any, str], levels: Sequence[Any], remarks: Remarks
) -> pd.Series:
    """Take the codes, unless they would mislead or the labels fit the plan's ``levels`` better.

    Labels come as a categorical in the order of their codes, but yes and no come as plain text.
    """
    name = str(codes.name)
    unanswered = _unanswered(value_labels, levels)
    is_unanswered = codes.isin(list(unanswered))
    if is_unanswered.any():
        seen = dict.fromkeys(unanswered[code] for code in codes[is_unanswered].unique())
        remarks.note(f"In {name!r}, the label {listing(seen)} was read as a missing value.")
        codes = codes.mask(is_unanswered)
    answers = {code: label for code, label in value_labels.items() if code not in unanswered}

    labelled = _labelled(codes, answers)
    by_label = _rows_matched(labelled, levels)
    by_code = _rows_matched(codes, levels)
    if by_label > by_code:
        return labelled
    if by_label == by_code and _labels_are_other_numbers(codes, answers):
        remarks.note(
            f"The value labels of {name!r} are numbers, and were used in place of its codes."
        )
        return labelled.astype(object).map(parse_number, na_action="ignore").astype(float)
    plan_has_other_codes = by_code > 0 and not set(levels) <= {0, 1}
    if not plan_has_other_codes and _is_yes_no_in_other_codes(codes, answers):
        return labelled.astype(object)
    return codes


def _unanswered(value_labels: Mapping[Any, str], levels: Sequence[Any]) -> dict[Any, str]:
    """Pick out labels such as "Unknown", unless the plan knows them or their codes as a level."""
    texts = value_labels.values()
    doubtful = {*no_answers(texts), *missing_words(texts)}

    def is_level(value: Any) -> bool:
        return find_level("label", value, levels) is not None

    return {
        code: label
        for code, label in value_labels.items()
        if label in doubtful and not is_level(label) and not is_level(code)
    }


def _labelled(codes: pd.Series, value_labels: Mapping[Any, str]) -> pd.Series:
    """Apply value labels. Codes may share a label, and one that has none stands for itself."""
    positions, distinct = pd.factorize(codes, sort=True)
    labels = [value_labels.get(code, label_of(code)) for code in distinct.to_numpy()]
    levels = pd.Index(list(dict.fromkeys(labels)), dtype=object)
    lookup = np.append(levels.get_indexer(labels), -1)  # a missing value's position is -1
    ordered = pd.Categorical.from_codes(lookup[positions], levels, ordered=True)
    return pd.Series(ordered, codes.index, name=codes.name)


def _rows_matched(values: pd.Series, levels: Sequence[Any]) -> int:
    """Count the rows that hold one of the levels."""
    positions, _ = match_levels(read_labels(str(values.name), values), levels)
    return int(np.sum(positions >= 0))


def _labels_are_other_numbers(codes: pd.Series, value_labels: Mapping[Any, str]) -> bool:
    """Spot numbers that were once text or categories: the codes 1, 2, 3 labelled 0, 5, 10."""
    numbers = {code: parse_number(value_labels.get(code, "")) for code in codes.dropna().unique()}
    if None in numbers.values():
        return False
    return any(number != code for code, number in numbers.items())


def _is_yes_no_in_other_codes(codes: pd.Series, value_labels: Mapping[Any, str]) -> bool:
    """Tell whether the labels are yes and no, on codes other than 1 and 0."""
    meanings = {code: yes_or_no(label) for code, label in value_labels.items()}
    observed = codes.dropna().unique()
    if not pd.api.types.is_numeric_dtype(codes):
        return all(meanings.get(code) is not None for code in observed)
    # Stata's labels of extended missing values, and labels that no row uses, do not count.
    if any(code in meanings and meanings[code] is None for code in observed):
        return False
    answers = {code: meaning for code, meaning in meanings.items() if meaning is not None}
    if set(answers.values()) != {True, False} or answers == {0: False, 1: True}:
        return False
    is_scale = any(min(answers) < code < max(answers) and code not in answers for code in observed)
    return not is_scale
